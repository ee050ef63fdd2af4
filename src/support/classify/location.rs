//! Finds the file and line of the project that an error points at.

use std::fmt;
use std::sync::LazyLock;

use regex::{Captures, Regex};

use crate::support::patterns::{Patterns, regex};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Location {
    pub file: String,
    pub line: Option<u32>,
    pub column: Option<u32>,
}

static FRAMES: LazyLock<Patterns<()>> = LazyLock::new(|| {
    Patterns::any_of(&[
        r#"^(?:E)?\s*File "(?<file>[^"]+)", line (?<line>\d+)"#,
        r"^\s*--> (?<file>.+?):(?<line>\d+):(?<column>\d+)$",
        r"panicked at (?:'.*', )?(?<file>[^:]+):(?<line>\d+):\d+",
        r"^\s*at .* in (?<file>.+):line (?<line>\d+)$",
        r"^\s*at (?:.*\()?(?:file://)?(?<file>[^()]+\.\w+):(?<line>\d+)(?::\d+)?\)?(?: \{)?$",
        r"^\s*(?:❯ (?:\S+ )?|location: '|file://)?(?<file>[^\s:'(]+\.[a-z]{1,6}):(?<line>\d+)(?:[: ]|$)",
        r" at (?<file>\w+\.(?:java|kt)):(?<line>\d+)$",
    ])
});

/// Frames in a language's own library, a dependency or a test framework.
static FOREIGN: LazyLock<Regex> = LazyLock::new(|| {
    regex(concat!(
        r#"(?:site|dist)-packages|/lib/python\d|File "<|node_modules|node:|/rustc/|\.cargo/registry"#,
        r"|/pkg/mod/|/(?:go|go-[\d.]+|libexec|x64)/src/[a-z]+/|_testmain\.go",
        r"|at (?:app//)?(?:java|jdk|sun|junit|org\.(?:junit|opentest4j|hamcrest|assertj|apache\.maven))\.",
    ))
});

impl Location {
    /// Reads a location from the capture groups `file`, `line` and `column`.
    pub fn captured(captures: &Captures) -> Option<Self> {
        let number = |name| captures.name(name)?.as_str().parse().ok();
        let file = captures.name("file")?.as_str().trim().trim_start_matches("./").to_owned();
        Some(Self { file, line: number("line"), column: number("column") })
    }

    pub fn first_in<'a>(lines: impl Iterator<Item = &'a String>) -> Option<Self> {
        lines
            .filter(|line| !FOREIGN.is_match(line))
            .find_map(|line| Self::captured(&FRAMES.matches(line).next()?.1))
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.file)?;
        self.line.map_or(Ok(()), |line| write!(f, ":{line}"))
    }
}
