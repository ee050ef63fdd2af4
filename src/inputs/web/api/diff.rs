//! A task's latest patch, taken apart for reading.

use axum::Json;
use schemars::JsonSchema;
use serde::Serialize;

use super::{Answer, tasks::Named};
use crate::support::text;

const MOST_LINES: usize = 2000;
const LONGEST_LINE: usize = 500;

#[derive(Default, Serialize, JsonSchema)]
pub struct Diff {
    /// Commit by commit, so a file may come more than once.
    files: Vec<FileDiff>,
    /// Whether it goes on past the 2,000 lines that are here.
    cut: bool,
}

#[derive(Default, Serialize, JsonSchema)]
struct FileDiff {
    path: String,
    added: usize,
    removed: usize,
    /// As in a unified diff, each with its sign.
    lines: Vec<String>,
}

pub async fn diff(Named { viewer, task }: Named) -> Answer<Diff> {
    let Some(patch) = &task.outputs.patch else { return Ok(Json(Diff::default())) };
    let patch = viewer.web().store.blobs.get(task.id, patch).await?;
    Ok(Json(parse(&String::from_utf8_lossy(&patch))))
}

fn parse(mails: &str) -> Diff {
    let (mut diff, mut shown) = (Diff::default(), 0);
    let (mut is_quoted, mut in_file, mut in_hunk) = (false, false, false);
    for line in mails.lines() {
        if shown >= MOST_LINES {
            return Diff { cut: true, ..diff };
        }
        let line = match is_quoted {
            true => line.replace("=0D", "").replace("=00", "\0").replace("=3D", "="),
            false => line.into(),
        };
        if let Some(paths) = line.strip_prefix("diff --git ") {
            let path = paths.rsplit_once(" b/").map_or(paths, |(_, new)| new).into();
            diff.files.push(FileDiff { path, ..FileDiff::default() });
            (in_file, in_hunk, shown) = (true, false, shown + 1);
        } else if line.starts_with("From ") {
            (is_quoted, in_file) = (false, false);
        } else if let Some(file) = diff.files.last_mut().filter(|_| in_file && !line.is_empty()) {
            in_hunk |= line.starts_with("@@");
            let tells = ["new ", "deleted ", "rename from ", "GIT binary patch"];
            if in_hunk || tells.iter().any(|start| line.starts_with(start)) {
                file.added += usize::from(line.starts_with('+'));
                file.removed += usize::from(line.starts_with('-'));
                file.lines.push(text::clip(&line, LONGEST_LINE).into());
                shown += 1;
            }
        } else {
            is_quoted |= line == "Content-Transfer-Encoding: quoted-printable";
        }
    }
    diff
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_changes_of_each_mail_count() {
        let mail = "From 1 Mon\nContent-Transfer-Encoding: quoted-printable\n\n- a point\n---\n\
            diff --git a/a b b/a b\n--- a/a b\n+++ b/a b\n@@ -1 +1 @@\n--- x=0D\n+y =3D 1=0D\n\n";
        let Diff { files, cut } = parse(&mail.repeat(2));
        assert_eq!((files.len(), cut), (2, false));
        assert_eq!((files[0].path.as_str(), files[0].added, files[0].removed), ("a b", 1, 1));
        assert_eq!(files[0].lines, ["@@ -1 +1 @@", "--- x", "+y = 1"]);
        assert!(parse(&mail.repeat(MOST_LINES)).cut);
    }
}
