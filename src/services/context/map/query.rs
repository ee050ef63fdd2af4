//! Takes a task's text apart: its title, its sentences, and the names and paths in it.

use std::{borrow::Cow, sync::LazyLock};

use regex::Regex;

use super::{
    bag::{Bag, Term},
    languages::is_listed,
    paths,
    words::{self, Splitter, Terms},
};

/// English words that code and stack traces have too, so they make no sentence.
const KEYWORDS: &str = "as at for from if in";
/// A text with so many different words lies halfway between a one-line task and a full report.
const HALF_FULL: f32 = 15.0;

pub struct Query {
    pub text: Terms,
    /// The first line, which says in few words what it is all about.
    pub title: Terms,
    /// The title and the sentences, without the code, logs and traces between them.
    pub prose: Terms,
    /// The words before a colon in the title, as in "parser: crash on empty input".
    pub area: Bag,
    /// The names that are code rather than prose.
    pub identifiers: Bag,
    /// The text's names and its identifiers, which differ where no space sets code off.
    pub names: Bag,
    /// What may be paths, each once.
    pub paths: Vec<String>,
    pub prose_paths: Vec<String>,
    /// What may be paths in the frames of stack traces, the innermost first.
    pub frame_paths: Vec<String>,
    pub qualified: Vec<Qualified>,
    pub prose_qualified: Vec<Qualified>,
}

/// A name with what holds it, as in `Invoice.total` or `from billing import total`.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Qualified {
    pub owner: String,
    pub name: String,
}

impl Query {
    pub fn new(text: &str) -> Self {
        let text = &*without_comments(text);
        let prose = prose(text);
        let title = text.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
        let mut splitter = Splitter::default();
        let (terms, identifiers) = (splitter.terms(text), identifiers(text));
        Self {
            title: splitter.terms(title),
            prose: splitter.terms(&prose),
            area: splitter.words(title.split_once(": ").map_or("", |(area, _)| area)),
            names: terms.names.terms().iter().chain(identifiers.terms()).copied().collect(),
            text: terms,
            identifiers,
            paths: paths_in(text),
            prose_paths: paths_in(&prose),
            frame_paths: frame_paths(text),
            qualified: qualified(text),
            prose_qualified: qualified(&prose),
        }
    }

    /// How much the text says, from 0 to 1.
    pub fn fullness(&self) -> f32 {
        let words = self.text.words.terms().len() as f32;
        words / (words + HALF_FULL)
    }
}

/// Drops HTML comments, in which an issue form leaves its instructions. As in Markdown, only one
/// that starts a line runs on past it: a sentence may well speak of `<!--`.
fn without_comments(text: &str) -> Cow<'_, str> {
    static COMMENT: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?m)^ *<!--(?s:.*?)-->|<!--.*?-->").expect("the pattern is valid")
    });
    COMMENT.replace_all(text, "")
}

/// The first line and those that read like sentences, without web addresses. People often paste
/// code without a fence, so Markdown alone does not tell.
fn prose(text: &str) -> String {
    static ADDRESS: LazyLock<Regex> =
        LazyLock::new(|| Regex::new("https?://[!-~]+").expect("the pattern is valid"));
    let (mut prose, mut is_fenced) = (String::new(), false);
    for line in text.lines().filter(|line| !line.trim().is_empty()) {
        if line.trim_start().starts_with("```") && line.matches("```").count() == 1 {
            is_fenced = !is_fenced;
        } else if prose.is_empty() || (!is_fenced && is_sentence(line)) {
            prose.extend([&*ADDRESS.replace_all(line, ""), "\n"]);
        }
    }
    prose
}

fn is_sentence(line: &str) -> bool {
    let is_code = ["\t", "    ", ">>>"].iter().any(|start| line.starts_with(start));
    let is_english =
        |word: &str| word.len() > 1 && words::is_filler(word) && !is_listed(KEYWORDS, word);
    let is_other_language = || line.contains(|c: char| c.is_alphabetic() && !c.is_ascii());
    !is_code && (line.split(' ').any(is_english) || is_other_language())
}

fn identifiers(text: &str) -> Bag {
    let quoted = text.split('`').skip(1).step_by(2).filter(|span| !span.contains('\n'));
    let freed = words::without_ideographs(text);
    let compound = words::names(&freed).filter(|name| words::is_compound(name));
    compound.chain(quoted.flat_map(words::names)).map(Term::of).collect()
}

fn paths_in(text: &str) -> Vec<String> {
    let freed = words::without_ideographs(text);
    distinct(paths::candidates(text).chain(paths::candidates(&freed)).collect())
}

/// Python prints the innermost frame last. Java, C#, JavaScript and Rust print it first.
fn frame_paths(text: &str) -> Vec<String> {
    // A sentence may start a line with "at" too, but gives no line number.
    let is_frame = |line: &str, start| {
        let mut rests =
            line.split([':', ',']).skip(1).map(|it| it.trim_start().trim_start_matches("line "));
        line.trim_start().starts_with(start) && rests.any(|it| it.starts_with(char::is_numeric))
    };
    let frames = |start| text.lines().filter(move |line| is_frame(line, start));
    frames("File \"").rev().chain(frames("at ")).flat_map(paths::candidates).collect()
}

fn qualified(text: &str) -> Vec<Qualified> {
    static PATTERN: LazyLock<Regex> = LazyLock::new(|| {
        let import = r"from [\w.]*?(?<module>\w+) import (?<names>[\w, ]+)";
        let chain = r"[A-Za-z_]\w*((\.|::|#|->|\(\)\.)[A-Za-z_]\w*)+";
        Regex::new(&format!("(?-u){import}|{chain}")).expect("the pattern is valid")
    });
    let pair = |(owner, name): (&str, &str)| Qualified { owner: owner.into(), name: name.into() };
    let mut pairs = Vec::new();
    for found in PATTERN.captures_iter(text) {
        if let Some(module) = found.name("module") {
            pairs.extend(words::names(&found["names"]).map(|name| pair((module.as_str(), name))));
        } else {
            pairs.extend(words::names(&found[0]).zip(words::names(&found[0]).skip(1)).map(pair));
        }
    }
    distinct(pairs)
}

fn distinct<T: Ord>(mut all: Vec<T>) -> Vec<T> {
    all.sort_unstable();
    all.dedup();
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prose_is_the_title_and_the_sentences() {
        let text = "\nCrash\n\nIt is the total, see https://example.test/a\nfor a in b:\n\
            \x20 File \"a.py\", line 1, in pay\n    this is indented\n```\nthis is a log\n```\n邮箱已满";
        assert_eq!(prose(text), "Crash\nIt is the total, see \n邮箱已满\n");
    }

    #[test]
    fn the_instructions_of_a_form_are_left_out() {
        let query = Query::new("Crash\n<!-- Read\nCONTRIBUTING.md -->\nin cart.py <!-- here -->");
        assert_eq!(query.paths, ["cart.py"]);
    }

    #[test]
    fn a_sentence_about_comments_starts_none() {
        let query = Query::new("Crash on `<!--`\nin lexer.py\n<!-- Read CONTRIBUTING.md -->");
        assert_eq!(query.paths, ["lexer.py"]);
    }

    #[test]
    fn qualified_names_come_from_chains_and_imports() {
        let found = qualified("from shop.cart import add, drop\nTill::open() or Till().pay 1.5");
        let found: Vec<_> = found.iter().map(|it| format!("{} {}", it.owner, it.name)).collect();
        assert_eq!(found, ["Till open", "Till pay", "cart add", "cart drop"]);
    }
}
