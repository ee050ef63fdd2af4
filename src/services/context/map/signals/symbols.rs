//! Whether a file defines what the text names or describes.

use super::{Signal, each, find, strongest, thinned};
use crate::services::context::map::{
    File, RepoMap,
    bag::{Bag, Term},
    kind::Kind,
    matches::{FAIRLY_RARE, Matches},
    query::{Qualified, Query},
};

/// `uses` is where the query's names occur, defined or not.
pub fn signals(map: &RepoMap, query: &Query, uses: &Matches) -> Vec<Signal> {
    let names = find(map, &query.names, |file| &file.digest.defined);
    let words = find(map, &query.text.words, |file| &file.digest.defined_words);
    let best = |part| best_symbol(map, &words, &words.weights(part));
    let defines = |file: &File, owner: &str| file.digest.defined.contains(Term::of(owner));
    let lies_in = |file: &File, owner: &str| file.path.split(['/', '.']).any(|part| part == owner);
    vec![
        ("symbols.identifiers", map.scaled(names.bm25(&query.identifiers))),
        ("symbols.prose", map.scaled(names.bm25(&query.prose.names))),
        ("symbols.words.title", map.scaled(words.bm25(&query.title.words))),
        ("symbols.top_level.text", top_level(map, uses, &query.text.names)),
        ("symbols.top_level.prose", top_level(map, uses, &query.prose.names)),
        ("symbols.best.title", best(&query.title.words)),
        ("symbols.best.prose", best(&query.prose.words)),
        ("symbols.of_class", qualified(map, &query.prose_qualified, defines)),
        ("symbols.of_module", qualified(map, &query.qualified, lies_in)),
    ]
}

/// How many of `names` the file defines outside any class. These are what a user calls, and they
/// are often plain words, like `simplify`. A name counts less the more files use or define it.
fn top_level(map: &RepoMap, uses: &Matches, names: &Bag) -> Vec<f32> {
    let weights = uses.weights(names);
    let worth = |&name: &Term| {
        let (weight, definers) = (weights[uses.position(name)?], map.definers.get(&name)?);
        Some(weight / FAIRLY_RARE / (definers.len() as f32).sqrt())
    };
    let value = |file: &File| {
        let outer = file.digest.symbols.iter().filter(|symbol| !symbol.is_member);
        let defined = outer.map(|symbol| Term::of(&symbol.name));
        let named: Bag = defined.filter(|&name| uses.position(name).is_some()).collect();
        named.terms().iter().filter_map(worth).sum::<f32>().ln_1p()
    };
    each(map, |file| if file.kind == Kind::Test { 0.0 } else { value(file) })
}

/// How well the file's best symbol is described, together with its class: "the total of an invoice"
/// describes `Invoice.total`. There is a weight for each of the query's words.
fn best_symbol(map: &RepoMap, words: &Matches, weights: &[f32]) -> Vec<f32> {
    let weight = |word: &Term| words.position(*word).map_or(0.0, |word| weights[word]);
    let best = |file: &File| {
        let (mut best, mut class) = (0.0_f32, [].as_slice());
        for (symbol, own) in file.digest.symbols_with_words() {
            if !symbol.is_member {
                class = own;
            }
            let said = own.iter().map(weight).filter(|&weight| weight > 0.0);
            let (count, sum) = said.fold((0.0, 0.0), |(count, sum), it| (count + 1.0, sum + it));
            let of_class: f32 = class.iter().filter(|word| !own.contains(word)).map(weight).sum();
            best = best.max(sum * count / own.len().max(1) as f32 + of_class);
        }
        best
    };
    map.scaled(each(map, |file| if file.kind == Kind::Source { best(file) } else { 0.0 }))
}

/// Whether the file defines a qualified name and `has_owner` holds of it.
fn qualified(
    map: &RepoMap,
    names: &[Qualified],
    has_owner: impl Fn(&File, &str) -> bool,
) -> Vec<f32> {
    let clues = names.iter().map(|Qualified { owner, name }| {
        let definers = map.definers.get(&Term::of(name)).into_iter().flatten().copied();
        definers.filter(|&file| has_owner(&map.files[file], owner)).collect()
    });
    thinned(strongest(map, clues, f32::recip), 1.0)
}
