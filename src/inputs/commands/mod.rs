//! The one way by which a command from outside Gitea reaches a task.

pub mod forward;

use std::sync::Arc;

use crate::{
    adapters::gitea::User,
    inputs::sync::{GiteaSync, Thread},
    model::{CommandSource, OPERATOR, Person, RelayedCommand, Reply, TaskId, command::Command},
};

pub struct Request<'a> {
    /// The sender, or `None` for whoever has the admin token.
    pub user: Option<&'a User>,
    pub via: CommandSource,
    pub task: TaskId,
    /// The number of the plan that the sender was shown.
    pub plan: Option<u32>,
    pub command: Command,
}

/// Applies the command with its sender's current rights. Only the leader may call this. Returns the
/// reason if a command from the dashboard is refused.
pub async fn relay(sync: &Arc<GiteaSync>, request: Request<'_>) -> anyhow::Result<Option<Reply>> {
    let Request { user, via, task, plan, command } = request;
    // Read the issue first: an approval must see its latest text, and follow its comments.
    let thread = Thread { repo: task.repo, number: task.issue };
    anyhow::ensure!(sync.read_issue(thread).await, "the issue cannot be read");
    let is_for_a_plan = !matches!(
        command,
        Command::Cancel | Command::Retry { .. } | Command::Verify | Command::Set(..)
    );
    let (permission, settings) = sync.forge.permission_in(user, task.repo).await?;
    let command =
        sync.forge.policy.check_command(settings.as_ref().ok(), settings.as_ref().err(), command);
    let (_turn, crowded) = sync.check_task_limit(task).await?;
    let command = command.and_then(|it| crowded.filter(|_| it.opens_a_task()).map_or(Ok(it), Err));
    let by = Person { login: user.map_or(OPERATOR, |user| &user.login).into(), permission };
    let (at, plan) = (jiff::Timestamp::now(), plan.filter(|_| is_for_a_plan));
    Ok(sync.store.apply_command(task, RelayedCommand { via, at, by, plan, command }).await?)
}
