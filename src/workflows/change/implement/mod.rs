//! The implement job: the agent carries out the contract, and the bot alone judges the result.

mod attempts;
mod by_products;
mod checkpoint;
mod closed_pull;
mod commits;
mod footing;
mod guards;
mod proof;
mod publish;
mod resume;
mod stopping;
mod verification;
mod write_up;

use std::collections::BTreeSet;

pub use self::checkpoint::{Checkpoint, Progress};
use self::{footing::Footing, guards::Scope};
use crate::{
    adapters::{
        agent::Conversation,
        git::{Mirror, Oid},
    },
    engine::{Disk, Halt, Job, workspace::Workspace},
    model::{Contract, JobNews, Outcome, Stop, plan::PlanDocument, report::Check},
    services::context::{
        brief::Brief,
        prompt::{Feedback, Surroundings},
    },
};

/// One change in the making.
struct Change<'a> {
    job: &'a Job<'a>,
    contract: &'a Contract,
    disk: &'a Disk,
    document: PlanDocument,
    brief: Brief,
    footing: Footing,
    workspace: Workspace,
    surroundings: Surroundings,
    /// The base's, which `surroundings` has, and any that the change brings.
    checks: Vec<Check>,
    /// One of them that is left out.
    broken_lint: Option<Check>,
    /// Of the footing's `start` and `old`.
    start_tree: Oid,
    old_tree: Oid,
    /// The agent's work as it was last taken from the folder, and as it was last saved.
    tree: Oid,
    saved_tree: Oid,
    progress: Progress,
    failed_attempts: u32,
    conversation: Option<Conversation>,
    by_products: by_products::ByProducts,
    /// Whether the agent has had its chance to revert what lies outside the plan.
    told_of_scope: bool,
    /// Tracked files that the checks rewrote.
    rewritten: BTreeSet<String>,
}

/// If it ends early, it leaves in `last_work` what the caller must store.
pub async fn run(
    job: &Job<'_>,
    contract: &Contract,
    disk: &Disk,
    last_work: &mut Option<Checkpoint>,
) -> Result<Outcome, Halt> {
    let document = job.bot.store.blobs.load(job.id, &contract.document).await?;
    let mirror = job.bot.mirror(&job.repository).await?;
    let mut progress = Progress::load(job, contract).await?;
    let footing = Footing::find(job, &mirror, &document, &mut progress).await?;
    if let Some(push) = progress.push.as_ref().filter(|push| push.branch == footing.branch())
        && mirror.repository().contains(&footing.parents[0], &push.commit).await?
    {
        return Ok(push.clone().outcome());
    }

    let mut change =
        Change::begin(job, contract, disk, document, mirror, footing, progress).await?;
    if change.footing.leaves_nothing_to_do() {
        let is_asked = job.task.review.iter().flat_map(|it| &it.taken).any(|it| it.by().is_some());
        return Ok(Outcome::FollowedUp {
            answer: change.answer().await?.filter(|_| is_asked),
            delivery: None,
        });
    }
    match change.carry_out().await {
        Ok(outcome) => Ok(outcome),
        // To a reviewer, an answer may be enough.
        Err(Halt::Stop(stop, _))
            if matches!(*stop, Stop::NoChange { .. }) && change.footing.pull.is_some() =>
        {
            Ok(Outcome::FollowedUp { answer: change.answer().await?, delivery: None })
        }
        Err(mut halt) => {
            *last_work = change.wind_up(&mut halt).await;
            Err(halt)
        }
    }
}

impl<'a> Change<'a> {
    async fn carry_out(&mut self) -> Result<Outcome, Halt> {
        self.set_up().await?;
        loop {
            if let Some(unfinished) = self.let_agent_work().await? {
                self.try_again(unfinished).await?;
                continue;
            }

            self.job.report(JobNews::Verifying).await?;
            let results = self.verify().await?;
            self.note_for_memory(&results).await?;
            let passed = match results {
                Ok(passed) => passed,
                Err(failure) => {
                    let feedback = self.diagnose(*failure).await?;
                    self.try_again(feedback).await?;
                    continue;
                }
            };

            match self.preflight().await? {
                Scope::Kept => return self.publish(passed).await,
                Scope::Exceeded(paths) if self.told_of_scope => {
                    return self.ask_to_widen(paths).await;
                }
                Scope::Exceeded(paths) => {
                    self.told_of_scope = true;
                    self.hand_back(Feedback::OutOfScope { paths }).await?;
                }
            }
        }
    }

    async fn begin(
        job: &'a Job<'a>,
        contract: &'a Contract,
        disk: &'a Disk,
        document: PlanDocument,
        mirror: Mirror,
        footing: Footing,
        progress: Progress,
    ) -> Result<Self, Halt> {
        let brief = job.bot.store.blobs.load(job.id, &document.brief).await?;
        let workspace =
            Workspace::create(job.bot, job.id, mirror, &footing.start, footing.old.clone()).await?;
        let checks = job.checks(&workspace).await?;
        let git = workspace.checkout.repository();
        let (start_tree, old_tree) =
            tokio::try_join!(git.tree_of(&footing.start), git.tree_of(&footing.old))?;
        let guidance = progress.guidance.clone();
        let mut change = Self {
            surroundings: job
                .surroundings(&workspace, &footing.base, &brief, &checks, guidance)
                .await?,
            checks: checks.list,
            broken_lint: None,
            tree: start_tree.clone(),
            saved_tree: start_tree.clone(),
            failed_attempts: contract.failed_attempts,
            conversation: None,
            by_products: by_products::ByProducts::default(),
            told_of_scope: false,
            rewritten: BTreeSet::new(),
            job,
            contract,
            disk,
            document,
            brief,
            workspace,
            footing,
            start_tree,
            old_tree,
            progress,
        };
        change.resume().await?;
        Ok(change)
    }
}
