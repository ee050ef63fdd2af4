//! A scripted `command` agent: each run asks the scenario for a shell snippet, and runs it.
//!
//! A snippet finds its prompt in `$prompt`, and what it pipes into `tell` reaches the scenario.

use std::collections::HashMap;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, Query, State};
use axum::routing::post;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::bot::Bot;
use super::wait::wait_for;
use super::{loopback, shell};

/// Carries out [`plan`] in the sample repository `calculator`.
pub const FIX: &str = r#"
cat > src/divide.py <<'END'
def divide(a, b):
    if b == 0:
        raise ValueError("cannot divide by zero")
    return a / b
END
grep -q refuses_zero tests/test_divide.py || cat >> tests/test_divide.py <<'END'

    def test_refuses_zero(self):
        with self.assertRaises(ValueError):
            divide(1, 0)
END
echo 'divide() now raises ValueError for a zero divisor, and a test covers it.'
"#;

const SOUND: &str = r#"echo '{"summary": "Sound.", "findings": []}'"#;

pub fn plan() -> Value {
    json!({
        "summary": "Refuse a zero divisor with a clear error",
        "approach": "Check the divisor in divide() and raise ValueError.",
        "steps": ["Add the check to divide()", "Add a test for a zero divisor"],
        "files_to_touch": ["src/divide.py", "tests/test_divide.py"],
        "risks": ["Callers that catch ZeroDivisionError must change"],
        "acceptance": "divide(1, 0) raises ValueError, and all tests pass.",
    })
}

/// A snippet that answers with [`plan`], these fields replaced.
pub fn plan_with(changes: Value) -> String {
    let mut plan = plan();
    for (field, value) in changes.as_object().unwrap() {
        plan[field] = value.clone();
    }
    format!("cat <<'END'\nHere is the plan.\n```json\n{plan:#}\n```\nEND")
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    Plan,
    Implement,
    Spec,
    Answer,
    Review,
    Critique,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Run {
    pub phase: Phase,
    pub repo: String,
    pub issue: u64,
    #[serde(skip)]
    pub prompt: String,
}

#[derive(Default)]
struct Script {
    /// Each is used once, by the first run of that phase and, if given, that issue.
    queue: Vec<(Phase, Option<u64>, String)>,
    usual: HashMap<Phase, String>,
    gates: HashMap<Phase, CancellationToken>,
    runs: Vec<Run>,
    messages: Vec<String>,
}

pub struct Agent {
    pub program: PathBuf,
    url: String,
    script: Arc<Mutex<Script>>,
}

/// Holds runs back until it is opened or dropped.
pub struct Gate(DropGuard);

impl Gate {
    pub fn open(self) {
        drop(self.0);
    }
}

impl Agent {
    /// Writes the program into `dir`. Unless told otherwise it answers [`plan`] and does [`FIX`].
    pub async fn start(dir: &Path) -> Self {
        let usual = [
            (Phase::Plan, plan_with(json!({}))),
            (Phase::Implement, FIX.into()),
            (Phase::Answer, "echo 'It divides in `src/divide.py:2`.'".into()),
            (Phase::Review, SOUND.into()),
            (Phase::Critique, SOUND.into()),
        ]
        .into();
        let script = Arc::new(Mutex::new(Script { usual, ..Script::default() }));
        let app = Router::new().route("/run", post(run)).route("/tell", post(tell));
        let url =
            loopback::serve(app.layer(DefaultBodyLimit::disable()).with_state(script.clone()))
                .await;
        let text = format!(
            r#"#!/bin/bash
post() {{ curl -sSf --noproxy '*' --data-binary @- "{url}/$1"; }}
tell() {{ post tell; }}
prompt=$(cat)
snippet=$(printf %s "$prompt" | post "run?phase=$SAMOVAR_PHASE&repo=$SAMOVAR_REPO&issue=$SAMOVAR_ISSUE") || exit
eval "$snippet"
"#
        );
        let program = dir.join("scripted-agent");
        std::fs::write(&program, text).unwrap();
        std::fs::set_permissions(&program, PermissionsExt::from_mode(0o755)).unwrap();
        Self { program, url, script }
    }

    /// Lets the program ask for its snippets also where the bot's network is confined.
    pub fn let_through(&self, bot: &Bot) {
        bot.allow(&self.url);
    }

    /// Scripts one run. Several are used in order.
    pub fn once(&self, phase: Phase, snippet: &str) {
        self.script.lock().unwrap().queue.push((phase, None, snippet.into()));
    }

    pub fn once_for(&self, issue: u64, phase: Phase, snippet: &str) {
        self.script.lock().unwrap().queue.push((phase, Some(issue), snippet.into()));
    }

    /// Scripts every run that has no snippet of its own.
    pub fn always(&self, phase: Phase, snippet: &str) {
        self.script.lock().unwrap().usual.insert(phase, snippet.into());
    }

    /// Makes runs of this phase wait, after they have been counted and before their snippet.
    pub fn hold(&self, phase: Phase) -> Gate {
        let token = CancellationToken::new();
        self.script.lock().unwrap().gates.insert(phase, token.clone());
        Gate(token.drop_guard())
    }

    pub fn runs(&self, phase: Phase) -> Vec<Run> {
        self.script.lock().unwrap().runs.iter().filter(|run| run.phase == phase).cloned().collect()
    }

    /// Waits for the run at this place, counted from 0, to begin.
    pub async fn run(&self, phase: Phase, index: usize) -> Run {
        let what = format!("the agent's {phase:?} run {index}");
        wait_for(&what, async || self.runs(phase).into_iter().nth(index)).await
    }

    /// Waits for the next text that a snippet pipes into `tell`.
    pub async fn next_message(&self) -> String {
        let oldest = async || {
            let messages = &mut self.script.lock().unwrap().messages;
            (!messages.is_empty()).then(|| messages.remove(0))
        };
        wait_for("the agent to tell something", oldest).await
    }

    pub fn is_running(&self) -> bool {
        !shell::processes_with(self.program.to_str().unwrap()).is_empty()
    }
}

async fn run(
    State(script): State<Arc<Mutex<Script>>>,
    Query(run): Query<Run>,
    prompt: String,
) -> String {
    let (snippet, gate) = {
        let mut script = script.lock().unwrap();
        let fits =
            |phase, issue: Option<u64>| phase == run.phase && issue.is_none_or(|n| n == run.issue);
        let snippet = match script.queue.iter().position(|(phase, issue, _)| fits(*phase, *issue)) {
            Some(index) => script.queue.remove(index).2,
            None => script.usual[&run.phase].clone(),
        };
        let gate = script.gates.get(&run.phase).cloned();
        script.runs.push(Run { prompt, ..run });
        (snippet, gate)
    };
    if let Some(gate) = gate {
        gate.cancelled().await;
    }
    snippet
}

async fn tell(State(script): State<Arc<Mutex<Script>>>, text: Bytes) {
    script.lock().unwrap().messages.push(String::from_utf8_lossy(&text).trim_end().into());
}
