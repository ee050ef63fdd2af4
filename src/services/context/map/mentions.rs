//! Checks the paths and symbols that an issue names against the repository.

use std::path::Path;

use rustc_hash::FxHashSet;

use super::{
    RepoMap,
    bag::Term,
    kind::{self, Kind, split},
    languages::is_listed,
    naming::{Named, named_in},
    paths, words,
};

/// A pasted log names more than anyone will read, and each costs a search.
const MOST_MENTIONS: usize = 50;
const MOST_CANDIDATES: usize = 2000;
const MOST_NEAREST: usize = 3;
/// How alike, from 0 to 1, a name must be to be suggested in place of a missing one.
const LEAST_LIKENESS: f64 = 0.6;
/// Two forms of a word share at least `SHORTEST_ROOT` letters, and the shorter form adds at most
/// `LONGEST_ENDING` to them.
const SHORTEST_ROOT: usize = 4;
const LONGEST_ENDING: usize = 2;

/// What standard libraries' qualified names start with.
const STANDARD_ROOTS: &str = "std alloc java javax System Microsoft os sys re asyncio typing \
    itertools functools subprocess fmt io ioutil strings strconv filepath console window document \
    process fs JSON Math Object Array Promise String Vec Option Result";
/// Products that are spelled like files.
const PRODUCTS: &str = "node.js next.js nuxt.js vue.js react.js express.js three.js d3.js chart.js";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mention {
    /// A path from the repository's top where that is known, else as it was written.
    pub name: String,
    pub exists: bool,
    /// If it does not exist: the most similar names that do, best first.
    pub nearest: Vec<String>,
}

impl RepoMap {
    /// The paths and code symbols of this repository that `text` names, each once.
    ///
    /// What could as well be prose, or somebody else's code, is listed only if it exists.
    pub fn mentions(&self, text: &str) -> Vec<Mention> {
        let (mut asked, mut listed) = (FxHashSet::default(), FxHashSet::default());
        let named = named_in(text);
        (named.iter().filter(|&named| asked.insert(named)).take(MOST_CANDIDATES))
            .flat_map(|named| match named {
                Named::Path { written, is_code } => [self.check_path(written, *is_code), None],
                Named::Symbol { written, is_code } => [self.check_symbol(written, *is_code), None],
                Named::Frame { path, package, symbol } => {
                    let file = self.check_frame(path, package.as_deref());
                    let symbol = symbol.as_ref().filter(|_| file.is_some());
                    let symbol = symbol.and_then(|name| self.check_symbol(name, true));
                    [file, symbol]
                }
            })
            .flatten()
            .filter(|mention| listed.insert(mention.name.clone()))
            .take(MOST_MENTIONS)
            .collect()
    }

    fn check_frame(&self, path: &str, package: Option<&str>) -> Option<Mention> {
        match package.map(|package| package.replace('.', "/")) {
            Some(folder) if !self.paths.has_folder(&folder) => None,
            Some(folder) if path.contains('.') => {
                self.check_path(&format!("{folder}/{path}"), true)
            }
            _ => self.check_path(path, true),
        }
    }

    fn check_path(&self, written: &str, is_code: bool) -> Option<Mention> {
        match self.paths.resolve(written) {
            [] => {}
            [only] => return Some(found(only)),
            _ => return Some(found(written)),
        }
        let trimmed = written.trim_end_matches('/');
        let is_file = paths::has_file_extension(written);
        // In prose, "and/or" is no folder.
        if paths::is_foreign(written) || !(is_file || is_code || trimmed != written) {
            return None;
        }
        if !is_file && self.paths.has_folder_or_module(trimmed) {
            return Some(found(written));
        }
        let starts_here = |path: &str| {
            path.split_once('/').is_some_and(|(first, _)| self.paths.has_folder(first))
        };
        let is_source = kind::is_source_extension(&kind::extension(written));
        let name = if paths::is_absolute(written) {
            // Of a path on someone's machine, only the end can be ours.
            let is_ours = |tail: &&str| tail.contains('/') && self.paths.has_folder(split(tail).0);
            paths::tails(written).filter(|_| is_source).find(is_ours)?
        } else if is_file {
            let is_host = split(written).0.split('/').next().is_some_and(|top| top.contains('.'));
            let is_product = is_listed(PRODUCTS, &written.to_lowercase());
            let is_extension = split(written).1.starts_with('.');
            // A settings file without a folder is often the user's own.
            let is_ours = (is_source && !is_host) || starts_here(written);
            Some(written).filter(|_| is_ours && !is_product && !is_extension)?
        } else {
            Some(written).filter(|_| starts_here(trimmed))?
        };
        Some(missing(name, self.nearest_paths(name)))
    }

    fn check_symbol(&self, written: &str, is_code: bool) -> Option<Mention> {
        // What looks like a symbol may be a file with an unknown extension.
        if written.contains('.') && !self.paths.resolve(written).is_empty() {
            return self.check_path(written, true);
        }
        let parts: Vec<_> = words::names(written).collect();
        let (&last, qualifiers) = parts.split_last()?;
        if qualifiers.first().is_some_and(|root| is_listed(STANDARD_ROOTS, root)) {
            return None;
        }
        if !is_code {
            return self.definers.contains_key(&Term::of(last)).then(|| found(written));
        }
        // A plain qualifier may be the writer's own variable.
        let types = qualifiers.iter().copied().filter(|part| part.starts_with(char::is_uppercase));
        Some(match types.chain([last]).find(|part| !self.occurs(part)) {
            Some(absent) => missing(written, self.nearest_symbols(absent)),
            None => found(written),
        })
    }

    /// Whether the code has this name, or a file is called so. Documents do not count, since a
    /// changelog remembers what is gone.
    fn occurs(&self, name: &str) -> bool {
        let term = Term::of(name);
        let code = self.files.iter().filter(|file| file.kind != Kind::Document);
        let mut digests = code.map(|file| &file.digest).chain(&self.unranked);
        digests.any(|digest| digest.terms.names.contains(term))
            || self.paths.iter().any(|path| kind::stem(path) == name)
    }

    fn nearest_paths(&self, name: &str) -> Vec<String> {
        let (folder, stem) = (split(name).0, kind::stem(name));
        nearest(self.files.iter().map(|file| {
            let (its_folder, its_stem) = (split(&file.path).0, kind::stem(&file.path));
            let mut own = likeness(stem, its_stem);
            // A writer may leave the first folders out.
            if share_root(stem, its_stem) && Path::new(its_folder).ends_with(folder) {
                own = own.max(LEAST_LIKENESS);
            }
            let whole = if own < LEAST_LIKENESS { 0.0 } else { likeness(name, &file.path) };
            (own + whole / 10.0, file.path.as_str())
        }))
    }

    fn nearest_symbols(&self, name: &str) -> Vec<String> {
        let symbols = self.files.iter().flat_map(|file| &file.digest.symbols);
        nearest(symbols.map(|symbol| (likeness(name, &symbol.name), &*symbol.name)))
    }
}

fn found(name: &str) -> Mention {
    Mention { name: name.to_owned(), exists: true, nearest: Vec::new() }
}

fn missing(name: &str, nearest: Vec<String>) -> Mention {
    Mention { name: name.to_owned(), exists: false, nearest }
}

fn nearest<'a>(scored: impl Iterator<Item = (f64, &'a str)>) -> Vec<String> {
    let mut close: Vec<_> = scored.filter(|&(likeness, _)| likeness >= LEAST_LIKENESS).collect();
    close.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
    close.dedup();
    close.into_iter().take(MOST_NEAREST).map(|(_, name)| name.to_owned()).collect()
}

fn likeness(a: &str, b: &str) -> f64 {
    let lengths = a.len().min(b.len()) as f64 / a.len().max(b.len()) as f64;
    if lengths < LEAST_LIKENESS {
        return 0.0;
    }
    strsim::normalized_levenshtein(&a.to_ascii_lowercase(), &b.to_ascii_lowercase())
}

/// Whether two words share a root though many edits apart, as `division` and `divide` do, or `auth`
/// and `authentication`.
fn share_root(a: &str, b: &str) -> bool {
    let pairs = || a.chars().zip(b.chars());
    let root = pairs().take_while(|(a, b)| a.is_alphabetic() && a.eq_ignore_ascii_case(b)).count();
    root >= SHORTEST_ROOT && pairs().count() <= root + LONGEST_ENDING
}
