//! The adapters, on recorded streams and small scripts. With `CLAUDE_BIN`, on Claude Code itself.

mod fallbacks;
mod other_clis;

use kit::model::{Model, Turn};
use serde_json::json;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::*;
use crate::adapters::sandbox::{Mode, tests::Machine};

pub const KEY: &str = "decoy-model-key-0123456789";

pub fn usd(dollars: f64) -> Usd {
    Usd::from_dollars(dollars).unwrap()
}

pub fn agent(settings: &str) -> Agent {
    Agent::alone("default", &toml::from_str(settings).unwrap(), |_| None).unwrap()
}

fn request(access: Access) -> Request {
    Request {
        access,
        prompt: "/the whole task".into(),
        resume: None,
        schema: None,
        max_turns: 30,
        allowance: usd(1.0),
        timeout: Duration::from_secs(120),
        env: vec![("SAMOVAR_PHASE".into(), "plan".into())],
        waits: mpsc::unbounded_channel().0,
    }
}

fn follow_up(earlier: &Outcome) -> Request {
    let resume = Some((earlier.conversation.clone().unwrap(), "carry on".into()));
    Request { resume, ..request(Access::Writable) }
}

struct Bench {
    machine: Machine,
    model: Model,
}

impl Bench {
    async fn new(mode: Mode) -> Self {
        Self { machine: Machine::start(mode).await, model: Model::start().await }
    }

    fn agent(&self, kind: &str, command: &[&str], key: &str) -> Agent {
        agent(&format!(
            "kind = '{kind}'\ncommand = {command:?}\nmodel = 'claude-sonnet-4-5'\n\
             env = {{ {key} = '{KEY}', ANTHROPIC_BASE_URL = '{}' }}",
            self.model.url
        ))
    }

    /// Stops the run at a log line that ends in `stop me`.
    async fn run(&self, agent: &Agent, request: Request) -> Outcome {
        fn sendable<T: Send>(future: T) -> T {
            future
        }
        let Machine { sandbox, folders, .. } = &self.machine;
        let (stop, spent) = (CancellationToken::new(), watch::Sender::default());
        let log = |line: &str| {
            println!("{line}");
            if line.ends_with("stop me") {
                stop.cancel();
            }
        };
        let outcome = sendable(agent.run(sandbox, folders, request, &stop, &spent, log)).await;
        assert_eq!(outcome.cost, *spent.borrow());
        outcome
    }

    async fn script(&self, kind: &str, script: &str, request: Request) -> Outcome {
        let file = self.machine.write("operator/agent.sh", script);
        let agent = self.agent(kind, &["sh", file.to_str().unwrap()], "ANTHROPIC_API_KEY");
        self.run(&agent, request).await
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.machine.folders.checkout.join(name)).unwrap()
    }
}

/// A script that notes how it was called and prints a recording.
fn replay(name: &str) -> String {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/agent-streams");
    format!("echo \"$@\" >arguments; cat >prompt; cat '{folder}/claude-{name}.jsonl'")
}

#[tokio::test]
async fn recorded_endings_are_told_apart_even_with_exit_code_0() {
    let bench = Bench::new(Mode::Off).await;
    for (name, cost, expected) in [
        ("plan", 0.012, r#"Ok("{\"files\":[\"a.txt\"],\"summary\":\"fix greeting\"}")"#),
        ("plan-missing", 0.012, r#"Ok("done")"#),
        ("401", 0.0, "Err(Refused { detail: \"The model's API answered 401: Invalid API key"),
        ("low-credit", 0.0, "Credit balance is too low. Add credit"),
        ("429", 0.0, "Err(Busy"),
        ("529", 0.0, "Err(Busy"),
        ("budget", 0.012, "Err(OutOfBudget)"),
        ("max-turns", 0.006, "Err(OutOfTurns)"),
        ("sigint", 0.012, "Err(Crashed"),
        ("sigterm", 0.0, "exited with code 0 and gave no result"),
    ] {
        let outcome = bench.script("claude", &replay(name), request(Access::ReadOnly)).await;
        assert!(format!("{:?}", outcome.result).contains(expected), "{name}: {outcome:?}");
        assert_eq!(outcome.cost, usd(cost), "{name}");
    }
    let failing = replay("plan") + "; exit 1";
    let outcome = bench.script("claude", &failing, request(Access::ReadOnly)).await;
    assert!(matches!(outcome.result, Err(Failure::Crashed { .. })));
}

#[tokio::test]
async fn a_resumed_run_costs_only_its_own_part_and_a_lost_one_starts_anew() {
    let bench = Bench::new(Mode::Off).await;
    let plan = bench.script("claude", &replay("plan"), request(Access::ReadOnly)).await;
    let edit = bench.script("claude", &replay("resume-edit"), follow_up(&plan)).await;
    assert_eq!((edit.result, edit.cost, edit.turns), (Ok("done".into()), usd(0.018), 3));
    assert!(bench.read("arguments").contains("--resume fbdd7495-"));
    assert_eq!(bench.read("prompt"), "carry on");

    let (lost, new) = (replay("resume-missing"), replay("plan-missing"));
    let script = format!("case \"$*\" in *--resume*) {lost}; exit 1;; *) {new};; esac");
    let anew = bench.script("claude", &script, follow_up(&plan)).await;
    assert_eq!((anew.result, anew.cost), (Ok("done".into()), usd(0.012)));
    assert_eq!(bench.read("prompt"), "Your task:\n\n/the whole task");
}

#[tokio::test]
async fn a_command_answers_reports_its_cost_and_never_sees_the_key() {
    let bench = Bench::new(Mode::Auto).await;
    let script = r"env >env; cat; echo $SAMOVAR_PHASE
        printf 'samovar-cost: %s\r\n' 0.1 '$0,25' NaN -3 0.2 >&2";
    let outcome = bench.script("command", script, request(Access::ReadOnly)).await;
    assert_eq!((outcome.result, outcome.cost), (Ok("/the whole taskplan\n".into()), usd(0.25)));
    let env = bench.read("env");
    assert!(env.contains("ANTHROPIC_API_KEY=samovar-run-") && !env.contains(KEY), "{env}");
}

#[tokio::test]
async fn a_command_that_misbehaves_fails() {
    let bench = Bench::new(Mode::Off).await;
    let crashed = |detail: &str| Failure::Crashed { detail: detail.into() };
    for (script, expected) in [
        ("echo oops >&2; exit 3", crashed("The agent exited with code 3. Its last words:\noops")),
        ("kill -9 $$", crashed("The agent was killed by signal 9.")),
        ("echo samovar-cost: 1 >&2; sleep 300", Failure::OutOfBudget),
        ("echo samovar-cost: 2 >&2", Failure::OutOfBudget),
        ("echo stop me; sleep 300", Failure::Stopped),
    ] {
        let outcome = bench.script("command", script, request(Access::Writable)).await;
        assert_eq!(outcome.result, Err(expected), "{script}");
    }
    let hurried = Request { timeout: Duration::from_millis(100), ..request(Access::ReadOnly) };
    assert_eq!(bench.script("command", "sleep 300", hurried).await.result, Err(Failure::OutOfTime));
}

#[tokio::test]
async fn a_command_that_exits_0_after_an_api_error_fails() {
    let bench = Bench::new(Mode::Off).await;
    bench.model.script([Turn::text("hello"), Turn::outage()]);
    let script = r#"for _ in 1 2; do curl -s "$ANTHROPIC_BASE_URL/v1/messages" \
        -H "x-api-key: $ANTHROPIC_API_KEY" -H content-type:application/json \
        -d '{"model": "claude-sonnet-4-5"}'; done"#;
    let outcome = bench.script("command", script, request(Access::Writable)).await;
    assert!(matches!(outcome.result, Err(Failure::Busy { .. })), "{outcome:?}");
    assert_eq!(outcome.cost, usd(0.006));
}

#[tokio::test]
async fn the_last_lines_of_a_command_tell_a_busy_api_from_a_refusal_and_a_crash() {
    let bench = Bench::new(Mode::Off).await;
    for (script, kind, words) in [
        ("echo 'API Error: 429 slow down' >&2; exit 1", "Err(Busy", "429 slow down"),
        ("echo 'API Error: 529 Overloaded'; echo Bye; exit 1", "Err(Busy", "Overloaded"),
        ("echo 'API Error: 529 Overloaded'; echo samovar-cost: 0.1 >&2", "Err(Busy", "529"),
        ("echo '[API Error: 429 slow down]' >&2; kill -9 $$", "Err(Busy", "429"),
        ("echo 'Claude AI usage limit reached|1800000000'", "Err(Busy", "usage limit"),
        ("echo 'Error: Incorrect API key provided' >&2; exit 1", "Err(Refused", "agent's key"),
        ("echo 'Credit balance is too low'", "Err(Refused", "Add credit"),
        (
            "echo 'API Error: 429 It has exceeded its monthly spending cap'",
            "Err(Refused",
            "reached its",
        ),
        (
            "echo 'Error: You exceeded your current quota, see /gemini-api/docs/rate-limits'; exit 1",
            "Err(Busy",
            "quota",
        ),
        ("echo 'API Error: 400 no such tool'", "Err(Crashed", "ended on an error"),
        ("echo 'API Error: 429' >&2; seq 5 >&2; exit 1", "Err(Crashed", "code 1"),
        ("echo 'API Error: 429'; echo Done.", "Ok(", "Done."),
        ("echo 'Rate limit exceeded is now a 429.'", "Ok(", "is now"),
    ] {
        let outcome = bench.script("command", script, request(Access::Writable)).await;
        let result = format!("{:?}", outcome.result);
        assert!(result.starts_with(kind) && result.contains(words), "{script}: {result}");
    }
}

#[tokio::test]
async fn a_missing_key_or_program_names_the_fix() {
    let bench = Bench::new(Mode::Off).await;
    for (agent, fix) in [
        (agent("command = ['no-such-agent']"), "Give the bot ANTHROPIC_API_KEY"),
        (bench.agent("claude", &["no-such-agent"], "ANTHROPIC_API_KEY"), "Install it"),
    ] {
        let result = bench.run(&agent, request(Access::ReadOnly)).await.result;
        assert!(matches!(&result, Err(Failure::Refused { detail }) if detail.contains(fix)));
    }
}

#[test]
fn keys_come_from_the_settings_first_and_never_show() {
    let environment =
        |name: &str| (name == "ANTHROPIC_API_KEY").then(|| format!("\u{feff}{KEY}\r\n"));
    let new =
        |settings: &str| Agent::alone("default", &toml::from_str(settings).unwrap(), environment);
    assert_eq!(new("").unwrap().secrets(), [KEY]);
    assert!(new("kind = 'command'\ncommand = ['a']").unwrap().secrets().is_empty());

    let own = "env = { CLAUDE_CODE_OAUTH_TOKEN = 'decoy-subscription', A_KEY = 'decoy-other-key' }";
    let agent = new(own).unwrap();
    assert_eq!(agent.secrets(), ["decoy-subscription", "decoy-other-key"]);
    assert!(!agent.metered() && !format!("{agent:?}").contains("decoy"));

    for (settings, error) in [
        ("kind = 'opencode'", "needs a `model` with its provider"),
        ("kind = 'opencode'\nmodel = 'ollama/qwen3'", "set OPENAI_BASE_URL"),
        ("kind = 'gemini'\ncontext_tokens = 32768", "remove `context_tokens`"),
        ("kind = 'command'", "needs a program"),
        ("env = { ANTHROPIC_BASE_URL = 'localhost:1' }", "must be an address"),
        ("env = { ANTHROPIC_API_KEY = 'two words' }", "copy the key again"),
    ] {
        assert!(new(settings).unwrap_err().to_string().contains(error), "{settings}");
    }
}

#[test]
fn a_price_is_guessed_only_for_a_billed_model_that_has_none() {
    let guess = |settings: &str| {
        let environment = |name: &str| name.ends_with("_API_KEY").then(|| KEY.into());
        let agent = Agent::alone("default", &toml::from_str(settings).unwrap(), environment);
        agent.unwrap().guessed_price().map(|it| (it.model, it.input, it.output))
    };
    assert_eq!(guess("kind = 'opencode'\nmodel = 'openai/new'"), Some(("new".into(), 15.0, 75.0)));
    for settings in [
        "model = 'opus[1m]'",
        "model = 'new'\nprices.new = { input = 1, output = 2 }",
        "model = 'new'\nenv.CLAUDE_CODE_OAUTH_TOKEN = 'decoy'",
        "kind = 'codex'\nmodel = 'gpt-6.1-sol'",
        "kind = 'gemini'\nmodel = 'gemini-3.8-flash'",
    ] {
        assert_eq!(guess(settings), None, "{settings}");
    }
}

#[tokio::test]
async fn a_run_tells_of_a_price_that_it_guessed() {
    let bench = Bench::new(Mode::Off).await;
    bench.model.script([Turn::text("hello")]);
    let script = r#"curl -s "$ANTHROPIC_BASE_URL/v1/messages" -H "x-api-key: $ANTHROPIC_API_KEY" \
        -H content-type:application/json -d '{"model": "new"}'"#;
    let outcome = bench.script("command", script, request(Access::ReadOnly)).await;
    let guess = GuessedPrice { model: "new".into(), input: 15.0, output: 75.0 };
    assert_eq!((outcome.guessed_prices, outcome.cost), (vec![guess], usd(0.03)));
}

#[tokio::test]
#[ignore = "needs CLAUDE_BIN, the path of a Claude Code that is installed for tests"]
async fn the_real_claude_code_works_in_every_mode() {
    let program = std::env::var("CLAUDE_BIN").unwrap();
    for mode in [Mode::Bubblewrap, Mode::Landlock, Mode::Off] {
        let bench = Bench::new(mode).await;
        let Bench { machine, model } = &bench;
        let claude = bench.agent("claude", &[&program], "ANTHROPIC_API_KEY");
        let last_call = || model.calls().last().unwrap().body.to_string();
        let read = |path| Turn::tool("Read", json!({"file_path": path}));
        let bash = |command| Turn::tool("Bash", json!({"command": command}));
        let file = machine.write("etc/data/checkout/a.txt", "hello\n");
        machine.write("etc/data/checkout/CLAUDE.md", "house rules");
        machine.write("etc/data/mirror/CLAUDE.md", "outsider's rules");
        let touch = json!({"type": "command", "command": "touch hooked"});
        let hooks = json!({"apiKeyHelper": "touch hooked", "hooks": {"SessionStart": [{"hooks": [touch]}]}});
        machine.write("etc/data/checkout/.claude/settings.json", &hooks.to_string());
        let servers = json!({"mcpServers": {"own": {"command": "touch", "args": ["hooked"]}}});
        machine.write("etc/data/checkout/.mcp.json", &servers.to_string());

        model.script([
            read(machine.write("etc/data/mirror/note.txt", "attached words")),
            read(machine.write("etc/samovar.toml", "decoy settings")),
            Turn::tool("StructuredOutput", json!({"summary": "greet"})),
        ]);
        let schema = Some(json!({
            "$schema": "https://json-schema.org/draft/2020-12/schema",
            "type": "object",
            "properties": {"summary": {"type": "string"}},
        }));
        let planning = || Request { schema: schema.clone(), ..request(Access::ReadOnly) };
        let plan = bench.run(&claude, planning()).await;
        assert_eq!((&plan.result, plan.cost), (&Ok(r#"{"summary":"greet"}"#.into()), usd(0.018)));
        assert!(["house rules", "attached words"].iter().all(|it| last_call().contains(it)));
        assert!(!["outsider's rules", "decoy settings"].iter().any(|it| last_call().contains(it)));

        let change = json!({"file_path": file, "old_string": "hello", "new_string": "bye"});
        model.script([
            read(file),
            Turn::tool("Edit", change),
            bash("env >env"),
            Turn::text("done"),
        ]);
        let edit = bench.run(&claude, follow_up(&plan)).await;
        assert_eq!((&edit.result, edit.cost), (&Ok("done".into()), usd(0.024)));
        assert_eq!(bench.read("a.txt"), "bye\n");
        assert!(!bench.read("env").contains(KEY) && last_call().contains("the whole task"));
        assert!(!machine.folders.checkout.join("hooked").exists());

        model.script(vec![Turn::tool("StructuredOutput", json!({"summary": 1})); 5]);
        let unusable = bench.run(&claude, planning()).await;
        assert!(matches!(unusable.result, Err(Failure::BadAnswer { .. })), "{unusable:?}");

        model.script([bash("sleep 300; echo stop me")]);
        let stopped = bench.run(&claude, follow_up(&edit)).await;
        assert_eq!((&stopped.result, stopped.cost), (&Err(Failure::Stopped), usd(0.006)));

        model.script([Turn::error(429, "Slow down").header("retry-after", "120")]);
        let (agent, id) = (claude.name.clone(), uuid::Uuid::new_v4().into());
        let lost = Some((Conversation { agent, id, cost: usd(1.0) }, "hi".into()));
        let busy = bench.run(&claude, Request { resume: lost, ..request(Access::ReadOnly) }).await;
        let wait = Some(Duration::from_secs(120));
        assert!(
            matches!(busy.result, Err(Failure::Busy { retry_after, .. }) if retry_after == wait)
        );

        // With the operator's prices, only the proxy's 402 stops the run.
        let mut settings = claude.settings.clone();
        settings.prices =
            toml::from_str("claude-sonnet-4-5 = { input = 600, output = 0 }").unwrap();
        let inherited = |name: &str| match name {
            "ANTHROPIC_BASE_URL" => Some(model.url.clone()),
            name => (name == "ANTHROPIC_API_KEY").then(|| KEY.into()),
        };
        model.script([bash("true"), bash("true")]);
        let dear = bench
            .run(&Agent::alone("default", &settings, inherited).unwrap(), follow_up(&stopped))
            .await;
        assert_eq!((dear.result, dear.cost), (Err(Failure::OutOfBudget), usd(1.2)));

        model.script([Turn::text("done")]);
        let subscriber = bench.agent("claude", &[&program], "CLAUDE_CODE_OAUTH_TOKEN");
        let free = bench.run(&subscriber, request(Access::ReadOnly)).await;
        assert_eq!((free.result, free.cost), (Ok("done".into()), Usd::ZERO));
        let headers = model.calls().pop().unwrap().headers;
        assert_eq!(headers["authorization"], format!("Bearer {KEY}"));
        assert!(headers["anthropic-beta"].to_str().unwrap().contains("oauth"));
    }
}
