//! Names errors so that two runs of the same broken code give the same names.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use regex::{Captures, Regex};
use sha2::{Digest, Sha256};

use super::Finding;
use crate::support::patterns::regex;

/// What differs between two runs, and what stands in for it. Applied in this order.
#[rustfmt::skip]
const VOLATILE: &[(&str, &str)] = &[
    (r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d[:_]\d\d[:_]\d\d(?:[.,_]\d+)?(?:Z| ?[+-]\d\d:?\d\d)?|\b\d\d:\d\d:\d\d(?:\.\d+)?", "<time>"),
    (r"\b(?:\d+m ?)?\d+\.\d+ ?(?:[nµm]?s|secs?|seconds)\b", "<duration>"),
    (r"(\(|\[|\b(?:in|took|after|Duration:?) +)(?:\d+m )?\d+ ?m?s\b", "$1<duration>"),
    (r"\bat 0x[0-9a-fA-F]+|\+0x[0-9a-f]+|\b0x[0-9a-fA-F]{9,}|@[0-9a-f]{6,8}\b", "<address>"),
    (r"\b[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}\b|\breq_\w+|-[0-9a-f]{16}\b", "<id>"),
    // pytest cuts the middle out of a long value, and so leaves pieces of paths and addresses.
    (r"\S*\w\.\.\.\S*[/>]\S*|\S*/\S*\.\.\.\S+", "<cut>"),
    (r"(localhost|127\.0\.0\.1|\[::1\]):\d+", "$1"),
    (r"\b(goroutine|(?i:pid|process|seed)|id)([ =:]+'?)\d{4,}|\b(goroutine) \d+|\(node:\d+\)|: line \d+: +\d+ ", "$1$2$3"),
    // The checkout moves, so a source file is known by its name alone. A path that may be a
    // value in an assertion, such as /api/v1/users, stays.
    (r#"(^|[\s'"`(\[=]|file://)(?:[A-Z]:)?[/\\](?:[^\s'"`()\[\]:]*[/\\])?([\w.-]+\.(?:py|[cm]?[jt]sx?|rs|go|java|kt|cs|csproj|c|cc|cpp|h|sh)\b)"#, "$1$2"),
    (r#"(^|[\s'"`(\[=])/(?:tmp|var|private|home|root|Users|opt|srv|mnt|run|data|builds?|work\w*)/(?:[^\s'"`()\[\]:]*/([\w-]+\.\w{1,5})\b|[^\s'"`()\[\]:]*)"#, "$1<path>$2"),
    (r"\.?\btmp[\w.-]{6,}|pytest-\d+|go-build\d+", "<temp>"),
    (r"(\.[A-Za-z]{1,6})(?::\[?\d+(?:[:,]\d+)?\]?|\(\d+,\d+\))", "$1"),
    (r"\b(line|column) \d+|^\s*>?\s*\d+ *\||^@@ .* @@", "$1"),
    (r"\s+", " "),
];

pub fn of_findings(findings: &[Finding]) -> BTreeSet<String> {
    let mut places = BTreeMap::<String, BTreeSet<_>>::new();
    for finding in findings {
        let file = finding.place.as_ref().map(|place| place.file.as_str());
        let subject = finding.test.as_deref().or(file).map(normalise).unwrap_or_default();
        let said = finding.said.iter().map(String::as_str).chain(file);
        let name = format!("{} {subject} {}", finding.class, digest(said));
        places.entry(name).or_default().insert(&finding.place);
    }
    // One message at three places is three errors, so that fixing one of them shows as progress.
    let numbered = |(name, places): (String, BTreeSet<_>)| {
        (1..=places.len()).map(move |n| if n == 1 { name.clone() } else { format!("{name} #{n}") })
    };
    places.into_iter().flat_map(numbered).collect()
}

/// Fingerprints a log in which no rule finds the errors, by its end, which says the most.
pub fn of_log(lines: &[String]) -> String {
    static PROGRESS: LazyLock<Regex> = LazyLock::new(|| {
        regex(
            r"^(?:\[INFO\])?\s*(?:Compiling|Checking|Download(?:ing|ed)|Blocking|Updating|go: downloading) ",
        )
    });
    let telling = lines.iter().rev().filter(|line| !PROGRESS.is_match(line)).take(2000);
    format!("log {}", digest(telling.map(String::as_str)))
}

/// Ignores the order of the lines, which parallel work does not keep.
fn digest<'a>(lines: impl Iterator<Item = &'a str>) -> String {
    let lines: BTreeSet<_> = lines.map(normalise).filter(|line| !line.is_empty()).collect();
    hex::encode(&Sha256::digest(Vec::from_iter(lines).join("\n"))[..6])
}

fn normalise(line: &str) -> String {
    static COMPILED: LazyLock<Vec<(Regex, &str)>> =
        LazyLock::new(|| VOLATILE.iter().map(|(from, to)| (regex(from), *to)).collect());
    static SET: LazyLock<Regex> = LazyLock::new(|| regex(r"\{('[^{}:]+')\}"));

    let mut line = line.to_owned();
    for (volatile, stand_in) in COMPILED.iter() {
        if let Cow::Owned(replaced) = volatile.replace_all(&line, *stand_in) {
            line = replaced;
        }
    }
    // Python prints a set of strings in a different order each run.
    let sorted = |set: &Captures| format!("{:?}", set[1].split(", ").collect::<BTreeSet<_>>());
    SET.replace_all(line.trim(), sorted).into_owned()
}
