//! How two commits relate, and what merging them gives.

use super::{
    Error, Identity, Oid, Repository, Result,
    command::{Git, records},
    lossy,
};

pub struct Merge {
    /// The merged tree, with conflict markers in the files that conflict.
    pub tree: Oid,
    pub conflicts: Vec<String>,
}

impl Repository {
    pub async fn merge_base(&self, one: &Oid, other: &Oid) -> Result<Oid> {
        let (one, other) = (one.raw(), other.raw());
        self.in_process(move |repository| Ok(repository.merge_base(one, other)?.into())).await
    }

    /// Whether `commit` is `head` or in its history. An unknown one is not.
    pub async fn contains(&self, head: &Oid, commit: &Oid) -> Result<bool> {
        if self.resolve(commit.as_str()).await.is_err() {
            return Ok(false);
        }
        let (head, commit) = (head.raw(), commit.raw());
        self.in_process(move |repository| {
            Ok(head == commit || repository.graph_descendant_of(head, commit)?)
        })
        .await
    }

    pub async fn merge(&self, ours: &Oid, theirs: &Oid) -> Result<Merge> {
        self.merge_with(self.git("merge-tree"), ours, theirs).await
    }

    /// Applies the change from `old` to `new` to `onto`, whatever their histories. Each is a tree
    /// or a commit.
    pub async fn merge_change(&self, old: &Oid, new: &Oid, onto: &Oid) -> Result<Merge> {
        // Before 2.40 `merge-tree` cannot be told its base, so the three get their own history.
        let author = Identity { name: "samovar".into(), email: "merge@samovar.invalid".into() };
        let (old, new, onto) =
            tokio::try_join!(self.tree_of(old), self.tree_of(new), self.tree_of(onto))?;
        let base = self.commit(&old, &[], &author, "Before", None).await?;
        let ours = self.commit(&new, &[&base], &author, "The change", None).await?;
        let theirs = self.commit(&onto, &[&base], &author, "Meanwhile", None).await?;
        // `old` may hold only the changed files, which would look like whole folders moving.
        let git = self.git("merge-tree").config("merge.directoryRenames", "false");
        self.merge_with(git, &ours, &theirs).await
    }

    async fn merge_with(&self, merge_tree: Git, ours: &Oid, theirs: &Oid) -> Result<Merge> {
        let git = merge_tree.args(["--write-tree", "--name-only", "--no-messages", "-z"]);
        let output =
            git.args([ours.as_str(), theirs.as_str()]).spawn()?.finish(&[0, 1, 129]).await?;
        if output.status.code() == Some(129) {
            return Err(Error::Failed(
                "bringing a branch up to date needs git 2.38 or later".into(),
            ));
        }
        let mut records = records(&output.stdout);
        let tree = Oid::parse(records.next().unwrap_or_default())?;
        Ok(Merge { tree, conflicts: records.map(lossy).collect() })
    }
}
