//! The checks of one tree, and the tools that they need.

use std::collections::BTreeSet;

use super::{parts::Parts, project::ProjectFiles};
use crate::{
    adapters::git::{self, Oid, Repository},
    model::report::Check,
    services::{
        environment::tools::{self, Need},
        repo_settings::Verify,
    },
};

pub struct Suite {
    pub parts: Parts,
    files: ProjectFiles,
}

impl Suite {
    pub fn of(settings: &Verify, files: ProjectFiles) -> Self {
        Self { parts: Parts::find(settings, &files), files }
    }

    pub async fn read(settings: &Verify, repository: &Repository, tree: &Oid) -> git::Result<Self> {
        let entries = repository.list(tree).await?;
        Ok(Self::of(settings, ProjectFiles::read(repository, tree, &entries, tools::reads).await?))
    }

    /// The tools that `checks` need. With no checks, those that the root's files call for.
    pub fn needs(&self, checks: &[Check]) -> Vec<Need> {
        let mut folders = BTreeSet::from_iter(checks.iter().map(|check| check.folder.as_str()));
        if !self.parts.depend_on_the_change() {
            folders.insert("");
        }
        // A part's own pin goes before the root's.
        let of_each = folders.into_iter().rev().flat_map(|folder| {
            let there = checks.iter().filter(|check| check.folder == folder);
            let commands = Vec::from_iter(there.map(|check| check.command.as_str()));
            tools::needs(&self.files.paths, &self.files.texts, folder, &commands)
        });
        tools::merge_parts(of_each.collect())
    }
}
