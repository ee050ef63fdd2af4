//! Reads git's unified diff into files, hunks and lines.

#[derive(Default)]
pub struct File<'a> {
    /// The two are the same, except in a rename.
    pub old_path: String,
    pub path: String,
    pub is_deleted: bool,
    pub hunks: Vec<Hunk<'a>>,
}

pub struct Hunk<'a> {
    /// The line above the hunk that git takes for the enclosing function.
    pub heading: &'a str,
    pub lines: Vec<(Change, &'a str)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Kept,
    Removed,
    Added,
}

impl File<'_> {
    pub fn changed_lines(&self) -> impl Iterator<Item = (Change, &str)> {
        let lines = self.hunks.iter().flat_map(|hunk| hunk.lines.iter().copied());
        lines.filter(|(change, _)| *change != Change::Kept)
    }
}

pub fn parse(diff: &str) -> Vec<File<'_>> {
    let mut files: Vec<File> = Vec::new();
    for line in diff.lines() {
        if let Some(both) = line.strip_prefix("diff --git ") {
            // The two names are equally long, except in a rename, which spells them out below.
            let path = unquote(both.get(..both.len() / 2).unwrap_or_default());
            let path = path.split_once('/').map_or("", |(_prefix, path)| path).to_owned();
            files.push(File { old_path: path.clone(), path, ..File::default() });
        } else if let Some(file) = files.last_mut() {
            read(file, line);
        }
    }
    files
}

fn read<'a>(file: &mut File<'a>, line: &'a str) {
    if let Some(range) = line.strip_prefix("@@ ") {
        let heading = range.split_once("@@ ").map_or("", |(_, heading)| heading);
        file.hunks.push(Hunk { heading, lines: Vec::new() });
    } else if let Some(hunk) = file.hunks.last_mut() {
        let (change, text) = match line.split_at_checked(1) {
            Some(("+", text)) => (Change::Added, text),
            Some(("-", text)) => (Change::Removed, text),
            Some((" ", text)) => (Change::Kept, text),
            _ => return,
        };
        hunk.lines.push((change, text.trim_start_matches('\u{feff}')));
    } else if let Some(path) = line.strip_prefix("rename from ") {
        file.old_path = unquote(path);
    } else if let Some(path) = line.strip_prefix("rename to ") {
        file.path = unquote(path);
    } else if let Some(path) = line.strip_prefix("copy to ") {
        (file.old_path, file.path) = (unquote(path), unquote(path));
    } else {
        file.is_deleted |= line.starts_with("deleted file");
    }
}

/// Undoes the C-style quoting that git gives unusual names.
fn unquote(name: &str) -> String {
    let Some(quoted) = name.strip_prefix('"').and_then(|name| name.strip_suffix('"')) else {
        return name.to_owned();
    };
    let mut bytes = quoted.bytes();
    let mut plain = Vec::new();
    while let Some(byte) = bytes.next() {
        plain.push(match (byte == b'\\').then(|| bytes.next()).flatten() {
            None => byte,
            Some(b't') => b'\t',
            Some(b'n') => b'\n',
            Some(b'r') => b'\r',
            Some(first @ b'0'..=b'3') => {
                bytes.by_ref().take(2).fold(first & 7, |value, digit| value << 3 | digit & 7)
            }
            Some(escaped) => escaped,
        });
    }
    String::from_utf8_lossy(&plain).into_owned()
}
