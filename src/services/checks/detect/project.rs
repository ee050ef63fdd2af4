//! One folder of a repository, seen as a project of its own.

use super::{is_within, is_workflow};
use crate::services::checks::project::ProjectFiles;

pub struct Project<'a> {
    /// Empty for the repository's root.
    pub folder: &'a str,
    /// From the folder on.
    paths: Vec<&'a str>,
    files: &'a ProjectFiles,
}

impl<'a> Project<'a> {
    /// The project in `folder`, without what is in the folders `except`.
    pub fn new(files: &'a ProjectFiles, folder: &'a str, except: &[&str]) -> Self {
        let mut project = Self { folder, paths: Vec::new(), files };
        let own = files.paths.iter().filter(|path| !except.iter().any(|it| is_within(path, it)));
        project.paths = own.filter_map(|path| project.relative(path)).collect();
        project
    }

    /// Turns a path of the repository into one of the project, if it is inside.
    pub fn relative<'p>(&self, path: &'p str) -> Option<&'p str> {
        match self.folder {
            "" => Some(path),
            folder => path.strip_prefix(folder)?.strip_prefix('/'),
        }
    }

    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.paths.iter().copied()
    }

    pub fn has(&self, path: &str) -> bool {
        self.paths.contains(&path)
    }

    pub fn has_folder(&self, folder: &str) -> bool {
        self.paths().any(|path| path != folder && is_within(path, folder))
    }

    /// The manifest's text, or an empty one if the file is not there.
    pub fn text(&self, manifest: &str) -> &'a str {
        let path = format!("{}/{manifest}", self.folder);
        let text = self.files.texts.get(path.trim_start_matches('/'));
        text.map_or("", |text| text.trim_start_matches('\u{feff}'))
    }

    /// The parsed manifest. It is empty if the file is missing, or broken: its own tool explains
    /// that best.
    pub fn toml(&self, manifest: &str) -> toml::Value {
        toml::Value::Table(self.text(manifest).parse().unwrap_or_default())
    }

    /// The text of each CI workflow. Only the root's project has any.
    pub fn workflows(&self) -> impl Iterator<Item = &str> {
        self.paths().filter(|path| is_workflow(path)).map(|path| self.text(path))
    }
}
