//! One scenario's whole installation: forge, repository, people, bot, agent and Telegram.

use std::fs;
use std::sync::Arc;

use insta::internals::SettingsBindDropGuard;
use serde_json::json;
use tempfile::TempDir;

use super::agent::{Agent, Phase};
use super::bot::{ADMIN_TOKEN, Bot};
use super::front::Front;
use super::issue::Issue;
use super::person::{ACCOUNTS, BOT, MAINTAINER, OUTSIDER, Person};
use super::real_gitea::RealGitea;
use super::relay::Relay;
use super::repo::{Forge, ORG, Repo};
use super::telegram::{self, Telegram};
use super::{loopback, postgres, stand_in};

pub const WEBHOOK_SECRET: &str = "stand-in-webhook-secret";

/// What differs from run to run, and what a snapshot shows in its place.
const SNAPSHOT_FILTERS: [(&str, &str); 7] = [
    (r"python 3[.\d]+\d", "python [version]"),
    (r"blobs/\d+-", "blobs/[repository]-"),
    (r"https?://127\.0\.0\.1:\d+", "[forge]"),
    (r"#issuecomment-\d+", "#[comment]"),
    (r"\b[0-9a-f]{7,64}\b", "[sha]"),
    (r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?(Z| UTC)?", "[date]"),
    (r"\b(\d+(\.\d+)? ?(ms|s|min|m)\b ?)*\d+(\.\d+)? ?(ms|s|min|m)\b", "[time]"),
];

#[derive(Clone, Copy, PartialEq)]
pub enum Make {
    /// The real one if `GITEA_BIN` names it.
    Gitea,
    #[allow(dead_code, reason = "for the benchmarks")]
    GiteaStandIn,
    /// The stand-in, with what is known of Forgejo's differences.
    ForgejoStandIn,
    /// The same before version 16, which brought job logs to the API.
    OlderForgejoStandIn,
}

/// How the forge is installed.
pub struct Site {
    pub make: Make,
    /// The folder of `fixtures/repos` that the repository holds and is named after.
    pub sample: &'static str,
    pub default_branch: &'static str,
    /// The path that Gitea is served under, such as `/git`.
    pub sub_path: &'static str,
    pub private_ca: bool,
    /// Whether the forge's `ROOT_URL` is an address at which the bot cannot reach it.
    pub other_root_url: bool,
    /// Whether the forge has the default `ALLOWED_HOST_LIST`, and so sends the bot no webhook.
    pub refuses_loopback: bool,
    /// The admin's `MAX_RESPONSE_ITEMS`.
    pub largest_page: Option<usize>,
}

impl Default for Site {
    fn default() -> Self {
        Self {
            make: Make::Gitea,
            sample: "calculator",
            default_branch: "main",
            sub_path: "",
            private_ca: false,
            other_root_url: false,
            refuses_loopback: false,
            largest_page: None,
        }
    }
}

/// The fields drop in this order: the bot first, the folder last.
pub struct World {
    pub bot: Bot,
    pub repo: Repo,
    pub agent: Agent,
    pub front: Front,
    pub relay: Relay,
    pub telegram: Telegram,
    pub real_gitea: Option<RealGitea>,
    _snapshot_filters: SettingsBindDropGuard,
    _dir: TempDir,
}

impl World {
    /// An ordinary installation with the bot running. It polls, and gets no webhooks.
    pub async fn with_repo(sample: &'static str) -> Self {
        Self::at(Site { sample, ..Site::default() }).await
    }

    pub async fn at(site: Site) -> Self {
        let world = Self::before_start_at(site).await;
        world.bot.start().await;
        world
    }

    /// An ordinary installation whose bot has its settings but has not been started.
    pub async fn before_start() -> Self {
        Self::before_start_at(Site::default()).await
    }

    pub async fn before_start_at(site: Site) -> Self {
        crate::wait::clear_of_midnight().await;
        let dir = tempfile::Builder::new().prefix("samovar-world-").tempdir().unwrap();
        let [forge_dir, desk, bot_dir, tools] = ["forge", "desk", "bot", "tools"].map(|name| {
            fs::create_dir(dir.path().join(name)).unwrap();
            dir.path().join(name)
        });
        let front = Front::start(site.sub_path, site.private_ca).await;
        let root_url = match site.other_root_url {
            true => loopback::serve(axum::Router::new()).await + "/elsewhere/",
            false => format!("{}/", front.url),
        };
        let program = RealGitea::program().filter(|_| site.make == Make::Gitea);
        let (address, tokens, real_gitea) = match program {
            Some(program) => {
                let gitea = RealGitea::start(&program, &forge_dir, &root_url, &site).await;
                (gitea.address.clone(), gitea.tokens.clone(), Some(gitea))
            }
            None => {
                let tokens =
                    ACCOUNTS.map(|login| (login, uuid::Uuid::new_v4().simple().to_string())).into();
                (stand_in::start(&forge_dir, &root_url, &tokens, &site).await, tokens, None)
            }
        };
        front.lead_to(&address);
        let forge = Arc::new(Forge { address, root_url, tokens, client: loopback::client(), desk });
        let repo = Repo::named(&forge, &format!("{ORG}/{}", site.sample));
        repo.owner().call("POST", "/orgs", json!({"username": ORG})).await;
        repo.create(site.default_branch).await;
        repo.fill(site.sample, site.default_branch).await;

        let mut snapshots = insta::Settings::clone_current();
        snapshots.set_filters(SNAPSHOT_FILTERS);
        let bot = Bot::new(&bot_dir, &tools.join("bin"));
        let world = Self {
            relay: Relay::start(bot.address.clone()).await,
            agent: Agent::start(&tools).await,
            telegram: Telegram::start().await,
            bot,
            repo,
            front,
            real_gitea,
            _snapshot_filters: snapshots.bind_to_scope(),
            _dir: dir,
        };
        world.give_the_bot_its_settings();
        world
    }

    fn give_the_bot_its_settings(&self) {
        let (bot, agent) = (&self.bot, &self.agent.program);
        bot.set("repos", vec![format!("{ORG}/*")]);
        bot.set("listen", "127.0.0.1:0");
        bot.set("data_dir", bot.data_dir().to_str().unwrap());
        bot.set("shutdown_grace", "1ms");
        // Faster polls would take most of a real Gitea's time.
        bot.set("poll_interval", if self.is_real() { "800ms" } else { "200ms" });
        // No test may depend on a download unless it asks for one.
        bot.set("tools.install", false);
        bot.set("admin_token", ADMIN_TOKEN);
        bot.set("gitea.url", self.front.url.as_str());
        bot.set("gitea.token", self.repo.person(BOT).token());
        bot.set("gitea.webhook_secret", WEBHOOK_SECRET);
        bot.set("telegram.token", telegram::TOKEN);
        bot.set("telegram.chat_id", telegram::CHAT);
        bot.set("telegram.api_url", self.telegram.url.as_str());
        bot.set("agent", "scripted");
        bot.set("agents.scripted.kind", "command");
        bot.set("agents.scripted.command", vec![agent.to_str().unwrap()]);
        bot.set("sandbox.read", vec![agent.parent().unwrap().to_str().unwrap()]);
        if let Some(pem) = &self.front.ca_pem {
            fs::write(bot.dir.join("ca.pem"), pem).unwrap();
            bot.set("gitea.ca_file", bot.dir.join("ca.pem").to_str().unwrap());
        }
    }

    /// Has the owner register the bot with the forge, so that people can sign in to its dashboard.
    /// Gives the dashboard's address.
    pub async fn allow_sign_in(&self) -> String {
        let listen = format!("127.0.0.1:{}", postgres::unused_port());
        let url = format!("http://{listen}");
        let fields = json!({
            "name": "samovar", "confidential_client": true,
            "redirect_uris": [format!("{url}/login/callback")],
        });
        let made = self.repo.owner().call("POST", "/user/applications/oauth2", fields).await;
        self.bot.set("listen", listen);
        self.bot.set("dashboard.url", url.as_str());
        for key in ["client_id", "client_secret"] {
            self.bot.set(&format!("dashboard.{key}"), made[key].as_str().unwrap());
        }
        url
    }

    /// Another token of the bot's, with only these scopes.
    pub async fn bot_token(&self, scopes: &str) -> String {
        match &self.real_gitea {
            Some(gitea) => gitea.bot_token(scopes).await,
            None => format!("{}~{scopes}", self.repo.forge.tokens[BOT]),
        }
    }

    /// Revokes a token from [`Self::bot_token`].
    pub async fn revoke(&self, token: &str) {
        match &self.real_gitea {
            Some(gitea) => gitea.revoke(token).await,
            None => drop(
                self.repo
                    .owner()
                    .call("DELETE", &format!("/users/{BOT}/tokens/{token}"), json!(null))
                    .await,
            ),
        }
    }

    pub fn is_real(&self) -> bool {
        self.real_gitea.is_some()
    }

    /// Whether the API can reply in a thread on a line, as from Gitea 1.27.
    pub async fn has_line_replies(&self) -> bool {
        let version = self.repo.owner().get("/version").await;
        !["1.25.", "1.26."].iter().any(|old| version["version"].as_str().unwrap().starts_with(old))
    }

    pub fn maintainer(&self) -> Person {
        self.repo.person(MAINTAINER)
    }

    pub fn outsider(&self) -> Person {
        self.repo.person(OUTSIDER)
    }

    /// A further repository, still empty.
    pub async fn add_repo(&self, full_name: &str) -> Repo {
        let repo = Repo::named(&self.repo.forge, full_name);
        repo.create("main").await;
        repo
    }

    /// Has the owner add a webhook, in `json` or `form`, that leads through the relay to the bot.
    pub async fn add_webhook(&self, content_type: &str) {
        let url = format!("{}/webhook", self.relay.url);
        let hook = json!({
            "type": "gitea", "active": true, "events": ["issues", "issue_comment", "pull_request"],
            "config": {"url": url, "content_type": content_type, "secret": WEBHOOK_SECRET},
        });
        self.repo.owner().call("POST", "hooks", hook).await;
    }

    /// The maintainer's issue that the agent's usual script solves.
    pub async fn labelled_issue(&self) -> Issue {
        let issue = self.maintainer().open_issue("Division by zero crashes");
        issue.body("`divide(1, 0)` should say what is wrong.").label("samovar").await
    }

    /// Such an issue with its plan waiting.
    pub async fn planned_issue(&self) -> Issue {
        let issue = self.labelled_issue().await;
        issue.plan().await;
        issue
    }

    /// Such an issue with its plan approved.
    pub async fn approved_issue(&self) -> Issue {
        let issue = self.planned_issue().await;
        issue.command("/approve").await;
        issue
    }

    pub fn secrets(&self) -> [&str; 4] {
        [&self.repo.forge.tokens[BOT], telegram::TOKEN, ADMIN_TOKEN, WEBHOOK_SECRET]
    }

    fn assert_nothing_leaked(&self) {
        let mut texts = vec![("the bot's log".to_owned(), self.bot.log())];
        for call in self.front.calls("") {
            // A webhook's secret belongs in the call that creates it.
            let body = if call.line.ends_with("/hooks") { "" } else { &call.body };
            texts.push((call.line.clone(), format!("{} {body}", call.line)));
        }
        let runs = [Phase::Plan, Phase::Implement, Phase::Spec, Phase::Answer, Phase::Review]
            .into_iter()
            .flat_map(|phase| self.agent.runs(phase));
        texts.extend(runs.map(|run| ("a prompt".into(), run.prompt)));
        texts.extend(
            self.telegram.messages().into_iter().map(|message| ("Telegram".into(), message.html)),
        );
        for (place, text) in texts {
            assert!(
                !self
                    .secrets()
                    .iter()
                    .chain(&[postgres::PASSWORD])
                    .any(|secret| text.contains(secret)),
                "a secret is in {place}:\n{text}"
            );
        }
    }
}

/// Checks what must hold in every scenario.
impl Drop for World {
    fn drop(&mut self) {
        self.bot.kill();
        if std::thread::panicking() {
            return;
        }
        self.assert_nothing_leaked();
        assert!(!self.bot.log().contains("panicked at"), "the bot panicked:\n{}", self.bot.log());
        assert_eq!(self.telegram.mistakes(), [""; 0], "Telegram refused the bot");
    }
}
