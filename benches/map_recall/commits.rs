//! Turns a repository's commits into cases: the message asks, and the changed files answer.

use std::{path::Path, sync::LazyLock};

use anyhow::{Result, ensure};
use regex::Regex;

use crate::cases::{Case, EXTENSIONS, Group, git, is_source, is_test};

/// Neighbouring commits are often about the same thing.
const STRIDE: usize = 4;
const MOST_ANSWERS: usize = 8;
const FEWEST_WORDS: usize = 4;

/// Up to `count` cases from the latest commits of `CLONE` or `CLONE@REV`, oldest first.
pub fn sample(source: &str, count: usize) -> Result<Group> {
    let split = source.rsplit_once('@').filter(|_| !Path::new(source).exists());
    let (clone, rev) = split.unwrap_or((source, "HEAD"));
    let clone = Path::new(clone);
    let log = "log -n6000 --no-merges --no-renames --diff-filter=M --name-only -z";
    let log = git(clone, log.split(' ').chain(["--format=%x00%P %B", rev, "--"]))?;
    let log = String::from_utf8_lossy(&log);
    let cases = log.split("\0\0").filter_map(|record| case(clone, record));
    let mut cases: Vec<_> = cases.step_by(STRIDE).take(count).collect();
    cases.reverse();
    ensure!(!cases.is_empty(), "no commit of {source} changes source files. Is it shallow?");
    let head = git(clone, ["log", "-n1", "--abbrev=10", "--format=%h", rev, "--"])?;
    let folder = clone.file_name().unwrap_or(clone.as_os_str()).display();
    Ok(Group { name: format!("{folder} at {}", String::from_utf8_lossy(&head).trim()), cases })
}

fn case(clone: &Path, record: &str) -> Option<Case> {
    static GIVEAWAYS: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(&format!(r"(?m)[\w./-]+\.({EXTENSIONS})\b|^[\w-]+-[Bb]y: .*")).unwrap()
    });
    let (head, paths) = record.trim_matches('\0').split_once("\0\n")?;
    let (parent, message) = head.split_once(' ')?;
    let query = GIVEAWAYS.replace_all(message, "").into_owned();
    let changed = |is_wanted: fn(&str) -> bool| {
        Vec::from_iter(paths.split('\0').filter(|path| is_wanted(path)).map(str::to_owned))
    };
    let (answer, tests) = (changed(is_source), changed(is_test));
    let is_fair = (1..=MOST_ANSWERS).contains(&answer.len())
        && query.split_whitespace().count() >= FEWEST_WORDS;
    is_fair.then(|| Case { clone: clone.to_owned(), parent: parent.into(), query, answer, tests })
}
