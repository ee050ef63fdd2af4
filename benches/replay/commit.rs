//! The commit to replay, read from a clone that is never written to.

use std::path::{Path, PathBuf};

use kit::{person::MAINTAINER, repo::Checkout, shell};

pub struct Commit {
    clone: PathBuf,
    pub id: String,
    pub message: String,
    pub files: Vec<String>,
}

impl Commit {
    pub async fn read(clone: &str, revision: &str) -> Self {
        let clone = Path::new(clone).canonicalize().unwrap_or_else(|it| panic!("{clone}: {it}"));
        let has = async |revision: String| {
            let found = git(&clone, &["rev-list", "-1", "--ignore-missing", &revision, "--"]).await;
            Some(found).filter(|id| !id.is_empty())
        };
        let id = has(revision.into()).await.unwrap_or_else(|| panic!("no commit {revision}"));
        let parent = has(format!("{id}^")).await.expect("the commit has no parent in this clone");
        let files = git(&clone, &["diff", "-z", "--name-only", "--no-renames", &parent, &id]).await;
        let files = files.split_terminator('\0').map(String::from).collect();
        let message = git(&clone, &["log", "-1", "--format=%B", &id]).await;
        Self { clone, id, message, files }
    }

    pub async fn write_patch(&self, file: &Path) {
        let (output, parent) = (format!("--output={}", file.display()), format!("{}^", self.id));
        git(&self.clone, &["diff-tree", "-p", "--binary", &output, &parent, &self.id]).await;
    }

    /// Brings the commit and its history into `checkout`, and checks it out.
    pub async fn check_out(&self, checkout: &Checkout) {
        let (source, id) = (shlex::try_quote(self.clone.to_str().unwrap()).unwrap(), &self.id);
        checkout.sh(&format!("git fetch -q --tags {source} {id}; git checkout -q {id}")).await;
    }

    /// Pushes the commit's parent as `main`, with the tag that a build may take its version from.
    pub async fn push_parent(&self, checkout: &Checkout) {
        self.check_out(checkout).await;
        let push = "git push -q origin HEAD^:refs/heads/main
            if tag=$(git describe --tags --abbrev=0 HEAD^); then git push -q origin tag \"$tag\"; fi";
        checkout.sh(push).await;
    }
}

/// The clone's folder, or the one above where its name says nothing.
pub fn project_name(clone: &str) -> String {
    let path = std::path::absolute(clone).unwrap_or_default();
    let mut names = path.iter().rev().filter_map(|name| name.to_str());
    let name = names.find(|name| ![".git", "repo"].contains(name)).unwrap_or(clone);
    name.trim_end_matches(".git").into()
}

async fn git(clone: &Path, arguments: &[&str]) -> String {
    let mut git = shell::command("git", clone, MAINTAINER);
    git.env("GIT_CONFIG_GLOBAL", "/dev/null").args(arguments);
    shell::run(git).await
}
