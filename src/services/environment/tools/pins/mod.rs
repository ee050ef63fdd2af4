//! Reads the versions that a repository asks for.

mod java;
mod managers;
mod manifests;

use std::collections::BTreeMap;

use super::Need;

/// Files that hold one tool's version and nothing else.
const VERSION_FILES: &[(&str, &str)] = &[
    (".nvmrc", "nodejs"),
    (".node-version", "nodejs"),
    (".bun-version", "bun"),
    (".python-version", "python"),
    (".go-version", "go"),
    (".java-version", "openjdk"),
];

/// Whether [`super::needs`] wants the text of this file.
pub fn reads(path: &str) -> bool {
    let is =
        |name: &&str| path.strip_suffix(name).is_some_and(|it| it.is_empty() || it.ends_with('/'));
    let mut names = (VERSION_FILES.iter().map(|(name, _)| name))
        .chain(managers::FILES)
        .chain(manifests::FILES)
        .chain(java::FILES);
    names.any(is) && !path.split('/').any(|folder| folder == "node_modules")
}

/// Whether a pin from this source only says what the code supports. No version manager reads it.
pub fn is_manifest(source: &str) -> bool {
    manifests::FILES.iter().chain(java::FILES).any(|name| source.ends_with(name))
}

/// One folder of a repository.
#[derive(Clone)]
pub struct Folder<'a> {
    paths: &'a [String],
    texts: &'a BTreeMap<String, String>,
    /// Empty for the root, and otherwise ending in a slash.
    prefix: String,
}

impl<'a> Folder<'a> {
    pub fn new(paths: &'a [String], texts: &'a BTreeMap<String, String>, folder: &str) -> Self {
        let parts = folder.split('/').filter(|part| !["", "."].contains(part));
        Self { paths, texts, prefix: parts.map(|part| format!("{part}/")).collect() }
    }

    pub fn has(&self, name: &str) -> bool {
        self.paths.contains(&self.path(name))
    }

    pub fn has_here_or_above(&self, name: &str) -> bool {
        self.upward().any(|folder| folder.has(name))
    }

    fn upward(&self) -> impl Iterator<Item = Self> {
        let ends = self.prefix.rmatch_indices('/').map(|(at, _)| at + 1).chain([0]);
        ends.map(|end| Self { prefix: self.prefix[..end].to_owned(), ..*self })
    }

    fn path(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    /// Empty if there is no such file.
    fn text(&self, name: &str) -> &'a str {
        self.texts.get(&self.path(name)).map_or("", |text| text.trim_start_matches('\u{feff}'))
    }

    /// The lines that are left without `#` comments.
    fn lines(&self, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
        let lines = self.text(name).lines().filter_map(|line| line.split('#').next());
        lines.map(str::trim).filter(|line| !line.is_empty())
    }

    /// The value at a dotted key of a TOML file.
    fn toml(&self, name: &str, key: &str) -> Option<toml::Value> {
        let whole = toml::Value::Table(self.text(name).parse().ok()?);
        key.split('.').try_fold(&whole, |value, part| value.get(part)).cloned()
    }

    fn toml_text(&self, name: &str, key: &str) -> Option<String> {
        self.toml(name, key)?.as_str().map(Into::into)
    }

    /// A pin from a file that a version manager reads.
    fn pin(&self, tool: &str, version: &str, file: &str) -> Need {
        match Need::any(tool).name.as_str() {
            "openjdk" => java::distribution(version, &self.path(file)),
            _ => Need::pinned(tool, version, &self.path(file)),
        }
    }

    fn version_files(&self) -> impl Iterator<Item = Need> {
        VERSION_FILES.iter().filter_map(|(file, tool)| {
            // nvm also allows `key=value` lines, and pyenv further versions after the first.
            let line = self.lines(file).find(|line| *file != ".nvmrc" || !is_setting(line))?;
            let first = line.split_whitespace().next().filter(|_| !line.contains(['<', '>', '|']));
            Some(self.pin(tool, first.unwrap_or(line), file))
        })
    }
}

fn is_setting(line: &str) -> bool {
    line.contains('=') && line.starts_with(char::is_alphabetic)
}

/// All pins that apply in a folder, the nearest and most specific first.
pub struct Pins {
    all: Vec<Need>,
    /// The tools that the folder's own `.tool-versions` and the like name.
    listed: Vec<String>,
    /// The nearest `packageManager`. The tool enforces it itself, so no other pin overrides it.
    pub package_manager: Option<Need>,
}

impl Pins {
    pub fn of(folder: &Folder) -> Self {
        let mut all = Vec::new();
        for folder in folder.upward() {
            all.extend(folder.version_files());
            all.extend(managers::rustup(&folder));
            all.extend(managers::lists(&folder));
            all.extend(manifests::pins(&folder));
            all.extend(java::pin(&folder));
        }
        let listed = managers::lists(folder).into_iter().chain(manifests::package_manager(folder));
        Self {
            all,
            listed: listed.map(|need| need.name).collect(),
            package_manager: folder.upward().find_map(|it| manifests::package_manager(&it)),
        }
    }

    /// A listed server is not needed for that alone: it is of no use until a service starts it.
    pub fn lists(&self, name: &str) -> bool {
        self.listed.iter().any(|it| it == name) && !["postgresql", "redis-server"].contains(&name)
    }

    /// The nearest pin. A pin file further up narrows a manifest's range, if it lies within it.
    pub fn of_tool(&self, name: &str) -> Option<Need> {
        if let Some(declared) = self.package_manager.as_ref().filter(|it| it.name == name) {
            return Some(declared.clone());
        }
        let mut pins = self.all.iter().filter(|need| need.name == name).peekable();
        let nearest = *pins.peek()?;
        let narrower = pins.find(|need| !is_manifest(source(need)) && need.agrees_with(nearest));
        Some(narrower.unwrap_or(nearest).clone())
    }
}

fn source(need: &Need) -> &str {
    need.pin.as_ref().map_or("", |pin| &pin.source)
}
