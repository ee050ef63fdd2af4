//! Takes commands from Telegram and, in [`orders`], from the dashboard. Each counts with its
//! sender's rights in Gitea at that moment.

mod addresses;
pub mod orders;
mod recent;
mod relay;
mod wish;

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Arc,
    time::Duration,
};

use serde_json::{Value, json};

pub use self::{
    addresses::Address,
    relay::{may_command, where_commands},
};
use self::{
    relay::{Request, relay},
    wish::Wish,
};
use crate::{
    adapters::{
        gitea::{Answer, User},
        telegram::{self, Content, Incoming, Outgoing, Telegram},
    },
    app::bot::Bot,
    inputs::{night, sync::Intake},
    model::{Asker, Standing, Status, Task, Via},
    support::{backoff, templates},
};

const OFFSET: &str = "telegram/offset";

/// Never returns. Without `telegram.users` it reads nothing, and leaves the token's updates alone.
pub async fn run(bot: Arc<Bot>, intake: Arc<Intake>) {
    let Some(telegram) = bot.telegram.as_ref().filter(|_| bot.takes_telegram_commands()) else {
        return std::future::pending().await;
    };
    let mut remote = Remote { bot: &bot, intake: &intake, telegram, name: String::new() };
    let mut failures = 0;
    loop {
        let Err(error) = remote.poll().await else {
            failures = 0;
            continue;
        };
        tracing::warn!("cannot take commands from Telegram; will try again: {error:#}");
        tokio::time::sleep(backoff::delay(
            failures,
            Duration::from_millis(500),
            Duration::from_secs(60),
            None,
        ))
        .await;
        failures += 1;
    }
}

struct Remote<'a> {
    bot: &'a Bot,
    intake: &'a Arc<Intake>,
    telegram: &'a Telegram,
    name: String,
}

impl Remote<'_> {
    async fn poll(&mut self) -> anyhow::Result<()> {
        if self.name.is_empty() {
            self.name = self.telegram.name().await?;
        }
        // After a quiet week Telegram numbers its updates anew, perhaps from lower down.
        let stored: Option<(u32, jiff::Timestamp)> = self.bot.store.note(OFFSET).await?;
        let fresh =
            stored.filter(|(_, at)| at.duration_until(jiff::Timestamp::now()).as_hours() < 48);
        for (update, incoming) in
            self.telegram.updates(fresh.map_or(0, |(offset, _)| offset)).await?
        {
            let _sending = self.bot.sending.read().await;
            if let Some(incoming) = incoming {
                self.handle(update, incoming).await?;
            }
            let next = (update + 1, jiff::Timestamp::now());
            crate::services::store::insist(|| self.bot.store.set_note(OFFSET, &next)).await?;
        }
        Ok(())
    }

    async fn handle(
        &self,
        update: u32,
        Incoming { user, content }: Incoming,
    ) -> anyhow::Result<()> {
        let (asker, address, wish) = match content {
            Content::Press { id, data } => {
                let Some((address, command)) = Address::of_button(&data) else { return Ok(()) };
                (Asker::Button(id), Some(address), Wish::OfTask { named: None, command })
            }
            Content::Message { message, text, reply_to } => {
                let address = match reply_to {
                    Some(earlier) => Address::of_message(self.bot, earlier).await?,
                    None => None,
                };
                let answers_plan = address.is_some_and(|address| address.plan.is_some());
                let Some(wish) = wish::read(&text, &self.name, answers_plan) else { return Ok(()) };
                if let Err(error) = recent::remember(&self.bot.store, message).await {
                    tracing::warn!("cannot note a command from Telegram: {error}");
                }
                (Asker::Message(message.id), address, wish)
            }
        };
        // A command must not take effect long after its sender has given up on it.
        let answer =
            self.grant(update, user, &asker, address, wish).await.unwrap_or_else(|error| {
                tracing::warn!("cannot carry out a command from Telegram: {error:#}");
                Some(json!({"code": "trouble"}))
            });
        if let Some(answer) = answer
            && let Err(error) = answer_with(self.bot, self.telegram, &asker, &answer).await
        {
            tracing::warn!("cannot answer in Telegram: {error}");
        }
        Ok(())
    }

    /// Gives what to answer, unless the task will.
    async fn grant(
        &self,
        update: u32,
        user: u64,
        asker: &Asker,
        address: Option<Address>,
        wish: Wish,
    ) -> anyhow::Result<Option<Value>> {
        let bot = self.bot;
        let login = bot.config.telegram.as_ref().and_then(|telegram| telegram.users.get(&user));
        let user = match login {
            Some(login) => bot
                .gitea
                .user(login)
                .await
                .found()?
                .ok_or(json!({"code": "no_such_login", "login": login})),
            None => Err(json!({"code": "unknown_user", "id": user})),
        };
        let user = match user {
            Ok(user) => user,
            Err(answer) => return Ok(Some(answer)),
        };
        Ok(Some(match wish {
            Wish::Help => json!({"code": "help"}),
            Wish::Overview => self.overview(&user).await?,
            Wish::Pause(_) | Wish::Night(_) if where_commands(bot, &user).await?.is_none() => {
                json!({"code": "not_allowed", "standing": Standing::NoWriter})
            }
            Wish::Pause(paused) => {
                bot.store.set_paused(paused).await?;
                tracing::info!(paused, by = user.login, "the pool was switched from Telegram");
                json!({"code": "paused", "paused": paused})
            }
            Wish::Night(true) => {
                json!({"code": "night_started", "changed": night::start(bot).await?})
            }
            Wish::Night(false) => {
                json!({"code": "night_stopped", "changed": night::stop(bot).await?})
            }
            Wish::OfTask { named, command } => {
                let Some(address) = self.find(named, address).await? else {
                    return Ok(Some(json!({"code": "which_task"})));
                };
                let via = Via::Telegram { update, asker: asker.clone() };
                let Address { task, plan } = address;
                relay(bot, self.intake, Request { user: Some(&user), via, task, plan, command })
                    .await?;
                return Ok(None);
            }
        }))
    }

    async fn find(
        &self,
        named: Option<(String, u64)>,
        replied_to: Option<Address>,
    ) -> anyhow::Result<Option<Address>> {
        let Some((repo, number)) = named else { return Ok(replied_to) };
        let ending = format!("/{}", repo.to_lowercase());
        let is_it = move |task: &Task| {
            task.id.issue == number
                && task.status().is_some()
                && (repo.is_empty()
                    || format!("/{}", task.issue.repo.to_lowercase()).ends_with(&ending))
        };
        Ok(match &self.bot.store.select(None, is_it).await?[..] {
            [only] => Some(Address { task: only.id, plan: None }),
            _ => None,
        })
    }

    /// Only of the repositories where `user` may command.
    async fn overview(&self, user: &User) -> anyhow::Result<Value> {
        let (mut allowed, mut tasks) = (HashMap::new(), Vec::new());
        let mut open = self.bot.store.select_open(None, |_| true).await?;
        open.sort_by_key(|task| {
            (
                task.status() != Some(Status::AwaitingApproval),
                task.job().is_none(),
                std::cmp::Reverse(task.since),
            )
        });
        for task in open {
            if let Entry::Vacant(unknown) = allowed.entry(task.id.repo) {
                unknown.insert(may_command(self.bot, user, task.id.repo).await?);
            }
            let line =
                json!({"issue": task.issue, "number": task.id.issue, "status": task.status()});
            tasks.extend(allowed[&task.id.repo].then_some(line));
        }
        Ok(json!({"code": "overview", "tasks": tasks, "paused": self.bot.store.is_paused().await?}))
    }
}

/// `answer` has a `code` that `telegram/answer.html` knows.
pub async fn answer_with(
    bot: &Bot,
    telegram: &Telegram,
    asker: &Asker,
    answer: &Value,
) -> telegram::Result<()> {
    let html = bot.secrets.redact(&templates::render("telegram/answer.html", answer));
    let sent = match asker {
        Asker::Button(id) => telegram.answer_press(id, &html, answer["code"] != "done").await,
        Asker::Message(id) => {
            // A store in trouble must not keep back the answer that says so.
            let reply_to = recent::find(&bot.store, *id).await.unwrap_or_default();
            telegram.send(Outgoing { reply_to, ..Outgoing::new(&html) }).await
        }
    };
    telegram::unless_refused(sent).map(drop)
}
