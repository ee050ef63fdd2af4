//! Pushes one branch, and makes sure that it went to the task's own repository.

use std::{fs, path::PathBuf};

use serde::{Deserialize, Serialize};

use super::{
    Error, Mirror, Oid, Repository, Result,
    error::At,
    lfs,
    mirror::{branch_ref, digest},
    remote::Origin,
};

/// A push after which the repository's name could not be looked up, as in an outage or a crash.
#[derive(Serialize, Deserialize)]
struct Unconfirmed {
    name: String,
    commit: Oid,
    lease: Option<Oid>,
}

pub(super) struct Push<'a> {
    pub mirror: &'a Mirror,
    /// The repository that holds the commits of `base..commit`, which the server lacks.
    pub work: &'a Repository,
    pub base: &'a Oid,
    pub commit: &'a Oid,
    pub branch: &'a str,
    /// Where the branch must stand on the server. With `None`, it must not exist.
    pub lease: Option<&'a Oid>,
}

impl Push<'_> {
    pub async fn run_if(&self, still_wanted: impl Fn() -> bool) -> Result<()> {
        let Self { mirror, work, base, commit, lease, .. } = *self;
        if work.lfs_objects.is_dir() {
            lfs::push(mirror, work, base, commit).await?;
        }
        let origin = mirror.address.now().await?;
        self.check_earlier_push(&origin).await?;
        let (name, record) = (origin.name().into(), self.unconfirmed_file());
        let unconfirmed = Unconfirmed { name, commit: commit.clone(), lease: lease.cloned() };
        fs::write(&record, serde_json::json!(unconfirmed).to_string()).at(&record)?;
        if !still_wanted() {
            return Err(Error::Failed("the push was called off".into()));
        }
        let pushed = self.move_branch(&origin, lease, Some(commit)).await;
        let has_stayed = mirror.address.is_still(&origin).await?;
        let outcome = if has_stayed && !matches!(pushed, Err(Error::Rejected(_))) {
            pushed
        // A refusal proves nothing: when an answer is lost, curl sends the push again.
        } else if self.has_arrived().await? {
            Ok(())
        } else if has_stayed {
            pushed
        } else {
            Err(self.take_back(&origin, pushed.is_ok()).await)
        };
        // If the record stays, the next push only checks once more.
        fs::remove_file(record).ok();
        outcome
    }

    fn unconfirmed_file(&self) -> PathBuf {
        self.mirror.dir().join(format!("samovar-unconfirmed-push-{}", digest(self.branch)))
    }

    /// Fails if an unconfirmed push of this branch turns out to have gone astray.
    async fn check_earlier_push(&self, origin: &Origin) -> Result<()> {
        let record = fs::read(self.unconfirmed_file()).unwrap_or_default();
        let Ok(Unconfirmed { name, commit, lease }) = serde_json::from_slice(&record) else {
            return Ok(());
        };
        let earlier = Push { commit: &commit, lease: lease.as_ref(), ..*self };
        if name == origin.name() || earlier.has_arrived().await? {
            return Ok(());
        }
        let found = earlier.take_back(&origin.renamed(&name)?, false).await;
        fs::remove_file(self.unconfirmed_file()).ok();
        if matches!(found, Error::Misdirected(_)) { Err(found) } else { Ok(()) }
    }

    async fn has_arrived(&self) -> Result<bool> {
        Ok(self.mirror.remote_branches(self.branch).await?.get(self.branch) == Some(self.commit))
    }

    /// Undoes a push that went to another repository under the old name. Returns the error to
    /// report.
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

    /// Moves the server's branch from `from` to `to`. `None` means that there is no such branch.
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
