//! The change in the making. It is the only thing that the agent and the gates alter, and they do
//! so through these methods.

use std::{
    collections::BTreeSet,
    time::{Duration, SystemTime},
};

use super::{
    Assignment,
    by_products::{ByProducts, MadeBy},
    feedback::Feedback,
    progress::{Checkpoint, Progress},
    publish::Push,
};
use crate::{
    adapters::git::{self, Oid},
    engine::Halt,
    model::{BlobId, Finding, code_review::CodeReview, write_up::WriteUp},
    services::{checks::preflight, store::unless_damaged},
};

/// Allows for file times, which come from a coarser clock than the bot's.
const CLOCK_SLACK: Duration = Duration::from_millis(50);

const MOST_LEFT_OUT: usize = 100;

pub struct Candidate<'a> {
    pub assignment: &'a Assignment<'a>,
    /// The agent's work as it was last taken from the folder.
    tree: Oid,
    saved_tree: Oid,
    progress: Progress,
    failed_attempts: u32,
    /// When the agent's latest run began.
    run_began: SystemTime,
    by_products: ByProducts,
}

/// The work at one moment, to go back to.
pub struct Version {
    tree: Oid,
    progress: Progress,
}

impl<'a> Candidate<'a> {
    /// Puts the work so far on top of the start, and decides whether the agent is needed before
    /// the gates.
    pub async fn resume(
        assignment: &'a Assignment<'a>,
        mut progress: Progress,
    ) -> Result<Self, Halt> {
        let Assignment { job, contract, starting_point, workspace, start_tree, .. } = assignment;
        if let Some(closed) = &starting_point.closed {
            if contract.checkpoint.is_none() {
                progress.finished = closed.carries_out(contract, progress.guidance.len());
            }
            progress.finished &= closed.conflicts.is_empty() || progress.difference.is_some();
        } else if starting_point.is_merge() && starting_point.conflicts().is_empty() {
            // A clean merge needs the agent only if a check fails.
            progress.finished |= progress.feedback.is_none();
        }

        let mut tree = start_tree.clone();
        if let Some(blob) = progress.difference.clone() {
            match unless_damaged(job.store.blobs.get(job.id, &blob).await)? {
                Some(difference) => match workspace.checkout.apply(start_tree, difference).await? {
                    Some(applied) => {
                        tree = applied.tree;
                        progress.finished &= applied.conflicts.is_empty();
                        progress.conflicts.retain(|path| !applied.conflicts.contains(path));
                        progress.conflicts.extend(applied.conflicts);
                    }
                    None => (progress.unapplied, progress.finished) = (Some(blob), false),
                },
                None => progress.finished = false,
            }
        }
        if contract.verify_only {
            progress.cut_short |= !progress.finished && progress.feedback.is_none();
            progress.finished = true;
        }
        Ok(Self {
            assignment,
            saved_tree: tree.clone(),
            tree,
            progress,
            failed_attempts: contract.failed_attempts,
            run_began: SystemTime::now(),
            by_products: ByProducts::default(),
        })
    }

    pub fn tree(&self) -> &Oid {
        &self.tree
    }

    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    pub fn failed_attempts(&self) -> u32 {
        self.failed_attempts
    }

    /// Whether the work differs from what the agent started from.
    pub fn has_edits(&self) -> bool {
        self.tree != self.assignment.start_tree
    }

    pub fn is_saved(&self) -> bool {
        self.tree == self.saved_tree
    }

    /// What the agent said of its latest run, fit to be posted.
    pub fn last_account(&self) -> String {
        let account = self.progress.accounts.last().filter(|it| !it.is_empty());
        let words = account.or(self.progress.write_up.description.as_ref());
        self.assignment.job.safe_to_post(words.map_or("", String::as_str))
    }

    /// Takes the agent's work from the folder, less the by-products and less what was changed since
    /// the disk was full. If no commit can hold some files, it takes the rest and returns what is
    /// wrong with them.
    pub async fn take_from_folder(
        &mut self,
        full_since: Option<SystemTime>,
    ) -> git::Result<Option<String>> {
        let checkout = &self.assignment.workspace.checkout;
        let unread = self.by_products.not_to_read(self.assignment);
        let (mut snapshot, uncommittable) = match checkout.snapshot_without(&unread).await {
            Err(git::Error::Uncommittable(detail)) => {
                (checkout.salvage_without(&unread).await?, Some(detail))
            }
            snapshot => (snapshot?, None),
        };
        if let Some(since) = full_since {
            // Such a file may be cut short, and one that is missing may have failed to be written.
            let is_in_doubt =
                |path| self.assignment.written_at(path).is_none_or(|at| at >= since - CLOCK_SLACK);
            let changes = checkout.repository().changes(&self.tree, &snapshot).await?;
            let in_doubt = changes.iter().filter(|change| is_in_doubt(&change.path));
            let paths =
                Vec::from_iter(in_doubt.flat_map(|change| change.paths().map(String::from)));
            snapshot = checkout.overlay(&snapshot, &self.tree, &paths).await?;
        }
        self.tree = self.by_products.remove_from(self.assignment, &snapshot, &self.tree).await?;
        let assignment = self.assignment;
        let is_debris = |folder: &str| assignment.by_product_names.cover(&format!("{folder}/"));
        let ignored =
            checkout.ignored_files(|it| assignment.might_miss(it), is_debris, self.run_began);
        self.progress.left_out.extend(ignored.await?.into_iter().take(MOST_LEFT_OUT));
        Ok(uncommittable)
    }

    /// Makes room to save the work, by deleting large new files that the plan does not name.
    pub async fn drop_large_files(&self) {
        const LARGE: u64 = 1 << 20;
        let checkout = &self.assignment.workspace.checkout;
        let Ok(touched) = checkout.touched(&self.tree).await else { return };
        let is_spare =
            |path: &&String| !self.assignment.plan_names(path) && !preflight::is_lock_file(path);
        for path in touched.created.iter().filter(is_spare).map(|it| checkout.path().join(it)) {
            if path.symlink_metadata().is_ok_and(|it| it.len() > LARGE) {
                std::fs::remove_file(path).ok();
            }
        }
    }

    /// Notes what the commands that just ran left in a checkout of `tree`. Returns the files that
    /// they created, and the tracked files that they rewrote.
    pub async fn note_by_products(
        &mut self,
        tree: &Oid,
        maker: MadeBy,
    ) -> git::Result<(Vec<String>, Vec<String>)> {
        self.by_products.note(self.assignment, tree, maker).await
    }

    pub fn by_products_not_to_read(&self) -> BTreeSet<String> {
        self.by_products.not_to_read(self.assignment)
    }

    /// Replaces the work with `tree`, which lacks `by_products` and fares the same in the checks.
    pub fn slim_down_to(&mut self, tree: Oid, by_products: Vec<String>) {
        self.tree = tree;
        self.progress
            .left_out
            .extend(by_products.into_iter().filter(|it| self.assignment.might_miss(it)));
    }

    /// Replaces the work with `tree`, which has `locks` as the checks rewrote them.
    pub fn adopt_locks(&mut self, tree: Oid, locks: Vec<String>) {
        self.tree = tree;
        self.progress.updated_locks.extend(locks);
    }

    /// Call this before the agent runs, so that the next failure counts as an attempt.
    pub fn begin_run(&mut self) {
        self.progress.cut_short = true;
        self.assignment.job.set_unsaved_work(true);
        (self.progress.excused, self.run_began) = (false, SystemTime::now() - CLOCK_SLACK);
    }

    /// Records the agent's account of its run, and marks the work as ready for the gates.
    pub fn finish_run(&mut self, account: String, write_up: WriteUp) {
        self.progress.accounts.push(account);
        self.progress.write_up.update(write_up);
        (self.progress.unapplied, self.progress.refused) = Default::default();
        (self.progress.finished, self.progress.cut_short) = (true, false);
    }

    /// Counts a failed attempt, unless it was excused.
    pub fn count_failure(&mut self) {
        self.failed_attempts += u32::from(!std::mem::take(&mut self.progress.excused));
    }

    /// Marks the work as unfinished, so that the agent runs again with this feedback.
    pub fn reopen(&mut self, feedback: Feedback) {
        match &feedback {
            Feedback::Findings { findings } => self.progress.findings_handed_back = findings.len(),
            Feedback::WeakTests | Feedback::NoTests => self.progress.told_of_weak_tests = true,
            _ => {}
        }
        (self.progress.finished, self.progress.feedback) = (false, Some(feedback));
    }

    /// Notes a failed check that was not the work's fault, so that verifying again uses no attempt.
    pub fn excuse(&mut self, feedback: Feedback) {
        (self.progress.excused, self.progress.feedback) = (true, Some(feedback));
    }

    /// Undoes the files that a gate has refused, so that the rest of the work can be kept.
    pub async fn take_out(&mut self, refused: &[Finding]) -> git::Result<()> {
        let paths = Vec::from_iter(refused.iter().map(|finding| finding.path.clone()));
        self.tree = self.assignment.without(&self.tree, &paths).await?;
        (self.progress.finished, self.progress.feedback) = (false, None);
        self.progress.refused = refused.into();
        Ok(())
    }

    /// Keeps the review of the work as it now is, so that it is paid for once.
    pub fn note_critique(&mut self, review: CodeReview) {
        self.progress.critique = Some((self.tree.clone(), review));
    }

    pub fn version(&self) -> Version {
        Version { tree: self.tree.clone(), progress: self.progress.clone() }
    }

    /// Returns the work to `version`. What has gone back to the agent since will not go back again.
    pub fn go_back_to(&mut self, Version { tree, progress }: Version) {
        let later = std::mem::replace(&mut self.progress, progress);
        self.progress.findings_handed_back = later.findings_handed_back;
        self.progress.told_of_weak_tests = later.told_of_weak_tests;
        self.tree = tree;
    }

    pub fn discard_edits(&mut self) {
        self.tree = self.assignment.start_tree.clone();
    }

    /// Notes a push before it is made, so that a later run can tell whether it went through.
    pub fn plan_push(&mut self, push: Push) {
        self.progress.push = Some(push);
    }

    /// Stores a checkpoint, and tells the task of it.
    pub async fn save(&mut self) -> Result<BlobId, Halt> {
        let job = self.assignment.job;
        let (blob, difference, news) = self.checkpoint().await?.write(&job.store, job.id).await?;
        job.report(news).await?;
        (self.progress.difference, self.saved_tree) = (difference, self.tree.clone());
        job.set_unsaved_work(false);
        Ok(blob)
    }

    /// Captures the work, less any file that is too large to push and would only fill the store.
    pub async fn checkpoint(&mut self) -> Result<Checkpoint, Halt> {
        let assignment @ Assignment { job, workspace, start_tree, .. } = self.assignment;
        self.progress.handovers = self.progress.handovers.clone().and(&job.handovers());
        let (mut progress, failed_attempts) = (self.progress.clone(), self.failed_attempts);
        if !self.has_edits() {
            return Ok(Checkpoint { progress, difference: None, failed_attempts });
        }
        let large = preflight::large_files(assignment.git(), start_tree, &self.tree).await?;
        let paths = Vec::from_iter(large.iter().map(|file| file.path.clone()));
        let tree = assignment.without(&self.tree, &paths).await?;
        // The rest must not pass for the whole.
        progress.finished &= large.is_empty();
        progress.refused.extend(large.into_iter().map(Finding::from));
        let difference = workspace.checkout.difference(start_tree, &tree).await?;
        let difference = Some(difference).filter(|it| !it.is_empty());
        Ok(Checkpoint { progress, difference, failed_attempts })
    }
}
