//! Matches a line against a whole table of regular expressions in one pass.

use std::sync::OnceLock;

use regex::{Captures, Regex, RegexSet, RegexSetBuilder};

/// Patterns, each with the table row that it belongs to.
pub struct Patterns<Row> {
    set: RegexSet,
    /// Each row with its own regex, for captures. Only the few that ever match are compiled.
    rows: Vec<(Row, OnceLock<Regex>)>,
}

impl<Row> Patterns<Row> {
    pub fn new<'a>(table: impl IntoIterator<Item = (&'a str, Row)>) -> Self {
        let (sources, rows): (Vec<_>, Vec<_>) =
            table.into_iter().map(|(source, row)| (ascii(source), (row, OnceLock::new()))).unzip();
        let set = RegexSetBuilder::new(sources).dfa_size_limit(16 << 20).build();
        Self { set: set.expect("built-in patterns are valid"), rows }
    }

    /// The rows that match, in the table's order.
    pub fn matches<'t>(&self, text: &'t str) -> impl Iterator<Item = (&Row, Captures<'t>)> {
        let hits = self.set.is_match(text).then(|| self.set.matches(text));
        hits.into_iter().flatten().filter_map(move |index| {
            let (row, alone) = &self.rows[index];
            let alone = alone.get_or_init(|| compile(&self.set.patterns()[index]));
            Some((row, alone.captures(text)?))
        })
    }

    pub fn is_match(&self, text: &str) -> bool {
        self.set.is_match(text)
    }
}

impl Patterns<()> {
    pub fn any_of(sources: &[&str]) -> Self {
        Self::new(sources.iter().map(|source| (*source, ())))
    }
}

/// Compiles a built-in pattern.
pub fn regex(source: &str) -> Regex {
    compile(&ascii(source))
}

fn compile(source: &str) -> Regex {
    Regex::new(source).expect("built-in patterns are valid")
}

/// Unicode's word classes are slow to compile, and its `\b` turns off the fast matcher.
fn ascii(source: &str) -> String {
    source.replace(r"\b", r"(?-u:\b)").replace(r"\w", "[0-9A-Za-z_]").replace(r"\d", "[0-9]")
}
