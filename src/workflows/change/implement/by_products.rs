//! Keeps what the set-up and the checks produce out of the commit.

use std::{
    collections::{BTreeSet, HashMap},
    time::{Duration, SystemTime},
};

use super::Change;
use crate::{
    adapters::git::{self, ChangeKind, Oid, Version},
    services::checks::detect,
};

/// A file's time comes from a coarser clock than the bot's.
const CLOCK_SLACK: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct ByProducts {
    /// What the set-up made of each file that it changed.
    of_setup: HashMap<String, Option<Version>>,
    /// Files that a command was seen to create.
    created: BTreeSet<String>,
}

impl Change<'_> {
    /// Sets `tree` to the folder's files, less the by-products and less what was changed since the
    /// disk was full. If no commit can hold some of them, it takes the rest and says what is wrong.
    pub(super) async fn take_work(
        &mut self,
        full_since: Option<SystemTime>,
    ) -> git::Result<Option<String>> {
        let checkout = &self.workspace.checkout;
        let (mut snapshot, uncommittable) = match checkout.snapshot().await {
            Err(git::Error::Uncommittable(detail)) => (checkout.salvage().await?, Some(detail)),
            snapshot => (snapshot?, None),
        };
        if let Some(since) = full_since {
            snapshot = self.without_changes_since(&snapshot, since - CLOCK_SLACK).await?;
        }
        let (mut left_out, mut as_before) = (Vec::new(), Vec::new());
        for change in checkout.repository().changes(&self.start_tree, &snapshot).await? {
            let is_new = matches!(change.kind, ChangeKind::Added | ChangeKind::Renamed { .. });
            let made = is_new
                && (self.by_products.created.contains(&change.path)
                    || detect::is_by_product(&change.path));
            let as_setup_left_it = self.by_products.of_setup.get(&change.path) == Some(&change.new);
            match (self.is_named_in_plan(&change.path), as_setup_left_it) {
                // The set-up may have changed what the agent had changed before.
                (false, true) => as_before.push(change.path),
                (false, false) if made => left_out.push(change.path),
                _ => {}
            }
        }
        let mut tree = self.without(&snapshot, &left_out).await?;
        if !as_before.is_empty() {
            tree = checkout.overlay(&tree, &self.tree, &as_before).await?;
        }
        self.tree = tree;
        Ok(uncommittable)
    }

    /// Such a file may be cut short, and one that is missing may have failed to be written.
    async fn without_changes_since(&self, snapshot: &Oid, since: SystemTime) -> git::Result<Oid> {
        let checkout = &self.workspace.checkout;
        let changes = checkout.repository().changes(&self.tree, snapshot).await?;
        let in_doubt = changes
            .iter()
            .filter(|change| self.written_at(&change.path).is_none_or(|at| at >= since))
            .flat_map(|change| change.paths().map(String::from));
        checkout.overlay(snapshot, &self.tree, &Vec::from_iter(in_doubt)).await
    }

    /// Notes what the commands that just ran did to `tree`. Gives the tracked files that they
    /// rewrote.
    pub(super) async fn note_leavings(&mut self, of_setup: bool) -> git::Result<BTreeSet<String>> {
        let checkout = &self.workspace.checkout;
        let snapshot = match checkout.snapshot().await {
            // Such as a socket that a test left. It goes with the next restore.
            Err(git::Error::Uncommittable(_)) => return Ok(BTreeSet::new()),
            snapshot => snapshot?,
        };
        let mut rewritten = BTreeSet::new();
        for change in checkout.repository().changes(&self.tree, &snapshot).await? {
            match &change.kind {
                ChangeKind::Added | ChangeKind::Renamed { .. } => {
                    self.by_products.created.insert(change.path.clone())
                }
                ChangeKind::Modified | ChangeKind::Deleted => rewritten.insert(change.path.clone()),
            };
            if of_setup {
                self.by_products.of_setup.insert(change.path, change.new);
            }
        }
        Ok(rewritten)
    }

    /// The files that the work adds without the plan naming them, and when each was written.
    /// The agent runs the checks too, so these may be their by-products.
    pub(super) async fn unnamed_additions(&self) -> git::Result<Vec<(String, Option<SystemTime>)>> {
        let changes =
            self.workspace.checkout.repository().changes(&self.start_tree, &self.tree).await?;
        let unnamed = changes
            .into_iter()
            .filter(|it| it.kind == ChangeKind::Added && !self.is_named_in_plan(&it.path));
        Ok(unnamed.map(|change| (change.path.clone(), self.written_at(&change.path))).collect())
    }

    pub(super) fn written_at(&self, path: &str) -> Option<SystemTime> {
        self.workspace.checkout.path().join(path).symlink_metadata().ok()?.modified().ok()
    }

    /// `tree` with `paths` as the base has them.
    pub(super) async fn without(&self, tree: &Oid, paths: &[String]) -> git::Result<Oid> {
        match paths {
            [] => Ok(tree.clone()),
            _ => self.workspace.checkout.overlay(tree, &self.start_tree, paths).await,
        }
    }

    fn is_named_in_plan(&self, path: &str) -> bool {
        self.document.plan.files_to_touch.iter().any(|named| named == path)
    }
}
