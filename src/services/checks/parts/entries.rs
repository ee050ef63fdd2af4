//! What the entries of a plan, and the paths of a change, stand for.

use std::{collections::BTreeSet, sync::LazyLock};

use regex::Regex;

use crate::{services::checks::preflight::PlannedFiles, support::patterns::regex};

/// The files that `entry` stands for: itself, or those of `files` in that folder or glob.
/// `folders` are the parts, into which a glob for new files may lead.
pub fn files_of<'a>(
    entry: &str,
    files: &BTreeSet<String>,
    folders: impl Iterator<Item = &'a str>,
) -> Vec<String> {
    if files.contains(entry) {
        return vec![entry.into()];
    }
    let names = entry.trim().trim_matches('`').split(['/', '\\']);
    let names = Vec::from_iter(names.filter(|name| !matches!(*name, "" | ".")));
    let path = names.join("/");
    let mut found = Vec::new();
    if path.is_empty() || path.contains(['*', '?', '{']) {
        let glob = PlannedFiles::new(&[entry.into()]);
        found.extend(files.iter().filter(|file| glob.covers(file)).cloned());
        found.extend(folders.filter(|folder| !folder.is_empty()).filter_map(|folder| {
            let (start, rest) = names.split_at_checked(folder.split('/').count())?;
            let leads_there = PlannedFiles::new(&[start.join("/")]).covers(folder);
            (leads_there && !rest.is_empty() && !start.contains(&"**"))
                .then(|| format!("{folder}/{}", rest.join("/")))
        }));
    } else {
        let inside = format!("{path}/");
        found.extend(
            files.range(inside.clone()..).take_while(|it| it.starts_with(&inside)).cloned(),
        );
    }
    if found.is_empty() { vec![path] } else { found }
}

/// Whether the file is prose, or a picture for it, which no check needs to judge.
pub fn is_documentation(path: &str) -> bool {
    static DOCUMENT: LazyLock<Regex> = LazyLock::new(|| {
        regex(concat!(
            r"(?i-u)\.(?:md|markdown|rst|adoc)$",
            r"|(?:^|/)(?:readme|licen[cs]e|copying|notice|authors|contributors|news|changes|changelog|history)(?:\.txt)?$",
            r"|^(?:docs?|documentation)/(?u:.*)\.(?:txt|mdx|png|jpe?g|gif|svg|webp|pdf)$",
        ))
    });
    DOCUMENT.is_match(path)
}
