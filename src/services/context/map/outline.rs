//! Shows the best files with their signatures, inside a size budget.

use super::{
    File, RepoMap, query::Query, rank::Ranked, shortlist::shortlist, symbols::Symbol,
    words::Splitter,
};

/// The first file shows this many signatures, and later ones fewer and fewer.
const MOST_SIGNATURES: usize = 20;

impl RepoMap {
    /// Lists the best of `ranked` and their tests, each with the signatures that bear most on
    /// `query` and their line numbers, in at most `budget_bytes`.
    pub fn outline(&self, ranked: &[Ranked], query: &str, budget_bytes: usize) -> String {
        let query = Query::new(query);
        let mut room = budget_bytes;
        let mut sections = Vec::new();
        for file in shortlist(self, ranked, &query) {
            // A name may hold a line break.
            let heading = format!("{}\n", file.path.replace(char::is_control, "\u{fffd}"));
            let paths_have_their_half = !sections.is_empty() && room < budget_bytes / 2;
            if heading.len() > room || paths_have_their_half {
                break;
            }
            room -= heading.len();
            sections.push((heading, file));
        }
        let mut outline = String::new();
        for (index, (heading, file)) in sections.iter().enumerate() {
            let mut allowance = room / (sections.len() - index).min(4);
            let mut lines = Vec::new();
            for symbol in by_relevance(file, &query).take(2 * MOST_SIGNATURES / (index + 2)) {
                let line = format!("  {}: {}\n", symbol.line, symbol.signature);
                if line.len() <= allowance && lines.iter().all(|&(at, _)| at != symbol.line) {
                    allowance -= line.len();
                    room -= line.len();
                    lines.push((symbol.line, line));
                }
            }
            lines.sort();
            outline.push_str(heading);
            outline.extend(lines.into_iter().map(|(_, line)| line));
        }
        outline
    }
}

/// A file's symbols: first those that the query names, then those that share rare words with it,
/// then the rest in the file's order.
fn by_relevance<'a>(file: &'a File, query: &Query) -> impl Iterator<Item = &'a Symbol> + use<'a> {
    let mut splitter = Splitter::default();
    let symbols = &file.digest.symbols;
    let names: Vec<_> = symbols.iter().map(|symbol| splitter.terms(&symbol.name)).collect();
    let named = query.identifiers.search(names.iter().map(|name| &name.names));
    let alike = query.text.words.search(names.iter().map(|name| &name.words));
    let mut order: Vec<_> = (0..symbols.len()).collect();
    order.sort_by(|&a, &b| named[b].total_cmp(&named[a]).then(alike[b].total_cmp(&alike[a])));
    order.into_iter().map(|index| &symbols[index])
}
