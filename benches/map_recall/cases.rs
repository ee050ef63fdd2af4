//! A question with a known answer, and which files may be part of one.

use std::{
    path::{Path, PathBuf},
    process::Command,
    sync::LazyLock,
};

use anyhow::{Result, ensure};
use regex::Regex;

pub const EXTENSIONS: &str = "rs|py|go|js|jsx|mjs|cjs|ts|tsx|java|cs|c|h|cc|cpp|hpp|rb|php";

pub struct Case {
    pub clone: PathBuf,
    /// The commit before the change.
    pub parent: String,
    pub query: String,
    /// The source files that the change modified.
    pub answer: Vec<String>,
    /// The tests that it modified, if they are known.
    pub tests: Vec<String>,
}

/// Cases that share a row of a table.
pub struct Group {
    pub name: String,
    pub cases: Vec<Case>,
}

/// Code that is not a test. The benchmark has its own rule, so that the map cannot bend it.
pub fn is_source(path: &str) -> bool {
    static TEST: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(^|[/_.-])(tests?|specs?|testdata|fixtures?)[/_.-]|Tests?[./]").unwrap()
    });
    is_code(path) && !TEST.is_match(path)
}

pub fn is_test(path: &str) -> bool {
    is_code(path) && !is_source(path)
}

fn is_code(path: &str) -> bool {
    path.rsplit_once('.').is_some_and(|(_, ending)| EXTENSIONS.split('|').any(|it| it == ending))
}

pub fn git<'a>(repo: &Path, args: impl IntoIterator<Item = &'a str>) -> Result<Vec<u8>> {
    let output = Command::new("git").arg("-C").arg(repo).args(args).output()?;
    ensure!(output.status.success(), "git failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(output.stdout)
}
