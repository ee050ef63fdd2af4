//! Gets the verified tree to where its flow wants it.

use serde::{Deserialize, Serialize};

use super::{Change, footing};
use crate::{
    adapters::git::{self, Oid},
    engine::Halt,
    model::{
        Answered, Delivery, Outcome, Replaced,
        options::Flow,
        report::{CheckRun, NotDirect, Report},
    },
    services::store::Lease,
};

/// A push that may have gone through before a crash, and what is then to be said.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Push {
    pub branch: String,
    pub commit: Oid,
    delivery: Delivery,
    answer: Option<Answered>,
}

impl Push {
    pub fn outcome(self) -> Outcome {
        match self.answer {
            Some(answer) => {
                Outcome::FollowedUp { answer: Some(answer), delivery: Some(self.delivery) }
            }
            None => Outcome::Delivered(self.delivery),
        }
    }
}

impl Change<'_> {
    pub(super) async fn publish(&mut self, checks: Vec<CheckRun>) -> Result<Outcome, Halt> {
        let commit = self.commit_to_push().await?;
        let mut report = self.write_up(&commit, checks).await?;
        let start = self.footing.parents[0].clone();
        if self.footing.pull.is_some() {
            let outcome = self.push(&report, &commit, Some(&start)).await??;
            // A commit that came after the merge is not in the base.
            return footing::open_pull(self.job).await.map(|_| outcome);
        }
        match report.flow {
            Flow::Pr => {}
            Flow::Patch => return Ok(Outcome::Delivered(self.delivery(&report, &commit).await?)),
            Flow::Direct if !report.verified => report.not_direct = Some(NotDirect::NotVerified),
            Flow::Direct => {
                report.branch.clone_from(&report.base);
                match self.push(&report, &commit, Some(&start)).await? {
                    Err(git::Error::Rejected(_)) => report.not_direct = Some(NotDirect::Protected),
                    pushed => return Ok(pushed?),
                }
            }
        }
        let lease;
        (report.branch, lease) = self.new_branch().await?;
        report.flow = Flow::Pr;
        match self.push(&report, &commit, lease.as_ref()).await? {
            // A branch that is in its way may have appeared just now.
            Err(git::Error::Rejected(_)) if self.new_branch().await?.0 != report.branch => {
                Err(Halt::Interrupted)
            }
            pushed => Ok(pushed?),
        }
    }

    /// If somebody else has moved the branch, the job starts again on top of their work.
    async fn push(
        &mut self,
        report: &Report,
        commit: &Oid,
        lease: Option<&Oid>,
    ) -> Result<git::Result<Outcome>, Halt> {
        let (branch, delivery) = (report.branch.clone(), self.delivery(report, commit).await?);
        let push = Push { branch, commit: commit.clone(), delivery, answer: self.answer().await? };
        self.progress.push = Some(push.clone());
        // Also the last moment at which a cancellation keeps the push from happening.
        self.save().await?;
        let own = self.job.bot.lease.as_ref();
        let may_push = || own.is_none_or(Lease::holds);
        let pushed = self.workspace.checkout.push_if(may_push, commit, &push.branch, lease).await;
        if pushed.is_err() && !may_push() {
            return Err(Halt::Interrupted);
        }
        if matches!(pushed, Err(git::Error::Rejected(_)))
            && self.workspace.mirror.remote_branches(&push.branch).await?.get(&push.branch) != lease
        {
            tracing::info!("{} has moved; verifying again on top of it", push.branch);
            return Err(Halt::Interrupted);
        }
        Ok(pushed.map(|()| push.outcome()))
    }

    async fn delivery(&self, report: &Report, commit: &Oid) -> Result<Delivery, Halt> {
        Ok(Delivery {
            report: self.job.bot.store.blobs.save(self.job.id, report).await?,
            verified: report.verified,
            patches: self.patches(&self.footing.old, commit).await?,
            flow: report.flow,
            replaces: (self.job.task.pull_to_take_up())
                .map(|(pull, _)| Replaced { pull, taken_up: self.footing.closed.is_some() }),
        })
    }

    /// A name that no earlier try has used, and what the push expects to find there.
    ///
    /// git keeps branches as files, so `a` and `a/b` cannot both exist.
    async fn new_branch(&self) -> Result<(String, Option<Oid>), Halt> {
        let existing = self.workspace.mirror.remote_branches("samovar").await?;
        let separator = if existing.contains_key("samovar") { '-' } else { '/' };
        let first = format!("samovar{separator}issue-{}", self.job.id.issue);
        let repo = self.job.bot.gitea.repo(&self.job.repository);
        let (mut name, mut number) = (first.clone(), 1);
        loop {
            let head = existing.get(&name);
            let is_ours = |head| {
                self.progress
                    .push
                    .as_ref()
                    .is_some_and(|push| (&push.branch, &push.commit) == (&name, head))
            };
            let folder = format!("{name}/");
            if head.is_none_or(is_ours)
                && !existing.keys().any(|other| other.starts_with(&folder))
                && repo.pull_between(&self.footing.base, &name).await?.is_none()
            {
                return Ok((name, head.cloned()));
            }
            number += 1;
            name = format!("{first}-{number}");
        }
    }
}
