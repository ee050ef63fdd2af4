//! Reads what a follow-up is asked to do: the reviewers' points, and the CI that failed.

use std::{collections::BTreeSet, sync::LazyLock};

use regex::Regex;

use super::sources::Sources;
use crate::{
    adapters::gitea::{self, InlineComment, OptionalResponse},
    model::{
        Guidance, Permission,
        review::{FailedStatus, Point, Request, Review},
    },
    services::checks::preflight,
    support::{
        classify::classify,
        text::{self, inert},
    },
};

const POINT_BYTES: usize = 20_000;
const HUNK_BYTES: usize = 2000;
const MOST_LOGS: usize = 5;

pub struct Requests<'a> {
    pub sources: Sources<'a>,
    pub pull: u64,
}

impl Requests<'_> {
    /// Each `/revise` and requested review, with every open inline comment that is not among the
    /// `answered`.
    pub async fn points(
        &self,
        review: &Review,
        answered: &BTreeSet<u64>,
    ) -> gitea::Result<Vec<Point>> {
        let (sources, me) = (self.sources, self.sources.forge.me().id);
        let shown =
            |words: &str| text::clip_middle(&sources.shown(words), POINT_BYTES).into_owned();
        let general =
            |by: &str, words: &str| Point { by: by.into(), text: shown(words), ..Point::default() };
        let (mut points, mut inline) = (Vec::new(), Vec::<InlineComment>::new());
        let pull = sources.repo().pull(self.pull);
        for written in pull.reviews().await? {
            let is_in = |requests: &[Request]| {
                requests
                    .iter()
                    .any(|it| matches!(it, Request::Review { id, .. } if *id == written.id))
            };
            if is_in(&review.taken) {
                let entry = written.timeline_entry();
                points.push(Point { entry, ..general(&written.user.login, &written.body) });
            } else if is_in(&review.waiting) || written.dismissed || written.is_draft() {
                continue;
            }
            if written.comments_count > 0 {
                let comments =
                    pull.inline_comments(written.id).await.none_if_404()?.unwrap_or_default();
                // Gitea marks only one comment of a resolved thread.
                let resolved = comments.iter().filter(|it| it.resolver.is_some());
                let resolved = Vec::from_iter(resolved.map(InlineComment::spot));
                inline.extend(comments.into_iter().filter(|it| !resolved.contains(&it.spot())));
            }
        }
        for request in &review.taken {
            if let Request::Revise(note) = request {
                points.push(general(&note.by, &note.text));
            }
        }

        inline.sort_by_key(|it| (it.spot(), it.id));
        let mut rights = sources.rights();
        for thread in inline.chunk_by(|one, next| one.spot() == next.spot()) {
            let mut earlier = Vec::new();
            for comment in thread {
                let is_own = comment.user.id == me;
                // Anyone can reply in a review's thread.
                if !is_own
                    && rights.permission(&comment.user, sources.settings).await?
                        != Permission::Allowed
                {
                    continue;
                }
                let point = general(&comment.user.login, &comment.body);
                if is_own || answered.contains(&comment.id) {
                    earlier.push(Guidance { by: point.by, text: point.text });
                    continue;
                }
                points.push(Point {
                    line: Some(comment.line()).filter(|line| *line > 0),
                    on_old_code: comment.position == 0,
                    hunk: text::clip_middle(&comment.diff_hunk, HUNK_BYTES).into(),
                    path: Some(comment.path.clone()),
                    comment: Some(comment.id),
                    earlier: std::mem::take(&mut earlier),
                    ..point
                });
            }
        }
        points.retain(|point| !point.text.is_empty());
        Ok(points)
    }

    pub async fn red_statuses(&self, head: &str) -> anyhow::Result<Vec<FailedStatus>> {
        static TIMESTAMP: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"(?m)^\d{4}-\d\d-\d\dT[\d:.]+Z ").unwrap());

        let (repo, mut red) = (self.sources.repo(), Vec::new());
        for status in repo.statuses(head).await?.iter().filter(|status| status.has_failed()) {
            let log = if red.len() < MOST_LOGS { repo.job_log(head, status).await } else { None };
            let secrets = self.sources.secrets.clone();
            let digest = move |log: Vec<u8>| {
                let found = classify(
                    &secrets.redact(&TIMESTAMP.replace_all(&String::from_utf8_lossy(&log), "")),
                );
                (preflight::mask(&found.hint), preflight::mask(&found.excerpt))
            };
            let short = |words: &str| text::clip(&inert::one_line(words), 300).into();
            let log = tokio::task::spawn_blocking(|| log.map(digest)).await?;
            red.push(FailedStatus {
                context: short(&status.context),
                description: short(&status.description),
                log,
            });
        }
        Ok(red)
    }
}

/// Gives each point the last paragraph of `account` that starts with its number. Returns the rest.
pub fn hand_out_answers(points: &mut [Point], account: &str) -> String {
    static NUMBERED: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?i)^[-*# ]{0,4}(?:point )?(\d+)\**[.):]\**\s+").unwrap());

    let (mut rest, mut answered) = (Vec::from_iter(account.lines()), BTreeSet::new());
    for start in (0..rest.len()).rev() {
        let Some(found) = NUMBERED.captures(rest[start]) else { continue };
        let index = found[1].parse::<usize>().ok().and_then(|number| number.checked_sub(1));
        let Some(point) =
            index.filter(|index| answered.insert(*index)).and_then(|it| points.get_mut(it))
        else {
            continue;
        };
        let goes_on = |line: &&&str| !line.trim().is_empty() && !NUMBERED.is_match(line);
        let end = start + 1 + rest[start + 1..].iter().take_while(goes_on).count();
        let lines = Vec::from_iter(rest.splice(start..end, [""]).map(str::trim_end));
        let words = [&lines[0][found[0].len().min(lines[0].len())..]]
            .into_iter()
            .chain(lines[1..].iter().copied());
        point.answer = Some(Vec::from_iter(words.map(str::trim)).join(" "));
    }
    rest.dedup_by(|line, before| line.is_empty() && before.is_empty());
    rest.join("\n").trim().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_answer_counts_and_nothing_else_is_lost() {
        let mut points = vec![Point::default(); 3];
        hand_out_answers(&mut points, "1. Added a file.\n3. Later.");
        let rest = hand_out_answers(
            &mut points,
            "1. Summary\n\n**2.** Renamed\n   it.\n1) Took it out.\n\n7. Odd",
        );
        let answers = Vec::from_iter(points.iter().flat_map(|it| it.answer.as_deref()));
        assert_eq!(answers, ["Took it out.", "Renamed it.", "Later."]);
        assert_eq!(rest, "1. Summary\n\n7. Odd");
    }
}
