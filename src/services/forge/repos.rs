//! The repositories that the bot serves.

use std::collections::BTreeSet;

use regex::RegexSet;
use serde::Deserialize;

#[derive(Clone, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct Repos {
    patterns: RegexSet,
    /// Each pattern as it was written.
    written: Vec<String>,
    owners: BTreeSet<String>,
}

impl Repos {
    pub fn admit(&self, full_name: &str) -> bool {
        self.patterns.is_match(full_name)
    }

    /// Whether a task goes on in a repository now called `full_name`. One that was admitted
    /// under another name of the same owner does, since a rename should not strand it.
    pub fn keep(&self, full_name: &str, admitted_as: &str) -> bool {
        let owner = |name: &str| name.split('/').next().map(str::to_lowercase);
        self.admit(full_name) || self.admit(admitted_as) && owner(full_name) == owner(admitted_as)
    }

    /// Whether the repository is listed by its own name, and not only through a `*`.
    pub fn names(&self, full_name: &str) -> bool {
        self.written.iter().any(|name| name.eq_ignore_ascii_case(full_name))
    }

    pub fn patterns(&self) -> &[String] {
        &self.written
    }

    /// Whether it admits every repository that `owner` has or will have.
    pub fn admit_all_of(&self, owner: &str) -> bool {
        // No name has a space, so only a `*` that stands alone matches this one.
        self.admit(&format!("{owner}/ "))
    }

    /// The patterns that match none of `full_names`.
    pub fn unmatched<'a>(&self, full_names: impl Iterator<Item = &'a str>) -> Vec<&str> {
        let matched = BTreeSet::from_iter(full_names.flat_map(|name| self.patterns.matches(name)));
        let numbered = self.written.iter().enumerate();
        numbered.filter(|(at, _)| !matched.contains(at)).map(|(_, name)| name.as_str()).collect()
    }

    /// The owners to poll. `None` stands for all.
    pub fn owners(&self) -> Vec<Option<&str>> {
        if self.owners.iter().any(|owner| owner.contains('*')) {
            return vec![None];
        }
        self.owners.iter().map(|owner| Some(owner.as_str())).collect()
    }
}

impl TryFrom<toml::Value> for Repos {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        const MUST: &str = "must list repositories as \"owner/name\" or \"owner/*\"";
        let names: Vec<&str> = match &value {
            toml::Value::String(names) => names.split(',').collect(),
            toml::Value::Array(names) => {
                names.iter().map(toml::Value::as_str).collect::<Option<_>>().ok_or(MUST)?
            }
            _ => return Err(MUST),
        };
        let (mut patterns, mut written, mut owners) = (Vec::new(), Vec::new(), BTreeSet::new());
        for name in names
            .iter()
            .map(|name| name.trim().trim_end_matches('/'))
            .filter(|name| !name.is_empty())
        {
            let is_part = |part: &str| {
                !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || "-_.*".contains(c))
            };
            let (owner, _) = name
                .split_once('/')
                .filter(|(owner, repo)| is_part(owner) && is_part(repo))
                .ok_or(MUST)?;
            written.push(name.to_owned());
            owners.insert(owner.to_lowercase());
            patterns.push(format!("(?i)^{}$", regex::escape(name).replace(r"\*", "[^/]*")));
        }
        let patterns = RegexSet::new(patterns).ok().filter(|set| !set.is_empty()).ok_or(MUST)?;
        Ok(Self { patterns, written, owners })
    }
}
