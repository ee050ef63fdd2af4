//! Whether the text gives a file's path, or words of it.

use rustc_hash::FxHashMap;

use super::{Signal, each, find, strongest, thinned};
use crate::services::context::map::{
    RepoMap,
    bag::{Bag, Term},
    kind::{self, Kind},
    matches::{FAIRLY_RARE, rarity},
    query::Query,
    words::Splitter,
};

/// So many paths are usual in a stack trace.
const PATHS_IN_A_TRACE: f32 = 8.0;
/// A name that more files have, such as `__init__.py`, points to none of them.
const MOST_MEANT: usize = 20;

pub fn signals(map: &RepoMap, query: &Query) -> Vec<Signal> {
    let found = find(map, &query.text.words, |file| &file.path_words);
    let is_module_named = |path: &str| query.text.names.contains(Term::of(kind::subject(path)));
    let anywhere = thinned(named(map, &query.paths), PATHS_IN_A_TRACE);
    // This makes up for the low start of tests, documents and settings.
    let not_source = (map.files.iter().zip(&anywhere))
        .map(
            |(file, &named)| {
                if matches!(file.kind, Kind::Source | Kind::Example) { 0.0 } else { named }
            },
        )
        .collect();
    vec![
        ("path.words.text", map.scaled(found.bm25(&query.text.words))),
        ("path.words.title", map.scaled(found.bm25(&query.title.words))),
        ("path.words.prose", map.scaled(found.bm25(&query.prose.words))),
        ("path.words.area", map.scaled(found.bm25(&query.area))),
        ("path.unsaid_folders", unsaid_folders(map, &query.text.words)),
        ("path.module", each(map, |file| f32::from(is_module_named(&file.path)))),
        ("path.named.text", anywhere),
        ("path.named.prose", thinned(named(map, &query.prose_paths), 1.0)),
        ("path.named.not_source", not_source),
        ("path.innermost_frame", scored(map, files_meant(map, &query.frame_paths).take(1))),
    ]
}

/// Marks a file down for each word of its folders that the text lacks, rare ones most: an issue
/// about `backends/oracle/` would say "Oracle".
fn unsaid_folders(map: &RepoMap, said: &Bag) -> Vec<f32> {
    let mut splitter = Splitter::default();
    let folders: Vec<_> =
        map.files.iter().map(|file| splitter.words(kind::split(&file.path).0)).collect();
    let mut holders: FxHashMap<Term, f32> = FxHashMap::default();
    for &word in folders.iter().flat_map(Bag::terms) {
        *holders.entry(word).or_default() += 1.0;
    }
    let cost = |word: &Term| rarity(holders[word], folders.len() as f32) / FAIRLY_RARE;
    let unsaid = |folder: &Bag| {
        folder.terms().iter().filter(|&&word| !said.contains(word)).map(cost).sum::<f32>()
    };
    folders.iter().map(|folder| -unsaid(folder)).collect()
}

fn named(map: &RepoMap, paths: &[String]) -> Vec<f32> {
    scored(map, files_meant(map, paths))
}

fn scored(map: &RepoMap, clues: impl Iterator<Item = Vec<usize>>) -> Vec<f32> {
    strongest(map, clues, |meant| meant.sqrt().recip())
}

/// For each of `paths` that points to ranked files, those files.
fn files_meant(map: &RepoMap, paths: &[String]) -> impl Iterator<Item = Vec<usize>> {
    (paths.iter().map(|written| map.paths.resolve(written)))
        .filter(|meant| meant.len() <= MOST_MEANT)
        .map(|meant| Vec::from_iter(meant.iter().filter_map(|path| map.index_of(path))))
        .filter(|files| !files.is_empty())
}
