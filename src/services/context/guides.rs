//! The files in which a repository tells contributors and agents how to work.

use std::{collections::BTreeSet, sync::LazyLock};

use pulldown_cmark::{Event, Parser, Tag, TagEnd, TextMergeStream};
use regex::Regex;
use serde::Serialize;

use crate::{
    adapters::git::{self, Entry, Mode, Oid, Repository},
    support::text,
};

/// Of these, a folder's first counts.
const FOR_AGENTS: [&str; 2] = ["AGENTS.md", "CLAUDE.md"];
/// Where `CONTRIBUTING` and the template for pull requests are kept.
const USUAL_FOLDERS: [&str; 5] = ["", ".forgejo/", ".gitea/", ".github/", "docs/"];

/// The room for the root's guide, and as much again for all others.
const ROOT_BYTES: usize = 60_000;
const OTHER_BYTES: usize = 20_000;
/// Most of a `CONTRIBUTING` is for people, and the agent can open the file for the rest.
const CONTRIBUTING_BYTES: usize = 8000;
const MOST_GUIDES: usize = 30;

#[derive(Serialize)]
pub struct Guide {
    name: String,
    /// Empty if the prompt has no room for it.
    text: String,
}

/// The files of one commit. They are read from git's objects, so nothing outside it is reached.
#[derive(Clone, Copy)]
pub struct Shelf<'a> {
    pub repository: &'a Repository,
    pub commit: &'a Oid,
    pub files: &'a [Entry],
}

impl Shelf<'_> {
    /// The agents' guides of the root and of each folder above `paths`, the outermost first and
    /// each followed by what it imports. Then `CONTRIBUTING`.
    pub async fn guides(self, paths: &[String]) -> git::Result<Vec<Guide>> {
        let above =
            paths.iter().flat_map(|path| path.match_indices('/').map(|(at, _)| &path[..=at]));
        let folders = BTreeSet::from_iter(above.chain([""]));
        let own = self.files.iter().map(|it| it.path.as_str());
        let own =
            BTreeSet::from_iter(own.filter(|it| FOR_AGENTS.iter().any(|name| it.ends_with(name))));
        let first_in = |folder: &&str| {
            FOR_AGENTS.iter().map(|name| format!("{folder}{name}")).find(|it| own.contains(&**it))
        };
        let mut to_read = Vec::from_iter(folders.iter().rev().filter_map(first_in));

        let (mut guides, mut room) = (Vec::<Guide>::new(), 2 * ROOT_BYTES);
        while let Some(path) = to_read.pop().filter(|_| guides.len() < MOST_GUIDES) {
            let Some((name, text)) = self.read(&path).await? else { continue };
            if guides.iter().all(|it| it.name != name) {
                to_read.extend(imports(&text).iter().rev().filter_map(|it| resolve(&name, it)));
                let most = if FOR_AGENTS.contains(&&*name) { ROOT_BYTES } else { OTHER_BYTES };
                let mut guide = Guide::new(name, &text, most);
                match room.checked_sub(guide.text.len()) {
                    Some(left) => room = left,
                    None => guide.text.clear(),
                }
                guides.push(guide);
            }
        }
        let contributing =
            self.usual("contributing", &["", ".md", ".rst", ".txt", ".adoc"]).await?;
        guides.extend(contributing.filter(|new| guides.iter().all(|it| it.name != new.name)));
        Ok(guides)
    }

    pub async fn pull_template(self) -> git::Result<Option<Guide>> {
        self.usual("pull_request_template", &[".md", ".yaml", ".yml"]).await
    }

    async fn usual(self, stem: &str, endings: &[&str]) -> git::Result<Option<Guide>> {
        let found = USUAL_FOLDERS.iter().find_map(|folder| {
            let mut names =
                self.files.iter().filter_map(|it| Some((it, it.path.strip_prefix(folder)?)));
            names.find(|(_, name)| {
                name.split_at_checked(stem.len()).is_some_and(|(start, ending)| {
                    start.eq_ignore_ascii_case(stem) && endings.contains(&ending)
                })
            })
        });
        let Some((file, _)) = found else { return Ok(None) };
        let read = self.read(&file.path).await?;
        Ok(read.map(|(name, text)| Guide::new(name, &text, CONTRIBUTING_BYTES)))
    }

    /// The path and the text of a file, or of the file that it links to. `None` if it is absent,
    /// empty or binary.
    async fn read(self, path: &str) -> git::Result<Option<(String, String)>> {
        const MOST_LINKS: usize = 3;
        let mut path = path.to_owned();
        for _ in 0..=MOST_LINKS {
            let is_it =
                |it: &&Entry| it.path == path && (it.mode.is_file() || it.mode == Mode::Symlink);
            let Some(file) = self.files.iter().find(is_it) else { break };
            let bytes = self.repository.read(self.commit, &path).await?.unwrap_or_default();
            let text =
                text::decode(&bytes).unwrap_or_else(|| String::from_utf8_lossy(&bytes).into());
            if file.mode != Mode::Symlink {
                return Ok(
                    (!text.trim().is_empty() && !text.contains('\0')).then_some((path, text))
                );
            }
            let Some(target) = resolve(&path, &text) else { break };
            path = target;
        }
        Ok(None)
    }
}

impl Guide {
    fn new(name: String, text: &str, most_bytes: usize) -> Self {
        Self { name, text: text::clip_middle(text.trim(), most_bytes).into() }
    }
}

/// The paths that a guide imports as `@docs/style.md`, outside code.
fn imports(guide: &str) -> Vec<String> {
    static IMPORT: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?:^|[\s(])@([\w./-]*\w)").unwrap());
    let (mut found, mut in_code) = (Vec::new(), false);
    for event in TextMergeStream::new(Parser::new(guide)) {
        match event {
            Event::Start(Tag::CodeBlock(_)) => in_code = true,
            Event::End(TagEnd::CodeBlock) => in_code = false,
            Event::Text(words) if !in_code => {
                found.extend(IMPORT.captures_iter(&words).map(|it| it[1].to_owned()));
            }
            _ => {}
        }
    }
    found
}

/// The path that `target` stands for in the file `from`, unless it leaves the repository.
fn resolve(from: &str, target: &str) -> Option<String> {
    let mut parts = Vec::from_iter(from.split('/'));
    parts.pop();
    for part in Some(target).filter(|it| !it.starts_with('/'))?.split('/') {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()?),
            name => parts.push(name),
        }
    }
    Some(parts.join("/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn imports_stand_outside_code() {
        let guide = "@a_b.md\n\nSee @docs/style.md. Not `@b.md` or a@c.md\n\n```\n@d.md\n```";
        assert_eq!(imports(guide), ["a_b.md", "docs/style.md"]);
    }

    #[test]
    fn an_import_cannot_leave_the_repository() {
        assert_eq!(resolve("a/b/AGENTS.md", "./../c.md").as_deref(), Some("a/c.md"));
        assert_eq!(resolve("a/AGENTS.md", "../../c.md"), None);
        assert_eq!(resolve("AGENTS.md", "/etc/passwd"), None);
    }
}
