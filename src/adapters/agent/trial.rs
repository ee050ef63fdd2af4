//! Tries an agent's program, key and model without asking the model anything.

use std::{io, time::Duration};

use tokio_util::sync::CancellationToken;

use super::{Agent, GuessedPrice, Kind, model_list::ModelList, proxy::Upstream};
use crate::{
    adapters::sandbox::{Ending, Run, RunFolders, Sandbox},
    support::text,
};

const TRIAL_TIMEOUT: Duration = Duration::from_secs(60);

pub enum Trial {
    Passed(String),
    Unsure { found: String, fix: String },
    Failed { found: String, fix: String },
}

impl Agent {
    /// The variables that could hold the key, if it needs one and has none.
    pub fn missing_key(&self) -> Option<&str> {
        let variables = self.upstream.as_ref().err();
        variables.filter(|_| self.settings.kind != Kind::Command).map(|it| &**it)
    }

    pub async fn try_program(&self, sandbox: &Sandbox) -> Trial {
        let package = match self.settings.kind {
            Kind::Claude => " (`npm install -g @anthropic-ai/claude-code`)",
            Kind::Codex => " (`npm install -g @openai/codex`)",
            Kind::Gemini => " (`npm install -g @google/gemini-cli`)",
            Kind::Opencode => " (`npm install -g opencode-ai`)",
            Kind::Command => "",
        };
        let error = match self.start_idly(sandbox).await {
            Ok(found) => return Trial::Passed(found),
            Err(error) => error,
        };
        let fix = match error.kind() {
            io::ErrorKind::NotFound => {
                format!(
                    "Install it{package}, or set its full path as `agents.{}.command`.",
                    self.name
                )
            }
            _ => format!(
                "Add the folders that it needs to `sandbox.read`, or install it anew{package}."
            ),
        };
        Trial::Failed { found: error.to_string(), fix }
    }

    async fn start_idly(&self, sandbox: &Sandbox) -> io::Result<String> {
        let scratch = tempfile::tempdir()?;
        let network = sandbox.confined_network().await?.unwrap_or_default();
        let folders = self.widen(&RunFolders { network, ..RunFolders::all_in(scratch.path()) });
        let (command, env) = (&self.settings.command, Vec::from_iter(self.settings.env.clone()));
        // A custom program is not started, since there is no telling what it would do or spend.
        if self.settings.kind == Kind::Command {
            let program = sandbox.find(&folders, &command[0], env)?;
            return Ok(format!("{} is there; it was not started", program.display()));
        }
        let run = Run {
            command: [&command[..], &["--version".into()]].concat(),
            env,
            stdin: Vec::new(),
            timeout: TRIAL_TIMEOUT,
        };
        let mut said = String::new();
        let hear = |_, line: &str| said.extend([line, " "]);
        let exit = sandbox.run(&folders, run, &CancellationToken::new(), hear).await?;
        let (program, said) = (&command[0], text::clip(said.trim(), 300));
        match exit.ending {
            Ending::Exited(0) => Ok(format!("`{program}` runs in the sandbox: {said}")),
            _ => {
                Err(io::Error::other(format!("`{program} --version` fails in the sandbox: {said}")))
            }
        }
    }

    /// Tries the key and looks the model up. Returns nothing for an agent that needs no key.
    pub async fn try_api(&self) -> Vec<Trial> {
        let Ok(upstream) = &self.upstream else {
            return Vec::from_iter(self.missing_key().map(|variables| Trial::Failed {
                found: "it has no key".into(),
                fix: format!("Set {variables} in the bot's environment."),
            }));
        };
        let (key, list) = match try_key(upstream).await {
            Ok((key, list)) => (key, Some(list)),
            Err(key) => (key, None),
        };
        let model = list.and_then(|list| self.look_up_model(&list, upstream));
        [key].into_iter().chain(model).chain(self.try_price()).collect()
    }

    fn look_up_model(&self, list: &ModelList, upstream: &Upstream) -> Option<Trial> {
        let (model, api) = (self.api_model()?, origin(upstream));
        if list.has(model) {
            return Some(Trial::Passed(format!("{api} lists the model {model}")));
        }
        let setting = format!("`agents.{}.model`", self.name);
        let Some(nearest) = list.nearest(model) else {
            return Some(Trial::Unsure {
                found: format!("{api} lists no models, so {model} is untried"),
                fix: format!("Check {setting}. If that server has it, the first task will work."),
            });
        };
        let found = format!("{api} does not list the model {model}");
        let fix = format!("Set {setting} to one that it lists, such as {nearest}.");
        // A server that is open to all, as llama.cpp is, may answer to any name.
        Some(if list.is_whole && !list.is_public {
            Trial::Failed { found, fix }
        } else {
            Trial::Unsure { found, fix }
        })
    }

    fn try_price(&self) -> Option<Trial> {
        let GuessedPrice { model, input, output } = self.guessed_price()?;
        Some(Trial::Unsure {
            found: format!(
                "{model} has no price, so a million tokens count as ${input} of input or \
                 ${output} of output"
            ),
            fix: format!("Set its price in `agents.{}.prices`.", self.name),
        })
    }
}

/// Asks for the list of models with the key, and with a wrong one: a public list proves nothing.
async fn try_key(upstream: &Upstream) -> Result<(Trial, ModelList), Trial> {
    let (credentials, api) = (&upstream.credentials, origin(upstream));
    let (key, address) = (credentials.variable, credentials.vendor.address_variable());
    if !credentials.is_billed() {
        return Err(Trial::Unsure {
            found: format!("{key} is a subscription: it was not tried, and has no cost ceiling"),
            fix: "For a ceiling, set ANTHROPIC_API_KEY instead.".into(),
        });
    }
    let call = |(name, key)| upstream.list_models().header(name, key).timeout(TRIAL_TIMEOUT).send();
    let answer = call(credentials.header()).await.map_err(|error| {
        let cause = anyhow::Error::new(error.without_url()).root_cause().to_string();
        Trial::Failed {
            found: format!("{api} cannot be reached: {cause}"),
            fix: format!(
                "Correct {address}, or let this machine reach it (HTTPS_PROXY names a proxy)."
            ),
        }
    })?;
    let (status, body) = (answer.status().as_u16(), answer.text().await.unwrap_or_default());
    // Google answers a wrong key with 400. A 403 may be for the list alone.
    if status == 401 || status == 400 && body.contains("API key") {
        return Err(Trial::Failed {
            found: format!("{api} refuses {key}"),
            fix: format!("Create a new key with the vendor, and set {key} to it."),
        });
    }
    if status != 200 {
        return Err(Trial::Unsure {
            found: format!("{api} answers {status} when asked for its models, so {key} is untried"),
            fix: format!(
                "Check {address}. If that server has no such list, the first task will tell."
            ),
        });
    }
    let wrong = call(credentials.header_with("a-wrong-key-from-samovar-doctor")).await;
    let needs_key = wrong.is_ok_and(|it| matches!(it.status().as_u16(), 400 | 401 | 403));
    let trial = match (needs_key, credentials.has_key()) {
        (true, _) => Trial::Passed(format!("{api} takes {key}")),
        (false, false) => Trial::Passed(format!("{api} answers without a key")),
        (false, true) => Trial::Unsure {
            found: format!("{api} lists its models for any key, so {key} is untried"),
            fix: "Label an issue: the first task will tell.".into(),
        },
    };
    Ok((trial, ModelList::read(&body, !needs_key)))
}

fn origin(upstream: &Upstream) -> String {
    upstream.credentials.base_url.origin().ascii_serialization()
}
