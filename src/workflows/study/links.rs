//! Makes an agent's Markdown safe to post, and turns the files that it names into links.

use std::sync::LazyLock;

use regex::{Captures, Regex};

use crate::{
    adapters::git::{Entry, Oid},
    engine::Job,
    support::text::{self, inert},
};

const LONGEST: usize = 20_000;

/// The address below which Gitea shows the files of `commit`.
pub fn files_url(job: &Job, commit: &Oid) -> String {
    format!("{}/src/commit/{commit}", job.forge.gitea.public_link(&job.repository.html_url))
}

/// `files` are those of `commit`.
pub fn for_posting(job: &Job, words: &str, commit: &Oid, files: &[Entry]) -> String {
    let paths = Vec::from_iter(files.iter().map(|file| file.path.as_str()));
    linked(&job.quotable_within(words, LONGEST), &files_url(job, commit), &paths)
}

fn linked(words: &str, url: &str, paths: &[&str]) -> String {
    static HEADING: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"^#{1,6} +(.+)").unwrap());
    static OWN_LINK: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"\[([^\]]+)\]\((?:\./)?([^\s():#]+)(?:(?:#L|:)(\d+)(?:-L?\d+)?)?\)").unwrap()
    });
    static SPAN: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(!?)(\\.|``.+?``|`([^`]+)`)").unwrap());
    static PLACE: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"^(?:\./)?(.+?)(?::(\d+)(?:[-–](\d+))?)?$").unwrap());

    let find = |name: &str| {
        let mut ending_so = paths.iter().filter(|path| path.ends_with(&format!("/{name}")));
        let only = ending_so.next().filter(|_| ending_so.next().is_none() && name.contains('.'));
        paths.iter().find(|path| **path == name).or(only)
    };
    let as_span = |found: &Captures| {
        let Some(path) = find(&found[2]) else { return found[0].to_owned() };
        let place = format!(
            "`{path}{}`",
            found.get(3).map_or(String::new(), |it| format!(":{}", it.as_str()))
        );
        if found[1].contains(path.rsplit('/').next().unwrap_or(path)) {
            place
        } else {
            format!("{} ({place})", &found[1])
        }
    };
    let as_link = |found: &Captures| {
        let place = found.get(3).and_then(|span| PLACE.captures(span.as_str()));
        let Some((path, place)) = place.and_then(|it| Some((find(&it[1])?, it))) else {
            return found[0].to_owned();
        };
        let [first, last] = [(2, "#L"), (3, "-L")].map(|(group, sign)| {
            place.get(group).map_or(String::new(), |it| format!("{sign}{}", it.as_str()))
        });
        // After a `!` the link would be an image.
        let before = if found[1].is_empty() { "" } else { r"\!" };
        format!("{before}[{}]({url}/{}{first}{last})", &found[2], text::url_path(path))
    };
    let plain = outside_blocks(words, |line| {
        OWN_LINK.replace_all(&HEADING.replace(line, "**$1**"), as_span).into()
    });
    outside_blocks(&inert::prose(&plain), |line| SPAN.replace_all(line, as_link).into())
}

fn outside_blocks(text: &str, change: impl Fn(&str) -> String) -> String {
    let mut fence = None;
    let line = |line: &str| {
        let ticks = line.trim_start().chars().take_while(|it| *it == '`').count();
        let is_fence = ticks >= 3 && !line.trim_start()[ticks..].contains('`');
        let is_prose = fence.is_none() && !is_fence;
        if is_fence {
            fence = fence.map_or(Some(ticks), |opened| (ticks < opened).then_some(opened));
        }
        if is_prose { change(line) } else { line.into() }
    };
    Vec::from_iter(text.lines().map(line)).join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_files_that_exist_become_links() {
        let paths = ["src/a.py", "src/b (1).py", "x/mod.rs", "y/mod.rs"];
        for (written, posted) in [
            ("See `src/a.py:3-5`.", "See [`src/a.py:3-5`](U/src/a.py#L3-L5)."),
            (
                "`a.py:3`, not `mod.rs` or `c.py`",
                "[`a.py:3`](U/src/a.py#L3), not `mod.rs` or `c.py`",
            ),
            ("Oh!`src/b (1).py`", r"Oh\![`src/b (1).py`](U/src/b%20%281%29.py)"),
            ("[the guard](src/a.py#L3)", "the guard ([`src/a.py:3`](U/src/a.py#L3))"),
            ("## Why\n[x](https://e.example) @all", "**Why**\n\\[x](https://e.example) `@all`"),
            ("```\n# `src/a.py`\n```", "\n```text\n# `src/a.py`\n```"),
        ] {
            assert_eq!(linked(written, "U", &paths), posted);
        }
    }
}
