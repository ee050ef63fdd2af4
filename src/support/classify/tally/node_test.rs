//! `node --test` with its two usual reporters, and tape, which writes TAP too.

use std::collections::HashMap;

use super::{Log, SEPARATOR, Tally, groups, number, pattern};

/// The suites that are open, each with its indentation.
#[derive(Default)]
struct Suites<'a>(Vec<(usize, &'a str)>);

impl<'a> Suites<'a> {
    /// Closes all that are as deep as `indent`, and returns the one at that very depth.
    fn close(&mut self, indent: &str) -> Option<&'a str> {
        let outer = self.0.iter().take_while(|(depth, _)| *depth < indent.len()).count();
        self.0.drain(outer..).next().filter(|(depth, _)| *depth == indent.len()).map(|it| it.1)
    }

    fn open(&mut self, indent: &str, title: &'a str) {
        self.close(indent);
        self.0.push((indent.len(), title));
    }

    fn path_to(&self, title: &str) -> String {
        Vec::from_iter(self.0.iter().map(|it| it.1).chain([title])).join(SEPARATOR)
    }
}

pub fn tap(log: &Log) -> Tally {
    let is_nested = log.count(pattern!(r"^# (?:Subtest: |duration_ms )")) > 0;
    if is_nested { nested_tap(log) } else { tape(log) }
}

fn nested_tap(log: &Log) -> Tally {
    let (mut tally, mut suites, mut parents) = (Tally::default(), Suites::default(), 0);
    for (at, line) in log.lines.iter().enumerate() {
        if let Some([indent, title]) = groups(pattern!(r"^( *)# Subtest: (.*)$"), line) {
            suites.open(indent, title);
        } else if let Some([indent, title]) = groups(pattern!(r"^( *)not ok \d+ - (.*)$"), line)
            && !title.contains(" # TODO")
        {
            suites.close(indent);
            let inner = format!("{indent}  ");
            let facts = log.lines[at + 1..].iter().take_while(|it| it.trim() != "...").take(100);
            let fact = |key: &str| {
                let mut own = facts.clone().filter_map(|line| line.strip_prefix(&inner));
                own.find_map(|line| line.strip_prefix(key)).map(|value| value.trim_matches('\''))
            };
            let is_suite = fact("type: ") == Some("suite");
            match fact("failureType: ") {
                Some("subtestsFailed") => parents += u32::from(!is_suite),
                Some("hookFailed" | "cancelledByParent") => tally.in_doubt = true,
                _ if is_suite || fact("exitCode: ").is_some() => tally.in_doubt = true,
                _ => {
                    let test = suites.path_to(title).replace("\\#", "#");
                    match fact("location: ").and_then(|place| place.rsplitn(3, ':').last()) {
                        Some(file) => tally.name(&[file, &test].join(SEPARATOR)),
                        None => tally.name(&test),
                    }
                }
            }
        } else if let Some([passed]) = groups(pattern!(r"^# pass (\d+)$"), line) {
            tally.count(at, number(passed), 0);
        } else if let Some([failed]) = groups(pattern!(r"^# fail (\d+)$"), line) {
            tally.count(at, 0, number(failed));
        }
    }
    // Node counts a test as failed also when only its subtest is.
    tally.failed = tally.failed.saturating_sub(parents);
    tally
}

/// tape counts assertions, under a comment that holds their test's title.
fn tape(log: &Log) -> Tally {
    let (mut tally, mut title) = (Tally::default(), None);
    let (mut uses, mut not_ok) = (HashMap::<_, u32>::new(), 0);
    if log.count(pattern!(r"^TAP version \d+$")) == 0 {
        return tally;
    }
    for (at, line) in log.lines.iter().enumerate() {
        if let Some([failed]) = groups(pattern!(r"^# fail +(\d+)$"), line) {
            tally.count(at, 0, number(failed));
        } else if let Some(comment) = line.strip_prefix("# ") {
            title = Some(comment);
            *uses.entry(comment).or_default() += 1;
        } else if let Some([not]) = groups(pattern!(r"^(not )?ok \d+"), line)
            && !pattern!(" # (?:SKIP|TODO)").is_match(line)
        {
            not_ok += u32::from(!not.is_empty());
            match title {
                _ if not.is_empty() => tally.count(at, 1, 0),
                Some(title) => tally.name(title),
                None => tally.in_doubt = true,
            }
        }
    }
    let is_shared = |name: &String| uses.get(name.as_str()) > Some(&1);
    tally.in_doubt |= not_ok != tally.failed || tally.names.iter().any(is_shared);
    tally.failed = tally.names.len() as u32;
    tally
}

/// The tree of tests has a failure's suites, and the list below the summary has its file.
pub fn spec(log: &Log) -> Tally {
    let failure = pattern!(r"^( *)✖ (.+) \(([\d.]+)ms\)$");
    let (mut tally, mut suites) = (Tally::default(), Suites::default());
    let (mut in_tree, mut parents, mut listed) = (Vec::new(), 0, 0);
    for (at, line) in log.lines.iter().enumerate() {
        if let Some([indent, title, time]) = groups(failure, line) {
            let place = pattern!(r"^test at (.+):\d+:\d+$");
            let Some([file]) = log.above(at).next().and_then(|line| groups(place, line)) else {
                match suites.close(indent) == Some(title) {
                    true => parents += 1,
                    false => in_tree.push(((title, time), suites.path_to(title))),
                }
                continue;
            };
            // A suite is listed for an error of its own, and a file if it did not load.
            match in_tree.iter().position(|(key, _)| *key == (title, time)) {
                Some(index) if !title.ends_with(file) => {
                    tally.name(&[file, &in_tree.remove(index).1].join(SEPARATOR));
                    listed += 1;
                }
                _ => tally.in_doubt = true,
            }
        } else if let Some([indent, _]) = groups(pattern!(r"^( *)[▶✔] (.+) \([\d.]+ms\)"), line)
        {
            suites.close(indent);
        } else if let Some([indent, title]) = groups(pattern!(r"^( *)▶ (.+)$"), line) {
            suites.open(indent, title);
        } else if let Some([passed]) = groups(pattern!(r"^ℹ pass (\d+)$"), line) {
            tally.count(at, number(passed), 0);
        } else if let Some([failed]) = groups(pattern!(r"^ℹ fail (\d+)$"), line) {
            tally.count(at, 0, number(failed));
        }
    }
    // The count includes a failure's parents that are tests, and the tree shows them like suites.
    if (listed..=listed + parents).contains(&tally.failed) && in_tree.is_empty() {
        tally.failed = listed;
    } else {
        tally.in_doubt |= tally.failed > 0 || listed > 0;
    }
    tally
}
