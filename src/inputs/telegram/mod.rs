//! Takes commands from Telegram. Each counts with its sender's rights in Gitea at that moment.

mod chat_command;

use std::{
    collections::{BTreeMap, HashMap, hash_map::Entry},
    sync::Arc,
    time::Duration,
};

use serde_json::{Value, json};

use self::chat_command::ChatCommand;
use crate::{
    adapters::{
        gitea::{OptionalResponse, User},
        telegram::{Content, Incoming},
    },
    inputs::{
        commands::{Request, relay},
        night::NightCycle,
        sync::GiteaSync,
    },
    model::{CommandSource, Permission, ReplyTarget, Status, Task},
    services::notifier::{Address, Notifier},
    support::backoff,
};

const OFFSET: &str = "telegram/offset";

pub struct TelegramCommands {
    pub notifier: Notifier,
    /// Gitea logins by Telegram user id.
    pub users: BTreeMap<u64, String>,
    pub sync: Arc<GiteaSync>,
    pub night: NightCycle,
}

impl TelegramCommands {
    /// Polls Telegram for commands. Never returns.
    pub async fn run(self) {
        let (mut own_name, mut failures) = (String::new(), 0);
        loop {
            let Err(error) = self.poll(&mut own_name).await else {
                failures = 0;
                continue;
            };
            tracing::warn!("cannot take commands from Telegram; will try again: {error:#}");
            let (first, longest) = (Duration::from_millis(500), Duration::from_secs(60));
            tokio::time::sleep(backoff::delay(failures, first, longest, None)).await;
            failures += 1;
        }
    }

    async fn poll(&self, own_name: &mut String) -> anyhow::Result<()> {
        if own_name.is_empty() {
            *own_name = self.notifier.telegram.name().await?;
        }
        // After a quiet week Telegram numbers its updates anew, perhaps from lower down.
        let stored: Option<(u32, jiff::Timestamp)> = self.sync.store.note(OFFSET).await?;
        let fresh =
            stored.filter(|(_, at)| at.duration_until(jiff::Timestamp::now()).as_hours() < 48);
        for (update, incoming) in
            self.notifier.telegram.updates(fresh.map_or(0, |(offset, _)| offset)).await?
        {
            let _sending = self.notifier.begin_sending().await;
            if let Some(incoming) = incoming {
                self.handle(own_name, update, incoming).await?;
            }
            let next = (update + 1, jiff::Timestamp::now());
            crate::services::store::retry_until_stored(|| self.sync.store.set_note(OFFSET, &next))
                .await?;
        }
        Ok(())
    }

    async fn handle(
        &self,
        own_name: &str,
        update: u32,
        Incoming { user, content }: Incoming,
    ) -> anyhow::Result<()> {
        let (asker, address, chat_command) = match content {
            Content::Press { id, data } => {
                let Some((address, command)) = Address::of_button(&data) else { return Ok(()) };
                (
                    ReplyTarget::Button(id),
                    Some(address),
                    ChatCommand::OfTask { named: None, command },
                )
            }
            Content::Message { message, text, reply_to } => {
                let address = match reply_to {
                    Some(earlier) => Address::of_message(&self.notifier, earlier).await?,
                    None => None,
                };
                let answers_plan = address.is_some_and(|address| address.plan.is_some());
                let Some(chat_command) = chat_command::read(&text, own_name, answers_plan) else {
                    return Ok(());
                };
                if let Err(error) = self.notifier.remember_command(message).await {
                    tracing::warn!("cannot note a command from Telegram: {error}");
                }
                (ReplyTarget::Message(message.id), address, chat_command)
            }
        };
        // A failure is not retried: a command must not take effect after its sender has given up.
        let answer =
            self.grant(update, user, &asker, address, chat_command).await.unwrap_or_else(|error| {
                tracing::warn!("cannot carry out a command from Telegram: {error:#}");
                Some(json!({"code": "trouble"}))
            });
        if let Some(answer) = answer
            && let Err(error) = self.notifier.answer(&asker, &answer).await
        {
            tracing::warn!("cannot answer in Telegram: {error}");
        }
        Ok(())
    }

    /// Carries out the command if its sender may. Returns the answer, unless the task will send
    /// one.
    async fn grant(
        &self,
        update: u32,
        user: u64,
        asker: &ReplyTarget,
        address: Option<Address>,
        chat_command: ChatCommand,
    ) -> anyhow::Result<Option<Value>> {
        let GiteaSync { store, forge, .. } = &*self.sync;
        let login = self.users.get(&user);
        let user = match login {
            Some(login) => forge
                .gitea
                .user(login)
                .await
                .none_if_404()?
                .ok_or(json!({"code": "no_such_login", "login": login})),
            None => Err(json!({"code": "unknown_user", "id": user})),
        };
        let user = match user {
            Ok(user) => user,
            Err(answer) => return Ok(Some(answer)),
        };
        Ok(Some(match chat_command {
            ChatCommand::Help => json!({"code": "help"}),
            ChatCommand::Overview => self.overview(&user).await?,
            ChatCommand::Pause(_) | ChatCommand::Night(_) if !forge.may_operate(&user).await? => {
                match forge.policy.operators {
                    Some(_) => json!({"code": "no_operator"}),
                    None => json!({"code": "not_allowed", "permission": Permission::NoWriter}),
                }
            }
            ChatCommand::Pause(paused) => {
                store.set_paused(paused).await?;
                tracing::info!(paused, by = user.login, "the pool was switched from Telegram");
                json!({"code": "paused", "paused": paused})
            }
            ChatCommand::Night(true) => {
                json!({"code": "night_started", "changed": self.night.start().await?})
            }
            ChatCommand::Night(false) => {
                json!({"code": "night_stopped", "changed": self.night.stop().await?})
            }
            ChatCommand::OfTask { named, command } => {
                let Some(address) = self.find(named, address).await? else {
                    return Ok(Some(json!({"code": "which_task"})));
                };
                let via = CommandSource::Telegram { update, asker: asker.clone() };
                let Address { task, plan } = address;
                relay(&self.sync, Request { user: Some(&user), via, task, plan, command }).await?;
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
        Ok(match &self.sync.store.select(None, is_it).await?[..] {
            [only] => Some(Address { task: only.id, plan: None }),
            _ => None,
        })
    }

    /// Lists the open tasks of the repositories where `user` may give commands.
    async fn overview(&self, user: &User) -> anyhow::Result<Value> {
        let (mut allowed, mut tasks) = (HashMap::new(), Vec::new());
        let mut open = self.sync.store.select_open(None, |_| true).await?;
        open.sort_by_key(|task| {
            (
                task.status() != Some(Status::AwaitingApproval),
                task.job().is_none(),
                std::cmp::Reverse(task.since),
            )
        });
        for task in open {
            if let Entry::Vacant(unknown) = allowed.entry(task.id.repo) {
                unknown.insert(self.sync.forge.may_command(user, task.id.repo).await?);
            }
            let line =
                json!({"issue": task.issue, "number": task.id.issue, "status": task.status()});
            tasks.extend(allowed[&task.id.repo].then_some(line));
        }
        Ok(
            json!({"code": "overview", "tasks": tasks, "paused": self.sync.store.is_paused().await?}),
        )
    }
}
