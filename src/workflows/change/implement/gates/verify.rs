//! Runs the checks on exactly the tree that would be pushed, and on the base when they fail.

use std::time::SystemTime;

use async_trait::async_trait;

use super::{Candidate, Feedback, Findings, Gate, Verdict, has_change::HasChange};
use crate::{
    adapters::git::{self, ChangeKind},
    engine::Halt,
    model::{
        JobUpdate, Stop,
        options::Flow,
        past_task::FailedCheck,
        report::{CheckFailure, CheckName},
    },
    services::checks::verify::Checks,
    support::text::{self, inert},
    workflows::change::{
        flow,
        implement::{
            Assignment,
            by_products::MadeBy,
            check_runner::{CheckRunner, Results, Subject},
        },
    },
};

pub struct Verify;

#[async_trait]
impl Gate for Verify {
    async fn judge(
        &mut self,
        candidate: &mut Candidate<'_>,
        findings: &mut Findings,
    ) -> Result<Verdict, Halt> {
        candidate.assignment.job.report(JobUpdate::Verifying).await?;
        let mut results = run_all(candidate, findings).await?;
        if let Err(failure) = &results
            && is_broken_lint(candidate, failure).await?
        {
            findings.broken_lint = Some(failure.check.clone());
            results = run_all(candidate, findings).await?;
        }
        // The work may have been nothing but by-products of the checks.
        if let stop @ Verdict::Stop(_) = HasChange.judge(candidate, findings).await? {
            return Ok(stop);
        }
        note_for_memory(candidate, &results).await?;
        match results {
            Ok(passed) => findings.passed_checks = passed,
            Err(failure) => return assign_blame(candidate, *failure).await,
        }
        Ok(Verdict::Pass)
    }
}

async fn run_all(candidate: &mut Candidate<'_>, findings: &mut Findings) -> Result<Results, Halt> {
    detect_new_checks(candidate).await?;
    let (assignment, runner) = (candidate.assignment, CheckRunner::new(candidate));
    let mut checks = candidate.checks().to_vec();
    checks.retain(|check| Some(check) != findings.broken_lint.as_ref());
    if checks.is_empty() {
        return Ok(Ok(Vec::new()));
    }
    runner.stage(candidate.tree()).await?;
    let additions = unplanned_additions(candidate).await?;
    let results =
        runner.run(&checks, &assignment.workspace.for_checks().await?, Subject::Work).await?;
    findings.rewritten = Vec::from_iter(candidate.note_by_products(MadeBy::Checks).await?);

    // A new file is a by-product if the checks rewrite it, and recreate it when it is gone.
    let written_again =
        additions.into_iter().filter(|(path, before)| assignment.written_at(path) != *before);
    let suspects: Vec<_> = written_again.map(|(path, _)| path).collect();
    if results.is_ok() && !suspects.is_empty() {
        let lean = assignment.without(candidate.tree(), &suspects).await?;
        if let Ok(passed) = runner.run_on(&lean, &checks).await?
            && suspects.iter().all(|path| assignment.written_at(path).is_some())
        {
            candidate.slim_down_to(lean);
            findings.rewritten = Vec::from_iter(candidate.note_by_products(MadeBy::Checks).await?);
            return Ok(Ok(passed));
        }
    }
    Ok(results)
}

/// Adds the checks that the change brings, since it may give a project its first tests.
async fn detect_new_checks(candidate: &mut Candidate<'_>) -> Result<(), Halt> {
    let assignment @ Assignment { job, .. } = candidate.assignment;
    let has_tests = assignment.base_checks().iter().any(|check| check.name == CheckName::Test);
    if !has_tests && !job.task.options.skips_checks() {
        let (git, tree) = (assignment.git(), candidate.tree());
        let of_change =
            Checks::choose(&job.settings.verify, git, tree, &git.list(tree).await?).await?;
        candidate.add_checks(of_change.list);
    }
    Ok(())
}

/// The files that the work adds without the plan naming them, and when each was written. The agent
/// runs the checks too, so these may be their by-products.
async fn unplanned_additions(
    candidate: &Candidate<'_>,
) -> git::Result<Vec<(String, Option<SystemTime>)>> {
    let assignment = candidate.assignment;
    let changes = assignment.git().changes(&assignment.start_tree, candidate.tree()).await?;
    let unplanned = changes
        .into_iter()
        .filter(|it| it.kind == ChangeKind::Added && !assignment.plan_names(&it.path));
    Ok(unplanned.map(|change| (change.path.clone(), assignment.written_at(&change.path))).collect())
}

/// Whether to skip a lint that fails on the base too. Projects often keep a lint script that nobody
/// runs, and it should not hold up a change that other checks and a person will judge.
async fn is_broken_lint(candidate: &Candidate<'_>, failure: &CheckFailure) -> Result<bool, Halt> {
    let (job, of_base) = (candidate.assignment.job, candidate.assignment.base_checks());
    let is_optional = failure.check.name == CheckName::Lint
        && job.settings.verify.lint.is_none()
        && flow(job) != Flow::Direct
        && of_base.contains(&failure.check)
        && of_base.iter().any(|it| matches!(it.name, CheckName::Build | CheckName::Test));
    let runner = CheckRunner::new(candidate);
    Ok(is_optional
        && !candidate.assignment.is_to_fix(failure)
        && runner.base_errors(failure).await?.is_some_and(|old| failure.errors.is_subset(&old)))
}

/// Finds out whether the change or the base is at fault. A failing base uses up no attempts.
async fn assign_blame(candidate: &Candidate<'_>, failure: CheckFailure) -> Result<Verdict, Halt> {
    let (assignment, runner) = (candidate.assignment, CheckRunner::new(candidate));
    if failure.hard || !assignment.base_checks().contains(&failure.check) {
        return Ok(Verdict::Feedback(Feedback::CheckFailed { failure, base_fails: false }));
    }
    let of_base = runner.base_errors(&failure).await?;
    // With any of the base's errors gone, the agent is evidently repairing them.
    if of_base.as_ref().is_some_and(|errors| errors.is_subset(&failure.errors))
        && !assignment.is_to_fix(&failure)
    {
        return Ok(
            Stop::BaseFails { failure, branch: assignment.starting_point.base.clone() }.into()
        );
    }
    Ok(Verdict::Feedback(Feedback::CheckFailed { failure, base_fails: of_base.is_some() }))
}

async fn note_for_memory(candidate: &Candidate<'_>, results: &Results) -> Result<(), Halt> {
    let short = |words: &str| text::clip(&inert::one_line(words), 300).into();
    let failure = results.as_ref().err().map(|it| FailedCheck {
        class: it.class.clone(),
        hint: short(&it.hint),
        fix: None,
    });
    let account = short(&candidate.last_account());
    candidate.assignment.job.report(JobUpdate::Checked { failure, account }).await
}
