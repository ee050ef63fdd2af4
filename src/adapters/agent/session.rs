//! What every adapter does alike: start the program in the sandbox and judge how it ended.

use std::{io, time::Duration};

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::{Agent, Conversation, Failure, Request, proxy::Proxy, spending::Spending};
use crate::{
    adapters::sandbox::{Ending, Run, RunFolders, Sandbox, Stream},
    support::money::Usd,
};

/// How much of the end of standard error explains a crash.
const LAST_WORDS: usize = 2000;

pub type Log<'a> = &'a mut (dyn FnMut(&str) + Send);

/// One request to an agent, under way.
pub struct Session<'a> {
    pub agent: &'a Agent,
    pub sandbox: &'a Sandbox,
    pub folders: &'a RunFolders,
    pub request: &'a Request,
    /// Cancelling it stops this session only.
    pub stop: CancellationToken,
    pub started: Instant,
    pub spending: &'a Spending,
    pub proxy: Option<&'a Proxy>,
}

pub struct Finished {
    pub ending: Ending,
    stderr: String,
}

impl Session<'_> {
    /// Runs the agent's program. `defaults` are variables that the operator's own may replace.
    pub async fn launch(
        &self,
        arguments: Vec<String>,
        defaults: Vec<(String, String)>,
        prompt: &str,
        on_line: impl FnMut(Stream, &str) + Send,
    ) -> Result<Finished, Failure> {
        let mut env = defaults;
        env.extend(self.agent.settings.env.clone());
        env.extend(self.request.env.clone());

        env.extend(self.proxy.into_iter().flat_map(Proxy::variables));
        let run = Run {
            command: [self.agent.settings.command.clone(), arguments].concat(),
            env,
            stdin: prompt.into(),
            timeout: self.time_left(),
        };
        self.execute(run, on_line).await
    }

    /// Writes a file in the agent's home. This runs in the sandbox, since a run may have left
    /// links.
    pub async fn put_in_home(&self, path: &str, content: String) -> Result<(), Failure> {
        let script = r#"cd && mkdir -p "${0%/*}" && rm -rf "$0" && cat >"$0""#;
        let run = Run {
            command: ["/bin/sh", "-c", script, path].map(Into::into).into(),
            env: Vec::new(),
            stdin: content.into(),
            timeout: self.time_left(),
        };
        let finished = self.execute(run, |_, _| {}).await?;
        match finished.code()? {
            0 => Ok(()),
            _ => Err(finished.crash(&format!("could not be given its ~/{path}"))),
        }
    }

    /// The conversation to carry on and what to say in it, unless it is another agent's.
    pub fn resume(&self) -> Option<&(Conversation, String)> {
        self.request.resume.as_ref().filter(|(earlier, _)| earlier.agent == self.agent.name)
    }

    pub fn conversation(&self, id: String, cost: Usd) -> Conversation {
        Conversation { agent: self.agent.name.clone(), id, cost }
    }

    fn time_left(&self) -> Duration {
        self.request.timeout.saturating_sub(self.started.elapsed())
    }

    async fn execute(
        &self,
        run: Run,
        mut on_line: impl FnMut(Stream, &str) + Send,
    ) -> Result<Finished, Failure> {
        let mut stderr = String::new();
        let on_line = |stream, line: &str| {
            if stream == Stream::Stderr {
                stderr.extend([line, "\n"]);
                stderr.drain(..stderr.ceil_char_boundary(stderr.len().saturating_sub(LAST_WORDS)));
            }
            on_line(stream, line);
        };
        match self.sandbox.run(self.folders, run, &self.stop, on_line).await {
            Ok(exit) => Ok(Finished { ending: exit.ending, stderr }),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(Failure::Refused {
                detail: format!(
                    "The agent cannot start: {error}. Install it, or set its full path as \
                     `command` under [agents] in the bot's settings."
                ),
            }),
            Err(error) => {
                Err(Failure::Crashed { detail: format!("The agent cannot run: {error}") })
            }
        }
    }

    /// Returns the exit code, or the API's failure if the last call to the model failed.
    ///
    /// Gemini CLI exits with the API's status modulo 256, which under bubblewrap looks like a
    /// signal.
    pub fn code_without_trouble(&self, finished: &Finished) -> Result<i32, Failure> {
        match (finished.code(), self.trouble()) {
            (Ok(_) | Err(Failure::Crashed { .. }), Some(trouble)) => Err(trouble),
            (code, _) => code,
        }
    }

    /// Why the last call to the model failed, if it did.
    pub fn trouble(&self) -> Option<Failure> {
        self.proxy.and_then(Proxy::trouble)
    }
}

impl Finished {
    /// The exit code of a program that ended by itself.
    pub fn code(&self) -> Result<i32, Failure> {
        match self.ending {
            Ending::Exited(code) => Ok(code),
            Ending::Stopped => Err(Failure::Stopped),
            Ending::TimedOut => Err(Failure::OutOfTime),
            Ending::TooMuchOutput => Err(self.crash("printed without end and was stopped")),
            Ending::Signalled(signal) => Err(self.crash(&format!("was killed by signal {signal}"))),
        }
    }

    pub fn crash(&self, what: &str) -> Failure {
        let detail = match self.stderr.trim() {
            "" => format!("The agent {what}."),
            stderr => format!("The agent {what}. Its last words:\n{stderr}"),
        };
        Failure::Crashed { detail }
    }
}
