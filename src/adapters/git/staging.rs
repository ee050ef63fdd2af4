//! Makes the folder look like a fresh clone for the checks, and gives it back to the agent after.

use std::{fs, io};

use super::{Checkout, Ignored, Oid, Result, error::At, git_dir::CloneSeed, survey};

const AGENTS_GIT: &str = "agents-git";

impl Checkout {
    /// Leaves exactly the files of `commit`, and a `.git` that has it checked out. Checks ask git
    /// which files there are, and nothing that the agent put in its own `.git` may sway them.
    pub async fn stage(&self, commit: &Oid) -> Result<()> {
        let (private, git) = (self.repository().git_dir(), self.path().join(".git"));
        self.restore(&self.repository().tree_of(commit).await?, Ignored::Remove).await?;
        if private.join(AGENTS_GIT).symlink_metadata().is_err() {
            unless_absent(fs::rename(&git, private.join(AGENTS_GIT))).at(&git)?;
        }
        survey::remove(vec![git.clone()]).await?;
        let (tags, branches) = (&self.top().tags, self.top().branches.get());
        CloneSeed { commit, mirror: private, index: private.join("index"), tags, branches }
            .write(&git)
    }

    /// Leaves exactly the files of `tree`, and the agent's own `.git`.
    pub async fn unstage(&self, tree: &Oid) -> Result<()> {
        self.restore(tree, Ignored::Remove).await?;
        self.give_git_back().await
    }

    /// Puts the agent's own `.git` in the place of the staged one.
    pub async fn give_git_back(&self) -> Result<()> {
        let (kept, git) = (self.repository().git_dir().join(AGENTS_GIT), self.path().join(".git"));
        if kept.symlink_metadata().is_ok() {
            survey::remove(vec![git.clone()]).await?;
            fs::rename(kept, &git).at(&git)?;
        }
        Ok(())
    }
}

fn unless_absent(result: io::Result<()>) -> io::Result<()> {
    result
        .or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
