//! The title of the pull request and the message of its commit: the agent's, or else the plan's.

use std::sync::LazyLock;

use regex::Regex;

use super::{Candidate, report};
use crate::support::text::{self, inert};

const USUAL_SUBJECT: usize = 72;
const LONGEST_BODY: usize = 4000;

/// The title of the whole change.
pub fn title(candidate: &Candidate<'_>) -> String {
    let (assignment, write_up) = (candidate.assignment, &candidate.progress().write_up);
    let earlier = assignment.starting_point.earlier_report().map(|report| &report.title);
    // A follow-up's commit is only about what it adds.
    let of_commit = write_up.commit_message.as_deref().and_then(|it| it.lines().next());
    match write_up.title.as_ref().or(earlier).map(String::as_str).or(of_commit) {
        Some(title) => inert::title(title),
        None => inert::title(&first_sentence(&assignment.document.plan.summary)),
    }
}

/// The message of the commit that this job makes.
pub fn message(candidate: &Candidate<'_>) -> String {
    let (assignment, write_up) = (candidate.assignment, &candidate.progress().write_up);
    let (start, summary) = (&assignment.starting_point, &assignment.document.plan.summary);
    let account = report::account(candidate);
    let text = match (&start.pull, &write_up.commit_message) {
        (None, _) if is_merge(candidate) => format!("Merge {}", start.base),
        (Some(_), _) if is_merge(candidate) => {
            format!("Merge {} into {}\n\n{account}", start.base, start.branch())
        }
        (_, Some(message)) => message.clone(),
        (None, None) => return whole_message(candidate),
        (Some(pull), None) => {
            let subject = match (&write_up.title, pull.asked.red.first()) {
                (Some(title), _) => inert::title(title),
                (None, Some(red)) if pull.asked.points.is_empty() => {
                    format!("Mend the failing check {}", red.context)
                }
                (None, _) => first_sentence(summary),
            };
            format!("{subject}\n\n{account}")
        }
    };
    finish(candidate, &text)
}

/// A message for the whole change as one commit.
pub fn whole_message(candidate: &Candidate<'_>) -> String {
    let (title, summary) = (title(candidate), &candidate.assignment.document.plan.summary);
    let is_said = summary.trim().trim_end_matches('.') == title;
    finish(candidate, &format!("{title}\n\n{}", if is_said { "" } else { summary }))
}

/// Whether the commit only brings the base in, and so has git's usual subject.
pub fn is_merge(candidate: &Candidate<'_>) -> bool {
    let start = &candidate.assignment.starting_point;
    match &start.pull {
        Some(pull) => pull.asked.merge.is_some(),
        None => start.is_merge() && !candidate.has_edits(),
    }
}

fn finish(candidate: &Candidate<'_>, text: &str) -> String {
    let assignment = candidate.assignment;
    let (job, bot) = (assignment.job, assignment.job.forge.identity());
    let wants_sign_off = assignment.conventions.signs_off || text.contains("\nSigned-off-by:");
    let signer = format!("{} <{}>", bot.name, bot.email);
    let signs_off = job.settings.commits.sign_off.unwrap_or(wants_sign_off);
    compose(text, job.id.issue, signs_off.then_some(&signer))
}

/// Adds the reference and the trailers. No closing word is left, so the issue cannot close before
/// the merge. Nor is a trailer by which a person would vouch for the commit.
fn compose(text: &str, issue: u64, signer: Option<&str>) -> String {
    static VOUCHES: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?i)^(?:signed-off|reviewed|acked|tested|approved)-by:").unwrap()
    });
    static TRAILER: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"^\w+(?:-\w+)+: \S").unwrap());
    static REFERENCE: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"^\w+(?: to)?:? #(\d+)\.?$").unwrap());

    let text = text::unix_lines(text);
    let mut lines = text.trim().lines().map(str::trim_end);
    let subject = inert::title(lines.next().unwrap_or_default());
    let is_own_reference =
        |line: &str| REFERENCE.captures(line).is_some_and(|it| it[1].parse() == Ok(issue));
    let mut body =
        Vec::from_iter(lines.filter(|it| !VOUCHES.is_match(it) && !is_own_reference(it)));
    let words = body.iter().rposition(|it| !it.is_empty() && !TRAILER.is_match(it));
    let trailers = body.split_off(words.map_or(0, |last| last + 1));

    let body = inert::for_history(&text::clip(body.join("\n").trim_matches('\n'), LONGEST_BODY));
    let trailers = trailers.into_iter().filter(|it| !it.is_empty()).map(inert::for_history);
    let trailers = Vec::from_iter(trailers.chain(signer.map(|it| format!("Signed-off-by: {it}"))));
    let parts = [subject, body, format!("Refs #{issue}"), trailers.join("\n")];
    Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty())).join("\n\n")
}

/// The start of a summary, cut between words to the usual length of a subject.
fn first_sentence(summary: &str) -> String {
    static END: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\.(?:$| \p{Lu})").unwrap());
    let line = inert::one_line(summary);
    let sentence = END.find(&line).map_or(&*line, |end| &line[..end.start()]);
    let clipped = text::clip(sentence, USUAL_SUBJECT);
    match clipped.rsplit_once(' ').filter(|_| clipped != sentence) {
        Some((words, _)) => format!("{}…", words.trim_end_matches([',', ';', ':'])),
        None if sentence.is_empty() => "Carry out the plan".into(),
        None => clipped.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_closes_nothing_and_only_the_bot_signs_it_off() {
        let written = "fix(@acme/ui): guard zero\r\nIt crashed. Fixes #9\r\n\r\nBREAKING CHANGE: raises\n\n\
            Closes #1\nSigned-off-by: A Maintainer <m@a.example>\nChange-Id: I12\n";
        assert_eq!(
            compose(written, 1, Some("bot <b@a.example>")),
            "fix(@acme/ui): guard zero\n\nIt crashed. Fixes (#9)\n\nBREAKING CHANGE: raises\n\n\
            Refs #1\n\nChange-Id: I12\nSigned-off-by: bot <b@a.example>"
        );
        assert_eq!(compose("WIP: Guard zero\n\n", 1, None), "Guard zero\n\nRefs #1");
    }

    #[test]
    fn a_summary_gives_its_first_sentence() {
        assert_eq!(
            first_sentence("Guard a.b, e.g. for\nzero. Add a test."),
            "Guard a.b, e.g. for zero"
        );
        assert_eq!(first_sentence(&"word, ".repeat(20)), format!("{}word…", "word, ".repeat(10)));
    }
}
