//! Claude Code, headless: its flags, its stream of events and what its endings mean.

use serde::Deserialize;
use serde_json::Value;

use super::{
    Access, Conversation, Failure, Reply,
    proxy::{ANSWER_TIMEOUT, api_failure},
    session::{Finished, Log, Session},
};
use crate::{adapters::sandbox::Stream, support::money::Usd};

pub const CONVERSATIONS: &str = ".claude/projects";

/// Short names that Claude Code turns into a model's.
const ALIASES: &[&str] = &["best", "default", "fable", "haiku", "opus", "opusplan", "sonnet"];

/// With no setting sources, a repository's hooks, MCP servers and key helper are not run.
const FLAGS: &[&str] = &[
    "-p",
    "--output-format",
    "stream-json",
    "--verbose",
    "--setting-sources",
    "",
    "--strict-mcp-config",
    "--disable-slash-commands",
];

const VARIABLES: &[(&str, &str)] = &[
    // The proxy is silent while it waits for a busy API.
    ("API_FORCE_IDLE_TIMEOUT", "0"),
    // A first build often takes longer than the usual two minutes.
    ("BASH_DEFAULT_TIMEOUT_MS", "600000"),
    // With `--add-dir`, this loads CLAUDE.md although settings are off.
    ("CLAUDE_CODE_ADDITIONAL_DIRECTORIES_CLAUDE_MD", "1"),
    // Otherwise `@/path` in an issue's text would pull that file into the prompt.
    ("CLAUDE_CODE_DISABLE_ATTACHMENTS", "1"),
    ("CLAUDE_CODE_DISABLE_BACKGROUND_TASKS", "1"),
    ("CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC", "1"),
    // The proxy and the job queue take care of longer waits.
    ("CLAUDE_CODE_MAX_RETRIES", "2"),
    ("DISABLE_AUTOUPDATER", "1"),
    ("DISABLE_ERROR_REPORTING", "1"),
    ("DISABLE_TELEMETRY", "1"),
];

const READING_TOOLS: &str = "Read,Grep,Glob";
const ALL_TOOLS: &str = "Read,Grep,Glob,Edit,Write,Bash";

/// The input that says most about a tool call, in order of preference.
const TOOL_SUBJECTS: &[&str] = &["command", "file_path", "pattern"];
const LOGGED_CHARACTERS: usize = 500;

/// The model's name in the API, or `None` for an alias. `[1m]` only asks for a long context.
pub fn api_model(model: &str) -> Option<&str> {
    Some(model.trim_end_matches("[1m]")).filter(|name| !ALIASES.contains(name))
}

pub async fn run(session: &Session<'_>, log: Log<'_>) -> Reply {
    if let Some((conversation, follow_up)) = session.resume() {
        let (reply, lost) = converse(session, Some(conversation), follow_up, log).await;
        if !lost {
            return reply;
        }
        log("The earlier conversation is gone, so a new one starts.");
    }
    converse(session, None, &session.request.prompt, log).await.0
}

/// Runs Claude Code once. The flag is true if it did not know the conversation to resume.
async fn converse(
    session: &Session<'_>,
    earlier: Option<&Conversation>,
    prompt: &str,
    log: Log<'_>,
) -> (Reply, bool) {
    // Claude Code takes a leading slash for a command, and reports success without any work.
    let lead = if prompt.trim_start().starts_with('/') { "Your task:\n\n" } else { "" };
    let mut env =
        Vec::from_iter(VARIABLES.iter().map(|&(name, value)| (name.into(), value.into())));
    env.push(("CLAUDE_CODE_TMPDIR".into(), session.folders.temp.display().to_string()));
    for name in ["API_TIMEOUT_MS", "CLAUDE_STREAM_FIRST_BYTE_TIMEOUT_MS"] {
        env.push((name.into(), ANSWER_TIMEOUT.as_millis().to_string()));
    }
    if let Some(tokens) = session.agent.settings.context_tokens {
        env.push(("CLAUDE_CODE_MAX_CONTEXT_TOKENS".into(), tokens.to_string()));
    }
    let mut transcript = Transcript::default();
    let on_line = |stream, line: &str| match (stream, serde_json::from_str(line)) {
        (Stream::Stdout, Ok(event @ Value::Object(_))) => transcript.take(event, log),
        _ => log(line),
    };
    let arguments = arguments(session, earlier);
    let finished = session.launch(arguments, env, &format!("{lead}{prompt}"), on_line).await;

    // Claude Code's total runs on over resumes, and includes runs that ended without a report.
    let before = earlier.map_or(Usd::ZERO, |conversation| conversation.cost);
    let report = transcript.report.as_ref();
    let total = report.and_then(|report| Usd::from_dollars(report.total_cost_usd?));
    let total = total.unwrap_or(before + session.spending.total());
    if knows_prices(session) {
        session.spending.at_least(total.saturating_sub(before));
    }
    let lost = transcript.id.is_none() && report.is_some_and(Report::lacks_conversation);
    let conversation = transcript.id.clone().map(|id| session.conversation(id, total));
    let reply = Reply {
        result: finished.and_then(|finished| judge(session, &finished, report)),
        turns: report.map_or(0, |report| report.num_turns),
        conversation: conversation.or(earlier.cloned()),
    };
    (reply, lost)
}

/// Whether Claude Code's own cost is right. It uses list prices, which do not apply to a
/// subscription or to prices that the operator has set.
fn knows_prices(session: &Session) -> bool {
    session.agent.is_billed() && session.agent.settings.prices.is_empty()
}

fn arguments(session: &Session, earlier: Option<&Conversation>) -> Vec<String> {
    let Session { request, folders, .. } = session;
    let mut words: Vec<String> = FLAGS.iter().map(|&flag| flag.into()).collect();
    let mut add = |flag: &str, value: &dyn ToString| words.extend([flag.into(), value.to_string()]);
    add("--add-dir", &folders.checkout.display());
    add("--max-turns", &request.max_turns);
    if knows_prices(session) {
        add("--max-budget-usd", &session.spending.allowance().dollars());
    }
    if let Some(model) = &session.agent.settings.model {
        add("--model", model);
    }
    match earlier {
        Some(conversation) => add("--resume", &conversation.id),
        None => add("--session-id", &uuid::Uuid::new_v4()),
    }
    if let Some(mut schema) = request.schema.clone() {
        // Claude Code refuses a schema that names the draft 2020-12.
        schema.as_object_mut().and_then(|schema| schema.remove("$schema"));
        add("--json-schema", &schema);
    }
    match request.access {
        Access::ReadOnly => {
            add("--tools", &READING_TOOLS);
            add("--permission-mode", &"dontAsk");
            // Not `--add-dir`, or an attachment named CLAUDE.md would become instructions.
            for path in &folders.read {
                let below = if path.is_dir() { "/**" } else { "" };
                add("--allowedTools", &format!("Read(/{}{below})", path.display()));
            }
        }
        // Claude Code refuses `bypassPermissions` to root.
        Access::Writable if session.sandbox.runs_as_root() => {
            add("--tools", &ALL_TOOLS);
            add("--permission-mode", &"acceptEdits");
            add("--allowedTools", &ALL_TOOLS);
        }
        Access::Writable => {
            add("--tools", &ALL_TOOLS);
            add("--permission-mode", &"bypassPermissions");
        }
    }
    words
}

fn judge(
    session: &Session,
    finished: &Finished,
    report: Option<&Report>,
) -> Result<String, Failure> {
    let code = finished.code()?;
    let Some(report) = report else {
        return Err(finished.crash(&format!("exited with code {code} and gave no result")));
    };
    let text = report.result.clone().unwrap_or_else(|| report.errors.join("\n"));
    match report.subtype.as_str() {
        "error_max_turns" => Err(Failure::OutOfTurns),
        "error_max_budget_usd" => Err(Failure::OutOfBudget),
        "error_max_structured_output_retries" => Err(Failure::BadAnswer { detail: text }),
        // An API error comes as "success", and the proxy knows more of it than the report tells.
        "success" if report.is_error => Err(match (session.trouble(), report.api_error_status) {
            (Some(trouble), _) => trouble,
            (None, Some(status)) => api_failure(status, None, &text),
            (None, None) => finished.crash(&format!("failed: {}", text.trim_end_matches('.'))),
        }),
        "success" if code != 0 => Err(finished.crash(&format!("exited with code {code}"))),
        "success" if report.num_turns == 0 => Err(finished.crash("never asked the model")),
        "success" => Ok(report.structured_output.as_ref().map_or(text, Value::to_string)),
        other => Err(finished.crash(&format!("ended with {other}: {text}"))),
    }
}

/// The `result` event.
#[derive(Deserialize)]
struct Report {
    subtype: String,
    is_error: bool,
    num_turns: u32,
    total_cost_usd: Option<f64>,
    api_error_status: Option<u16>,
    result: Option<String>,
    structured_output: Option<Value>,
    #[serde(default)]
    errors: Vec<String>,
}

impl Report {
    fn lacks_conversation(&self) -> bool {
        self.errors.iter().any(|error| error.starts_with("No conversation found"))
    }
}

#[derive(Default)]
struct Transcript {
    id: Option<String>,
    report: Option<Report>,
}

impl Transcript {
    fn take(&mut self, event: Value, log: Log) {
        match (event["type"].as_str(), event["subtype"].as_str()) {
            (Some("system"), Some("init")) => {
                // The id goes on a command line later, so it must not look like a flag.
                let id = event["session_id"].as_str().filter(|id| !id.starts_with('-'));
                self.id = id.map(str::to_owned);
            }
            (Some("system"), Some("api_retry")) => {
                log(&format!("Trying the model again after {}.", event["error"]));
            }
            (Some("assistant" | "user"), _) => {
                let blocks = event["message"]["content"].as_array().into_iter().flatten();
                blocks.filter_map(describe).for_each(|text| text.lines().for_each(&mut *log));
            }
            (Some("result"), _) => {
                let report = Report::deserialize(event);
                self.report =
                    report.inspect_err(|it| log(&format!("Unreadable result: {it}"))).ok();
            }
            _ => {}
        }
    }
}

/// Formats a block of a message for the log.
fn describe(block: &Value) -> Option<String> {
    let short = |text: &str| text.chars().take(LOGGED_CHARACTERS).collect::<String>();
    match block["type"].as_str()? {
        "text" => block["text"].as_str().map(str::to_owned),
        "tool_use" => {
            let subject = TOOL_SUBJECTS.iter().find_map(|key| block["input"][key].as_str());
            Some(format!("[{}] {}", block["name"].as_str()?, short(subject.unwrap_or_default())))
        }
        "tool_result" if block["is_error"] == true => {
            Some(format!("[failed] {}", short(block["content"].as_str()?)))
        }
        _ => None,
    }
}
