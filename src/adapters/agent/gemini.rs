//! Gemini CLI, headless: its settings and its stream of events.

use serde_json::{Value, json};

use super::{
    Access, Failure,
    headless::{Cli, Ending, Invocation, Transcript, note},
    proxy::{ANSWER_TIMEOUT, Proxy},
    session::{Log, Session},
};

pub const CLI: Cli = Cli { invoke, read, lost: "Error resuming session" };
pub const CONVERSATIONS: &str = ".gemini/tmp";

/// Short names that Gemini CLI turns into a model's, as it does those that begin with `auto`.
const ALIASES: &[&str] = &["flash", "flash-lite", "pro"];

const READING_TOOLS: &[&str] = &["glob", "grep_search", "list_directory", "read_file"];
const WRITING_TOOLS: &[&str] = &["replace", "run_shell_command", "write_file"];

/// The parameter that says most about a tool call, in order of preference.
const TOOL_SUBJECTS: &[&str] = &["command", "file_path", "pattern", "dir_path"];

/// The model's name in the API, or `None` for an alias.
pub fn api_model(model: &str) -> Option<&str> {
    let is_alias = model.starts_with("auto") || ALIASES.contains(&model);
    (!is_alias).then(|| model.trim_start_matches("models/"))
}

fn invoke(
    session: &Session,
    _: &Proxy,
    earlier: Option<&str>,
    prompt: &str,
) -> Result<Invocation, Failure> {
    let (mode, tools) = match session.request.access {
        // Gemini's mode `plan` is not used: it has a workflow of its own, and ends in a file.
        Access::ReadOnly => ("default", READING_TOOLS.to_vec()),
        Access::Writable => ("yolo", [READING_TOOLS, WRITING_TOOLS].concat()),
    };
    // `--skip-trust` takes effect after the settings are read, so the repository's stay untrusted.
    let mut arguments =
        vec!["--output-format", "stream-json", "--skip-trust", "--approval-mode", mode];
    arguments.extend(session.agent.settings.model.iter().flat_map(|model| ["--model", model]));
    arguments.extend(earlier.iter().flat_map(|id| ["--resume", id]));

    let readable = Vec::from_iter(session.folders.read.iter().filter(|path| path.is_dir()));
    let settings = json!({
        "advanced": {"ignoreLocalEnv": true},
        "context": {
            "includeDirectories": Vec::from_iter(readable.iter().map(|it| it.to_string_lossy())),
            "includeDirectoryTree": false,
        },
        "experimental": {"enableAgents": false},
        "general": {
            "enableAutoUpdate": false,
            "enableAutoUpdateNotification": false,
            "maxAttempts": 3,
        },
        "hooksConfig": {"enabled": false},
        "privacy": {"usageStatisticsEnabled": false},
        "security": {
            // Without `useExternal`, its check of the key loads the repository's `.gemini/.env`.
            "auth": {"selectedType": "gemini-api-key", "useExternal": true},
            "folderTrust": {"enabled": true},
        },
        "skills": {"enabled": false},
        // A first build may be silent for long.
        "tools": {"core": tools, "shell": {"inactivityTimeout": 600}},
    });
    Ok(Invocation {
        arguments: arguments.into_iter().map(Into::into).collect(),
        env: vec![
            ("GEMINI_API_HEADERS_TIMEOUT_MS".into(), ANSWER_TIMEOUT.as_millis().to_string()),
            ("GEMINI_CLI_NO_RELAUNCH".into(), "true".into()),
        ],
        files: vec![(".gemini/settings.json", settings.to_string())],
        prompt: literal(prompt),
    })
}

/// Escapes the prompt. Gemini CLI takes a leading slash for a command, and `@name` for a file.
fn literal(prompt: &str) -> String {
    match (prompt.contains('@'), prompt.trim_start().starts_with('/')) {
        (true, _) => format!(
            "Below, each at sign has a backslash before it that is not part of the text.\n\n{}",
            prompt.replace('@', "\\@")
        ),
        (false, true) => format!("Your task:\n\n{prompt}"),
        (false, false) => prompt.into(),
    }
}

fn read(transcript: &mut Transcript, event: &Value, log: Log) {
    match event["type"].as_str().unwrap_or_default() {
        "init" => transcript.identify(&event["session_id"]),
        // The answer comes in pieces, and is logged once it is whole.
        "message" if event["role"] == "assistant" => {
            transcript.answer += event["content"].as_str().unwrap_or_default();
        }
        "tool_use" => {
            std::mem::take(&mut transcript.answer).lines().for_each(&mut *log);
            let subject = TOOL_SUBJECTS.iter().find_map(|key| event["parameters"].get(key));
            note(log, event["tool_name"].as_str().unwrap_or("tool"), subject.unwrap_or_default());
        }
        "tool_result" if event["status"] == "error" => {
            note(log, "failed", &event["error"]["message"]);
        }
        "error" => {
            note(log, "warning", &event["message"]);
            let message = event["message"].as_str().unwrap_or_default();
            if event["severity"] == "error" || message.starts_with("Loop detected") {
                transcript.ending = Some(Ending::CutShort(message.into()));
            }
        }
        // The CLI reports success however it was stopped, and says nothing of a full context.
        "result" if event["status"] == "success" => {
            transcript.answer.lines().for_each(log);
            transcript.ending.get_or_insert(match transcript.answer.trim() {
                "" => Ending::CutShort("the model gave no answer; its context may be full".into()),
                _ => Ending::Finished,
            });
        }
        "result" => transcript.fail(&event["error"]["message"]),
        _ => {}
    }
}
