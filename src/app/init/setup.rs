//! What `samovar init` is asked for, and what it has of the installation so far.

use std::{net::SocketAddr, path::Path};

use anyhow::{Context, anyhow, bail};
use secrecy::{ExposeSecret, SecretString};
use serde::de::DeserializeOwned;
use serde_json::json;
use url::Url;

use super::{
    Args,
    files::{self, Files},
};
use crate::{
    adapters::gitea::{self, Gitea, OptionalResponse, User},
    app::{
        config::{Config, DEFAULT_FILE, Environment},
        doctor::is_loopback,
    },
    services::forge::Repos,
    support::{
        settings::{
            document::Document,
            values::{Address, login},
        },
        templates,
    },
};

const USUAL_BOT: &str = "samovar";
/// Stands in for a token that the settings lack, so that the rest of them can be read.
const NO_TOKEN: &str = "none yet";

pub struct Setup {
    pub url: Url,
    pub repos: Repos,
    pub public_url: Option<Url>,
    pub files: Files,
    /// The settings as they are, or as the environment alone makes them.
    pub config: Config,
    /// It calls with the person's token.
    pub gitea: Gitea,
    pub person: User,
    pub person_token: SecretString,
    pub bot: String,
    pub bot_exists: bool,
    /// It calls with the bot's token, if there is one that works.
    pub as_bot: Option<Gitea>,
    /// The password of an account that was just created. It serves once, and is then forgotten.
    pub password: Option<SecretString>,
}

impl Setup {
    pub async fn new(
        args: &Args,
        environment: &Environment,
        ask_for_token: impl FnOnce() -> anyhow::Result<SecretString>,
    ) -> anyhow::Result<Self> {
        let (Address(url), repos) = (option("--url", &args.url)?, option("--repos", &args.repos)?);
        let public_url = args.public_url.as_ref().map(|it| option::<Address>("--public-url", it));
        let public_url = public_url.transpose()?.map(|it| it.0);
        let files = Files::beside(args.config.as_deref().unwrap_or(Path::new(DEFAULT_FILE)))?;
        let config = load(&files, environment, &url)?;
        if config.gitea.url != url {
            bail!(
                "the settings or GITEA_URL name another Gitea, {}. Choose another file with --config",
                config.gitea.url
            );
        }
        let client = |token: &SecretString| {
            let gitea::Settings { ca_file, timeout, .. } = &config.gitea;
            let (url, token, ca_file) = (url.clone(), token.clone(), ca_file.clone());
            Gitea::new(&gitea::Settings { url, token, ca_file, timeout: *timeout })
        };

        let person_token = ask_for_token()?;
        let gitea = client(&person_token)?;
        let person = gitea.me().await.map_err(|error| explain(error, &url))?;
        let bot_token = has_token(&config).then(|| config.gitea.token.clone());
        let as_bot =
            bot_token.or_else(|| files.secret(files::TOKEN)).as_ref().map(client).transpose()?;
        let holder = match &as_bot {
            Some(as_bot) => Some(as_bot.me().await.context(
                "the bot's token that is set up does not work. Replace it, or empty it for a new one",
            )?),
            None => None,
        };
        let (bot, bot_exists) =
            account(&gitea, &person, args.bot.as_deref().map(login), holder).await?;

        let is_on_this_machine = is_loopback(&url) && !files.settings.exists();
        let public_url = (public_url.or(config.public_url.clone()))
            .or_else(|| is_on_this_machine.then(|| own_url(&config)));
        let password = None;
        Ok(Self {
            url,
            repos,
            public_url,
            files,
            config,
            gitea,
            person,
            person_token,
            bot,
            bot_exists,
            as_bot,
            password,
        })
    }

    pub fn has_bot_token(&self) -> bool {
        has_token(&self.config) || self.files.secret(files::TOKEN).is_some()
    }

    pub fn webhook_url(&self) -> Option<Url> {
        self.public_url.as_ref()?.join("webhook").ok()
    }

    pub fn dashboard_url(&self) -> Url {
        let known = self.config.dashboard.url.clone().or(self.public_url.clone());
        known.unwrap_or_else(|| own_url(&self.config))
    }

    /// The secret that the server will expect, if it has one by now.
    pub fn webhook_secret(&self) -> Option<SecretString> {
        let generated =
            || std::fs::read_to_string(self.config.data_dir.join("webhook_secret")).ok();
        let is_installed = self.files.settings.exists() || has_token(&self.config);
        (self.config.webhook_secret.clone())
            .or_else(|| self.files.secret(files::WEBHOOK_SECRET))
            .or_else(|| Some(generated().filter(|_| is_installed)?.trim().into()))
    }

    pub fn settings(&self) -> String {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let ca_file = self.config.gitea.ca_file.as_ref().map(|it| quoted(&it.to_string_lossy()));
        let lines = self.lines(None);
        let context = json!({
            "repos": toml::Value::from(self.repos.patterns().to_vec()).to_string(),
            "operator": quoted(&self.person.login), "listen": quoted(&self.listen().to_string()),
            "url": quoted(self.url.as_str()), "ca_file": ca_file,
            "top": lines[0], "gitea": lines[1], "dashboard": lines[2],
        });
        templates::render("terminal/samovar.toml", &context)
    }

    /// What settings that were there already need, as a step for people.
    pub fn lines_to_add(&self, environment: &Environment) -> anyhow::Result<Vec<String>> {
        let (now, file) =
            (load(&self.files, environment, &self.url)?, self.files.settings.display());
        let places = ["at the top", "under [gitea]", "under [dashboard]"];
        let mut lines = self.lines(Some(&now));
        if !has_url(&self.files, environment) {
            lines[1].insert(0, format!("url = \"{}\"", self.url));
        }
        let lines = lines.into_iter().zip(places).filter(|(it, _)| !it.is_empty());
        let steps =
            lines.map(|(lines, at)| format!("Add to {file}, {at}:\n   {}", lines.join("\n   ")));
        let unserved = self.repos.patterns().iter().filter(|it| !now.repos.admit(it));
        let unserved = unserved.map(|it| format!("Add \"{it}\" to `repos` in {file}."));
        Ok(steps.chain(unserved).chain(self.moves_from_loopback(&now)).collect())
    }

    /// What settings that were written for this machine alone need for a new public address.
    fn moves_from_loopback(&self, now: &Config) -> Vec<String> {
        let (file, mut steps) = (self.files.settings.display(), Vec::new());
        let Some(url) = self.public_url.as_ref().filter(|url| !is_loopback(url)) else {
            return steps;
        };
        if now.public_url.as_ref().is_some_and(is_loopback) {
            steps.push(format!("In {file}, set `public_url = \"{url}\"`."));
        }
        if now.public_url.as_ref().is_none_or(is_loopback) && self.listen() != now.listen {
            steps.push(format!("In {file}, set `listen = \"{}\"`.", self.listen()));
        }
        if now.public_url.as_ref() != Some(url)
            && now.dashboard.url.as_ref().is_some_and(is_loopback)
        {
            steps.push(format!(
                "To sign in at the new address, set `url = \"{url}\"` under [dashboard] in {file}. At {}user/settings/applications, give the OAuth2 application the redirect URI {url}login/callback.",
                self.url
            ));
        }
        steps
    }

    /// The lines for what has been set up, at the top, in `[gitea]` and in `[dashboard]`. Those that
    /// the `present` settings have are left out.
    fn lines(&self, present: Option<&Config>) -> [Vec<String>; 3] {
        let lacks = |has: fn(&Config) -> bool| !present.is_some_and(has);
        let line = |key: &str, value: &str| format!("{key} = {}", toml::Value::from(value));
        let file = |key, name| line(key, &self.files.path(name).to_string_lossy());
        let has_file = |name| self.files.secret(name).is_some();
        let [mut top, mut gitea, mut dashboard] = <[Vec<_>; 3]>::default();
        if let Some(url) = self.public_url.as_ref().filter(|_| lacks(|it| it.public_url.is_some()))
        {
            top.push(line("public_url", url.as_str()));
        }
        // New settings come with an empty file for a token that people must create.
        let is_there = self.files.path(files::TOKEN).exists();
        let is_named = is_there && !has_file(files::TOKEN);
        if present.map_or(is_there, |it| !has_token(it) && !is_named) {
            gitea.push(file("token_file", files::TOKEN));
        }
        if has_file(files::WEBHOOK_SECRET) && lacks(|it| it.webhook_secret.is_some()) {
            gitea.push(file("webhook_secret_file", files::WEBHOOK_SECRET));
        }
        if let Some(id) = self.files.secret(files::CLIENT_ID)
            && lacks(|it| it.dashboard.application.is_some())
        {
            let url = lacks(|it| it.dashboard.url.is_some()).then(|| self.dashboard_url());
            dashboard.extend(url.map(|url| line("url", url.as_str())));
            dashboard.push(line("client_id", id.expose_secret()));
            dashboard.push(file("client_secret_file", files::CLIENT_SECRET));
        }
        [top, gitea, dashboard]
    }

    /// An address in plain HTTP with a port leads to the bot itself. Any other leads to a proxy.
    fn listen(&self) -> SocketAddr {
        let direct = self.public_url.as_ref().filter(|url| url.scheme() == "http");
        match direct.and_then(|url| Some((is_loopback(url), url.port()?))) {
            Some((true, port)) => (self.config.listen.ip(), port).into(),
            Some((false, port)) => ([0, 0, 0, 0], port).into(),
            None => self.config.listen,
        }
    }
}

/// Reads an option as the setting of its kind is read.
fn option<T: DeserializeOwned>(name: &str, value: &str) -> anyhow::Result<T> {
    let document = Document::of("", toml::Table::from_iter([(name.into(), value.into())]));
    let mut read: std::collections::BTreeMap<String, T> =
        document.read().map_err(|problem| anyhow!(problem.what))?;
    read.remove(name).context("an option is lost")
}

fn load(files: &Files, environment: &Environment, url: &Url) -> anyhow::Result<Config> {
    let file = Some(files.settings.as_path()).filter(|file| file.exists());
    let unset = [("repos", "-/-"), ("gitea.url", url.as_str()), ("gitea.token", NO_TOKEN)];
    Ok(Config::load_with(file, environment, &unset)?)
}

/// Whether the settings or the environment name a Gitea, so that no stand-in shows through.
fn has_url(files: &Files, environment: &Environment) -> bool {
    let stand_in = Url::parse("http://unset.invalid/").expect("a URL");
    load(files, environment, &stand_in).is_ok_and(|config| config.gitea.url != stand_in)
}

fn has_token(config: &Config) -> bool {
    config.gitea.token.expose_secret() != NO_TOKEN
}

fn own_url(config: &Config) -> Url {
    format!("http://{}/", config.own_address()).parse().expect("an address and a port make a URL")
}

/// The bot's login, and whether that account exists. `holder` has the token that is set up.
async fn account(
    gitea: &Gitea,
    person: &User,
    named: Option<&str>,
    holder: Option<User>,
) -> anyhow::Result<(String, bool)> {
    let name = named.or(holder.as_ref().map(|it| it.login.as_str())).unwrap_or(USUAL_BOT);
    let is_the_bots = |user: &User| user.login.eq_ignore_ascii_case(name);
    match &holder {
        Some(holder) if holder.id == person.id => bail!(
            "GITEA_TOKEN or the settings hold a token of your own account, which the bot would then use. Take it out"
        ),
        Some(holder) if !is_the_bots(holder) => {
            bail!(
                "the token that is set up is {}'s, and not {name}'s. Take it out, or leave out --bot",
                holder.login
            )
        }
        Some(holder) => return Ok((holder.login.clone(), true)),
        None if is_the_bots(person) => {
            bail!("the bot needs an account of its own. Name another with --bot")
        }
        None => {}
    }
    match gitea.user(name).await.none_if_404()? {
        None => Ok((name.into(), false)),
        Some(user) if named.is_some() => Ok((user.login, true)),
        // Anybody may have registered that name, and would get write access.
        Some(_) => bail!(
            "an account named {name} exists. If it is your bot's, pass `--bot {name}`; otherwise choose another name with --bot"
        ),
    }
}

fn explain(error: gitea::Error, url: &Url) -> anyhow::Error {
    let fix = match &error {
        gitea::Error::TokenRefused { .. } | gitea::Error::Refused { status: 403, .. } => format!(
            "Create a token at {url}user/settings/applications, with write access to issue, organization, repository and user, and to admin if you are one"
        ),
        gitea::Error::Unreachable(why) if why.contains("certificate") => {
            "For a private CA, set SAMOVAR_GITEA__CA_FILE to its certificate".into()
        }
        _ => format!("`--url` is {url}, and must be the address of Gitea's front page"),
    };
    anyhow!("{error}. {fix}")
}
