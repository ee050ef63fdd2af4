//! What people will be told of the change.

use super::{Candidate, Findings};
use crate::{
    adapters::git::Oid,
    engine::Halt,
    model::{Answered, options::Flow, report::Report},
    services::context::requests::hand_out_answers,
    support::text,
    workflows::change::flow,
};

pub async fn write_up(
    candidate: &Candidate<'_>,
    commit: &Oid,
    findings: Findings,
) -> Result<Report, Halt> {
    let assignment = candidate.assignment;
    let Findings {
        passed_checks,
        own_checks,
        broken_lints,
        known_failures,
        flaky,
        tools,
        proof,
        cautions,
        created,
        ..
    } = findings;
    let changes = assignment.git().changes(&assignment.old_tree, candidate.tree()).await?;
    let paths = Vec::from_iter(changes.iter().flat_map(|it| it.paths()).map(String::from));
    let (progress, mut broken_lints) = (candidate.progress(), broken_lints.into_iter());
    let mut left_out = progress.left_out.clone();
    left_out.extend(created.into_iter().filter(|path| assignment.might_miss(path)));
    left_out.retain(|path| !paths.contains(path));
    let earlier = assignment.starting_point.pull.as_ref().and_then(|pull| pull.report.as_ref());
    let closed = assignment.starting_point.closed.as_ref().map(|closed| &closed.report);
    let accounts = closed.iter().map(|it| it.account.clone()).chain([account(candidate)]);
    Ok(Report {
        title: assignment.brief.title.clone(),
        base: assignment.starting_point.base.clone(),
        branch: assignment
            .starting_point
            .pull
            .as_ref()
            .and_then(|it| it.branch.clone())
            .unwrap_or_default(),
        commit: commit.to_string(),
        base_commit: Some(assignment.starting_point.old.to_string()),
        plan: assignment.contract.plan,
        notes: assignment.contract.guidance.len(),
        remarks: Some(progress.guidance.len()),
        files: changes.into_iter().map(|change| change.path).collect(),
        summary: assignment.document.plan.summary.clone(),
        account: earlier.map_or_else(
            || text::clip_middle(&in_a_row(accounts.collect()), 8000).into(),
            |it| it.account.clone(),
        ),
        checks: passed_checks,
        broken_lint: broken_lints.next(),
        more_broken_lints: broken_lints.collect(),
        own_checks,
        known_failures,
        flaky,
        tools,
        outside_parts: assignment.base_checks.outside(&paths),
        left_out: left_out.into_iter().collect(),
        updated_locks: progress
            .updated_locks
            .iter()
            .filter(|it| paths.contains(it))
            .cloned()
            .collect(),
        unfinished: progress.cut_short || !progress.refused.is_empty(),
        verified: assignment.base_checks.verify(&paths),
        proof,
        cautions,
        attempts: earlier.map_or(candidate.failed_attempts() + 1, |it| it.attempts),
        follow_ups: earlier.map_or(closed.map_or(0, |it| it.follow_ups), |it| it.follow_ups + 1),
        approver: assignment.contract.approver.clone(),
        automatic: assignment.contract.automatic,
        checks_off: assignment.job.task.options.skips_checks(),
        flow: assignment.starting_point.pull.as_ref().map_or(flow(assignment.job), |_| Flow::Pr),
        not_direct: earlier.and_then(|it| it.not_direct),
        handovers: earlier
            .or(closed)
            .map(|it| it.handovers.clone())
            .unwrap_or_default()
            .and(&candidate.progress().handovers),
    })
}

/// Stores the answer to a follow-up's reviewers. `None` unless this is a follow-up.
pub async fn answer(candidate: &Candidate<'_>) -> Result<Option<Answered>, Halt> {
    let assignment = candidate.assignment;
    let Some(pull) = &assignment.starting_point.pull else { return Ok(None) };
    let mut answer = pull.asked.clone();
    let rests =
        candidate.progress().accounts.iter().map(|it| hand_out_answers(&mut answer.points, it));
    answer.account = in_a_row(rests.collect());
    if assignment.starting_point.is_merge() {
        let git = assignment.git();
        let changes = git.changes(&assignment.start_tree, candidate.tree()).await?;
        answer.unchanged = assignment.starting_point.conflicts().into();
        answer
            .unchanged
            .retain(|path| !changes.iter().flat_map(|it| it.paths()).any(|it| it == path));
    }
    let text = assignment.job.store.blobs.save(assignment.job.id, &answer).await?;
    let comments = answer.points.iter().filter_map(|point| point.comment).collect();
    Ok(Some(Answered { text, comments }))
}

pub fn account(candidate: &Candidate<'_>) -> String {
    in_a_row(candidate.progress().accounts.clone())
}

/// Joins the agent's accounts. A later run describes only its repairs, so all are needed.
fn in_a_row(mut accounts: Vec<String>) -> String {
    accounts.retain(|account| !account.is_empty());
    accounts.dedup();
    accounts.join("\n\nThen: ")
}
