//! A task's latest patch, taken apart for reading.

use axum::Json;
use schemars::JsonSchema;
use serde::Serialize;

use super::{ApiResult, tasks::RequestedTask};
use crate::{
    adapters::git::{self, Hunk, LineKind},
    support::text,
};

const MOST_LINES: usize = 2000;
const LONGEST_LINE: usize = 500;

#[derive(Default, Serialize, JsonSchema)]
pub struct Diff {
    /// The changed files, commit by commit, so a file may come more than once.
    files: Vec<FileDiff>,
    /// Whether the diff goes on past the 2,000 lines that are here.
    cut: bool,
}

#[derive(Serialize, JsonSchema)]
struct FileDiff {
    path: String,
    added: usize,
    removed: usize,
    /// The lines as in a unified diff, each with its sign.
    lines: Vec<String>,
}

pub async fn diff(RequestedTask { viewer, task }: RequestedTask) -> ApiResult<Diff> {
    let Some(patch) = &task.outputs.patch else { return Ok(Json(Diff::default())) };
    let patch = viewer.web().store.blobs.get(task.id, patch).await?;
    let diff = shown(&String::from_utf8_lossy(&patch)).unwrap_or_else(|error| {
        // The task's page must still open, and it offers the patch itself.
        tracing::warn!("cannot show the patch of {}: {error}", task.id);
        Diff { files: Vec::new(), cut: true }
    });
    Ok(Json(diff))
}

fn shown(mails: &str) -> git::Result<Diff> {
    let (mut files, mut room) = (Vec::new(), MOST_LINES);
    for file in git::patched_files(mails) {
        // A file's name takes a line too.
        let Some(left) = room.checked_sub(1) else { return Ok(Diff { files, cut: true }) };
        let git::PatchedFile { path, notes, hunks } = file?;
        let mut all = notes.into_iter().chain(hunks.iter().flat_map(with_signs));
        let lines: Vec<String> =
            all.by_ref().take(left).map(|line| text::clip(&line, LONGEST_LINE).into()).collect();
        let count = |sign| lines.iter().filter(|line| line.starts_with(sign)).count();
        room = left - lines.len();
        files.push(FileDiff { path, added: count('+'), removed: count('-'), lines });
        if all.next().is_some() {
            return Ok(Diff { files, cut: true });
        }
    }
    Ok(Diff { files, cut: false })
}

fn with_signs(hunk: &Hunk) -> impl Iterator<Item = String> {
    let lines = hunk.lines.iter().map(|(kind, line)| match kind {
        LineKind::Kept => format!(" {line}"),
        LineKind::Removed => format!("-{line}"),
        LineKind::Added => format!("+{line}"),
        LineKind::Remark => line.clone(),
    });
    std::iter::once(hunk.header.clone()).chain(lines)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_changes_of_each_mail_count() {
        let mail = "From 1 Mon\nContent-Transfer-Encoding: quoted-printable\n\n- a point\n---\n\
            diff --git a/a b b/a b\n--- a/a b\n+++ b/a b\n@@ -1 +1 @@\n--- x=0D\n+y =3D 1=0D\n\n";
        let Diff { files, cut } = shown(&mail.repeat(2)).unwrap();
        assert_eq!((files.len(), cut), (2, false));
        assert_eq!((files[0].path.as_str(), files[0].added, files[0].removed), ("a b", 1, 1));
        assert_eq!(files[0].lines, ["@@ -1 +1 @@", "--- x", "+y = 1"]);
        assert!(!shown(&mail.repeat(MOST_LINES / 4)).unwrap().cut);
        assert!(shown(&mail.repeat(MOST_LINES / 4 + 1)).unwrap().cut);
    }
}
