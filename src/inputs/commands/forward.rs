//! Carries a command from whichever node took the HTTP request to the one that leads, and the
//! verdict back. Only that node may read an issue into its task, or readings could overtake
//! each other.

use std::{sync::Arc, time::Duration};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::{sync::broadcast::Receiver, task::JoinSet, time::timeout};

use super::{Request, relay};
use crate::{
    adapters::gitea::User,
    inputs::sync::GiteaSync,
    model::{
        CommandSource, Reply, TaskId,
        command::{self, Command, Mistake},
    },
    services::store::{self, Notice, Store},
};

const KEY_PREFIX: &str = "order/";
/// How long the leader may take over a command. The sender waits a little longer (`WAIT`), so that
/// no command takes effect after it has given up.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);
const WAIT: Duration = Duration::from_secs(20);
/// The sender of a command this old is gone, even if the clocks of two nodes differ.
const ABANDONED: SignedDuration = SignedDuration::from_secs(60);

#[derive(Clone, Serialize, Deserialize)]
pub struct ForwardedCommand {
    pub task: TaskId,
    /// The sender's id and login in Gitea, or `None` for the admin token.
    pub user: Option<(i64, String)>,
    pub action: Action,
    pub words: String,
    pub plan: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Approve,
    Revise,
    Reject,
    Cancel,
    Retry,
    Verify,
    Set,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CommandOutcome {
    Done,
    Refused(Reply),
    /// Gitea or the leader did not answer, and nothing was done.
    NotDone,
    /// The leader took the command, but no verdict came back.
    Unknown,
}

#[derive(Clone, Serialize, Deserialize)]
struct Envelope {
    #[serde(rename = "order")]
    command: ForwardedCommand,
    at: Timestamp,
    taken: bool,
    verdict: Option<CommandOutcome>,
}

impl ForwardedCommand {
    pub async fn send(self, store: &Store) -> store::Result<CommandOutcome> {
        let name = format!("{KEY_PREFIX}{}", uuid::Uuid::new_v4().simple());
        let envelope =
            Envelope { command: self, at: Timestamp::now(), taken: false, verdict: None };
        let mut notices = store.notices();
        store.swap_local(&name, None, Some(&envelope), Some(Notice::ForwardedCommand)).await?;
        let mut until = async |is_met: fn(&Envelope) -> bool| loop {
            match store.local::<Envelope>(&name).await {
                Ok(Some(envelope)) if is_met(&envelope) => return envelope,
                _ => next_notice(&mut notices).await,
            }
        };
        if timeout(WAIT, until(|envelope| envelope.taken)).await.is_err()
            && store.swap_local(&name, Some(&envelope), None, None).await?
        {
            return Ok(CommandOutcome::NotDone);
        }
        let answered = timeout(WAIT, until(|envelope| envelope.verdict.is_some())).await;
        // If this fails, the leader removes the record later.
        store.remove_local(&name, None).await.ok();
        Ok(answered.ok().and_then(|envelope| envelope.verdict).unwrap_or(CommandOutcome::Unknown))
    }

    fn command(&self) -> Result<Command, Mistake> {
        let words = self.words.clone();
        Ok(match self.action {
            Action::Approve => Command::Approve { note: words },
            Action::Revise if words.is_empty() => return Err(Mistake::ReviseWhat),
            Action::Revise => Command::Revise { what: words },
            Action::Reject => Command::Reject { why: words },
            Action::Cancel => Command::Cancel,
            Action::Retry => Command::Retry { hint: words },
            Action::Verify => Command::Verify,
            Action::Set => command::parse_settings(&words)?,
        })
    }

    async fn carry_out(&self, sync: &Arc<GiteaSync>) -> CommandOutcome {
        let command = match self.command() {
            Ok(command) => command,
            Err(mistake) => return CommandOutcome::Refused(Reply::Mistake { mistake }),
        };
        let user = self.user.clone().map(|(id, login)| User { id, login, ..User::default() });
        let via = CommandSource::Dashboard { words: self.words.clone() };
        let request =
            Request { user: user.as_ref(), via, task: self.task, plan: self.plan, command };
        match timeout(ANSWER_TIMEOUT, relay(sync, request)).await {
            Ok(Ok(refusal)) => refusal.map_or(CommandOutcome::Done, CommandOutcome::Refused),
            Ok(Err(error)) => {
                tracing::warn!("cannot carry out a command from the dashboard: {error:#}");
                if error.is::<store::Error>() {
                    CommandOutcome::Unknown
                } else {
                    CommandOutcome::NotDone
                }
            }
            Err(_) => CommandOutcome::Unknown,
        }
    }
}

/// Carries out each forwarded command at most once. Never returns.
pub async fn serve(sync: Arc<GiteaSync>) {
    let store = &sync.store;
    let (mut notices, mut at_work) = (store.notices(), JoinSet::new());
    loop {
        while at_work.try_join_next().is_some() {}
        match store.locals::<Envelope>(KEY_PREFIX).await {
            Ok(envelopes) => envelopes.into_iter().for_each(|(name, envelope)| {
                at_work.spawn(handle(sync.clone(), name, envelope));
            }),
            Err(error) => tracing::warn!("cannot read the dashboard's commands: {error}"),
        }
        next_notice(&mut notices).await;
    }
}

async fn handle(sync: Arc<GiteaSync>, name: String, envelope: Envelope) -> store::Result<()> {
    let store = &sync.store;
    if envelope.at.duration_until(Timestamp::now()) > ABANDONED {
        return store.remove_local(&name, None).await;
    }
    let (taken, notice) =
        (Envelope { taken: true, ..envelope.clone() }, Some(Notice::ForwardedCommand));
    if !envelope.taken && store.swap_local(&name, Some(&envelope), Some(&taken), notice).await? {
        let verdict = Some(envelope.command.carry_out(&sync).await);
        let answered = Envelope { verdict, ..taken.clone() };
        store.swap_local(&name, Some(&taken), Some(&answered), notice).await?;
    }
    Ok(())
}

async fn next_notice(notices: &mut Receiver<Notice>) {
    while notices
        .recv()
        .await
        .is_ok_and(|it| !matches!(it, Notice::ForwardedCommand | Notice::Anything))
    {}
}
