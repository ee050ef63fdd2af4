//! Asks what the passing checks are worth: would the new tests have failed on the old code, and
//! did the change tamper with what judges it? It passes every change, and only adds to the report.

use async_trait::async_trait;

use super::{Candidate, Findings, Gate, Verdict};
use crate::{
    engine::Halt,
    model::report::{Caution, CautionKind, CheckName, Proof},
    services::checks::test_changes::{self, NoteKind, TestChanges},
    workflows::change::implement::check_runner::{CheckRunner, Subject},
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
        let commands: Vec<_> =
            candidate.checks().iter().map(|check| check.command.clone()).collect();
        let tests = test_changes::review(&diff, &commands);

        findings.proof = match prove(candidate, &tests).await {
            // The change is verified, and should not be lost because its tests could not be proven.
            Err(Halt::Stop(stop, _)) if stop.is_budget() => {
                Some(Proof::NotRun { why: "the task's time ran out.".into() })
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

async fn prove(candidate: &Candidate<'_>, tests: &TestChanges) -> Result<Option<Proof>, Halt> {
    let assignment = candidate.assignment;
    if assignment.job.task.options.skips_checks() {
        return Ok(None);
    }
    let not_run = |why: &str| Ok(Some(Proof::NotRun { why: why.into() }));
    let runner = CheckRunner::new(candidate);
    let checks = runner.up_to(CheckName::Test);
    if tests.test_files.is_empty() && tests.inline_tests.is_empty() {
        return Ok(None);
    }
    if checks.last().is_none_or(|check| check.name != CheckName::Test) {
        return not_run("there is no test command.");
    }

    let checkout = &assignment.workspace.checkout;
    let old_code =
        checkout.overlay(&assignment.old_tree, candidate.tree(), &tests.test_files).await?;
    if old_code == *candidate.tree() {
        return Ok(Some(Proof::PassesEitherWay));
    }
    runner.stage(&old_code).await?;
    let mut all_there = true;
    for path in &tests.inline_tests {
        all_there &= graft(candidate, path).await?;
    }
    let folders = assignment.workspace.for_checks().await?;
    match runner.run(&checks, &folders, Subject::BaseWithNewTests).await? {
        Ok(_) if all_there => Ok(Some(Proof::PassesEitherWay)),
        Ok(_) => not_run("some sit in the same file as the code and cannot be parted from it."),
        Err(failure) if failure.cut_short => {
            not_run(&format!("the command {} there.", failure.ending))
        }
        Err(failure)
            if failure.hard || failure.is_outage() || failure.check.name == CheckName::Setup =>
        {
            not_run(&failure.hint)
        }
        Err(failure) => match runner.base_errors(&failure).await? {
            Some(errors) if failure.errors.is_subset(&errors) => {
                not_run(&format!("it fails the same way without them. {}", failure.finding))
            }
            _ => Ok(Some(Proof::FailsBefore { hint: failure.finding })),
        },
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
