//! Settings from environment variables, and secrets from files.

use std::{collections::BTreeMap, path::PathBuf};

use crate::support::{
    settings::{
        document::{Document, Problem},
        typography::{Encoding, straighten},
    },
    text,
};

/// Every key that a variable can set. `*` stands for a name that the user chooses.
pub(super) const KEYS: &[(&str, Kind)] = &[
    ("repos", Kind::Text),
    ("operators", Kind::List),
    ("defaults", Kind::Toml),
    ("listen", Kind::Text),
    ("public_url", Kind::Text),
    ("data_dir", Kind::Text),
    ("database_url", Kind::Secret),
    ("lease", Kind::Text),
    ("shutdown_grace", Kind::Text),
    ("log_format", Kind::Text),
    ("max_open_tasks", Kind::Text),
    ("workers", Kind::Text),
    ("poll_interval", Kind::Text),
    ("admin_token", Kind::Secret),
    ("agent", Kind::Text),
    ("gitea.url", Kind::Text),
    ("gitea.token", Kind::Secret),
    ("gitea.webhook_secret", Kind::Secret),
    ("gitea.ca_file", Kind::Text),
    ("gitea.timeout", Kind::Text),
    ("dashboard.url", Kind::Text),
    ("dashboard.client_id", Kind::Text),
    ("dashboard.client_secret", Kind::Secret),
    ("dashboard.gitea_url", Kind::Text),
    ("telegram.token", Kind::Secret),
    ("telegram.chat_id", Kind::Text),
    ("telegram.api_url", Kind::Text),
    ("telegram.users", Kind::Toml),
    ("telegram.topic_id", Kind::Text),
    ("telegram.send_patches", Kind::Text),
    ("agents.*.kind", Kind::Text),
    ("agents.*.command", Kind::Words),
    ("agents.*.model", Kind::Text),
    ("agents.*.context_tokens", Kind::Toml),
    ("agents.*.self_review", Kind::Toml),
    ("agents.*.env", Kind::Toml),
    ("agents.*.env.*", Kind::Text),
    ("agents.*.prices", Kind::Toml),
    ("agents.*.fallback", Kind::Text),
    ("sandbox.mode", Kind::Text),
    ("sandbox.read", Kind::List),
    ("sandbox.network", Kind::Text),
    ("sandbox.allow", Kind::List),
    ("sandbox.max_memory_mb", Kind::Text),
    ("sandbox.max_disk_mb", Kind::Text),
    ("secrets.*.value", Kind::Secret),
    ("secrets.*.repos", Kind::Text),
    ("secrets.*.scope", Kind::Text),
    ("secrets.*.file", Kind::Text),
    ("tools.install", Kind::Text),
    ("budget.max_cost_usd", Kind::Text),
    ("budget.max_wall_time", Kind::Text),
    ("budget.max_attempts", Kind::Text),
    ("budget.max_daily_cost_usd", Kind::Text),
    ("budget.max_turns", Kind::Text),
    ("night.window", Kind::Text),
    ("night.timezone", Kind::Text),
    ("night.max_cost_usd", Kind::Text),
    ("retention.max_age", Kind::Text),
    ("retention.max_logs_mb", Kind::Text),
    ("retention.max_caches_mb", Kind::Text),
    ("signing.ssh_key", Kind::Text),
    ("signing.gpg_key", Kind::Text),
    ("signing.gpg_home", Kind::Text),
    ("memory.embeddings_url", Kind::Text),
    ("memory.embeddings_model", Kind::Text),
    ("memory.embeddings_key", Kind::Secret),
];

const SHORT_NAMES: [(&str, &str); 5] = [
    ("GITEA_URL", "gitea.url"),
    ("GITEA_TOKEN", "gitea.token"),
    ("GITEA_WEBHOOK_SECRET", "gitea.webhook_secret"),
    ("TELEGRAM_BOT_TOKEN", "telegram.token"),
    ("TELEGRAM_CHAT_ID", "telegram.chat_id"),
];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Text,
    /// A secret, which can also come from the file that `<NAME>_FILE` names.
    Secret,
    /// A list, comma-separated or in TOML.
    List,
    /// A command line, split as a shell would, or a TOML list.
    Words,
    Toml,
}

pub struct Environment(BTreeMap<String, String>);

/// What reading the environment turned up besides settings.
#[derive(Default)]
pub struct Findings {
    /// The files that hold secrets, which the sandbox must hide.
    pub secret_files: Vec<PathBuf>,
    pub warnings: Vec<String>,
}

impl Environment {
    /// An empty variable counts as unset, since Compose files produce such variables.
    pub fn new(variables: impl IntoIterator<Item = (String, String)>) -> Self {
        Self(variables.into_iter().filter(|(_, value)| !value.trim().is_empty()).collect())
    }

    pub fn of_process() -> Self {
        let unicode = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        Self::new(std::env::vars_os().filter_map(unicode))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|value| value.trim())
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// The variable `name`, or the content of the file that `<name>_FILE` names.
    pub(super) fn secret(
        &self,
        name: &str,
        found: &mut Findings,
    ) -> Result<Option<String>, Problem> {
        let variable = format!("{name}_FILE");
        match (self.get(name), self.get(&variable)) {
            (Some(_), Some(_)) => Err(Problem {
                origin: variable,
                what: format!("{name} is set too. Unset one of them."),
            }),
            (_, Some(path)) => read_secret(path, found)
                .map(Some)
                .map_err(|what| Problem { origin: variable, what }),
            (value, None) => Ok(value.map(Into::into)),
        }
    }

    /// Lays the variables over `document`. A long name wins over a short one.
    pub(super) fn apply(
        &self,
        document: &mut Document,
        found: &mut Findings,
    ) -> Result<(), Problem> {
        read_secret_files(document, found)?;
        let short = SHORT_NAMES.iter().map(|(name, key)| (*name, key.replace('.', "__")));
        let long = self.0.keys().filter_map(|name| {
            let key = name.strip_prefix("SAMOVAR_")?;
            let of_secret = |key: &&str| matches!(lookup(key), Some((_, Kind::Secret)));
            let key = key.strip_suffix("_FILE").filter(of_secret).unwrap_or(key);
            Some((&name[.."SAMOVAR_".len() + key.len()], key.to_owned()))
        });
        for (name, key) in short.chain(long) {
            let Some((key, kind)) = lookup(&key) else {
                // This is only a warning, since Kubernetes makes up variables such as SAMOVAR_PORT.
                found.warnings.extend(unknown(name));
                continue;
            };
            let value = if kind == Kind::Secret {
                self.secret(name, found)?
            } else {
                self.get(name).map(Into::into)
            };
            if let Some(value) = value {
                let value =
                    typed(kind, &value).map_err(|what| Problem { origin: name.into(), what })?;
                document.set(&key, value, Some(name));
            }
        }
        Ok(())
    }
}

/// The variable that an error message suggests for `key`.
pub(super) fn variable_for(key: &str) -> String {
    let short = SHORT_NAMES.iter().find(|(_, short_for)| *short_for == key);
    short.map_or_else(|| long_name(key), |(name, _)| (*name).into())
}

fn long_name(key: &str) -> String {
    format!("SAMOVAR_{}", key.replace('.', "__").to_uppercase())
}

fn lookup(name: &str) -> Option<(Vec<String>, Kind)> {
    let parts: Vec<_> = name.split("__").collect();
    let fits = |key: &str| {
        key.split('.').count() == parts.len()
            && key
                .split('.')
                .zip(&parts)
                .all(|(known, part)| known == "*" || known.eq_ignore_ascii_case(part))
    };
    let (pattern, kind) = KEYS.iter().find(|(key, _)| fits(key))?;
    let mut key: Vec<_> = parts.iter().map(|part| part.to_lowercase()).collect();
    // The name of a variable keeps its letter case.
    if pattern.ends_with("env.*") {
        key[parts.len() - 1] = parts[parts.len() - 1].into();
    } else if pattern.starts_with("secrets.") {
        key[1] = parts[1].into();
    }
    Some((key, *kind))
}

fn unknown(name: &str) -> Option<String> {
    let names: Vec<_> = KEYS.iter().map(|(key, _)| long_name(key)).collect();
    let advice = match text::nearest(name, names.iter().map(String::as_str)) {
        Some(meant) => format!("Did you mean {meant}?"),
        None => "docs/settings.md lists them.".into(),
    };
    (!["SAMOVAR_CONFIG", "SAMOVAR_INIT_TOKEN", "SAMOVAR_LOG"].contains(&name))
        .then(|| format!("{name} is not a setting and has no effect. {advice}"))
}

fn typed(kind: Kind, value: &str) -> Result<toml::Value, String> {
    let as_toml = || {
        let must = "it must be a TOML value, such as `[\"a\"]` or `{ a = \"b\" }`.";
        let plain = straighten(value, Encoding::Known).map_err(|stray| stray.to_string())?;
        plain.parse().map_err(|_| must.into())
    };
    match kind {
        Kind::Text | Kind::Secret => Ok(value.into()),
        Kind::Toml => as_toml(),
        Kind::List | Kind::Words if value.starts_with('[') => as_toml(),
        Kind::List => Ok(value
            .split(',')
            .map(str::trim)
            .filter(|it| !it.is_empty())
            .collect::<Vec<_>>()
            .into()),
        Kind::Words => {
            shlex::split(value).map(Into::into).ok_or("a quote in it is not closed.".into())
        }
    }
}

/// Replaces each `<secret>_file` key of the settings file by the secret.
fn read_secret_files(document: &mut Document, found: &mut Findings) -> Result<(), Problem> {
    let named = document.table.get("secrets").and_then(toml::Value::as_table);
    let named = Vec::from_iter(named.into_iter().flat_map(toml::Table::keys).cloned());
    let patterns = KEYS.iter().filter(|(_, kind)| *kind == Kind::Secret);
    let fixed =
        patterns.filter(|(key, _)| !key.contains('*')).map(|(key, _)| key.split('.').collect());
    for path in fixed.chain(named.iter().map(|name| vec!["secrets", name, "value"])) {
        let (key, (&name, sections)) =
            (path.join("."), path.split_last().expect("a key has a name"));
        let table = (sections.iter()).try_fold(&mut document.table, |table, section| {
            table.get_mut(*section)?.as_table_mut()
        });
        let Some(table) = table else { continue };
        let Some(path) = table.remove(&format!("{name}_file")) else { continue };
        let secret = match path.as_str() {
            _ if table.contains_key(name) => {
                Err(format!("`{key}` is set too. Remove one of them."))
            }
            Some(path) => read_secret(path, found),
            None => Err("it must be a path in quotes.".into()),
        };
        match secret {
            Ok(secret) => drop(table.insert(name.into(), secret.into())),
            Err(what) => {
                return Err(document.problem(&format!("{key}_file"), &format!("is wrong: {what}")));
            }
        }
    }
    Ok(())
}

fn read_secret(path: &str, found: &mut Findings) -> Result<String, String> {
    let bytes = std::fs::read(path).map_err(|error| {
        format!("the file cannot be read: {error}. Give the path of a file that holds the secret.")
    })?;
    found.secret_files.push(path.into());
    Ok(text::decode(&bytes).ok_or("the file is not text.")?.trim().into())
}
