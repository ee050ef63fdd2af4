//! Takes up the work of the task's pull request after that was closed without a merge.

use super::starting_point::StartingPoint;
use crate::{
    adapters::git::{self, Mirror, Oid},
    engine::{Halt, Job},
    model::{Contract, options::Flow, report::Report},
    workflows::{change::flow, study::changed_paths},
};

pub(super) struct ClosedPull {
    pub number: u64,
    /// The pull request's report, as it was last delivered.
    pub report: Report,
    /// The files that conflict with the current base.
    pub conflicts: Vec<String>,
    /// Whether its commits are left behind, and its change is made again as one.
    pub squashed: bool,
}

impl ClosedPull {
    /// Whether the pull request fulfils the contract: no new plan or guidance has come since.
    pub fn carries_out(&self, contract: &Contract, remarks: usize) -> bool {
        (self.report.plan, self.report.notes) == (contract.plan, contract.guidance.len())
            && self.report.remarks.is_none_or(|heard| heard >= remarks)
    }
}

impl StartingPoint {
    /// Moves the starting point from the base to the closed pull request, if that has unmerged
    /// work.
    pub(super) async fn take_up_closed_pull(
        &mut self,
        job: &Job,
        mirror: &Mirror,
    ) -> Result<(), Halt> {
        let Some((number, report)) = job.task.pull_to_take_up() else { return Ok(()) };
        let report: Report = job.store.blobs.load(job.id, report).await?;
        // The branch first, since people may have pushed to it after the closing.
        let head = match mirror.fetch(&report.branch).await {
            Err(git::Error::NoSuchBranch(_)) => mirror.fetch_pull(number).await?,
            fetched => Some(fetched?),
        };
        let (git, base_head) = (mirror.repository(), self.start.clone());
        let Some(head) = head else { return Ok(()) };
        if git.contains(&base_head, &head).await? {
            return Ok(());
        }

        // If the base was changed or rewritten, the commits would bring the old base along.
        let mut old_base = None;
        if let Some(commit) = report.base_commit.clone().and_then(|it| Oid::try_from(it).ok())
            && git.contains(&head, &commit).await?
            && !git.contains(&base_head, &commit).await?
        {
            old_base = Some(commit);
        }
        // Nobody reviews a direct push, so all of it must pass the guards.
        let squashed = old_base.is_some() || flow(job) == Flow::Direct;
        let fork = match old_base {
            Some(commit) => commit,
            None => git.merge_base(&head, &base_head).await?,
        };
        self.allowed_paths = changed_paths(git, &fork, &head).await?;

        let conflicts = if squashed {
            let merge = git.merge_change(&fork, &head, &base_head).await?;
            let author = job.forge.identity();
            self.start =
                git.commit(&merge.tree, &[&base_head], &author, "Work so far", None).await?;
            merge.conflicts
        } else {
            (self.start, self.old, self.parents) = (head.clone(), fork, vec![head]);
            self.merge_base_in(job, git, base_head).await?
        };
        self.allowed_paths.extend(conflicts.clone());
        self.closed = Some(ClosedPull { number, report, conflicts, squashed });
        Ok(())
    }
}
