//! Runs the checks until the tree and the result belong together: with no by-product in the tree,
//! no stale lock file, and no port taken by another task.

use std::time::SystemTime;

use super::{Candidate, Findings};
use crate::{
    adapters::git::{self, ChangeKind, Oid},
    engine::Halt,
    model::report::CheckFailure,
    services::{checks::preflight, environment::Company},
    workflows::change::implement::{by_products::MadeBy, check_runner::CheckRunner},
    workflows::study::changed_paths,
};

/// What one run of the checks found.
struct Run {
    findings: Findings,
    failures: Vec<CheckFailure>,
    /// The new files that the plan does not name, and that the checks wrote again.
    written_again: Vec<String>,
}

/// Returns the failures of the candidate's final tree, and adds the rest to `findings`.
pub async fn settle(
    candidate: &mut Candidate<'_>,
    runner: &CheckRunner<'_>,
    findings: &mut Findings,
    company: Company,
) -> Result<Vec<CheckFailure>, Halt> {
    if runner.checks.is_empty() {
        return Ok(Vec::new());
    }
    let (assignment, tree) = (candidate.assignment, candidate.tree().clone());
    let mut run = run_on(candidate, runner, &tree, company).await?;

    if let Some((tree, locks)) =
        with_fresh_locks(candidate, runner, &run.findings.rewritten).await?
    {
        run = run_on(candidate, runner, &tree, company).await?;
        candidate.adopt_locks(tree, locks);
    }

    // A new file is a by-product if the checks rewrite it, and recreate it when it is gone. In a
    // planned folder it may well be generated on purpose, unless the base's checks make it too.
    let mut suspects = std::mem::take(&mut run.written_again);
    if suspects.iter().any(|path| assignment.planned_files.covers(path)) {
        let of_base = runner.baseline().await?.created;
        suspects.retain(|path| !assignment.planned_files.covers(path) || of_base.contains(path));
    }
    if !suspects.is_empty() && run.failures.iter().all(|it| it.tests.is_some() || it.is_lint()) {
        let lean = assignment.without(candidate.tree(), &suspects).await?;
        let again = run_on(candidate, runner, &lean, company).await?;
        let errors = |run: &Run| Vec::from_iter(run.failures.iter().map(|it| it.errors.clone()));
        if errors(&again) == errors(&run)
            && suspects.iter().all(|path| assignment.written_at(path).is_some())
        {
            candidate.slim_down_to(lean, suspects);
            run = again;
        }
    }
    let Findings { passed_checks, rewritten, created, tools, .. } = run.findings;
    *findings = Findings { passed_checks, rewritten, created, tools, ..std::mem::take(findings) };
    Ok(run.failures)
}

async fn run_on(
    candidate: &mut Candidate<'_>,
    runner: &CheckRunner<'_>,
    tree: &Oid,
    mut company: Company,
) -> Result<Run, Halt> {
    loop {
        runner.stage(tree).await?;
        let mut additions = unplanned_additions(candidate, tree).await?;
        let (results, tools) = runner.run(company).await?;
        if runner.must_run_alone(&results, company)? {
            company = Company::None;
            continue;
        }
        let (created, rewritten) = candidate.note_by_products(tree, MadeBy::Checks).await?;
        additions.retain(|(path, before)| candidate.assignment.written_at(path) != *before);
        return Ok(Run {
            findings: Findings {
                passed_checks: results.passed,
                rewritten,
                created,
                tools,
                ..Findings::default()
            },
            failures: results.failures,
            written_again: additions.into_iter().map(|(path, _)| path).collect(),
        });
    }
}

/// Tools such as Cargo mend a stale lock file and pass. If the work has made one stale, this returns
/// the tree with the lock files as the checks left them, and their paths.
async fn with_fresh_locks(
    candidate: &Candidate<'_>,
    runner: &CheckRunner<'_>,
    rewritten: &[String],
) -> Result<Option<(Oid, Vec<String>)>, Halt> {
    let assignment = candidate.assignment;
    let changed = changed_paths(assignment.git(), &assignment.old_tree, candidate.tree()).await?;
    let is_stale = |lock: &&String| {
        changed.iter().any(|path| preflight::is_lock_file_of(lock, path))
            && assignment.written_at(lock).is_some()
    };
    let mut locks = Vec::from_iter(rewritten.iter().filter(is_stale).cloned());
    if locks.is_empty() {
        return Ok(None);
    }
    let (checkout, unread) = (&assignment.workspace.checkout, candidate.by_products_not_to_read());
    let as_left = checkout.salvage_without(&unread).await?;
    // One that the checks rewrite on the base too would bring changes that are not the work's.
    let always_rewritten = runner.baseline().await?.baseline.rewritten;
    locks.retain(|lock| !always_rewritten.contains(lock));
    let tree = checkout.overlay(candidate.tree(), &as_left, &locks).await?;
    Ok((tree != *candidate.tree()).then_some((tree, locks)))
}

/// The files that the work adds without the plan naming them, and when each was written. The agent
/// runs the checks too, so these may be their by-products.
async fn unplanned_additions(
    candidate: &Candidate<'_>,
    tree: &Oid,
) -> git::Result<Vec<(String, Option<SystemTime>)>> {
    let assignment = candidate.assignment;
    let changes = assignment.git().changes(&assignment.start_tree, tree).await?;
    let unplanned = changes
        .into_iter()
        .filter(|it| it.kind == ChangeKind::Added && !assignment.plan_names(&it.path));
    Ok(unplanned.map(|change| (change.path.clone(), assignment.written_at(&change.path))).collect())
}
