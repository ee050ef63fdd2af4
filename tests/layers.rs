//! Each layer of `src/` imports only from those below it. `docs/architecture.md` has the picture.

use std::{
    fs,
    path::{Path, PathBuf},
};

use proc_macro2::{TokenStream, TokenTree};

/// The layers, from the bottom up.
const LAYERS: [&str; 8] =
    ["support", "model", "adapters", "services", "engine", "workflows", "inputs", "app"];

fn may_import(layer: &str, other: &str) -> bool {
    let height = |name| LAYERS.iter().position(|layer| *layer == name);
    // An adapter knows no task.
    height(other) <= height(layer) && (layer, other) != ("adapters", "model")
}

/// The top modules that `source` names, in imports and in code. `depth` is how many modules deep
/// the source is, which says how many `super`s reach the crate's root.
fn top_modules(source: TokenStream, depth: usize) -> Vec<String> {
    let tokens: Vec<_> = source.into_iter().collect();
    let is =
        |at: usize, word: &str| matches!(tokens.get(at), Some(TokenTree::Ident(it)) if it == word);
    let mut found = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        if let TokenTree::Group(group) = token {
            let is_module = at >= 2 && is(at - 2, "mod");
            found.extend(top_modules(group.stream(), depth + usize::from(is_module)));
        }
        // A name and its `::` are three tokens.
        let steps = match is(at, "crate") {
            true => 1,
            false if (0..depth).all(|step| is(at + 3 * step, "super")) => depth,
            false => continue,
        };
        match tokens.get(at + 3 * steps) {
            Some(TokenTree::Group(list)) => found.extend(first_names(list.stream())),
            Some(name) => found.push(name.to_string()),
            None => {}
        }
    }
    found.retain(|name| LAYERS.contains(&name.as_str()));
    found
}

/// The first name of each path in `a::b, c::{d, e}`.
fn first_names(list: TokenStream) -> Vec<String> {
    let words: Vec<_> = list.into_iter().map(|token| token.to_string()).collect();
    words.split(|word| word == ",").filter_map(|path| path.first().cloned()).collect()
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|file| file.extension().is_some_and(|it| it == "rs")).collect()
}

#[test]
fn no_import_runs_upward() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut upward = Vec::new();
    for file in rust_files(&src) {
        let path = file.strip_prefix(&src).unwrap();
        if path == "lib.rs" || path == "main.rs" {
            continue;
        }
        let layer = path.iter().next().unwrap().to_str().unwrap();
        assert!(LAYERS.contains(&layer), "{} is in no layer", path.display());
        let depth = path.iter().count() - usize::from(path.ends_with("mod.rs"));
        let named = top_modules(fs::read_to_string(&file).unwrap().parse().unwrap(), depth);
        let forbidden = named.into_iter().filter(|other| !may_import(layer, other));
        upward.extend(forbidden.map(|other| format!("{} imports {other}", path.display())));
    }
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn an_import_is_found_however_it_is_written() {
    let source = "use crate::{support::{a, inputs}, engine::b};
        fn f() { crate::app::c(); super::super::services::d(); super::model::e(); } // crate::inputs
        mod tests { use super::super::adapters; use super::super::super::workflows; }";
    let found = top_modules(source.parse().unwrap(), 2);
    assert_eq!(found, ["support", "engine", "app", "services", "workflows"]);
    assert!(may_import("engine", "model") && !may_import("model", "engine"));
}
