//! The one way by which a command from outside Gitea reaches a task.

use std::sync::Arc;

use futures::{StreamExt, stream};

use crate::{
    adapters::gitea::{self, Answer, User},
    app::bot::Bot,
    inputs::sync::{self, Intake, Thread},
    model::{Event, OPERATOR, Person, Relay, Standing, Task, TaskId, Via, command::Command},
    services::{forge::Rights, repo_settings::RepoSettings},
    support::settings::Problem,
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
pub async fn relay(bot: &Bot, intake: &Arc<Intake>, request: Request<'_>) -> anyhow::Result<Task> {
    let Request { user, via, task, plan, command } = request;
    // An approval must meet the issue's latest text, and come after what was said there.
    let thread = Thread { repo: task.repo, number: task.issue };
    anyhow::ensure!(intake.look(thread).await, "the issue cannot be read");
    let is_for_a_plan =
        !matches!(command, Command::Cancel | Command::Retry { .. } | Command::Set(..));
    let (standing, settings) = rights(bot, user, task.repo).await?;
    let command =
        sync::within_bounds(bot, settings.as_ref().ok(), settings.as_ref().err(), command);
    let (_turn, crowded) = intake.room_for(task).await?;
    let command = command.and_then(|it| crowded.filter(|_| it.opens_a_task()).map_or(Ok(it), Err));
    let by = Person { login: user.map_or(OPERATOR, |user| &user.login).into(), standing };
    let (at, plan) = (jiff::Timestamp::now(), plan.filter(|_| is_for_a_plan));
    Ok(bot.store.apply(task, vec![Event::Relayed(Relay { via, at, by, plan, command })]).await?)
}

pub async fn may_command(bot: &Bot, user: &User, repo: u64) -> gitea::Result<bool> {
    Ok(rights(bot, Some(user), repo).await?.0 == Standing::Allowed)
}

/// A served repository in which they may command. Whoever has one may also pause the pool and
/// run the night.
pub async fn where_commands(bot: &Bot, user: &User) -> gitea::Result<Option<u64>> {
    let all = bot.gitea.my_repositories().await?.into_iter();
    let served = all.filter(|it| bot.config.repos.admit(&it.full_name)).map(|it| it.id);
    let ask = |repo| async move { Ok(may_command(bot, user, repo).await?.then_some(repo)) };
    let (mut answers, mut none) =
        (stream::iter(Vec::from_iter(served)).map(ask).buffer_unordered(8), Ok(None));
    while let Some(answer) = answers.next().await {
        match answer {
            Ok(None) => {}
            Ok(found) => return Ok(found),
            // Another may still say yes.
            failure => none = failure,
        }
    }
    none
}

/// With broken settings writers may start and stop, as in a comment.
async fn rights(
    bot: &Bot,
    user: Option<&User>,
    repo: u64,
) -> gitea::Result<(Standing, Result<RepoSettings, Problem>)> {
    let usual = RepoSettings::default();
    let Some(repository) = bot.gitea.repository(repo).await.found()? else {
        return Ok((user.map_or(Standing::Allowed, |_| Standing::NoWriter), Ok(usual)));
    };
    let settings = bot.settings_of(&repository).await?;
    let Some(user) = user else { return Ok((Standing::Allowed, settings)) };
    let mut rights = Rights::new(&bot.gitea, &repository);
    Ok((rights.standing(user, settings.as_ref().unwrap_or(&usual)).await?, settings))
}
