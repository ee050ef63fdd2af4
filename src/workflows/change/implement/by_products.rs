//! Keeps what the set-up and the checks produce out of the commit.

use std::collections::{BTreeSet, HashMap};

use super::Assignment;
use crate::adapters::git::{self, ChangeKind, Oid, Version};

/// Which commands have just run.
#[derive(Clone, Copy, PartialEq)]
pub enum MadeBy {
    Setup,
    Checks,
}

#[derive(Default)]
pub(super) struct ByProducts {
    /// What the set-up made of each tracked file that it changed.
    of_setup: HashMap<String, Option<Version>>,
    /// Files that a command was seen to create.
    created: BTreeSet<String>,
    /// Tracked files that the set-up made too large to read.
    overgrown: Vec<String>,
}

impl ByProducts {
    /// Returns the tree of the agent's work: `snapshot` less the by-products. `before` is the tree
    /// of its previous work.
    pub async fn remove_from(
        &self,
        assignment: &Assignment<'_>,
        snapshot: &Oid,
        before: &Oid,
    ) -> git::Result<Oid> {
        let (mut left_out, mut as_before) = (Vec::new(), Vec::new());
        for change in assignment.git().changes(&assignment.start_tree, snapshot).await? {
            let is_new = matches!(change.kind, ChangeKind::Added | ChangeKind::Renamed { .. });
            let made = is_new
                && (self.created.contains(&change.path)
                    || assignment.by_product_names.cover(&change.path));
            let as_setup_left_it = self.of_setup.get(&change.path) == Some(&change.new);
            match (assignment.plan_names(&change.path), as_setup_left_it) {
                // The set-up may have changed what the agent had changed before.
                (false, true) => as_before.push(change.path),
                (false, false) if made => left_out.push(change.path),
                _ => {}
            }
        }
        let tree = assignment.without(snapshot, &left_out).await?;
        match as_before.is_empty() {
            true => Ok(tree),
            false => assignment.workspace.checkout.overlay(&tree, before, &as_before).await,
        }
    }

    /// Notes what the commands that just ran did to a checkout of `tree`. Returns the files that
    /// they created, and the tracked files that they rewrote.
    pub async fn note(
        &mut self,
        assignment: &Assignment<'_>,
        tree: &Oid,
        maker: MadeBy,
    ) -> git::Result<(Vec<String>, Vec<String>)> {
        let git::Touched { created, mut rewritten, unread } =
            assignment.workspace.checkout.touched(tree).await?;
        // The agent may yet generate on purpose what the checks have made in a planned folder.
        let is_certain = |path: &&String| maker == MadeBy::Setup || !assignment.might_miss(path);
        self.created.extend(created.iter().filter(is_certain).cloned());
        // A snapshot will lack such a file, which then counts as what the set-up made of it.
        rewritten.extend(unread.iter().map(|path| (path.clone(), None)));
        let paths = rewritten.iter().map(|(path, _)| path.clone()).collect();
        if maker == MadeBy::Setup {
            self.of_setup.extend(rewritten);
            self.overgrown = unread;
        }
        Ok((created, paths))
    }

    /// The known by-products, which a snapshot of the agent's work leaves out unread.
    pub fn not_to_read(&self, assignment: &Assignment<'_>) -> BTreeSet<String> {
        let known = self.created.iter().chain(&self.overgrown);
        known.filter(|path| !assignment.plan_names(path)).cloned().collect()
    }
}
