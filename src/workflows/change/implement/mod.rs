//! The implement job: the agent carries out the contract, and the [`gates`] alone judge the result.
//!
//! A follow-up is the same job, started from the head of the open pull request.

mod assignment;
mod author;
mod by_products;
mod candidate;
mod check_runner;
mod closed_pull;
mod commits;
mod early_end;
mod feedback;
mod gates;
mod listening;
mod progress;
mod publish;
mod purpose;
mod report;
mod set_up;
mod starting_point;
mod wider_plan;
mod wording;

use self::progress::Progress;
use self::{
    assignment::Assignment,
    author::Author,
    candidate::{Candidate, Version},
    gates::{Findings, Gates, Objection, Verdict},
    starting_point::StartingPoint,
};
use crate::{
    adapters::git::Signer,
    engine::{Halt, Job},
    model::{Contract, Outcome, Stop, plan::PlanDocument, report::SelfReview},
};

pub async fn run(job: &Job, contract: &Contract, signer: Option<&Signer>) -> Result<Outcome, Halt> {
    let document: PlanDocument = job.store.blobs.load(job.id, &contract.document).await?;
    let mirror = job.forge.mirror(&job.repository).await?;
    let mut progress = Progress::load(job, contract).await?;
    let starting_point = StartingPoint::find(job, &mirror, &document, &mut progress).await?;
    // An earlier run of this job may have pushed, and died before it could say so.
    if let Some(push) = progress.push.as_ref().filter(|push| push.branch == starting_point.branch())
        && mirror.repository().contains(&starting_point.parents[0], &push.commit).await?
    {
        return Ok(push.clone().outcome());
    }

    let mut brief = job.store.blobs.load(job.id, &document.brief).await?;
    listening::catch_up(job, contract, &starting_point, &mut brief, &mut progress).await?;
    let guidance = progress.guidance.clone();
    let assignment =
        Assignment::prepare(job, contract, (document, brief), mirror, starting_point, guidance)
            .await?;
    let mut candidate = Candidate::resume(&assignment, progress).await?;
    if assignment.starting_point.leaves_nothing_to_do() {
        let is_asked =
            job.task.pull.review().into_iter().flat_map(|it| &it.taken).any(|it| it.by().is_some());
        let answer = report::answer(&candidate).await?.filter(|_| is_asked);
        return Ok(Outcome::FollowedUp { answer, delivery: None });
    }
    let mut author = Author::default();
    let result = carry_out(&mut candidate, &mut author, signer).await;
    if matches!(result, Err(Halt::Interrupted)) {
        author.keep_conversation(&assignment).await;
    }
    match result {
        // To a reviewer, an answer may be enough.
        Err(Halt::Stop(stop, _))
            if matches!(*stop, Stop::NoChange { .. })
                && assignment.starting_point.pull.is_some() =>
        {
            Ok(Outcome::FollowedUp { answer: report::answer(&candidate).await?, delivery: None })
        }
        Err(halt) => Err(early_end::keep_work(&mut candidate, halt).await),
        outcome => outcome,
    }
}

/// Publishes the change that the gates pass. If an attempt to improve a sound change goes wrong,
/// it publishes that change as it was.
async fn carry_out(
    candidate: &mut Candidate<'_>,
    author: &mut Author,
    signer: Option<&Signer>,
) -> Result<Outcome, Halt> {
    let mut sound = None;
    let findings = match (work(candidate, author, &mut sound).await, sound) {
        (Ok(Ok(findings)), _) => findings,
        (Ok(Err(paths)), _) => return wider_plan::propose(candidate, paths).await,
        // People must hear of a secret that the agent has tried to commit.
        (Err(Halt::Stop(stop, _)), Some((version, mut findings)))
            if !matches!(*stop, Stop::Preflight { .. }) =>
        {
            candidate.assignment.job.log.line("The change goes out as it was when it last passed.");
            candidate.go_back_to(version);
            if candidate.assignment.job.reviews_itself() {
                let why = "the task had to stop before that.".into();
                findings.self_review.get_or_insert(SelfReview::NotRun { why, earlier: None });
            }
            Findings { not_improved: Some(stop.code()), ..findings }
        }
        (Err(halt), _) => return Err(halt),
    };
    listening::require_nothing_new(candidate).await?;
    publish::run(candidate, findings, signer).await
}

/// Runs the agent until the gates pass its change, or stop it. The inner error has the paths that
/// the plan lacks. `sound` gets each version that could be published, and is only to be improved.
async fn work(
    candidate: &mut Candidate<'_>,
    author: &mut Author,
    sound: &mut Option<(Version, Findings)>,
) -> Result<Result<Findings, Vec<String>>, Halt> {
    let mut gates = Gates::new();
    loop {
        let mut findings = Findings::default();
        let verdict = match author.work_on(candidate).await? {
            Some(unfinished) => Verdict::Feedback(unfinished),
            None => {
                // This only saves a verification, so it need not work while Gitea is down.
                if let Err(Halt::Interrupted) = listening::require_nothing_new(candidate).await {
                    return Err(Halt::Interrupted);
                }
                gates.judge(candidate, &mut findings).await?
            }
        };
        match verdict {
            Verdict::Pass => return Ok(Ok(findings)),
            Verdict::Feedback(feedback) => {
                if feedback.is_about_a_sound_change() {
                    *sound = Some((candidate.version(), findings));
                } else if feedback.finds_folder_untouched() {
                    author.keep_folder();
                }
                author::hand_back(candidate, feedback).await?;
            }
            Verdict::Stop(Objection::Final(stop)) => return Err(Halt::Stop(stop, None)),
            Verdict::Stop(Objection::NeedsWiderPlan(paths)) => return Ok(Err(paths)),
        }
    }
}
