//! The one way by which a command from outside Gitea reaches a task.

pub mod orders;

use std::sync::Arc;

use crate::{
    adapters::gitea::User,
    inputs::sync::{Intake, Thread},
    model::{OPERATOR, Person, Relay, Reply, TaskId, Via, command::Command},
};

pub struct Request<'a> {
    /// `None` for whoever has the admin token.
    pub user: Option<&'a User>,
    pub via: Via,
    pub task: TaskId,
    /// The plan that its sender was shown.
    pub plan: Option<u32>,
    pub command: Command,
}

/// Applies it with its sender's rights at this moment. Only the node that leads may call this.
/// Gives the reason if a command from the dashboard is refused.
pub async fn relay(intake: &Arc<Intake>, request: Request<'_>) -> anyhow::Result<Option<Reply>> {
    let Request { user, via, task, plan, command } = request;
    // An approval must meet the issue's latest text, and come after what was said there.
    let thread = Thread { repo: task.repo, number: task.issue };
    anyhow::ensure!(intake.look(thread).await, "the issue cannot be read");
    let is_for_a_plan =
        !matches!(command, Command::Cancel | Command::Retry { .. } | Command::Set(..));
    let (standing, settings) = intake.forge.standing_in(user, task.repo).await?;
    let command =
        intake.forge.policy.check_command(settings.as_ref().ok(), settings.as_ref().err(), command);
    let (_turn, crowded) = intake.room_for(task).await?;
    let command = command.and_then(|it| crowded.filter(|_| it.opens_a_task()).map_or(Ok(it), Err));
    let by = Person { login: user.map_or(OPERATOR, |user| &user.login).into(), standing };
    let (at, plan) = (jiff::Timestamp::now(), plan.filter(|_| is_for_a_plan));
    Ok(intake.store.apply_command(task, Relay { via, at, by, plan, command }).await?)
}
