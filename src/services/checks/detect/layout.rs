//! Finds the folders of a repository that hold a project of their own.

use std::collections::{BTreeMap, BTreeSet};

use super::{ECOSYSTEMS, Ecosystem, Project, checks, is_within, make};
use crate::{
    model::report::Check, services::checks::project::ProjectFiles, support::patterns::regex,
};

/// A manifest in one of these is not the product's own, or needs a mobile SDK.
#[rustfmt::skip]
const NO_PARTS: &[&str] = &[
    "example", "examples", "sample", "samples", "demo", "demos", "playground", "playgrounds",
    "doc", "docs", "documentation", "website", "template", "templates",
    "test", "tests", "e2e", "fixture", "fixtures", "testdata", "fuzz", "bench", "benches", "benchmark", "benchmarks",
    "vendor", "vendored", "third_party", "third-party", "3rdparty", "external", "deps", "node_modules",
    "android", "ios",
];
const MAX_DEPTH: usize = 3;

/// A folder, and the ecosystems whose tools run there.
struct Found<'a> {
    folder: &'a str,
    ecosystems: Vec<&'static Ecosystem>,
}

/// The detected checks by folder, with the root as `""`. The `listed` folders are left out, with
/// all that is in them.
pub fn layout(files: &ProjectFiles, listed: &[String]) -> BTreeMap<String, Vec<Check>> {
    let is_listed = |path: &str| listed.iter().any(|folder| is_within(path, folder));
    if is_listed("") {
        return BTreeMap::new();
    }
    let mut found = vec![Found { folder: "", ecosystems: ECOSYSTEMS.iter().collect() }];
    let mut outer = vec![Outer::new(Project::new(files, "", &[]))];
    for folder in candidates(files).into_iter().filter(|folder| !is_listed(folder)) {
        let project = Project::new(files, folder, &[]);
        let is_own = |ecosystem: &&Ecosystem| {
            project.paths().any(|path| ecosystem.is_manifest(path))
                && !outer.iter().any(|outer| outer.takes_care_of(folder, ecosystem))
                && ecosystem.builds_or_tests(&project)
        };
        let ecosystems = Vec::from_iter(ECOSYSTEMS.iter().filter(is_own));
        if !ecosystems.is_empty() {
            found.push(Found { folder, ecosystems });
            outer.push(Outer::new(project));
        }
    }

    let parts =
        Vec::from_iter(found.iter().map(|it| it.folder).chain(listed.iter().map(|it| &**it)));
    let with_checks = |found: &Found| {
        let is_inner = |part: &&str| *part != found.folder && is_within(part, found.folder);
        let inner = Vec::from_iter(parts.iter().copied().filter(is_inner));
        let project = Project::new(files, found.folder, &inner);
        (found.folder.to_owned(), checks(&project, &found.ecosystems))
    };
    found.iter().map(with_checks).collect()
}

/// The folders with a manifest, each before those inside it.
fn candidates(files: &ProjectFiles) -> BTreeSet<&str> {
    let is_plain = |name: &str| {
        !name.starts_with(['.', '_', '{']) && !NO_PARTS.contains(&name.to_lowercase().as_str())
    };
    (files.paths.iter().filter_map(|path| path.rsplit_once('/')))
        .filter(|(_, name)| ECOSYSTEMS.iter().any(|ecosystem| ecosystem.is_manifest(name)))
        .map(|(folder, _)| folder)
        .filter(|folder| folder.split('/').count() <= MAX_DEPTH && folder.split('/').all(is_plain))
        .collect()
}

/// A project that may have others in its folders.
struct Outer<'a> {
    project: Project<'a>,
    /// The ecosystems whose inner manifests are its members.
    claimed: Vec<&'static str>,
    /// The recipes and scripts behind its checks, which may go into other folders.
    scripts: String,
}

impl<'a> Outer<'a> {
    fn new(project: Project<'a>) -> Self {
        let claimed = ECOSYSTEMS.iter().filter(|it| (it.claims_folders)(it, &project));
        let claimed = claimed.map(|ecosystem| ecosystem.name).collect();
        let mut scripts = super::node::checked_scripts(&project);
        let mut commands = ECOSYSTEMS.iter().flat_map(|it| (it.commands)(&project));
        if commands.all(|commands| commands.test.is_none()) {
            scripts += make::text_if_it_tests(&project);
        }
        Self { project, claimed, scripts }
    }

    fn takes_care_of(&self, folder: &str, ecosystem: &Ecosystem) -> bool {
        let Some(inner) = self.project.relative(folder) else { return false };
        let builds_extension = ["pyproject.toml", "setup.py"]
            .iter()
            .any(|manifest| self.project.text(manifest).contains(&format!("{inner}/Cargo.toml")));
        let enters = format!(
            r#"(?m)(?:\bcd|\s-C|--prefix|--cwd|--dir|--directory|--manifest-path)[ =]+["']?(?:\./)?{}(?:[/\s"';)]|$)"#,
            regex::escape(inner)
        );
        self.claimed.contains(&ecosystem.name)
            || builds_extension
            || (self.scripts.contains(inner) && regex(&enters).is_match(&self.scripts))
    }
}
