//! What the command line cannot show, on small repositories.

mod missing_objects;
mod outline;
mod signals;
mod symbols;

use std::{fs, process::Command};

use tempfile::TempDir;

use super::RepoMap;
use crate::adapters::git::Repository;

struct Repo(TempDir);

impl Repo {
    /// A repository with 25 files that are about nothing.
    fn new() -> Self {
        let repo = Self(tempfile::tempdir().unwrap());
        repo.sh("git init -q; git config user.name writer; git config user.email w@example.test
            mkdir src; for n in $(seq 25); do echo \"x$n = 1\" > src/a$n.py; done");
        repo.commit("Start", &[]);
        repo
    }

    fn sh(&self, script: &str) {
        let mut shell = Command::new("sh");
        shell.args(["-ec", script]).current_dir(&self.0).env("GIT_CONFIG_GLOBAL", "/dev/null");
        assert!(shell.status().unwrap().success(), "{script}");
    }

    fn commit(&self, message: &str, files: &[(&str, &str)]) {
        for (path, content) in files {
            let file = self.0.path().join(path);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, content).unwrap();
        }
        self.sh(&format!("git add -A; git commit -qm '{message}'"));
    }

    async fn map(&self) -> RepoMap {
        let repo = Repository::open(self.0.path()).await.unwrap();
        let head = repo.resolve("HEAD").await.unwrap();
        RepoMap::build(&repo, &head, Some(&self.0.path().join(".git/map-cache"))).await.unwrap()
    }

    async fn first(&self, query: &str) -> String {
        self.map().await.rank(query).remove(0).path
    }
}
