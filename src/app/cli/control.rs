//! The subcommands that call the running server's API.

use std::{path::PathBuf, process::ExitCode};

use anyhow::{Context, bail};
use reqwest::{Method, Response};
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use url::Url;

use crate::{
    app::config::{Config, Environment},
    support::text::inert,
};

#[derive(clap::Args)]
pub struct Server {
    /// The server's settings file [default: samovar.toml, if there is one]
    #[arg(long, value_name = "FILE", env = "SAMOVAR_CONFIG", global = true)]
    pub config: Option<PathBuf>,
}

#[derive(Clone, clap::ValueEnum)]
pub enum Switch {
    /// Start a night now
    Start,
    /// End the running night
    Stop,
}

#[derive(clap::Subcommand)]
pub enum DeadLetters {
    /// List them, the oldest first [default]
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Put some back in the outbox
    Retry(Choice),
    /// Forget some
    Drop(Choice),
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Choice {
    /// As the list shows them
    id: Vec<String>,
    /// All of them
    #[arg(long)]
    all: bool,
}

impl Server {
    pub fn config(&self) -> anyhow::Result<Config> {
        Ok(Config::load(self.config.as_deref(), &Environment::of_process())?)
    }

    pub async fn tasks(&self, as_json: bool) -> anyhow::Result<ExitCode> {
        let mut tasks = Vec::new();
        for page in 1.. {
            let answer =
                self.send(Method::GET, &["tasks"], &[("limit", 200), ("page", page)]).await?;
            match answer.json::<Value>().await?["tasks"].take() {
                Value::Array(more) if !more.is_empty() => tasks.extend(more),
                _ => break,
            }
        }
        if as_json {
            println!("{}", json!({"tasks": tasks}));
            return Ok(ExitCode::SUCCESS);
        }
        for task in &tasks {
            let [status, repo, title] = words(task, ["status", "repo", "title"]);
            let code = task["code"].as_str().map(|code| format!(" ({code})")).unwrap_or_default();
            println!("{status:<17} {repo}#{} {title}{code}", task["issue"]);
        }
        if !self.all_dead_letters().await?.is_empty() {
            eprintln!("Some messages could not be delivered: see `samovar dead-letters`.");
        }
        Ok(ExitCode::SUCCESS)
    }

    pub async fn dead_letters(&self, action: Option<DeadLetters>) -> anyhow::Result<ExitCode> {
        let all = self.all_dead_letters().await?;
        let (Choice { id: mut ids, all: takes_all }, retry) = match action {
            Some(DeadLetters::Retry(choice)) => (choice, true),
            Some(DeadLetters::Drop(choice)) => (choice, false),
            Some(DeadLetters::List { json: true }) => {
                println!("{}", json!({"dead_letters": all}));
                return Ok(ExitCode::SUCCESS);
            }
            _ => {
                for dead in &all {
                    let [id, repo, effect, reason, code] =
                        words(dead, ["id", "repo", "effect", "reason", "code"]);
                    println!("{id} {repo}#{} {effect}: {reason} ({code})", dead["issue"]);
                }
                return Ok(ExitCode::SUCCESS);
            }
        };
        ids.extend(all.iter().filter(|_| takes_all).flat_map(|dead| words(dead, ["id"])));
        for id in &ids {
            match retry {
                true => self.order(Method::POST, &["dead-letters", id, "retry"]).await?,
                false => self.order(Method::DELETE, &["dead-letters", id]).await?,
            };
        }
        Ok(ExitCode::SUCCESS)
    }

    async fn all_dead_letters(&self) -> anyhow::Result<Vec<Value>> {
        let mut answer: Value =
            self.send(Method::GET, &["dead-letters"], &[]).await?.json().await?;
        Ok(serde_json::from_value(answer["dead_letters"].take())?)
    }

    /// Calls the route, and prints what the server says it did.
    pub async fn order(&self, method: Method, route: &[&str]) -> anyhow::Result<ExitCode> {
        let [message] = words(&self.send(method, route, &[]).await?.json().await?, ["message"]);
        println!("{message}");
        Ok(ExitCode::SUCCESS)
    }

    pub async fn send(
        &self,
        method: Method,
        route: &[&str],
        query: &[(&str, u32)],
    ) -> anyhow::Result<Response> {
        let config = self.config()?;
        let token = match &config.admin_token {
            Some(token) => token.expose_secret().to_owned(),
            None => {
                let file = config.data_dir.join("admin_token");
                std::fs::read_to_string(&file).with_context(|| {
                    format!(
                        "cannot read {}. Run this as the server's user, with its settings",
                        file.display()
                    )
                })?
            }
        };
        let address = config.own_address();
        let mut url = Url::parse(&format!("http://{address}/api/v1"))?;
        url.path_segments_mut().expect("a web address has a path").extend(route);
        let request = reqwest::Client::builder().no_proxy().build()?.request(method, url);
        let response =
            request.query(query).bearer_auth(token.trim()).send().await.with_context(|| {
                format!("no samovar answers at {address}. Is it running with these settings?")
            })?;
        if response.status().is_success() {
            return Ok(response);
        }
        let problem = response
            .json()
            .await
            .with_context(|| format!("what answers at {address} is not samovar"))?;
        let [detail, code] = words(&problem, ["detail", "code"]);
        bail!("the server refuses: {detail} ({code})")
    }
}

fn words<const N: usize>(object: &Value, keys: [&str; N]) -> [String; N] {
    keys.map(|key| inert::one_line(object[key].as_str().unwrap_or_default()))
}
