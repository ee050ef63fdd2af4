//! Tells the bot's lines in a pull request's description from people's, so that theirs are kept.
//!
//! A hidden line holds a short digest of each line that the bot wrote. The description thus says
//! all that a rewrite needs, also one that is repeated after a kill.

use std::{borrow::Borrow, ops::RangeInclusive};

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use similar::{Algorithm, DiffTag, capture_diff_slices};

use crate::{services::forge::marker::Marker, support::text::inert};

const DIGESTS: &str = "lines";
const DIGEST_CHARS: usize = 4;
/// How the bot's part of a description ends.
const LAST_WORDS: &str = "request changes for more work, or close to cancel.";

/// What people have made of a description.
#[derive(Default)]
pub struct Edits {
    above: String,
    /// What they wrote among the bot's lines, and after them.
    passages: Vec<Passage>,
    /// The task list items that they have ticked or unticked, as they now stand.
    toggled: Vec<String>,
    /// The digests of the bot's lines that they have deleted or changed.
    removed: Vec<Vec<u8>>,
}

struct Passage {
    /// The digest of the bot's line before it. `None` if it ends the description.
    after: Option<Vec<u8>>,
    /// With the empty lines around it, which say whether it is a paragraph of its own.
    lines: Vec<String>,
}

impl Edits {
    /// `summary` is the plan's, with which a description without digests began.
    pub fn of(body: &str, summary: &str) -> Self {
        let digests = body.lines().rev().filter_map(Marker::of).find(|it| it.kind == DIGESTS);
        let is_marker =
            |line: &&str| Marker::of(line).is_some_and(|it| [DIGESTS, "pull"].contains(&it.kind));
        let lines = Vec::from_iter(body.lines().filter(|line| !is_marker(line)));
        // For each line that is the bot's, the digest that it had.
        let mut own = vec![None; lines.len()];
        let (mut toggled, mut removed) = (Vec::new(), Vec::new());
        match digests {
            Some(Marker { id, .. }) => {
                let ours = Vec::from_iter(id.as_bytes().chunks(DIGEST_CHARS).map(Vec::from));
                let written =
                    Vec::from_iter((0..lines.len()).filter(|at| !lines[*at].trim().is_empty()));
                let mut now = Vec::new();
                for line in written.iter().map(|at| lines[*at]) {
                    let (own, other) = (
                        digest(line).into_bytes(),
                        toggle(line).map(|it| digest(&it).into_bytes()),
                    );
                    let before = other.filter(|other| ours.contains(other) && !ours.contains(&own));
                    toggled.extend(before.is_some().then(|| line.trim_end().to_owned()));
                    now.push(before.unwrap_or(own));
                }
                let changes = capture_diff_slices(Algorithm::Myers, &ours, &now);
                let same = changes.iter().filter(|it| it.tag() == DiffTag::Equal);
                for at in same.flat_map(|it| it.new_range()) {
                    own[written[at]] = Some(now[at].clone());
                }
                removed.extend(ours.into_iter().filter(|it| !now.contains(it)));
            }
            None => {
                if let Some(ours) = part_without_digests(&lines, summary) {
                    own[ours].fill(Some(Vec::new()));
                }
            }
        }

        let first = own.iter().position(Option::is_some).unwrap_or(lines.len());
        let mut passages = Vec::<Passage>::new();
        for (line, own) in lines.iter().zip(own).skip(first) {
            match (own, passages.last_mut()) {
                (None, Some(passage)) => passage.lines.push(line.to_string()),
                (after, _) => passages.push(Passage { after, lines: Vec::new() }),
            }
        }
        if let Some(last) = passages.last_mut() {
            last.after = None;
        }
        passages.retain(|it| !trimmed(&it.lines).is_empty());
        Self { above: trimmed(&lines[..first]), passages, toggled, removed }
    }

    /// The description with `ours` as the bot's part. The pull request's marker is to follow it.
    pub fn around(&self, ours: &str) -> String {
        let digests =
            String::from_iter(ours.lines().filter(|it| !it.trim().is_empty()).map(digest));
        let as_toggled = |line: &str| {
            toggle(line).filter(|it| self.toggled.contains(it)).unwrap_or_else(|| line.into())
        };
        // Quotes hold the bot's verdict, and the other signs hold the text together.
        let is_removed = |line: &&str| {
            !line.trim_start().starts_with(['>', '|', '`', '<'])
                && line.contains(char::is_alphanumeric)
                && self.removed.contains(&digest(line).into_bytes())
        };
        // A passage stays behind its line. If that is gone, or not the only such, it goes below.
        let is_its_place = |passage: &Passage, line: &str| {
            passage.after.as_deref() == Some(digest(line).as_bytes())
                && ours.lines().filter(|it| it.trim() == line.trim()).count() == 1
        };
        let (mut lines, mut below) = (Vec::new(), Vec::from_iter(&self.passages));
        let mut has_gap = false;
        for line in ours.lines().filter(|it| !is_removed(it)) {
            if has_gap && line.trim().is_empty() {
                continue;
            }
            lines.push(as_toggled(line));
            has_gap = false;
            for passage in below.extract_if(.., |it| is_its_place(it, line)) {
                lines.extend(passage.lines.iter().cloned());
                has_gap = lines.last().is_some_and(|it| it.trim().is_empty());
            }
        }
        let below = below.iter().map(|it| trimmed(&it.lines));
        let text = paragraphs([self.above.clone(), trimmed(&lines)].into_iter().chain(below));
        Marker { kind: DIGESTS, id: &digests }.below(&text)
    }
}

/// The bot's lines in a description of the first release. If people have reworded its opening, all
/// that stands above the closing line is theirs.
fn part_without_digests(lines: &[&str], summary: &str) -> Option<RangeInclusive<usize>> {
    let words = |line: &str| String::from_iter(line.chars().filter(|it| it.is_alphanumeric()));
    let opening = words(inert::prose(summary).trim().lines().next().unwrap_or_default());
    let opens = |it: &&str| {
        it.trim() == "> [!WARNING]"
            || it.starts_with("Closes #")
            || !opening.is_empty() && words(it) == opening
    };
    let last = lines.iter().rposition(|it| it.trim_end().ends_with(LAST_WORDS))?;
    Some(lines[..last].iter().position(opens).unwrap_or(last)..=last)
}

fn digest(line: &str) -> String {
    STANDARD_NO_PAD.encode(&crc32fast::hash(line.trim().as_bytes()).to_be_bytes()[..3])
}

/// A task list item with its box the other way.
fn toggle(line: &str) -> Option<String> {
    let words = line.trim_start_matches(|it: char| "->. ".contains(it) || it.is_ascii_digit());
    let (start, (ticked, rest)) = (&line[..line.len() - words.len()], words.split_at_checked(4)?);
    let other = match ticked {
        "[ ] " => "[x] ",
        "[x] " | "[X] " => "[ ] ",
        _ => return None,
    };
    Some(format!("{start}{other}{}", rest.trim_end()))
}

fn trimmed(lines: &[impl Borrow<str>]) -> String {
    lines.join("\n").trim_start_matches('\n').trim_end().into()
}

fn paragraphs(parts: impl IntoIterator<Item = String>) -> String {
    Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty())).join("\n\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(body: &str) -> &str {
        body.split_once("\n\n<!-- samovar:").unwrap().0
    }

    #[test]
    fn what_people_write_and_tick_outlasts_every_rewrite() {
        let first = Edits::default()
            .around("It raises.\n\n```text\nold\n```\n\n- [ ] Docs\n- [ ] Tests\n\nEnd.");
        let edited = format!("For 2.0\n\n{first}\n\n<!-- samovar:pull 1 -->\nCloses #5")
            .replace("- [ ] Docs", "```\nmine\n\n  too\n```\n- [x] Docs")
            .replace('\n', "\r\n");
        let second = "It returns None.\n\n- [ ] Docs\n- [ ] Tests\n\nEnd.";
        let rewritten = Edits::of(&edited, "").around(second);
        assert_eq!(
            shown(&rewritten),
            "For 2.0\n\nIt returns None.\n\n- [x] Docs\n- [ ] Tests\n\nEnd.\n\n```\nmine\n\n  too\n```\n\nCloses #5"
        );
        assert_eq!(Edits::of(&rewritten, "").around(second), rewritten);
    }

    #[test]
    fn a_reworded_sentence_stays_in_its_section() {
        let ours = "## Why\n\nIt crashed.\n\n## How\n\n- A guard\n- A test\n\nEnd.";
        let theirs =
            ours.replace("It crashed.", "It lost data.").replace("guard\n", "guard\n- Docs\n");
        let mut body = Edits::default().around(ours).replace(ours, &theirs);
        for _ in 0..2 {
            body = Edits::of(&body, "").around(&ours.replace("End.", "New end."));
            assert_eq!(shown(&body), theirs.replace("End.", "New end."));
        }
    }

    #[test]
    fn without_digests_the_bots_part_runs_from_the_summary_to_its_last_words() {
        let old = format!(
            "Mine\n\nGuard zero\n\nIt raises.\n\nMerge, {LAST_WORDS}\n\n<!-- samovar:pull 1 -->\nAlso mine"
        );
        assert_eq!(shown(&Edits::of(&old, "Guard zero").around("New")), "Mine\n\nNew\n\nAlso mine");
        assert_eq!(shown(&Edits::of("All mine", "Guard zero").around("New")), "All mine\n\nNew");

        let old = format!("Mine\n\nMend `#3` in a\\_b\n\nCloses #1\n\nMerge, {LAST_WORDS}");
        assert_eq!(shown(&Edits::of(&old, "Mend #3 in a_b").around("New")), "Mine\n\nNew");
        assert_eq!(
            shown(&Edits::of(&old, "Other words").around("New")),
            "Mine\n\nMend `#3` in a\\_b\n\nNew"
        );
    }

    #[test]
    fn a_deleted_line_stays_out_unless_it_is_the_verdict() {
        let ours = "Why.\nCloses #1\n> Not verified\nEnd.";
        let mut body = Edits::default().around(ours).replace("Closes #1\n> Not verified\n", "");
        for _ in 0..2 {
            body = Edits::of(&body, "").around(ours);
            assert_eq!(shown(&body), "Why.\n> Not verified\nEnd.");
        }
    }
}
