//! Reads back the mails that `patches` writes, on any node and long after the checkout is gone.

use std::{borrow::Cow, iter};

use super::{Hunk, Result, diff, libgit2};

/// The starts of the header lines that tell a reader something.
const NOTES: [&str; 4] = ["new ", "deleted ", "rename from ", "GIT binary patch"];

/// What one mail does to one file.
pub struct PatchedFile {
    pub path: String,
    /// Lines of its header, such as `new file mode 100644`.
    pub notes: Vec<String>,
    pub hunks: Vec<Hunk>,
}

/// The files of each mail in turn. A mail is read only once its files are asked for.
pub fn patched_files(mails: &str) -> impl Iterator<Item = Result<PatchedFile>> {
    // No line of a commit message starts like a mail or a diff, because `patches` indents it.
    sections(mails, "From ")
        .flat_map(|mail| Vec::from_iter(sections(&body(mail), "diff --git ").map(read)))
}

/// Cuts `text` before each line that begins with `start`, and drops what precedes the first.
fn sections<'a>(text: &'a str, start: &'a str) -> impl Iterator<Item = &'a str> {
    let begins_line = move |at: &usize| *at == 0 || text[..*at].ends_with('\n');
    let mut starts = text.match_indices(start).map(|found| found.0).filter(begins_line).peekable();
    iter::from_fn(move || Some(&text[starts.next()?..starts.peek().copied().unwrap_or(text.len())]))
}

fn body(mail: &str) -> Cow<'_, str> {
    match mail.split_once("\n\n") {
        Some((head, body)) if head.ends_with("quoted-printable") => {
            body.replace("=0D", "\r").replace("=00", "\0").replace("=3D", "=").into()
        }
        _ => mail.into(),
    }
}

fn read(section: &str) -> Result<PatchedFile> {
    let (header, hunks) = section.split_at(section.find("\n@@ ").unwrap_or(section.len()));
    let names = header.lines().next().unwrap_or_default();
    let quoted = || names.strip_suffix('"')?.rsplit_once(" \"b/");
    let path = quoted().or(names.rsplit_once(" b/")).map_or(names, |(_old, new)| new);
    let notes = header.lines().filter(|line| NOTES.iter().any(|note| line.starts_with(note)));
    Ok(PatchedFile {
        path: path.into(),
        notes: notes.map(str::to_owned).collect(),
        hunks: if hunks.is_empty() { Vec::new() } else { parse_hunks(hunks)? },
    })
}

/// libgit2 refuses headers that git writes, such as those of an empty file or of a name with a
/// quote in it. So it gets the hunks under a plain header.
fn parse_hunks(hunks: &str) -> Result<Vec<Hunk>> {
    libgit2::configure()?;
    let patch = format!("diff --git a/file b/file\n--- a/file\n+++ b/file{hunks}");
    let diff = git2::Diff::from_buffer(patch.as_bytes())?;
    git2::Patch::from_diff(&diff, 0)?.as_ref().map_or(Ok(Vec::new()), diff::hunks)
}
