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
const MOST_FILES: usize = 500;
const LONGEST_LINE: usize = 500;

#[derive(Default, Serialize, JsonSchema)]
pub struct Diff {
    /// The changed files, commit by commit, so a file may come more than once.
    files: Vec<FileDiff>,
    /// Whether the diff goes on past the 2,000 lines or the 500 files that are here.
    cut: bool,
}

#[derive(Serialize, JsonSchema)]
struct FileDiff {
    path: String,
    added: usize,
    removed: usize,
    /// The lines as in a unified diff, each with its sign.
    lines: Vec<String>,
    /// How many more follow them. `added` and `removed` count those too.
    lines_left_out: usize,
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
    let (mut files, mut all) = (Vec::new(), git::patched_files(mails));
    for file in all.by_ref().take(MOST_FILES) {
        let git::PatchedFile { path, notes, hunks } = file?;
        let kinds = || hunks.iter().flat_map(|hunk| &hunk.lines).map(|(kind, _)| kind);
        let added = kinds().filter(|kind| matches!(kind, LineKind::Added)).count();
        let removed = kinds().filter(|kind| matches!(kind, LineKind::Removed)).count();
        let length = notes.len() + hunks.len() + kinds().count();
        let lines = notes.into_iter().chain(hunks.iter().flat_map(with_signs)).take(MOST_LINES);
        let lines = Vec::from_iter(lines.map(|line| text::clip(&line, LONGEST_LINE).into()));
        files.push(FileDiff { path, added, removed, lines_left_out: length - lines.len(), lines });
    }
    share_the_room(&mut files);
    let cut = all.next().is_some() || files.iter().any(|file| file.lines_left_out > 0);
    Ok(Diff { files, cut })
}

/// Cuts the longest files, so that one of them cannot hide the others.
fn share_the_room(files: &mut [FileDiff]) {
    let (mut room, count) = (MOST_LINES, files.len());
    let mut shortest_first = Vec::from_iter(files);
    shortest_first.sort_by_key(|file| file.lines.len());
    for (index, file) in shortest_first.into_iter().enumerate() {
        let kept = file.lines.len().min(room / (count - index));
        file.lines_left_out += file.lines.drain(kept..).count();
        room -= kept;
    }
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
        assert!(!shown(&mail.repeat(MOST_FILES)).unwrap().cut);
        assert!(shown(&mail.repeat(MOST_FILES + 1)).unwrap().cut);
    }

    #[test]
    fn a_long_file_counts_whole_and_hides_no_other() {
        let new = |name: &str, length: usize| {
            let head = format!("diff --git a/{name} b/{name}\nnew file mode 100644\n--- /dev/null");
            format!("{head}\n+++ b/{name}\n@@ -0,0 +1,{length} @@\n{}", "+x\n".repeat(length))
        };
        let mail = format!("From 1 Mon\n\n---\n{}{}", new("long", 5000), new("short", 30));
        let Diff { files, cut } = shown(&mail).unwrap();
        let [long, short] = &files[..] else { panic!("{} files", files.len()) };
        assert_eq!((long.added, short.added, short.lines_left_out, cut), (5000, 30, 0, true));
        assert_eq!(long.lines.len() + short.lines.len(), MOST_LINES);
        assert!(long.lines_left_out > 3000);
    }
}
