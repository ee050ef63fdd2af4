//! Takes a task's text apart.

use super::{
    bag::{Bag, Term},
    paths,
    words::{self, Splitter, Terms},
};

pub struct Query {
    pub text: Terms,
    /// The first line, which says in few words what it is all about.
    pub title: Terms,
    /// The words before a colon in the title, as in "parser: crash on empty input".
    pub area: Bag,
    /// The names that are code rather than prose.
    pub identifiers: Bag,
    /// What may be paths, each once.
    pub paths: Vec<String>,
}

impl Query {
    pub fn new(text: &str) -> Self {
        let mut splitter = Splitter::default();
        let title = text.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
        let quoted = text.split('`').skip(1).step_by(2).filter(|span| !span.contains('\n'));
        let freed = words::without_ideographs(text);
        let compound = words::names(&freed).filter(|name| words::is_compound(name));
        let mut paths: Vec<_> = paths::candidates(text).chain(paths::candidates(&freed)).collect();
        paths.sort_unstable();
        paths.dedup();
        Self {
            text: splitter.terms(text),
            title: splitter.terms(title),
            area: splitter.words(title.split_once(": ").map_or("", |(area, _)| area)),
            identifiers: compound.chain(quoted.flat_map(words::names)).map(Term::of).collect(),
            paths,
        }
    }
}
