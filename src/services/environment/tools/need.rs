//! A tool that a run needs, and which of several versions suits it best.

use std::cmp::Reverse;

use super::{
    catalog::{self, Tool},
    version::{Dialect, Requirement, Version, is_stable},
};
use crate::{model::baseline::Pin, support::text};

#[derive(Clone, Debug, PartialEq)]
pub struct Need {
    /// The name of its package on conda-forge.
    pub name: String,
    pub pin: Option<Pin>,
    /// What the pin allows. `None` if it is unreadable.
    allowed: Option<Requirement>,
    /// What other parts of the repository pin, and no version meets together with this.
    conflicts: Vec<Pin>,
}

/// The names of Node's long-term releases, from 4 on, each two majors after the one before.
#[rustfmt::skip]
const NODE_LTS: &[&str] = &[
    "argon", "boron", "carbon", "dubnium", "erbium", "fermium", "gallium", "hydrogen", "iron", "jod", "krypton", "lithium",
];

impl Need {
    /// Any version of the tool.
    pub fn any(name: &str) -> Self {
        let name = catalog::tool(name).name.to_owned();
        Self { name, pin: None, allowed: Some(Requirement::any()), conflicts: Vec::new() }
    }

    /// Reads an entry of `environment.tools`. The error continues a sentence about that key.
    pub fn parse(text: &str, source: &str) -> Result<Self, String> {
        let text = text.trim();
        let is_sign = |it: char| it.is_whitespace() || "@=<>!~^".contains(it);
        let (name, rest) = text.split_at(text.find(is_sign).unwrap_or(text.len()));
        let (name, shown) = (name.to_lowercase(), text::clip(text, 80));
        let is_plain = name.starts_with(|it: char| it.is_ascii_alphanumeric())
            && name.chars().all(|it| it.is_ascii_alphanumeric() || "-_.".contains(it))
            && name.len() <= 64;
        if !is_plain {
            return Err(format!(
                "has \"{shown}\", which is not the name of a package on conda-forge. Write a name \
                 and an optional version, such as \"nodejs=22\", with no channel, URL or path."
            ));
        }
        if rest.is_empty() {
            return Ok(Self::any(&name));
        }
        let version = rest.trim_start().trim_start_matches(['@', '=']).trim_start();
        let need = Self::pinned(&name, version, source);
        need.allowed.is_some().then_some(need).ok_or_else(|| {
            format!(
                "has \"{shown}\", whose version cannot be read. Write one tool in each entry, \
                 such as \"{name}\", \"{name}=1.2\" or \"{name}>=1.2\"."
            )
        })
    }

    pub(super) fn pinned(name: &str, version: &str, source: &str) -> Self {
        Self::meaning(name, version, version, source)
    }

    /// A pin that is `written` in one way, and allows the versions in `range`.
    pub(super) fn meaning(name: &str, written: &str, range: &str, source: &str) -> Self {
        let name = catalog::tool(name).name;
        let is_python = ["python", "uv", "poetry"].contains(&name);
        let dialect = if is_python { Dialect::Python } else { Dialect::Other };
        Self {
            name: name.to_owned(),
            pin: Some(Pin { version: text::clip(written, 100).into(), source: source.to_owned() }),
            allowed: Requirement::parse(&in_numbers(name, range), dialect),
            conflicts: Vec::new(),
        }
    }

    pub(super) fn tool(&self) -> Tool<'_> {
        catalog::tool(&self.name)
    }

    pub(super) fn is_readable(&self) -> bool {
        self.allowed.is_some()
    }

    /// Whether one version could meet both. An unreadable pin excludes nothing.
    pub fn agrees_with(&self, other: &Self) -> bool {
        self.requirement().overlaps(&other.requirement())
    }

    /// What both allow, under the pin of `other` if that excludes anything. In a conflict, `self`.
    pub(super) fn narrowed_by(self, other: &Self) -> Self {
        let both = self.requirement().and(&other.requirement());
        match self.agrees_with(other) && both != self.requirement() {
            true => Self { allowed: Some(both), conflicts: self.conflicts, ..other.clone() },
            false => self,
        }
    }

    /// Says which other part's pin is not met, if there is one.
    pub(super) fn conflict(&self) -> Option<String> {
        let Pin { version, source } = self.conflicts.first()?;
        Some(format!("all parts get that one, though {source} asks for {version}"))
    }

    /// Any version will do for an unreadable pin.
    pub(super) fn accepts(&self, version: &str) -> bool {
        let requirement = self.requirement();
        requirement == Requirement::any()
            || Version::parse(version).is_some_and(|it| requirement.allows(it))
    }

    /// The stable version to take: the newest patch of the lowest series that fits and is not
    /// outdated. With no pin, the newest of all.
    pub(super) fn best<'a>(&self, versions: impl Iterator<Item = &'a str>) -> Option<&'a str> {
        let (tool, is_open) = (self.tool(), self.requirement() == Requirement::any());
        let preferred = Version::parse(tool.preferred_from);
        let fitting = stable(versions).filter(|(_, text)| self.accepts(text));
        let best = fitting.max_by_key(|&(version, _)| {
            let is_current = !is_open && Some(version) >= preferred;
            (is_current.then(|| Reverse(version.series(tool.series))), version)
        });
        best.map(|(_, text)| text)
    }

    /// The stable version that misses the pin by the least. Of two, the newer.
    pub(super) fn nearest<'a>(&self, versions: impl Iterator<Item = &'a str>) -> Option<&'a str> {
        let requirement = self.requirement();
        let rank = |&(version, text): &(Version, &str)| {
            (!self.is_in_series(text), requirement.distance(version), Reverse(version))
        };
        stable(versions).min_by_key(rank).map(|(_, text)| text)
    }

    pub(super) fn is_in_series(&self, version: &str) -> bool {
        let length = self.tool().series;
        Version::parse(version).is_some_and(|it| self.requirement().allows_series_of(it, length))
    }

    fn requirement(&self) -> Requirement {
        self.allowed.clone().unwrap_or_else(Requirement::any)
    }
}

fn stable<'a>(all: impl Iterator<Item = &'a str>) -> impl Iterator<Item = (Version, &'a str)> {
    all.filter(|text| is_stable(text)).filter_map(|text| Some((Version::parse(text)?, text)))
}

/// Translates the words and prefixes that version managers allow.
fn in_numbers(name: &str, version: &str) -> String {
    let version = version.trim().to_lowercase();
    let codename = version.trim_start_matches("lts").trim_start_matches(['/', '-']);
    match (name, version.as_str()) {
        (_, "latest" | "stable" | "system") | ("nodejs", "node" | "current" | "default") => {
            "*".into()
        }
        ("nodejs", "lts" | "lts/*" | "lts/latest" | "--lts") => "22 || 24 || >=26".into(),
        ("nodejs", _) => match NODE_LTS.iter().position(|it| *it == codename) {
            Some(at) => (4 + 2 * at).to_string(),
            None => version,
        },
        ("python", _) => {
            let version = version.trim_start_matches("cpython").trim_start_matches("python");
            version.trim_start_matches(['-', '@']).into()
        }
        ("go", _) => version.trim_start_matches("go").into(),
        ("rust", _) if version.starts_with("stable-") => "*".into(),
        // Java 8 is also called 1.8.
        ("openjdk", _) => {
            let (operator, numbers) = version.split_at(version.find(char::is_numeric).unwrap_or(0));
            format!("{operator}{}", numbers.strip_prefix("1.").unwrap_or(numbers))
        }
        _ => version,
    }
}

/// Keeps one need for each tool: the first that has a pin, or else the first.
pub fn merge(needs: Vec<Need>) -> Vec<Need> {
    let mut merged: Vec<Need> = Vec::new();
    for need in needs {
        match merged.iter_mut().find(|kept| kept.name == need.name) {
            Some(kept) if kept.pin.is_none() => *kept = need,
            Some(_) => {}
            None => merged.push(need),
        }
    }
    merged
}

/// Keeps one need for each tool, which meets the pins of all parts. In a conflict, the first's.
pub fn merge_parts(needs: Vec<Need>) -> Vec<Need> {
    let meet_all = |first: Need| {
        let name = first.name.clone();
        needs.iter().filter(|it| it.name == name).fold(first, |mut kept, other| {
            if kept.is_readable() && kept.agrees_with(other) {
                return kept.narrowed_by(other);
            }
            kept.conflicts.extend(other.pin.clone().filter(|_| !kept.agrees_with(other)));
            kept
        })
    };
    merge(needs.clone()).into_iter().map(meet_all).collect()
}
