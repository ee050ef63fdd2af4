//! Finds the commands in reviews and in the threads on lines, which the timeline does not hold.

use std::collections::HashMap;

use super::timeline::Reader;
use crate::{
    adapters::gitea::{InlineComment, OptionalResponse, Review, TimelineEntry},
    model::{
        Event, Place, ThreadAction,
        command::{Command, Mistake},
    },
};

impl Reader<'_> {
    /// Returns what a review asks of the bot. A follow-up job reads its inline comments later.
    pub(super) async fn review(
        &mut self,
        pull: u64,
        entry: &TimelineEntry,
    ) -> anyhow::Result<Vec<ThreadAction>> {
        let api = self.forge.gitea.repo(self.repository).pull(pull);
        let (id, is_own_pull) = (entry.review_id, pull != self.issue.number);
        let review = api.review(id).await.none_if_404()?;
        if is_own_pull && review.as_ref().is_some_and(Review::asks_for_changes) {
            let by = self.person(&entry.user).await?;
            return Ok(vec![ThreadAction::AskedForChanges { by, review: id }]);
        }
        let commands = self.commands_in(&entry.body, entry.created_at, entry.updated_at);
        let mut acts = self.commanded(&entry.user, Place::Review { review: id }, commands).await?;
        if review.is_some_and(|review| review.comments_count > 0) {
            let mut comments = api.inline_comments(id).await.none_if_404()?.unwrap_or_default();
            comments.retain(|comment| comment.user.id == entry.user.id && comment.id < entry.id);
            comments.sort_by_key(|comment| comment.id);
            for comment in &comments {
                // Its author may have edited it in the draft, so its own times say nothing.
                let commands = self.commands_in(&comment.body, entry.created_at, entry.created_at);
                acts.extend(self.on_line(id, comment, commands).await?);
            }
        }
        Ok(acts)
    }

    /// Reads the replies on lines. `counts` has how many comments each review had at the last read.
    pub async fn replies(
        &mut self,
        pull: u64,
        reviews: &[Review],
        counts: &mut HashMap<u64, u64>,
    ) -> anyhow::Result<Vec<Event>> {
        let (api, me) = (self.forge.gitea.repo(self.repository).pull(pull), self.forge.me().id);
        let mut replies = Vec::new();
        for review in reviews.iter().filter(|review| review.comments_count > 1) {
            let Some(submitted) = review.timeline_entry() else { continue };
            if counts.insert(review.id, review.comments_count) != Some(review.comments_count) {
                let all = api.inline_comments(review.id).await.none_if_404()?.unwrap_or_default();
                let is_reply = |it: &InlineComment| {
                    it.id > submitted && it.user.id != me && it.created_at >= self.since.side_jobs
                };
                replies.extend(all.into_iter().filter(is_reply).map(|reply| (review.id, reply)));
            }
        }
        replies.sort_by_key(|(_, reply)| reply.id);
        let mut events = Vec::new();
        for (review, reply) in &replies {
            let commands = self.commands_in(&reply.body, reply.created_at, reply.updated_at);
            let acts = self.on_line(*review, reply, commands).await?;
            if !acts.is_empty() {
                events.push(Event::PostRead {
                    thread: pull,
                    id: reply.id,
                    at: reply.created_at,
                    acts,
                });
            }
        }
        Ok(events)
    }

    async fn on_line(
        &mut self,
        review: u64,
        comment: &InlineComment,
        mut commands: Vec<Result<Command, Mistake>>,
    ) -> anyhow::Result<Vec<ThreadAction>> {
        for command in &mut commands {
            // It needs no words, since the follow-up reads the comment itself, with its line.
            if matches!(command, Ok(Command::Revise { .. }) | Err(Mistake::ReviseWhat)) {
                *command = Ok(Command::Revise { what: String::new() });
            }
        }
        self.commanded(&comment.user, Place::Line { review, comment: comment.id }, commands).await
    }
}
