//! The settings `[environment]`, `[services]` and `[network]`: what a repository's commands run with.

use std::{collections::BTreeMap, time::Duration};

use serde::Deserialize;

use crate::{
    services::environment::tools::Need,
    support::hosts::HostPattern,
    support::settings::{
        Problem,
        document::Document,
        typography::unseen_in_command,
        values::{Span, Text, is_variable_name},
    },
};

/// The variables that place a run. A repository cannot replace them.
const OWN_VARIABLES: [&str; 3] = ["HOME", "PATH", "TMPDIR"];

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Environment {
    pub tools: Vec<NamedTool>,
    env: BTreeMap<String, Text>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub struct NamedTool(pub Need);

impl TryFrom<String> for NamedTool {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let need = Need::parse(&text, "environment.tools");
        need.map(Self).map_err(|what| what.trim_end_matches('.').into())
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Service {
    pub kind: Option<ServiceKind>,
    pub run: Option<String>,
    pub ready: Option<String>,
    #[serde(deserialize_with = "read_timeout")]
    timeout: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub enum ServiceKind {
    Postgresql,
    Redis,
}

impl TryFrom<String> for ServiceKind {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.trim().to_lowercase().as_str() {
            "postgresql" | "postgres" => Ok(Self::Postgresql),
            "redis" => Ok(Self::Redis),
            _ => Err(
                "must be \"postgresql\" or \"redis\". For any other service, give `run` and `ready` instead",
            ),
        }
    }
}

fn read_timeout<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Duration>, D::Error> {
    Span::deserialize(from).map(|span| Some(span.0))
}

impl Environment {
    pub fn variables(&self) -> BTreeMap<String, String> {
        self.env.iter().map(|(name, value)| (name.clone(), value.0.clone())).collect()
    }

    pub(super) fn validate(&self, document: &Document) -> Result<(), Problem> {
        for (at, NamedTool(need)) in self.tools.iter().enumerate() {
            let clashes =
                |other: &NamedTool| other.0.name == need.name && !other.0.agrees_with(need);
            if self.tools[..at].iter().any(clashes) {
                let what = "names another version of a tool that is listed before it. A run has one version of each: keep one entry.";
                return Err(document.problem(&format!("environment.tools[{at}]"), what));
            }
        }
        for name in self.env.keys() {
            let what = if !is_variable_name(name) {
                "is no name for a variable. Use letters, digits and `_`."
            } else if OWN_VARIABLES.contains(&name.as_str()) {
                "is set by the bot. Remove it, and change it inside the command that needs that."
            } else {
                continue;
            };
            return Err(document.problem(&format!("environment.env.{name}"), what));
        }
        Ok(())
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Network {
    pub allow: Vec<HostPattern>,
}

impl Network {
    pub(super) fn validate(&self, document: &Document) -> Result<(), Problem> {
        let what = "is no public host. Remove it, and ask the bot's operator to put it into `sandbox.allow`.";
        let private = self.allow.iter().position(|host| !host.may_be_public());
        private.map_or(Ok(()), |at| Err(document.problem(&format!("network.allow[{at}]"), what)))
    }
}

impl Service {
    /// How long the service may take to become ready.
    pub fn timeout(&self) -> Duration {
        self.timeout.unwrap_or(Duration::from_secs(30))
    }
}

pub(super) fn validate_services(
    services: &BTreeMap<String, Service>,
    document: &Document,
) -> Result<(), Problem> {
    for (at, (name, Service { kind, run, ready, .. })) in services.iter().enumerate() {
        let problem =
            |key: &str, what: &str| Err(document.problem(&format!("services.{name}{key}"), what));
        let [run, ready] = [run, ready].map(|it| it.as_deref().filter(|it| !it.trim().is_empty()));
        if name.is_empty() || !name.chars().all(|it| it.is_alphanumeric() || "-_".contains(it)) {
            return problem("", "needs a name of letters, digits, `-` and `_`.");
        }
        match (kind, run, ready) {
            (Some(_), None, None) if services.values().take(at).any(|it| it.kind == *kind) => {
                return problem(
                    ".kind",
                    "is that of another service, whose variables it would replace. Keep one of them.",
                );
            }
            (Some(_), None, None) | (None, Some(_), Some(_)) => {}
            (Some(_), ..) => {
                return problem(
                    ".kind",
                    "is set beside `run` or `ready`. Keep either the kind or the commands.",
                );
            }
            (None, None, _) => {
                return problem(
                    "",
                    "says nothing to start. Set `kind` to \"postgresql\" or \"redis\", or give `run` and `ready`.",
                );
            }
            (None, Some(_), None) => {
                return problem(
                    ".ready",
                    "is missing. Set it to a command that succeeds once the service answers, such as \"curl -fs 127.0.0.1:8080\".",
                );
            }
        }
        for (key, command) in [(".run", run), (".ready", ready)] {
            if command.and_then(unseen_in_command).is_some() {
                return problem(key, "has a character that the shell takes for a letter.");
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::services::repo_settings::RepoSettings;

    fn read(file: &str) -> Result<RepoSettings, String> {
        RepoSettings::parse("samovar.toml", file.as_bytes(), &[]).map_err(|it| it.what)
    }

    #[test]
    fn variables_are_read_as_people_write_them() {
        let settings = read("[environment.env]\nPORT = 8080\nDEBUG = true\nPAD = ' a '").unwrap();
        let values = Vec::from_iter(settings.environment.variables().into_values());
        assert_eq!(values, ["true", " a ", "8080"]);
    }

    #[test]
    fn a_mistake_names_its_key_and_the_fix() {
        for (file, start) in [
            (
                "environment.env = { 'A B' = 1 }",
                "`environment.env.A B` is no name for a variable. Use",
            ),
            ("environment.env.PATH = 'bin'", "`environment.env.PATH` is set by the bot. Remove"),
            ("environment.env.A = [1]", "`environment.env.A` must be text"),
            ("environment.tools = ['--help']", "`environment.tools[0]` has "),
            (
                "environment.tools = ['node@20', 'nodejs=22']",
                "`environment.tools[1]` names another",
            ),
            ("sandbox.allow = ['a.example']", "`sandbox` is for the bot's operator. A repository"),
            ("[verify.parts]\npath = 'a'", "`verify.parts` must be a list. For a list of sections"),
            (
                "services.db.kind = 'mysql'",
                "`services.db.kind` must be \"postgresql\" or \"redis\". For",
            ),
            ("services.db = { kind = 'redis', run = 'x' }", "`services.db.kind` is set beside"),
            (
                "services.a.kind = 'redis'\nservices.b.kind = 'Redis'",
                "`services.b.kind` is that of",
            ),
            ("network.allow = ['a.example', '10.0.0.1']", "`network.allow[1]` is no public host"),
            ("network.allow = ['*']", "`network.allow[0]` must be a host"),
            ("[services.db]", "`services.db` says nothing to start. Set"),
            ("services.api.run = 'x'", "`services.api.ready` is missing. Set"),
            (
                "services.api = { run = 'a\u{a0}b', ready = 'x' }",
                "`services.api.run` has a character",
            ),
            ("services.'../x'.kind = 'redis'", "`services.../x` needs a name"),
        ] {
            let what = read(file).err().unwrap_or_default();
            assert!(what.starts_with(start), "{file}: {what}");
        }
    }
}
