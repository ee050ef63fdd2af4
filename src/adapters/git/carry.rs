//! Carries unfinished work from one checkout to a later one, whose base may have moved.

use super::{Checkout, Error, Oid, Result, error::At, merge::Merge};

impl Checkout {
    /// Returns the binary patch that turns `base` into `tree`.
    pub async fn difference(&self, base: &Oid, tree: &Oid) -> Result<Vec<u8>> {
        self.repository().binary_diff(base, tree).arg("--full-index").run().await
    }

    /// Applies a [`difference`](Self::difference) to `base`, and merges where the same files have
    /// changed since. Returns `None` if git cannot do that either, as when it no longer has the
    /// files that the difference was taken from.
    pub async fn apply(&self, base: &Oid, difference: Vec<u8>) -> Result<Option<Merge>> {
        match self.apply_or_merge(base, difference).await {
            Err(Error::Failed(why)) => {
                tracing::info!("cannot apply the work so far: {why}");
                Ok(None)
            }
            applied => applied.map(Some),
        }
    }

    async fn apply_or_merge(&self, base: &Oid, difference: Vec<u8>) -> Result<Merge> {
        let repository = self.repository();
        let scratch = tempfile::tempdir_in(repository.git_dir()).at(repository.git_dir())?;
        let (on_base, on_originals) =
            (scratch.path().join("base"), scratch.path().join("originals"));
        let git = |action, index| repository.git(action).env("GIT_INDEX_FILE", index);
        let apply = |index| {
            git("apply", index).args(["--cached", "--whitespace=nowarn"]).input(&difference[..])
        };
        git("read-tree", &on_base).arg(base.as_str()).run().await?;
        if apply(&on_base).run().await.is_ok() {
            let tree = git("write-tree", &on_base).oid().await?;
            return Ok(Merge { tree, conflicts: Vec::new() });
        }

        // As `git am --3way` does: the difference names the files that it was taken from.
        let find_originals = git("apply", &on_base).arg("--build-fake-ancestor").arg(&on_originals);
        find_originals.input(&difference[..]).run().await?;
        let originals = git("write-tree", &on_originals).oid().await?;
        apply(&on_originals).run().await?;
        let work = git("write-tree", &on_originals).oid().await?;
        repository.merge_change(&originals, &work, base).await
    }
}
