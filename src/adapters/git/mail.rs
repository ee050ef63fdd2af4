//! Reads back the mails that `patches` writes, on any node and long after the checkout is gone.

use std::{borrow::Cow, iter};

use git2::{Diff, ObjectFormat};

use super::{Hunk, Result, diff, libgit2, lossy};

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
    sections(mails, "From ").flat_map(|mail| {
        let is_sha256 = mail.split(' ').nth(1).is_some_and(|commit| commit.len() == 64);
        let format = if is_sha256 { ObjectFormat::Sha256 } else { ObjectFormat::Sha1 };
        Vec::from_iter(sections(&body(mail), "diff --git ").map(|file| read(file, format)))
    })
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

fn read(section: &str, format: ObjectFormat) -> Result<PatchedFile> {
    let header = || section.lines().take_while(|line| !line.starts_with("@@ "));
    let notes = header().filter(|line| NOTES.iter().any(|note| line.starts_with(note)));
    let notes = notes.map(str::to_owned).collect();
    // libgit2 refuses the header of an empty file, and of a binary one with a space in its name.
    if !section.contains("\n@@ ") {
        let names = header().next().unwrap_or_default();
        let path = names.rsplit_once(" b/").map_or(names, |(_, new)| new).into();
        return Ok(PatchedFile { path, notes, hunks: Vec::new() });
    }
    libgit2::configure()?;
    let diff = Diff::from_buffer_ext(section.as_bytes(), format)?;
    let path = diff.get_delta(0).and_then(|delta| delta.new_file().path_bytes().map(lossy));
    let hunks = git2::Patch::from_diff(&diff, 0)?.as_ref().map(diff::hunks).transpose()?;
    Ok(PatchedFile { path: path.unwrap_or_default(), notes, hunks: hunks.unwrap_or_default() })
}
