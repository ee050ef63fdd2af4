//! Runs a CLI that prints events but has no limits of its own, so the proxy enforces them.

use serde_json::Value;

use super::{
    Conversation, Failure, Reply,
    proxy::Proxy,
    session::{Finished, Log, Session},
};
use crate::{adapters::sandbox::Stream, support::money::Usd};

const LOGGED_CHARACTERS: usize = 500;

/// What differs from one such CLI to the next.
pub struct Cli {
    /// Builds the invocation from the id of the conversation to resume, and the prompt.
    pub invoke: fn(&Session, &Proxy, Option<&str>, &str) -> Result<Invocation, Failure>,
    pub read: fn(&mut Transcript, &Value, Log),
    /// What the CLI prints when it does not know the conversation to resume.
    pub lost: &'static str,
}

pub struct Invocation {
    pub arguments: Vec<String>,
    pub env: Vec<(String, String)>,
    /// Paths in the agent's home, and their content.
    pub files: Vec<(&'static str, String)>,
    pub prompt: String,
}

#[derive(Default)]
pub struct Transcript {
    id: Option<String>,
    /// The model's words since its last tool call.
    pub answer: String,
    /// How the run ended, or `None` while the CLI has more to do.
    pub ending: Option<Ending>,
    /// The next answer is a summary of the conversation, which ends nothing.
    pub summary_due: bool,
    /// Whether all errors so far were recoverable, which excuses exit code 1. `None` before any.
    pub excuses_exit_1: Option<bool>,
}

pub enum Ending {
    Finished,
    /// The CLI stopped the model in mid-work, for this reason, and called that a success.
    CutShort(String),
    Failed(String),
}

impl Transcript {
    pub fn identify(&mut self, id: &Value) {
        // The id goes on a command line later, so it must not look like a flag.
        let id = id.as_str().filter(|id| !id.starts_with('-'));
        self.id = self.id.take().or(id.map(str::to_owned));
    }

    pub fn fail(&mut self, message: &Value) {
        self.ending = Some(Ending::Failed(message.as_str().unwrap_or("no reason given").into()));
    }
}

/// Logs the start of a tool call or of its error.
pub fn note(log: Log, label: &str, subject: &Value) {
    let subject = subject.as_str().unwrap_or_default().chars().take(LOGGED_CHARACTERS);
    format!("[{label}] {}", String::from_iter(subject)).lines().for_each(log);
}

pub async fn run(cli: &Cli, session: &Session<'_>, log: Log<'_>) -> Reply {
    let whole = &session.request.prompt;
    let (mut reply, mut remedy) = match session.resume() {
        Some((earlier, follow_up)) => converse(cli, session, Some(earlier), follow_up, log).await,
        None => converse(cli, session, None, whole, log).await,
    };
    if let Some(Remedy::StartAnew) = remedy {
        log("The earlier conversation is gone, so a new one starts.");
        (reply, remedy) = converse(cli, session, None, whole, log).await;
    }
    // An agent that was cut short gets one more chance, since the work so far is paid for.
    if let (Some(Remedy::GoOn(why)), Err(Failure::Crashed { .. }), Some(conversation)) =
        (remedy, &reply.result, &reply.conversation)
    {
        log("The agent was cut short, and is asked to go on.");
        let prompt = format!(
            "You were stopped before you had finished ({why}). Repeat no step that you have \
             taken. Finish the task, and end with the answer that it asks for."
        );
        return converse(cli, session, Some(conversation), &prompt, log).await.0;
    }
    reply
}

/// What to try after a run that failed.
enum Remedy {
    /// The conversation to resume was unknown.
    StartAnew,
    /// The model was cut short, for this reason.
    GoOn(String),
}

async fn converse(
    cli: &Cli,
    session: &Session<'_>,
    earlier: Option<&Conversation>,
    prompt: &str,
    log: Log<'_>,
) -> (Reply, Option<Remedy>) {
    let proxy = session.proxy.expect("these agents never start without a key");
    let mut transcript = Transcript::default();
    let mut lost = false;
    let work = async {
        let Invocation { arguments, env, files, prompt } =
            (cli.invoke)(session, proxy, earlier.map(|it| it.id.as_str()), prompt)?;
        for (path, content) in files {
            session.put_in_home(path, content).await?;
        }
        let on_line = |stream, line: &str| match (stream, serde_json::from_str(line)) {
            (Stream::Stdout, Ok(event @ Value::Object(_))) => {
                (cli.read)(&mut transcript, &event, log);
            }
            _ => {
                lost |= line.contains(cli.lost);
                log(line);
            }
        };
        session.launch(arguments, env, &prompt, on_line).await
    };
    let finished = {
        tokio::pin!(work);
        tokio::select! {
            finished = &mut work => finished,
            // Stop the CLI, since some (OpenCode) would go on trying and hold a worker.
            failure = proxy.fatal_failure() => {
                let called_off = session.stop.is_cancelled();
                session.stop.cancel();
                let _ = work.await;
                Err(if called_off { Failure::Stopped } else { failure })
            }
        }
    };
    let remedy = match &transcript.ending {
        _ if lost && transcript.id.is_none() => Some(Remedy::StartAnew),
        Some(Ending::CutShort(why)) => Some(Remedy::GoOn(why.clone())),
        _ => None,
    };
    let conversation = transcript.id.take().map(|id| session.conversation(id, Usd::ZERO));
    let reply = Reply {
        result: finished.and_then(|finished| judge(session, &finished, transcript)),
        turns: proxy.turns(),
        conversation: conversation.or(earlier.cloned()),
    };
    (reply, remedy)
}

fn judge(
    session: &Session,
    finished: &Finished,
    transcript: Transcript,
) -> Result<String, Failure> {
    // Every call went through the proxy, which knows more of an API error than the CLI tells.
    let what = match (session.code_without_trouble(finished)?, transcript.ending) {
        (0, Some(Ending::Finished)) => return Ok(transcript.answer),
        (1, Some(Ending::Finished)) if transcript.excuses_exit_1 == Some(true) => {
            return Ok(transcript.answer);
        }
        (_, Some(Ending::CutShort(why))) => format!("was cut short: {}", why.trim_end_matches('.')),
        (_, Some(Ending::Failed(message))) => format!("failed: {}", message.trim_end_matches('.')),
        (code, Some(Ending::Finished)) => format!("exited with code {code}"),
        (code, None) => format!("exited with code {code} and gave no result"),
    };
    Err(finished.crash(&what))
}
