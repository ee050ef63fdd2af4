//! The sections of the server's settings that each set up one outside thing.

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use jiff::{civil::time, tz::TimeZone};
use serde::Deserialize;

use super::environment::variable_for;
use crate::{
    adapters::{embeddings, git::Signer, gitea, telegram},
    engine::housekeeping::Retention,
    services::night::{self, Window},
    support::{
        money::Usd,
        settings::{
            Problem,
            document::Document,
            values::{
                Address, Chat, Count, Dollars, EmbeddingsAddress, Hours, Megabytes, Secret, Span,
                Switch, Token, Zone, in_home,
            },
        },
    },
};

impl Document {
    pub(super) fn missing(&self, key: &str, what: &str) -> Problem {
        self.problem(
            key,
            &format!("is missing. Set it, or the variable {}, to {what}.", variable_for(key)),
        )
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct WrittenGitea {
    url: Option<Address>,
    token: Option<Token>,
    pub webhook_secret: Option<Secret>,
    ca_file: Option<PathBuf>,
    timeout: Option<Span>,
}

impl WrittenGitea {
    pub fn complete(self, document: &Document) -> Result<gitea::Settings, Problem> {
        Ok(gitea::Settings {
            url: self.url.ok_or_else(|| document.missing("gitea.url", "Gitea's address"))?.0,
            token: self
                .token
                .ok_or_else(|| document.missing("gitea.token", "the bot account's access token"))?
                .0,
            ca_file: self.ca_file.and_then(|path| std::path::absolute(path).ok()),
            timeout: self.timeout.map_or(Duration::from_secs(60), |it| it.0),
        })
    }
}

pub struct TelegramSettings {
    pub client: telegram::Settings,
    /// Gitea logins by Telegram user id.
    pub users: BTreeMap<u64, String>,
    pub send_patches: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct WrittenTelegram {
    token: Option<Token>,
    chat_id: Option<Chat>,
    topic_id: Option<Count>,
    api_url: Option<Address>,
    users: BTreeMap<String, String>,
    send_patches: Option<Switch>,
}

impl WrittenTelegram {
    pub fn complete(self, document: &Document) -> Result<Option<TelegramSettings>, Problem> {
        let (token, chat) = match (self.token, self.chat_id) {
            (None, None) => return Ok(None),
            (None, Some(_)) => {
                return Err(document.missing("telegram.token", "the token from BotFather"));
            }
            (Some(_), None) => {
                return Err(document.missing("telegram.chat_id", "the chat to write to"));
            }
            (Some(token), Some(chat)) => (token.0, chat.0),
        };
        // A Telegram name can pass to somebody else; a number cannot.
        let user = |(id, login): (String, String)| {
            Some((id.trim().parse().ok()?, login.trim().trim_start_matches('@').to_owned()))
        };
        let users = self.users.into_iter().map(user).collect::<Option<_>>().ok_or_else(|| {
            document.problem("telegram.users", "must give each user's number, as in { \"4711\" = \"gitea-login\" }. The bot tells a stranger theirs.")
        })?;
        Ok(Some(TelegramSettings {
            client: telegram::Settings {
                token,
                chat,
                topic: self.topic_id.map(|it| it.0),
                api_url: self.api_url.map(|it| it.0),
            },
            users,
            send_patches: self.send_patches.is_some_and(|it| it.0),
        }))
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct WrittenMemory {
    embeddings_url: Option<EmbeddingsAddress>,
    embeddings_model: Option<String>,
    embeddings_key: Option<Token>,
}

impl WrittenMemory {
    pub fn complete(self, document: &Document) -> Result<Option<embeddings::Settings>, Problem> {
        let key = self.embeddings_key.map(|it| it.0);
        match (self.embeddings_url, self.embeddings_model) {
            (None, None) if key.is_none() => Ok(None),
            (None, _) => Err(document.missing(
                "memory.embeddings_url",
                "an address such as \"http://localhost:11434/v1\"",
            )),
            (_, None) => Err(document.missing("memory.embeddings_model", "the model's name")),
            (Some(url), Some(model)) => {
                Ok(Some(embeddings::Settings { url: url.0, model: model.trim().into(), key }))
            }
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct WrittenNight {
    window: Option<Hours>,
    timezone: Option<Zone>,
    max_cost_usd: Option<Dollars>,
}

impl WrittenNight {
    pub fn complete(self) -> night::Settings {
        let (start, end) = self.window.map_or((time(22, 0, 0, 0), time(6, 0, 0, 0)), |it| it.0);
        let zone = self
            .timezone
            .map_or_else(|| TimeZone::try_system().unwrap_or(TimeZone::UTC), |it| it.0);
        night::Settings {
            window: Window { start, end, zone },
            cost: self.max_cost_usd.map_or(Usd::from_cents(2000), |it| it.0),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct WrittenSigning {
    ssh_key: Option<PathBuf>,
    gpg_key: Option<String>,
    gpg_home: Option<PathBuf>,
}

impl WrittenSigning {
    pub fn complete(self, document: &Document) -> Result<Option<Signer>, Problem> {
        let find = |key: &str, path: PathBuf| {
            let path = in_home(path);
            path.canonicalize().map_err(|error| {
                document.problem(
                    key,
                    &format!("leads to {}, which cannot be read: {error}.", path.display()),
                )
            })
        };
        Ok(match (self.ssh_key, self.gpg_key) {
            (Some(_), Some(_)) => {
                return Err(document.problem(
                    "signing.gpg_key",
                    "is set beside `signing.ssh_key`. Keep one of them.",
                ));
            }
            (Some(file), None) => Some(Signer::Ssh { key_file: find("signing.ssh_key", file)? }),
            (None, Some(key)) => Some(Signer::Gpg {
                key,
                home: find("signing.gpg_home", self.gpg_home.unwrap_or("~/.gnupg".into()))?,
            }),
            (None, None) => None,
        })
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct WrittenRetention {
    max_age: Option<Span>,
    max_logs_mb: Option<Megabytes>,
    max_caches_mb: Option<Megabytes>,
}

impl WrittenRetention {
    pub fn complete(self) -> Retention {
        let bytes = |megabytes: Option<Megabytes>, usual| {
            u64::from(megabytes.map_or(usual, |it| it.0)) * 1_000_000
        };
        Retention {
            age: self.max_age.map_or(Duration::from_hours(30 * 24), |it| it.0),
            log_bytes: bytes(self.max_logs_mb, 1000),
            cache_bytes: bytes(self.max_caches_mb, 20_000),
        }
    }
}
