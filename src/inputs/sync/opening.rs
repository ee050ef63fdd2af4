//! What a thread's opening post asks of the bot: an answer, or a review.

use super::timeline::Reader;
use crate::model::{Event, Permission, Place, SideKey, ThreadAction, command::Command};

impl Reader<'_> {
    /// Only for a thread with no trigger, since a task's plan answers its issue.
    pub async fn opening(&mut self) -> anyhow::Result<Vec<Event>> {
        let (issue, at, task) = (self.issue, self.issue.created_at, self.task);
        if at < self.since.side_jobs
            || self.repository.imported(at)
            || issue.user.id == self.forge.me().id
        {
            return Ok(Vec::new());
        }
        let is_due = |id| task.is_none_or(|task| !task.handled.posts.contains(&id));
        let mut commands = self.commands_in(&issue.body, at, at);
        commands.retain(|it| matches!(it, Ok(Command::Ask { .. } | Command::Review { .. })));
        let asks_for_review = commands.iter().any(|it| matches!(it, Ok(Command::Review { .. })));
        let mut posts = Vec::new();
        if is_due(SideKey::OPENING) {
            posts.push((
                SideKey::OPENING,
                self.commanded(&issue.user, Place::Thread, commands).await?,
            ));
        }
        if is_due(SideKey::AUTOMATIC_REVIEW) && issue.pull_request.is_some() && !asks_for_review {
            posts.push((SideKey::AUTOMATIC_REVIEW, Vec::from_iter(self.automatic_review().await?)));
        }
        posts.retain(|(_, acts)| !acts.is_empty());
        let event = |(id, acts)| Event::PostRead { thread: issue.number, id, at, acts };
        Ok(posts.into_iter().map(event).collect())
    }

    /// A draft waits until it is ready, and a fork's code is run only on somebody's command.
    async fn automatic_review(&mut self) -> anyhow::Result<Option<ThreadAction>> {
        if !self.load_settings().await?.review.auto {
            return Ok(None);
        }
        let pull = self.forge.gitea.repo(self.repository).pull(self.issue.number).get().await?;
        let by = self.person(&self.issue.user).await?;
        let is_wanted = pull.is_open() && !pull.draft && pull.own_branch().is_some();
        let command = Ok(Command::Review { focus: String::new() });
        Ok((is_wanted && by.permission == Permission::Allowed)
            .then_some(ThreadAction::CommandedAt { place: Place::Thread, by, command }))
    }
}
