//! A pull request's diff as a prompt holds it: with line numbers, and within a limit.

use std::fmt::Write;

use serde::Serialize;

use crate::{
    adapters::git::{FileDiff, Hunk, LineKind},
    services::checks::preflight,
};

/// The text that the prompt has room for.
#[derive(Default, Serialize)]
pub struct Excerpt {
    pub text: String,
    /// The files that are not in it, or not whole.
    pub left_out: Vec<String>,
}

impl Excerpt {
    /// Takes whole files up to `room` bytes: first those that `focus` names, then the smallest.
    pub fn of(files: &[FileDiff], focus: &str, room: usize) -> Self {
        let is_named = |path: &str| {
            let words = focus.split_whitespace().map(|word| word.trim_matches(['`', ',', '"']));
            words
                .map(|word| word.trim_end_matches(['/', '.']))
                .any(|word| !word.is_empty() && format!("/{path}/").contains(&format!("/{word}/")))
        };
        let mut shown = Vec::from_iter(files.iter().map(|file| (&file.path, show(file))));
        shown.sort_by_key(|(path, text)| (!is_named(path), text.len()));
        let (mut left, mut left_out) = (room, Vec::new());
        for (path, text) in &mut shown {
            if text.len() > left {
                // The start of a file is worth having only if it gets much of the room.
                let end = if left > room / 2 { text.floor_char_boundary(left) } else { 0 };
                text.truncate(text[..end].rfind('\n').map_or(0, |at| at + 1));
                left_out.push(path.to_string());
            }
            left -= text.len();
        }
        shown.sort();
        left_out.sort();
        Self { text: shown.into_iter().map(|(_, text)| text).collect(), left_out }
    }
}

/// Whether the diff shows this line of the new code.
pub fn shows(files: &[FileDiff], path: &str, line: u64) -> bool {
    let hunks = files.iter().filter(|file| file.path == path).flat_map(|file| &file.hunks);
    hunks.flat_map(numbered).any(|(number, ..)| number == Some(line))
}

fn show(file: &FileDiff) -> String {
    let mut text = format!("=== {}", file.path);
    if file.old_path != file.path {
        write!(text, ", renamed from {}", file.old_path).ok();
    }
    if file.is_deleted {
        return text + ": deleted\n";
    } else if preflight::is_lock_file(&file.path) {
        return text + ": a lock file, not shown\n";
    }
    text += if file.hunks.is_empty() { ": no change of text to show\n" } else { "\n" };
    for hunk in &file.hunks {
        writeln!(text, "@@ {}", hunk.heading()).ok();
        for (number, sign, line) in numbered(hunk) {
            let number = number.map(|it| it.to_string()).unwrap_or_default();
            writeln!(text, "{number:>5} {sign}{line}").ok();
        }
    }
    text
}

/// Each line with its number in the new code, if it is there, and its sign.
fn numbered(hunk: &Hunk) -> impl Iterator<Item = (Option<u64>, char, &str)> {
    let start = hunk.header.split(" +").nth(1).and_then(|it| it.split([',', ' ']).next());
    let mut numbers = start.and_then(|it| it.parse().ok()).unwrap_or(1)..;
    hunk.lines.iter().filter_map(move |(kind, line)| match kind {
        LineKind::Kept => Some((numbers.next(), ' ', &**line)),
        LineKind::Added => Some((numbers.next(), '+', &**line)),
        LineKind::Removed => Some((None, '-', &**line)),
        LineKind::Remark => None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(path: &str, added: usize) -> FileDiff {
        let mut lines = vec![(LineKind::Kept, "kept".into()), (LineKind::Removed, "old".into())];
        lines.extend(vec![(LineKind::Added, "new".into()); added]);
        let hunks = vec![Hunk { header: "@@ -7,2 +9,2 @@ def f():".into(), lines }];
        FileDiff { old_path: path.into(), path: path.into(), is_deleted: false, hunks }
    }

    #[test]
    fn lines_are_numbered_as_in_the_new_code() {
        let files = [file("a.py", 1)];
        let text = Excerpt::of(&files, "", 1000).text;
        assert_eq!(text, "=== a.py\n@@ def f():\n    9  kept\n      -old\n   10 +new\n");
        assert_eq!(
            [8, 9, 10, 11].map(|line| shows(&files, "a.py", line)),
            [false, true, true, false]
        );
    }

    #[test]
    fn what_does_not_fit_is_named_and_the_focus_goes_first() {
        let files = [file("big/a.py", 60), file("b.py", 50), file("Cargo.lock", 900)];
        for (focus, left_out) in [("", "big/a.py"), ("look at `big/`", "b.py")] {
            let excerpt = Excerpt::of(&files, focus, 1000);
            assert!(excerpt.left_out == [left_out] && excerpt.text.len() <= 1000, "{focus}");
        }
        let only = Excerpt::of(&[file("a.py", 500)], "", 1000);
        assert!(only.left_out == ["a.py"] && only.text.ends_with("+new\n"));
    }
}
