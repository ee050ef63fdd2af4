//! Builds the parts of the server, and gives each only what it uses.

use std::{
    path::Path,
    sync::{Arc, atomic::AtomicBool},
};

use axum::Router;
use futures::{FutureExt, future::BoxFuture};
use sha2::{Digest, Sha256};

use super::{
    config::{Config, Environment},
    leader::Leader,
    secrets::{self, or_generated},
};
use crate::{
    adapters::{
        embeddings::Embeddings, git::Mirrors, gitea::Gitea, sandbox::Sandbox, telegram::Telegram,
    },
    engine::{
        AgentRunner, Budgets, JobRunner, Workspaces,
        baseline::Baselines,
        housekeeping::{self, Pruner},
        worker::Node,
    },
    inputs::{
        night::NightCycle,
        sync,
        web::{self, AdminToken, Health, Web, Webhooks},
    },
    services::{
        environment::{Environments, tools::Tools},
        forge::{self, Forge, Policy},
        night::Night,
        notifier::{self, Notifier},
        store::Store,
    },
    support::text::secrets::Secrets,
    workflows::Workflows,
};

pub struct Parts {
    pub secrets: Secrets,
    pub forge: Forge,
    pub routes: Router,
    pub leader: Leader,
    pub runner: JobRunner,
    pub node: Node,
    /// Runs on every node, and never ends.
    pub housekeeping: BoxFuture<'static, ()>,
    /// What the operator should hear at the start: the sandbox's name, or why there is none.
    pub sandbox: Result<&'static str, String>,
    /// The agents to which no cost ceiling applies.
    pub on_subscription: Vec<String>,
}

impl Parts {
    pub async fn build(
        config: Config,
        environment: &Environment,
        store: Store,
    ) -> anyhow::Result<Self> {
        let webhook_secret =
            or_generated(&config.webhook_secret, "webhook_secret", &config, &store).await?;
        let admin_token = or_generated(&config.admin_token, "admin_token", &config, &store).await?;
        let agents = config.build_agents(environment)?;
        let secrets = secrets::all(&config, agents.values(), &[&webhook_secret, &admin_token]);
        let (data_dir, ready) = (config.data_dir, Arc::<AtomicBool>::default());

        let gitea = Gitea::new(&config.gitea)?;
        let mirrors = Mirrors::new(data_dir.join("mirrors"), forge::git_remote(&config.gitea));
        let policy = Policy {
            repos: config.repos,
            ceilings: config.ceilings,
            agents: agents.keys().cloned().collect(),
            defaults: config.defaults,
            operators: config.operators,
        };
        let forge = Forge::new(gitea.clone(), mirrors.clone(), policy);
        let night = Night::new(config.night, store.clone());
        let (mut notifier, mut telegram_users) = (None, Default::default());
        if let Some(telegram) = config.telegram {
            let settings = notifier::Settings {
                takes_commands: !telegram.users.is_empty(),
                sends_patches: telegram.send_patches,
            };
            let client = Telegram::new(&telegram.client)?;
            notifier = Some(Notifier::new(client, settings, store.clone(), secrets.clone()));
            telegram_users = telegram.users;
        }

        let sandbox = Sandbox::new(&config.sandbox).await;
        if let Some(gaps) = sandbox.as_ref().ok().and_then(Sandbox::network_gaps) {
            tracing::warn!("the network is only partly closed: {gaps}");
        }
        let sandbox = sandbox.map_err(|unavailable| unavailable.to_string());
        let sandbox_name = sandbox.as_ref().map(Sandbox::name).map_err(String::clone);
        let on_subscription = agents
            .iter()
            .filter(|(_, agent)| !agent.is_billed())
            .map(|(name, _)| name.clone())
            .collect();
        let embeddings = config.embeddings.as_ref().map(Embeddings::new).transpose()?;
        let (workspaces, tools) =
            (Workspaces::new(&data_dir), Tools::new(&data_dir, config.install_tools));
        let runner = JobRunner {
            workflow: Workflows { embeddings, signer: config.signer }.into_workflow(),
            store: store.clone(),
            forge: forge.clone(),
            agents: AgentRunner::new(agents, config.default_agent, sandbox).into(),
            budgets: Budgets {
                ceilings: config.ceilings,
                daily_cost: config.daily_cost,
                night: night.clone(),
            },
            environments: Environments::new(tools.clone(), config.runs, workspaces.all_caches()),
            baselines: Baselines::new(workspaces.clone(), store.clone()).into(),
            workspaces,
            secrets: secrets.clone(),
            git_breakers: Arc::default(),
        };

        let webhook_url = config.public_url.map(|url| url.join("webhook")).transpose()?;
        let leader = Leader {
            store: store.clone(),
            forge: forge.clone(),
            notifier: notifier.clone(),
            night: night.clone(),
            secrets: secrets.clone(),
            sync_settings: sync::Settings {
                poll_interval: config.poll_interval,
                most_open_tasks: config.most_open_tasks,
                webhook: webhook_url
                    .map(|url| sync::Webhook { url, secret: webhook_secret.clone() }),
            },
            telegram_users,
            ready: ready.clone(),
        };

        let admin_token = AdminToken::new(admin_token);
        let night_cycle = NightCycle { night, store: store.clone(), notifier: notifier.clone() };
        let routes = web::routes(
            Web::new(
                config.dashboard,
                store.clone(),
                forge.clone(),
                night_cycle,
                secrets.clone(),
                admin_token.clone(),
                config.daily_cost,
            ),
            Webhooks {
                store: store.clone(),
                forge: forge.clone(),
                secret: webhook_secret,
                admin_token: admin_token.clone(),
            },
            Health {
                store: store.clone(),
                admin_token,
                token_refused: gitea.token_refused(),
                ready,
                has_sandbox: runner.agents.has_sandbox(),
                agents_without_key: runner.agents.count_without_key(),
            },
        );

        let node = Node { name: node_name(&data_dir), workers: config.workers };
        let pruner =
            Pruner { retention: config.retention, data_dir, store: store.clone(), mirrors };
        let housekeeping = async move {
            tokio::join!(
                pruner.run(),
                housekeeping::watch_store(&store, notifier.as_ref()),
                housekeeping::watch_token(&gitea, &store, notifier.as_ref(), config.poll_interval),
            );
        };
        Ok(Self {
            secrets,
            forge,
            routes,
            leader,
            runner,
            node,
            housekeeping: housekeeping.boxed(),
            sandbox: sandbox_name,
            on_subscription,
        })
    }
}

fn node_name(data_dir: &Path) -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or("node".into());
    let folder = Sha256::digest(data_dir.as_os_str().as_encoded_bytes());
    format!("{}-{}", host.trim(), hex::encode(&folder[..2]))
}
