//! Pushes one branch, and makes sure that it went to the task's own repository.

use super::{Error, Mirror, Oid, Repository, Result, lfs, mirror::branch_ref, remote::Origin};

pub(super) struct Push<'a> {
    pub mirror: &'a Mirror,
    /// Holds the commits of `base..commit`, which the server lacks.
    pub work: &'a Repository,
    pub base: &'a Oid,
    pub commit: &'a Oid,
    pub branch: &'a str,
    /// Where the branch must stand on the server. With `None`, it must not exist.
    pub lease: Option<&'a Oid>,
}

impl Push<'_> {
    pub async fn run_if(&self, still_wanted: impl Fn() -> bool) -> Result<()> {
        let Self { mirror, work, base, commit, branch, lease } = *self;
        if work.lfs_objects.is_dir() {
            lfs::push(mirror, work, base, commit).await?;
        }
        let origin = mirror.address.now().await?;
        if !still_wanted() {
            return Err(Error::Failed("the push was called off".into()));
        }
        let pushed = self.move_branch(&origin, lease, Some(commit)).await;
        let has_stayed = mirror.address.is_still(&origin).await?;
        if has_stayed && !matches!(pushed, Err(Error::Rejected(_))) {
            return pushed;
        }
        // A refusal proves nothing: when an answer is lost, curl sends the push again.
        if mirror.remote_branches(branch).await?.get(branch) == Some(commit) {
            return Ok(());
        }
        if has_stayed { pushed } else { Err(self.take_back(&origin, pushed.is_ok()).await) }
    }

    /// The repository's old name may be another's now. If the commit is there, this removes it.
    async fn take_back(&self, old: &Origin, went_through: bool) -> Error {
        let there = self.mirror.branches_at(old, self.branch).await.unwrap_or_default();
        if !went_through && there.get(self.branch) != Some(self.commit) {
            return Error::Renamed;
        }
        let remedy = match self.move_branch(old, Some(self.commit), self.lease).await {
            Ok(()) => "The push is undone, but its commits can still be read there by their ids",
            Err(_) => "The push could not be undone",
        };
        Error::Misdirected(format!(
            "the repository was renamed during the push, and `{}` went to the one that took its old name, {}. {remedy}",
            self.branch,
            old.name()
        ))
    }

    /// `None` stands for no such branch.
    async fn move_branch(&self, at: &Origin, from: Option<&Oid>, to: Option<&Oid>) -> Result<()> {
        let target = branch_ref(self.branch).ok_or_else(|| {
            Error::Failed(format!("git forbids the branch name {:?}", self.branch))
        })?;
        let [from, to] = [from, to].map(|commit| commit.map_or("", Oid::as_str));
        (at.connect(self.work.git("push")))
            .arg(format!("--force-with-lease={target}:{from}"))
            .args(["--quiet", at.url(), &format!("{to}:{target}")])
            .run()
            .await
            .map(drop)
    }
}
