//! Reads real issues, in the form of SWE-bench, as cases.

use std::{fs, path::Path};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::cases::{Case, Group, is_test};

/// One issue in this many is held out from the fitting.
const HELD_OUT: u32 = 4;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Part {
    All,
    /// The three quarters that weights are fitted on
    Tuning,
    /// The other quarter
    HeldOut,
}

#[derive(Deserialize)]
struct Issue {
    instance_id: String,
    repo: String,
    base_commit: String,
    problem_statement: String,
    /// What the fix changed. Without it, `patch` says so.
    files: Option<Vec<String>>,
    #[serde(default)]
    patch: String,
    #[serde(default)]
    test_patch: String,
}

impl Part {
    fn has(self, issue: &Issue) -> bool {
        let is_held_out = crc32fast::hash(issue.instance_id.as_bytes()).is_multiple_of(HELD_OUT);
        match self {
            Self::All => true,
            Self::Tuning => !is_held_out,
            Self::HeldOut => is_held_out,
        }
    }
}

/// The issues of a JSON array or of JSON lines, by repository. The clone of `owner/name` is the
/// folder `name` in `clones`, and a repository without one is left out.
pub fn read(file: &Path, clones: &Path, part: Part) -> Result<Vec<Group>> {
    let text = fs::read_to_string(file).with_context(|| file.display().to_string())?;
    let mut issues: Vec<Issue> = match text.trim_start().starts_with('[') {
        true => serde_json::from_str(&text)?,
        false => serde_json::Deserializer::from_str(&text).into_iter().collect::<Result<_, _>>()?,
    };
    issues.retain(|issue| part.has(issue));
    // Issues with close numbers have most files in common, which spares the map's cache.
    issues.sort_by_key(|it| (it.repo.clone(), it.instance_id.len(), it.instance_id.clone()));
    let mut groups = Vec::new();
    for issues in issues.chunk_by(|a, b| a.repo == b.repo) {
        let name = issues[0].repo.clone();
        let clone = clones.join(name.rsplit('/').next().unwrap_or_default());
        if clone.exists() {
            groups.push(Group { name, cases: issues.iter().map(|it| case(it, &clone)).collect() });
        } else {
            eprintln!("Leaving out {} issues: {} does not exist.", issues.len(), clone.display());
        }
    }
    ensure!(!groups.is_empty(), "none of the issues has a clone in {}", clones.display());
    Ok(groups)
}

fn case(issue: &Issue, clone: &Path) -> Case {
    Case {
        clone: clone.to_owned(),
        parent: issue.base_commit.clone(),
        query: issue.problem_statement.clone(),
        answer: issue.files.clone().unwrap_or_else(|| modified(&issue.patch).collect()),
        tests: modified(&issue.test_patch).filter(|path| is_test(path)).collect(),
    }
}

/// The files of a patch that existed before it.
fn modified(patch: &str) -> impl Iterator<Item = String> {
    patch.lines().filter_map(|line| Some(line.strip_prefix("--- a/")?.trim_end().to_owned()))
}
