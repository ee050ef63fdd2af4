//! Writes commits as mail that a plain `git am` turns into the very same tree.
//!
//! `git format-patch` falls short of that: `git am` drops the CR of a CRLF file, and takes a diff
//! quoted in a commit message for part of the patch.

use base64::{Engine, prelude::BASE64_STANDARD};

use super::{Commit, Oid, Repository, Result, command::Git};

#[derive(Clone, Debug)]
pub struct Patch {
    pub name: String,
    pub content: Vec<u8>,
}

/// Starts of lines, in lower case, that `git am` takes for a new mail, a header or the diff.
const MISTAKEN: &[&str] =
    &["from ", ">from ", "from:", "subject:", "date:", "[patch]", "---", "diff -", "index: "];

impl Repository {
    /// Builds the call that prints a patch for `git apply`. It uses the `git` program, not libgit2,
    /// since that program is what reads the patch.
    pub(super) fn binary_diff(&self, from: &Oid, to: &Oid) -> Git {
        self.git("diff-tree")
            .args(["-r", "--no-ext-diff", "--no-textconv", "--ignore-submodules=none"])
            .args(["--patch", "--binary", from.as_str(), to.as_str()])
    }
}

pub(super) async fn series(repository: &Repository, base: &Oid, head: &Oid) -> Result<Vec<Patch>> {
    let mut commits = repository.commits(base, head).await?;
    let parents = std::iter::once(base).chain(commits.iter().map(|commit| &commit.id));
    if !commits.iter().zip(parents).all(|(commit, parent)| commit.parents == [parent.clone()]) {
        // Mail cannot carry a merge, so the whole change goes as one.
        commits.drain(..commits.len() - 1);
    }
    let mut diffs = Vec::new();
    let mut previous = base;
    for commit in &commits {
        let diff = repository
            .binary_diff(previous, &commit.id)
            .arg("--stat")
            .arg("--find-renames")
            .run()
            .await?;
        previous = &commit.id;
        // `git am` stops at a mail without a diff.
        if !diff.is_empty() {
            diffs.push((commit, diff));
        }
    }
    let mut patches = Vec::new();
    for (number, (commit, diff)) in (1..).zip(&diffs) {
        let (subject, body) = commit.message.split_once('\n').unwrap_or((&commit.message, ""));
        let tag = format!("[PATCH {number}/{}]", diffs.len());
        patches.push(Patch {
            name: format!("{number:04}-{}.patch", slug(subject)),
            content: mail(commit, &format!("{tag} {}", header(subject.trim())), body, diff),
        });
    }
    let content = patches.iter().flat_map(|patch| &patch.content).copied().collect();
    patches.push(Patch { name: "combined.patch".into(), content });
    Ok(patches)
}

fn mail(commit: &Commit, subject: &str, message: &str, diff: &[u8]) -> Vec<u8> {
    let mut body = Vec::new();
    for line in message.trim().lines() {
        let lower = line.to_lowercase();
        let indent = if MISTAKEN.iter().any(|start| lower.starts_with(start)) { " " } else { "" };
        body.extend(format!("{indent}{line}\n").bytes());
    }
    body.extend([b"---\n", diff, b"\n"].concat());
    let (encoding, body) = match body.contains(&b'\r') || body.contains(&0) {
        true => ("quoted-printable", quoted_printable(&body)),
        false => ("8bit", body),
    };
    let Commit { id, author, date, .. } = commit;
    let head = format!(
        "From {id} Mon Sep 17 00:00:00 2001\nFrom: {} <{}>\nDate: {date}\nSubject: {subject}\n\
         MIME-Version: 1.0\nContent-Type: text/plain; charset=UTF-8\n\
         Content-Transfer-Encoding: {encoding}\n\n",
        header(&author.name),
        author.email,
    );
    [head.into_bytes(), body].concat()
}

/// Escapes only what `git am` would lose, so that the patch stays readable.
fn quoted_printable(text: &[u8]) -> Vec<u8> {
    let mut encoded = Vec::with_capacity(text.len());
    for &byte in text {
        match byte {
            b'=' | b'\r' | 0 => encoded.extend(format!("={byte:02X}").bytes()),
            _ => encoded.push(byte),
        }
    }
    encoded
}

fn header(text: &str) -> String {
    if text.bytes().all(|byte| matches!(byte, b' '..=b'~')) && !text.contains("=?") {
        return text.to_owned();
    }
    format!("=?UTF-8?B?{}?=", BASE64_STANDARD.encode(text))
}

fn slug(subject: &str) -> String {
    let words: Vec<_> =
        subject.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let slug: String = words.join("-").chars().take(52).collect();
    if slug.is_empty() { "change".into() } else { slug.trim_end_matches('-').into() }
}
