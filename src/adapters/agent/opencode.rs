//! OpenCode, headless: its providers, its settings and its stream of events.

use std::{fs, path::Path};

use anyhow::Context;
use serde_json::{Value, json};

use super::{
    Access, Failure, Settings,
    headless::{Cli, Ending, Invocation, Transcript, note},
    proxy::{ANSWER_TIMEOUT, Proxy},
    session::{Log, Session},
    vendor::Vendor,
};

pub const CLI: Cli = Cli { invoke, read, lost: "Session not found" };
pub const CONVERSATIONS: &str = ".local/share/opencode";

/// The output limit that OpenCode asks for, unless it knows of a lower one.
const MOST_OUTPUT_TOKENS: u32 = 32_000;

/// The providers with an API of their own. Any other is a server that speaks Chat Completions.
const PROVIDERS: &[(&str, Vendor)] =
    &[("anthropic", Vendor::Anthropic), ("google", Vendor::Google), ("openai", Vendor::OpenAi)];

/// The features to turn off, each through a variable `OPENCODE_DISABLE_…`.
const DISABLED: &[&str] = &[
    "AUTOUPDATE",
    "CLAUDE_CODE",
    "DEFAULT_PLUGINS",
    "EXTERNAL_SKILLS",
    "LSP_DOWNLOAD",
    "MODELS_FETCH",
    "PROJECT_CONFIG",
];

/// OpenCode loads plugins from these whatever its flags say.
const PLUGIN_FOLDERS: &[&str] = &[".opencode/plugin", ".opencode/plugins"];
const SETTINGS_FILES: &[&str] =
    &["opencode.json", "opencode.jsonc", ".opencode/opencode.json", ".opencode/opencode.jsonc"];
const LARGEST_SETTINGS: u64 = 1 << 20;

/// The input that says most about a tool call, in order of preference.
const TOOL_SUBJECTS: &[&str] = &["command", "filePath", "pattern"];

/// The setting `model`, which OpenCode writes as `provider/name`.
pub struct Model<'a> {
    provider: &'a str,
    pub name: &'a str,
    /// The provider's vendor, or `None` for a server of the operator's choice.
    pub vendor: Option<Vendor>,
}

impl<'a> Model<'a> {
    pub fn of(settings: &'a Settings) -> anyhow::Result<Self> {
        let parts = settings.model.as_deref().and_then(|model| model.split_once('/'));
        let (provider, name) = parts.filter(|it| !it.0.is_empty() && !it.1.is_empty()).context(
            "OpenCode needs a `model` with its provider, such as \"anthropic/claude-sonnet-5-5\" \
             or \"ollama/qwen3-coder\"",
        )?;
        let vendor = PROVIDERS.iter().find(|(known, _)| *known == provider).map(|it| it.1);
        Ok(Self { provider, name, vendor })
    }

    /// Strips this provider from `model`, which leaves the name in the API.
    pub fn bare<'m>(&self, model: &'m str) -> &'m str {
        let name = model.strip_prefix(self.provider).and_then(|rest| rest.strip_prefix('/'));
        name.filter(|name| !name.is_empty()).unwrap_or(model)
    }

    /// The setting for another model of this provider, to which the key and the address belong.
    pub fn sibling(&self, model: &str) -> String {
        format!("{}/{}", self.provider, self.bare(model))
    }
}

fn invoke(
    session: &Session,
    proxy: &Proxy,
    earlier: Option<&str>,
    prompt: &str,
) -> Result<Invocation, Failure> {
    if let Some(path) = plugins(&session.folders.checkout) {
        return Err(Failure::Refused {
            detail: format!(
                "OpenCode would run the repository's own plugins from `{path}`, and cannot be \
                 told not to. Remove them, or give this repository another agent."
            ),
        });
    }
    let model = Model::of(&session.agent.settings)
        .map_err(|error| Failure::Refused { detail: format!("{error}.") })?;
    let mut provider = json!({
        "models": {model.name: {}},
        "options": {
            "baseURL": proxy.api_url(),
            "apiKey": format!("{{env:{}}}", proxy.key_variable()),
            "headerTimeout": ANSWER_TIMEOUT.as_millis(),
        },
    });
    if let Some(context) = session.agent.settings.context_tokens {
        // OpenCode compacts the conversation once that leaves no room for the output.
        let output = (context / 4).min(MOST_OUTPUT_TOKENS);
        provider["models"][model.name]["limit"] = json!({"context": context, "output": output});
    }
    let provider_name = if model.vendor.is_some() { model.provider } else { "samovar" };
    if model.vendor.is_none() {
        provider["npm"] = "@ai-sdk/openai-compatible".into();
    }
    let settings = json!({
        "enabled_providers": [provider_name],
        "formatter": false,
        "lsp": false,
        "permission": permissions(session),
        "provider": {provider_name: provider},
        "share": "disabled",
        "snapshot": false,
    });
    let mut env =
        Vec::from_iter(DISABLED.iter().map(|it| (format!("OPENCODE_DISABLE_{it}"), "1".into())));
    env.push(("OPENCODE_CONFIG_CONTENT".into(), settings.to_string()));
    env.push(("OPENCODE_EXPERIMENTAL_BASH_DEFAULT_TIMEOUT_MS".into(), "600000".into()));

    let model = format!("{provider_name}/{}", model.name);
    // OpenCode's agent `plan` still writes through the shell, so it is not used. Without `--title`,
    // OpenCode would ask the model for one.
    let mut arguments = vec!["run", "--format", "json", "--pure", "--agent", "build"];
    arguments.extend(["--title", "samovar", "--model", &model]);
    arguments.extend(earlier.iter().flat_map(|id| ["--session", id]));
    // Unless its plugin package seems to be installed, OpenCode downloads it on every run.
    let lock = json!({"packages": {"": {"dependencies": {"@opencode-ai/plugin": "*"}}}});
    Ok(Invocation {
        arguments: arguments.into_iter().map(Into::into).collect(),
        env,
        files: vec![
            (".config/opencode/package-lock.json", lock.to_string()),
            (".config/opencode/node_modules/.keep", String::new()),
        ],
        prompt: prompt.into(),
    })
}

/// OpenCode's tool permissions. The last rule that matches wins, and `*` comes first.
fn permissions(session: &Session) -> Value {
    match session.request.access {
        Access::ReadOnly => {
            let mut outside = json!({"*": "deny"});
            for path in &session.folders.read {
                outside[format!("{}/*", path.display())] = "allow".into();
            }
            json!({
                "*": "deny", "external_directory": outside,
                "glob": "allow", "grep": "allow", "read": "allow",
            })
        }
        Access::Writable => json!({
            "*": "allow", "skill": "deny", "task": "deny", "webfetch": "deny", "websearch": "deny",
        }),
    }
}

/// The first place in the checkout that holds or may name a plugin.
fn plugins(checkout: &Path) -> Option<&'static str> {
    let exists = |path: &&&str| checkout.join(path).symlink_metadata().is_ok();
    let may_name_one = |path: &&&str| {
        let file = checkout.join(path);
        // A link can lead elsewhere inside the sandbox, and JSON can spell a key in escapes.
        let plain =
            file.symlink_metadata().is_ok_and(|it| it.is_file() && it.len() <= LARGEST_SETTINGS);
        let text = plain.then(|| fs::read_to_string(file).ok()).flatten();
        text.is_none_or(|text| text.contains("\"plugin") || text.contains("\\u00"))
    };
    let linked = checkout.join(".opencode").is_symlink().then_some(&".opencode");
    (linked.or_else(|| PLUGIN_FOLDERS.iter().find(exists)))
        .or_else(|| SETTINGS_FILES.iter().filter(exists).find(may_name_one))
        .copied()
}

fn read(transcript: &mut Transcript, event: &Value, log: Log) {
    transcript.identify(&event["sessionID"]);
    let part = &event["part"];
    match event["type"].as_str().unwrap_or_default() {
        "step_start" => {
            transcript.answer.clear();
            transcript.ending = None;
        }
        // OpenCode's own words after a summary of the conversation: the work goes on.
        "text" if part["synthetic"] == true => transcript.ending = None,
        "text" => {
            let text = part["text"].as_str().unwrap_or_default();
            text.lines().for_each(log);
            transcript.answer += text;
        }
        "tool_use" => {
            let subject = TOOL_SUBJECTS.iter().find_map(|key| part["state"]["input"].get(key));
            note(log, part["tool"].as_str().unwrap_or("tool"), subject.unwrap_or_default());
            if part["state"]["status"] == "error" {
                note(log, "failed", &part["state"]["error"]);
            }
        }
        "step_finish" if transcript.summary_due => transcript.summary_due = false,
        // OpenCode prints no result, so the end is a step that asks for no tool.
        "step_finish" if part["reason"] != "tool-calls" => {
            transcript.ending.get_or_insert(match part["reason"].as_str() {
                Some("stop") => Ending::Finished,
                _ => {
                    Ending::Failed(format!("the model's answer broke off with {}", part["reason"]))
                }
            });
        }
        "error" => {
            let error = &event["error"];
            transcript.fail(error["data"].get("message").unwrap_or(&error["name"]));
            // OpenCode gets over an overflow by summarising, and still exits with 1 at the end.
            let overflowed = error["name"] == "ContextOverflowError";
            transcript.summary_due = overflowed;
            *transcript.excuses_exit_1.get_or_insert(true) &= overflowed;
        }
        _ => {}
    }
}
