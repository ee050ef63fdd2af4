//! What people will be told of the change.

use super::{Candidate, Findings, wording};
use crate::{
    adapters::git::Oid,
    engine::Halt,
    model::{Answered, options::Flow, report::Report, review::FollowUp},
    services::context::requests::hand_out_answers,
    support::text::{self, inert},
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
        self_review,
        not_improved,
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
    let (description, account, revisions) = agents_words(candidate);
    // A clean merge is not reviewed again, and what was found before still holds.
    let unchanged = earlier.or(closed).filter(|_| !candidate.has_edits());
    Ok(Report {
        title: wording::title(candidate),
        earlier_title: earlier.map(|it| it.title.clone()),
        description,
        account,
        revisions,
        self_review: self_review.or_else(|| unchanged?.self_review.clone()),
        not_improved,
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

/// The description, the account and the revisions. None may say what a revision has made untrue.
fn agents_words(candidate: &Candidate<'_>) -> (String, String, Vec<String>) {
    const ACCOUNT_BYTES: usize = 8000;
    let start = &candidate.assignment.starting_point;
    let said = text::clip_middle(&account(candidate), ACCOUNT_BYTES).into_owned();
    match (candidate.progress().write_up.description.clone(), start.earlier_report()) {
        // A follow-up's account answers its reviewers, in a comment.
        (Some(description), _) if start.pull.is_some() => (description, String::new(), Vec::new()),
        (Some(description), _) => (description, said, Vec::new()),
        (None, None) => (String::new(), said, Vec::new()),
        (None, Some(earlier)) => {
            let news = revisions(candidate);
            let account = if news.is_empty() { earlier.account.clone() } else { String::new() };
            (earlier.description.clone(), account, [earlier.revisions.clone(), news].concat())
        }
    }
}

/// What this job has changed in work that was delivered before, in the best words at hand.
fn revisions(candidate: &Candidate<'_>) -> Vec<String> {
    const REVISION_CHARS: usize = 500;
    if !candidate.has_edits() {
        return Vec::new();
    }
    let FollowUp { points, account, .. } = answered(candidate)
        .unwrap_or_else(|| FollowUp { account: self::account(candidate), ..FollowUp::default() });
    let answers = Vec::from_iter(points.iter().filter_map(|point| point.answer.clone()));
    let news = match (answers.is_empty(), account.is_empty()) {
        (false, _) => answers,
        (true, false) => vec![account],
        (true, true) => points.iter().map(|it| format!("Asked for: {}", it.text)).collect(),
    };
    news.iter().map(|it| text::clip(it, REVISION_CHARS).into()).collect()
}

/// The report as it was delivered, with the new title or description of a follow-up that has
/// changed no file. `None` if it has neither.
fn reworded(candidate: &Candidate<'_>) -> Option<Report> {
    let start = &candidate.assignment.starting_point;
    let earlier = start.pull.as_ref()?.report.as_ref()?;
    if candidate.has_edits() || start.is_merge() {
        return None;
    }
    let (title, (description, account, revisions)) =
        (wording::title(candidate), agents_words(candidate));
    let is_new = title != inert::title(&earlier.title) || description != earlier.description;
    let earlier_title = Some(earlier.title.clone());
    is_new.then(|| Report {
        title,
        earlier_title,
        description,
        account,
        revisions,
        ..earlier.clone()
    })
}

/// What a follow-up was asked, with the agent's answers.
fn answered(candidate: &Candidate<'_>) -> Option<FollowUp> {
    let mut answer = candidate.assignment.starting_point.pull.as_ref()?.asked.clone();
    let rests =
        candidate.progress().accounts.iter().map(|it| hand_out_answers(&mut answer.points, it));
    answer.account = in_a_row(rests.collect());
    Some(answer)
}

/// Stores the answer to a follow-up's reviewers. `None` unless this is a follow-up.
pub async fn answer(candidate: &Candidate<'_>) -> Result<Option<Answered>, Halt> {
    let assignment = candidate.assignment;
    let Some(mut answer) = answered(candidate) else { return Ok(None) };
    if assignment.starting_point.is_merge() {
        let git = assignment.git();
        let changes = git.changes(&assignment.start_tree, candidate.tree()).await?;
        answer.unchanged = assignment.starting_point.conflicts().into();
        answer
            .unchanged
            .retain(|path| !changes.iter().flat_map(|it| it.paths()).any(|it| it == path));
    }
    let (blobs, task) = (&assignment.job.store.blobs, assignment.job.id);
    let reworded = match reworded(candidate) {
        Some(report) => Some(blobs.save(task, &report).await?),
        None => None,
    };
    answer.reworded = reworded.is_some();
    let text = blobs.save(task, &answer).await?;
    let comments = answer.points.iter().filter_map(|point| point.comment).collect();
    Ok(Some(Answered { text, comments, reworded }))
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
