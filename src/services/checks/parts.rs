//! The parts of a repository, each a folder with its checks, and which of them a change needs.

mod entries;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use self::entries::is_documentation;
use super::{
    detect::{self, is_within},
    project::ProjectFiles,
};
use crate::{
    model::report::{Check, CheckName},
    services::repo_settings::{Named, Verify},
    support::text,
};

pub struct Parts {
    /// The root comes first.
    list: Vec<Part>,
    /// Whether any command is detected.
    pub detected: bool,
    missing: Option<String>,
    /// The repository's files, to tell what a plan's folders and globs stand for.
    files: BTreeSet<String>,
}

struct Part {
    folder: String,
    checks: Vec<Check>,
    /// Whether the settings ask for it. One that is only detected leaves its inner parts alone.
    is_named: bool,
}

impl Parts {
    pub fn find(settings: &Verify, project: &ProjectFiles) -> Self {
        let mut parts =
            Self { list: Vec::new(), detected: false, missing: None, files: BTreeSet::new() };
        let listed = Vec::from_iter(settings.parts.iter().map(|part| part.folder()));
        let at_root = settings.named();
        let detects = settings.detect.unwrap_or(only_sets_up(&at_root) && listed.is_empty());
        let mut found = if detects { detect::layout(project, &listed) } else { Default::default() };

        let found_at_root = found.remove("").unwrap_or_default();
        if only_sets_up(&at_root) {
            // A named set-up runs for every change, and the detected checks only for their own.
            parts.add("", &at_root, Vec::new(), true);
            parts.add("", &Named::new(), not_named(found_at_root, &at_root), false);
        } else {
            parts.add("", &at_root, found_at_root, true);
        }
        for (part, folder) in settings.parts.iter().zip(&listed) {
            let named = part.named();
            let detects = part.detect.or(settings.detect).unwrap_or(only_sets_up(&named));
            let found = if detects { detect::in_folder(project, folder) } else { Vec::new() };
            parts.add(folder, &named, found, true);
        }
        for (folder, found) in found {
            parts.add(&folder, &Named::new(), found, false);
        }

        parts.list.sort_by_key(|part| !part.folder.is_empty());
        parts.missing = missing(&listed, project);
        if parts.depend_on_the_change() {
            parts.files = project.paths.iter().cloned().collect();
        }
        parts
    }

    fn add(&mut self, folder: &str, named: &Named, found: Vec<Check>, is_named: bool) {
        let mut checks = not_named(found, named);
        self.detected |= !checks.is_empty();
        for (name, command) in named.iter().filter(|(_, command)| !command.trim().is_empty()) {
            checks.push(Check {
                name: *name,
                command: command.trim().into(),
                folder: folder.into(),
            });
        }
        if !checks.is_empty() {
            self.list.push(Part { folder: folder.into(), checks, is_named });
        }
    }

    /// The mistake in the settings, if they list a part whose folder does not exist.
    pub fn missing(&self) -> Option<String> {
        self.missing.clone()
    }

    /// Every check of every part, in the order that they run.
    pub fn all(&self) -> Vec<Check> {
        in_order(self.list.iter())
    }

    /// Whether two changes can need different checks.
    pub fn depend_on_the_change(&self) -> bool {
        self.list.iter().any(|part| !part.folder.is_empty())
    }

    /// The checks for a change. `paths` are changed files, or a plan's files, folders and globs.
    pub fn for_change(&self, paths: &[String]) -> Vec<Check> {
        let files = Vec::from_iter(paths.iter().flat_map(|entry| self.files_of(entry)));
        let is_touched = |part: &Part| files.iter().any(|file| self.owns(part, file));
        let inner_part_runs =
            self.list.iter().any(|it| !it.folder.is_empty() && it.verifies() && is_touched(it));
        let runs = |part: &&Part| match part.folder.is_empty() {
            false => is_touched(part),
            // A line in the changelog is no reason to build the root's project too.
            true => {
                part.is_named
                    || !inner_part_runs
                    || files.iter().any(|file| self.owns(part, file) && !is_documentation(file))
            }
        };
        in_order(self.list.iter().filter(runs))
    }

    /// Those of `paths` that no part with a check other than set-up covers.
    pub fn outside(&self, paths: &[String]) -> Vec<String> {
        paths.iter().filter(|entry| !self.uncovered(entry).is_empty()).cloned().collect()
    }

    /// Whether passing checks verify the change: some run, and only documentation is outside.
    pub fn verify(&self, paths: &[String]) -> bool {
        self.for_change(paths).iter().any(|check| check.name != CheckName::Setup)
            && paths.iter().flat_map(|entry| self.uncovered(entry)).all(|it| is_documentation(&it))
    }

    fn uncovered(&self, entry: &str) -> Vec<String> {
        let mut files = self.files_of(entry);
        // Beside parts, a root that only lints, as for spelling, shows nothing of the code.
        let covers = |part: &&Part| match part.folder.is_empty() && self.depend_on_the_change() {
            true => {
                part.checks.iter().any(|it| matches!(it.name, CheckName::Build | CheckName::Test))
            }
            false => part.verifies(),
        };
        files.retain(|file| !self.list.iter().filter(covers).any(|it| is_within(file, &it.folder)));
        files
    }

    fn files_of(&self, entry: &str) -> Vec<String> {
        entries::files_of(entry, &self.files, self.list.iter().map(|part| part.folder.as_str()))
    }

    fn owns(&self, part: &Part, file: &str) -> bool {
        let takes_over = |inner: &Part| {
            inner.folder.len() > part.folder.len()
                && is_within(file, &inner.folder)
                && inner.verifies()
        };
        is_within(file, &part.folder) && (part.is_named || !self.list.iter().any(takes_over))
    }
}

impl Part {
    fn verifies(&self) -> bool {
        self.checks.iter().any(|check| check.name != CheckName::Setup)
    }
}

fn only_sets_up(named: &Named) -> bool {
    named.iter().all(|(name, _)| *name == CheckName::Setup)
}

fn not_named(mut found: Vec<Check>, named: &Named) -> Vec<Check> {
    found.retain(|check| named.iter().all(|(name, _)| *name != check.name));
    found
}

fn in_order<'a>(parts: impl Iterator<Item = &'a Part>) -> Vec<Check> {
    let mut checks = Vec::from_iter(parts.flat_map(|part| &part.checks).cloned());
    checks.sort_by_key(|check| check.name);
    checks.dedup();
    checks
}

fn missing(listed: &[String], project: &ProjectFiles) -> Option<String> {
    let submodules = project.texts.get(".gitmodules").map_or("", String::as_str);
    let exists = |folder: &str| {
        // git lists a submodule as it lists a file.
        let is_submodule = submodules.lines().any(|line| line.ends_with(&format!("= {folder}")));
        folder.is_empty()
            || project
                .paths
                .iter()
                .any(|it| is_within(it, folder) && (it != folder || is_submodule))
    };
    let (index, folder) = listed.iter().enumerate().find(|(_, folder)| !exists(folder))?;
    let folders =
        project.paths.iter().flat_map(|it| it.match_indices('/').map(|(at, _)| &it[..at]));
    let fix = match text::nearest(folder, BTreeSet::from_iter(folders)) {
        Some(meant) => format!("Did you mean `{meant}`?"),
        None => "Write the folder's path from the repository's root, or remove the part.".into(),
    };
    Some(format!("`verify.parts[{index}].path` is `{folder}`, and there is no such folder. {fix}"))
}
