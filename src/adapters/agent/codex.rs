//! Codex, headless: its settings and its stream of events.

use serde_json::{Value, json};

use super::{
    Access, Failure,
    headless::{Cli, Ending, Invocation, Transcript, note},
    proxy::Proxy,
    session::{Log, Session},
};

pub const CLI: Cli = Cli { invoke, read, lost: "no rollout found" };
pub const CONVERSATIONS: &str = ".codex/sessions";

/// These features run other people's code, outlive the run, retry without end or cost extra.
const FEATURES_OFF: &[&str] = &[
    "api_key_model_discovery",
    "apps",
    "daemon_auto_start",
    "enable_request_compression",
    "fast_mode",
    "goals",
    "hooks",
    "image_generation",
    "multi_agent",
    "plugins",
    "skill_mcp_dependency_install",
    "ultrafast_mode",
    "unbounded_connection_retries",
];

fn invoke(
    session: &Session,
    proxy: &Proxy,
    earlier: Option<&str>,
    prompt: &str,
) -> Result<Invocation, Failure> {
    // Codex's own sandbox would cut a build off from the network and the caches. It also needs user
    // namespaces, which Landlock is there to do without; the checkout is read-only all the same.
    let confined =
        session.request.access != Access::Writable && session.sandbox.name() != "landlock";
    let sandbox = if confined { "read-only" } else { "danger-full-access" };
    let mut arguments =
        vec!["exec", "--json", "--skip-git-repo-check", "--ignore-rules", "--sandbox", sandbox];
    arguments.extend(session.agent.settings.model.iter().flat_map(|model| ["--model", model]));
    arguments.extend(earlier.iter().flat_map(|id| ["resume", id]));
    arguments.push("-");

    let features = Value::from_iter(FEATURES_OFF.iter().map(|&name| (name, false)));
    let mut settings = json!({
        "analytics": {"enabled": false},
        "approval_policy": "never",
        "check_for_update_on_startup": false,
        "features": features,
        "model_provider": "samovar",
        "model_providers": {"samovar": {
            "name": "samovar",
            "base_url": proxy.api_url(),
            "env_key": proxy.key_variable(),
            "wire_api": "responses",
            "request_max_retries": 2,
            "stream_max_retries": 2,
        }},
        // Codex does not read the `.codex` folder of an untrusted project.
        "projects": {session.folders.checkout.to_string_lossy(): {"trust_level": "untrusted"}},
        "web_search": "disabled",
    });
    if let Some(tokens) = session.agent.settings.context_tokens {
        settings["model_context_window"] = tokens.into();
    }
    let settings = toml::to_string(&settings).expect("the settings hold no null");
    Ok(Invocation {
        arguments: arguments.into_iter().map(Into::into).collect(),
        env: Vec::new(),
        files: vec![(".codex/config.toml", settings)],
        prompt: prompt.into(),
    })
}

fn read(transcript: &mut Transcript, event: &Value, log: Log) {
    let item = &event["item"];
    match (event["type"].as_str().unwrap_or_default(), item["type"].as_str()) {
        ("thread.started", _) => transcript.identify(&event["thread_id"]),
        ("item.started", Some("command_execution")) => {
            transcript.answer.clear();
            note(log, "shell", &item["command"]);
        }
        ("item.completed", Some("file_change")) => {
            let changes = item["changes"].as_array().into_iter().flatten();
            changes.for_each(|change| note(log, "edit", &change["path"]));
        }
        ("item.completed", Some("agent_message")) => {
            transcript.answer = item["text"].as_str().unwrap_or_default().into();
            transcript.answer.lines().for_each(log);
        }
        // Neither kind of error ends the turn.
        ("item.completed", Some("error")) => note(log, "warning", &item["message"]),
        ("error", _) => note(log, "warning", &event["message"]),
        ("turn.completed", _) => transcript.ending = Some(Ending::Finished),
        ("turn.failed", _) => transcript.fail(&event["error"]["message"]),
        _ => {}
    }
}
