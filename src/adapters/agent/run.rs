//! Runs a request: the agent and then its fallbacks, each behind a proxy of its own.

use std::{path::PathBuf, time::Duration};

use tokio::{sync::watch, time::Instant};
use tokio_util::sync::CancellationToken;

use super::{
    Access, Agent, Conversation, Failure, GuessedPrice, Kind, Outcome, PassedOver, Request, claude,
    codex, command, fallback, gemini, headless, opencode,
    proxy::{self, Proxy, WaitBudget},
    session::{Log, Session},
    spending::Spending,
};
use crate::{
    adapters::sandbox::{RunFolders, Sandbox},
    support::money::Usd,
};

/// How the run of one agent ended.
pub struct Reply {
    pub result: Result<String, Failure>,
    pub turns: u32,
    pub conversation: Option<Conversation>,
}

impl Agent {
    /// Runs the request. `spent` follows its cost as it grows; `log` gets lines for people to read.
    pub async fn run(
        &self,
        sandbox: &Sandbox,
        folders: &RunFolders,
        mut request: Request,
        stop: &CancellationToken,
        spent: &watch::Sender<Usd>,
        mut log: impl FnMut(&str) + Send,
    ) -> Outcome {
        let started = Instant::now();
        let mut spending = Spending::new(spent.clone(), request.allowance);
        let (mut agent, mut fallbacks) = (self, self.fallbacks.iter());
        let (mut passed_over, mut turns) = (Vec::new(), 0);
        let (mut guessed_prices, mut interrupted) = (Vec::new(), None);
        loop {
            let session = Session {
                agent,
                sandbox,
                folders: &agent.widen(folders),
                request: &request,
                stop: stop.child_token(),
                started,
                spending: &spending,
                proxy: None,
            };
            let wait_budget = match fallbacks.len() {
                0 => proxy::WAIT_BUDGET,
                _ => proxy::WAIT_BUDGET_BEFORE_FALLBACK,
            };
            let (Reply { result, turns: own, mut conversation }, guesses) =
                agent.reply(session, wait_budget, &mut log).await;
            turns += own;
            guessed_prices.extend(guesses);
            // If a fallback got nowhere, the earlier agent's conversation is the one to resume.
            if result.is_err() {
                conversation = conversation.or(interrupted);
            }
            let outage = result.as_ref().err().zip(fallbacks.next()).and_then(|(failure, next)| {
                Some((PassedOver::after(&agent.name, failure, &next.name)?, next))
            });
            let Some((outage, next)) = outage else {
                return Outcome {
                    result: result
                        .map_err(|it| fallback::failure_of_all(&passed_over, &agent.name, it)),
                    cost: spending.of_request(),
                    turns,
                    conversation,
                    guessed_prices,
                    agent: agent.name.clone(),
                    model: agent.settings.model.clone(),
                    passed_over,
                };
            };
            let terms =
                if next.is_billed() { "" } else { " on a subscription, with no cost ceiling" };
            let news = format!("{outage} The fallback `{}` takes over{terms}.", next.name);
            tracing::warn!("{news}");
            log(&news);
            if request.access == Access::Writable && passed_over.is_empty() {
                request.prompt += fallback::TAKING_OVER;
            }
            passed_over.push(outage);
            (agent, spending, interrupted) = (next, spending.next_run(), conversation);
        }
    }

    /// Makes the script readable in a command such as `["python3", "/srv/agent.py"]`.
    pub(super) fn widen(&self, folders: &RunFolders) -> RunFolders {
        let mut folders = folders.clone();
        let scripts = self.settings.command[1..].iter().map(PathBuf::from);
        folders.read.extend(scripts.filter(|path| path.is_absolute() && path.is_file()));
        folders
    }

    /// One run of this agent alone, behind a proxy of its own.
    async fn reply(
        &self,
        session: Session<'_>,
        wait_budget: Duration,
        log: Log<'_>,
    ) -> (Reply, Vec<GuessedPrice>) {
        let cli = match self.settings.kind {
            Kind::Codex => Some(&codex::CLI),
            Kind::Gemini => Some(&gemini::CLI),
            Kind::Opencode => Some(&opencode::CLI),
            Kind::Claude | Kind::Command => None,
        };
        let max_turns = cli.map(|_| session.request.max_turns);
        let wait_budget = WaitBudget::new(wait_budget, session.request.waits.clone());
        let proxy = match self.start_proxy(&session, max_turns, wait_budget).await {
            Ok(proxy) => proxy,
            Err(failure) => {
                return (Reply { result: Err(failure), turns: 0, conversation: None }, Vec::new());
            }
        };
        let session = Session { proxy: proxy.as_ref(), ..session };
        let mut reply = match cli {
            Some(cli) => headless::run(cli, &session, log).await,
            None if self.settings.kind == Kind::Claude => claude::run(&session, log).await,
            None => command::run(&session, log).await,
        };
        let Some(proxy) = proxy else { return (reply, Vec::new()) };
        let never_answered = proxy.turns() == 0
            && reply.result.as_ref().is_err_and(|it| it.is_interruption() || it.is_out_of_credit());
        if never_answered {
            reply.conversation = None;
        }
        let guesses = proxy.close().await;
        for guess in &guesses {
            tracing::warn!(agent = self.name, "{guess}");
            log(&guess.to_string());
        }
        (reply, guesses)
    }

    async fn start_proxy(
        &self,
        Session { spending, folders, .. }: &Session<'_>,
        max_turns: Option<u32>,
        wait_budget: WaitBudget,
    ) -> Result<Option<Proxy>, Failure> {
        if self.is_billed() && spending.is_exhausted() {
            return Err(Failure::OutOfBudget);
        }
        match &self.upstream {
            Ok(upstream) => {
                match Proxy::start(
                    &folders.network,
                    upstream.clone(),
                    (*spending).clone(),
                    max_turns,
                    wait_budget,
                )
                .await
                {
                    Ok(proxy) => Ok(Some(proxy)),
                    Err(error) => Err(Failure::Crashed {
                        detail: format!("cannot listen on loopback for the agent's calls: {error}"),
                    }),
                }
            }
            Err(_) if self.settings.kind == Kind::Command => Ok(None),
            Err(variables) => Err(Failure::Refused {
                detail: format!("The agent has no key. Give the bot {variables} and restart it."),
            }),
        }
    }
}
