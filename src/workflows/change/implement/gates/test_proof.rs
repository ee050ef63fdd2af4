//! Asks what the passing checks are worth: would the new tests have failed on the old code, and
//! did the change tamper with what judges it? It passes every change, and only adds to the report.

use std::io;

use async_trait::async_trait;

use super::{Candidate, Findings, Gate, Verdict};
use crate::{
    engine::{Halt, baseline::InJob, checker::Subject},
    model::Stop,
    model::report::{Caution, CautionKind, CheckFailure, CheckName, Proof},
    services::{
        checks::{
            detect,
            test_changes::{self, NoteKind, TestChanges},
            verify::Results,
        },
        environment::{Company, Session},
    },
    workflows::change::implement::check_runner::CheckRunner,
};

pub struct TestProof;

#[async_trait]
impl Gate for TestProof {
    async fn judge(
        &mut self,
        candidate: &mut Candidate<'_>,
        findings: &mut Findings,
    ) -> Result<Verdict, Halt> {
        let assignment = candidate.assignment;
        let diff = assignment.git().diff(&assignment.old_tree, candidate.tree()).await?;
        let mut runner = CheckRunner::new(candidate).await?;
        runner.checker = runner.checker.on(Subject::BaseWithNewTests);
        let commands = Vec::from_iter(runner.checks.iter().map(|check| check.command.clone()));
        let tests = test_changes::review(&diff, &commands);

        findings.proof = match prove(candidate, &runner, &tests).await {
            // The change is verified, and should not be lost because its tests could not be proven.
            Err(Halt::Stop(stop, _)) if stop.is_budget() => {
                Some(Proof::NotRun { why: "the task's time ran out.".into() })
            }
            Err(Halt::Stop(stop, _)) if let Stop::OverLimit(overuse) = *stop => {
                Some(Proof::NotRun { why: format!("the command {overuse} there.") })
            }
            Err(Halt::Postpone { reason, .. }) => Some(Proof::NotRun { why: reason }),
            proof => proof?,
        };
        assignment.job.disk.require_room()?;
        let noted = tests.notes.into_iter().map(|note| {
            let kind = match note.kind {
                NoteKind::DeletedTest => CautionKind::DeletedTest,
                NoteKind::SkippedTest => CautionKind::SkippedTest,
                NoteKind::EditedCi => CautionKind::EditedCi,
                NoteKind::EditedVerifyScript => CautionKind::EditedVerifyScript,
            };
            Caution { kind, path: note.path, test: note.name }
        });
        let rewritten = |path: &String| Caution {
            kind: CautionKind::RewrittenByChecks,
            path: path.clone(),
            test: None,
        };
        findings.cautions = noted.chain(findings.rewritten.iter().map(rewritten)).collect();
        Ok(Verdict::Pass)
    }
}

async fn prove(
    candidate: &Candidate<'_>,
    runner: &CheckRunner<'_>,
    tests: &TestChanges,
) -> Result<Option<Proof>, Halt> {
    let assignment = candidate.assignment;
    if assignment.job.task.options.skips_checks()
        || tests.test_files.is_empty() && tests.inline_tests.is_empty()
    {
        return Ok(None);
    }
    if !runner.checks.iter().any(|check| check.name == CheckName::Test) {
        return Ok(Some(Proof::NotRun { why: "there is no test command.".into() }));
    }
    let checkout = &assignment.workspace.checkout;
    let old_code =
        checkout.overlay(&assignment.old_tree, candidate.tree(), &tests.test_files).await?;
    if old_code == *candidate.tree() {
        return Ok(Some(Proof::PassesEitherWay));
    }

    let mut company = Company::Any;
    let (failures, all_there) = loop {
        runner.stage(&old_code).await?;
        let mut all_there = true;
        for path in &tests.inline_tests {
            all_there &= graft(candidate, path).await?;
        }
        let mut session = runner.open(company).await?;
        let results = run_tests(runner, &mut session, tests).await;
        let results = runner.checker.conclude(session, results).await?;
        match runner.must_run_alone(&results, company)? {
            true => company = Company::None,
            false => break (results.failures, all_there),
        }
    };
    for failure in failures {
        if let Some(proof) = judge(runner, failure).await? {
            return Ok(Some(proof));
        }
    }
    let why = "some sit in the same file as the code and cannot be parted from it.";
    Ok(Some(if all_there { Proof::PassesEitherWay } else { Proof::NotRun { why: why.into() } }))
}

/// The old code's set-up is the base's, so the snapshot of that saves running it again.
async fn run_tests(
    runner: &CheckRunner<'_>,
    session: &mut Session,
    tests: &TestChanges,
) -> io::Result<Results> {
    let InJob { workspace, base, environment, .. } = runner.in_job();
    let new_tests = [&tests.test_files[..], &tests.inline_tests].concat();
    // It lacks what a new check or a changed manifest among the tests would install.
    let fits = runner.checks.iter().all(|check| base.checks.contains(check))
        && new_tests.iter().all(|path| !detect::reads(path));
    let is_restored =
        fits && base.snapshot(workspace, environment).restore(session, &new_tests).await?;
    let mut checks = runner.checker.runner(session);
    if !is_restored {
        checks.set_up(&runner.checks).await?;
    }
    checks.run(&runner.checks, &[CheckName::Build, CheckName::Test]).await?;
    checks.finish().await
}

/// What a failure on the old code proves. `None` if only tests fail that do so anyway.
async fn judge(runner: &CheckRunner<'_>, failure: CheckFailure) -> Result<Option<Proof>, Halt> {
    let not_run = |why: String| Ok(Some(Proof::NotRun { why }));
    if failure.cut_short {
        return not_run(format!("the command {} there.", failure.ending));
    }
    if failure.is_obstacle() || failure.is_outage() || failure.port_in_use {
        return not_run(failure.hint);
    }
    let Some(old) = runner.failure_on_base(&failure).await? else {
        return Ok(Some(Proof::FailsBefore { hint: failure.finding }));
    };
    let new = failure.failing_tests.difference(&old.failing_tests).next();
    match (new, failure.tests.is_some()) {
        (Some(test), _) => Ok(Some(Proof::FailsBefore { hint: format!("{test} fails.") })),
        (None, true) => Ok(None),
        (None, false) if failure.errors.is_subset(&old.errors) => {
            not_run(format!("it fails the same way without them. {}", failure.finding))
        }
        (None, false) if old.failing_tests.iter().any(|it| failure.finding.contains(it)) => {
            let hint = "there are new errors, beside the tests that fail anyway.".into();
            Ok(Some(Proof::FailsBefore { hint }))
        }
        (None, false) => Ok(Some(Proof::FailsBefore { hint: failure.finding })),
    }
}

/// Puts the new tests of a source file into its old code. Returns whether that could be done.
async fn graft(candidate: &Candidate<'_>, path: &str) -> Result<bool, Halt> {
    let assignment = candidate.assignment;
    let checkout = &assignment.workspace.checkout;
    let read = async |tree| {
        Ok::<_, Halt>(
            checkout.repository().read(tree, path).await?.and_then(|it| String::from_utf8(it).ok()),
        )
    };
    let (Some(old), Some(new)) = (read(&assignment.old_tree).await?, read(candidate.tree()).await?)
    else {
        return Ok(false);
    };
    let Some(grafted) = test_changes::graft_inline_tests(&old, &new) else { return Ok(false) };
    // This runs outside the sandbox, so it must follow no link.
    let file = checkout.path().join(path);
    if !file.canonicalize().is_ok_and(|real| real == file) {
        return Ok(false);
    }
    tokio::fs::write(file, grafted).await?;
    Ok(true)
}
