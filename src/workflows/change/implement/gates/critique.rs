//! Has a fresh conversation review the verified change. Its serious findings go back to the agent
//! once, and the rest go into the report. A review that cannot run holds nothing up.

use async_trait::async_trait;
use serde_json::json;

use super::{Candidate, Feedback, Findings, Gate, Verdict};
use crate::{
    adapters::git::Oid,
    engine::{Halt, Phase},
    model::{
        code_review::{CodeReview, ReviewFinding},
        report::SelfReview,
    },
    support::templates,
    workflows::{
        change::implement::{Assignment, check_runner::CheckRunner},
        review::{self, DIFF_BYTES, REVIEW, proofs::Prover},
        study::{briefing, diff::Excerpt, instructions},
    },
};

const CRITIQUE: Phase = Phase { name: "critique", ..REVIEW };

pub struct Critique;

#[async_trait]
impl Gate for Critique {
    async fn judge(
        &mut self,
        candidate: &mut Candidate<'_>,
        findings: &mut Findings,
    ) -> Result<Verdict, Halt> {
        let Assignment { job, contract, .. } = candidate.assignment;
        // The rest of a pull request that `/fix` adds to is somebody else's work.
        if !job.reviews_itself() || !candidate.has_edits() || job.task.side_job.is_some() {
            return Ok(Verdict::Pass);
        }
        let review = match review_once(candidate, findings).await? {
            Ok(review) => review,
            Err(why) => {
                job.log.line(&format!("The change is not reviewed: {why}"));
                let earlier = last_review(candidate).cloned();
                findings.self_review = Some(SelfReview::NotRun { why, earlier });
                return Ok(Verdict::Pass);
            }
        };
        // People have seen what an earlier delivery lists, and can ask for it to be mended.
        let listed = candidate.assignment.starting_point.earlier_review();
        let is_listed = |new: &ReviewFinding| {
            listed.is_some_and(|it| it.findings.iter().any(|old| new.repeats(&old.body)))
        };
        let serious = Vec::from_iter(review.serious().filter(|it| !is_listed(it)).cloned());
        let handed_back = candidate.progress().findings_handed_back;
        findings.self_review = Some(SelfReview::Done { review, handed_back });
        let hands_back = !serious.is_empty()
            && handed_back == 0
            && !contract.verify_only
            && job.meter.has_room().await?;
        Ok(match hands_back {
            true => Verdict::Feedback(Feedback::Findings { findings: serious }),
            false => Verdict::Pass,
        })
    }
}

fn last_review<'a>(candidate: &'a Candidate<'_>) -> Option<&'a CodeReview> {
    let of_this_job = candidate.progress().critique.as_ref().map(|(_, review)| review);
    of_this_job.or(candidate.assignment.starting_point.earlier_review())
}

/// The review of the work as it now is. The inner error says why there is none.
async fn review_once(
    candidate: &mut Candidate<'_>,
    findings: &Findings,
) -> Result<Result<CodeReview, String>, Halt> {
    let Assignment { job, contract, .. } = candidate.assignment;
    if let Some((tree, review)) = &candidate.progress().critique
        && tree == candidate.tree()
    {
        return Ok(Ok(review.clone()));
    } else if contract.verify_only {
        return Ok(Err("`/verify` runs no agent.".into()));
    } else if !job.meter.has_room().await? {
        return Ok(Err("the budget left no room for it.".into()));
    }
    job.log.line("A fresh conversation reviews the change.");
    let review = match read_and_prove(candidate, findings).await {
        Ok(Ok(review)) => review,
        Ok(Err(problem)) => return Ok(Err(format!("the agent gave no usable review: {problem}."))),
        Err(Halt::Stop(stop, _)) if stop.is_budget() => {
            return Ok(Err("the budget ran out during it.".into()));
        }
        Err(Halt::Stop(stop, _)) => {
            return Ok(Err(templates::render("comments/reason.md", &json!({"code": stop.code()}))));
        }
        Err(Halt::Postpone { reason, .. }) => return Ok(Err(job.safe_to_post(&reason))),
        Err(halt) => return Err(halt),
    };
    candidate.note_critique(review.clone());
    candidate.save().await?;
    Ok(Ok(review))
}

async fn read_and_prove(
    candidate: &Candidate<'_>,
    findings: &Findings,
) -> Result<Result<CodeReview, String>, Halt> {
    let assignment @ Assignment { job, workspace, starting_point, old_tree, .. } =
        candidate.assignment;
    let git = assignment.git();
    // The critic gets neither the author's message, nor its home, nor instructions that it wrote.
    let neutral = instructions::as_on_base(git, candidate.tree(), old_tree).await?;
    let tree = neutral.as_ref().unwrap_or(candidate.tree());
    workspace.fresh_home()?;
    workspace.checkout.stage(&commit(assignment, tree).await?).await?;

    let diff = git.diff(old_tree, candidate.tree()).await?;
    let excerpt = Excerpt::of(&diff, "", DIFF_BYTES);
    let runner = CheckRunner::new(candidate).await?;
    let earlier = last_review(candidate).map_or(&[][..], |review| &review.findings);
    let more = json!({
        "plan": briefing::as_json(&assignment.document.plan), "diff": excerpt,
        "asked": starting_point.pull.as_ref().map(|pull| &pull.asked),
        "revisions": starting_point.earlier_report().map(|it| it.follow_ups),
        "earlier": earlier, "proof": findings.proof, "cautions": findings.cautions,
        "most": job.settings.review.max_findings(), "turns": job.turns(&CRITIQUE),
        "commands": runner.checks, "evidence": assignment.document.evidence,
    });
    let prompt = assignment.prompt_context.render("prompts/critique.md", more);
    let mut review = match review::ask(job, workspace, &CRITIQUE, &prompt, &diff).await? {
        Ok(review) => CodeReview { left_out: excerpt.left_out, ..review },
        unusable => return Ok(unusable),
    };

    // A fault that was proved is gone only when its proof passes, whatever a critic overlooks.
    let is_overlooked = |old: &&ReviewFinding| {
        old.reproduced.is_some() && review.findings.iter().all(|new| new.proof != old.proof)
    };
    let overlooked = earlier.iter().filter(is_overlooked).cloned();
    let overlooked = overlooked.map(|it| ReviewFinding { line: None, reproduced: None, ..it });
    review.findings.extend(Vec::from_iter(overlooked));

    let head = commit(assignment, candidate.tree()).await?;
    let prover = Prover {
        job,
        workspace,
        checks: &runner.checks,
        environment: &runner.environment,
        head: &head,
        old: &starting_point.old,
    };
    prover.try_all(&mut review).await?;
    drop_repeats(&mut review);
    review::keep_the_worst(job, &mut review);
    Ok(Ok(review))
}

/// Of findings that say the same, a proved one stays.
fn drop_repeats(CodeReview { findings, .. }: &mut CodeReview) {
    findings.sort_by_key(|finding| finding.reproduced.is_none());
    for next in std::mem::take(findings) {
        if !findings.iter().any(|kept| kept.path == next.path && next.repeats(&kept.body)) {
            findings.push(next);
        }
    }
}

async fn commit(assignment: &Assignment<'_>, tree: &Oid) -> Result<Oid, Halt> {
    let (parents, author) = ([&assignment.starting_point.old], assignment.job.forge.identity());
    Ok(assignment.git().commit(tree, &parents, &author, "The change to review", None).await?)
}
