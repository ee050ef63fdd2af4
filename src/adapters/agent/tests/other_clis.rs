//! Codex, Gemini CLI and OpenCode, on their recorded streams.

use super::*;

const KINDS: [&str; 3] = ["codex", "gemini", "opencode"];

fn replay(kind: &str, name: &str) -> String {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/agent-streams");
    format!("echo \"$@\" >arguments; env >env; cat >prompt; cat '{folder}/{kind}-{name}.jsonl'")
}

/// Calls the model as the CLI of that kind would.
fn call(kind: &str) -> String {
    let (url, key) = match kind {
        "gemini" => ("$GOOGLE_GEMINI_BASE_URL/v1beta/models/m:generateContent", "$GEMINI_API_KEY"),
        _ => ("$OPENAI_BASE_URL/responses", "$OPENAI_API_KEY"),
    };
    format!(
        r#"curl -so /dev/null "{url}" -H "authorization: Bearer {key}" \
            -H content-type:application/json -d '{{"model": "m"}}'"#
    )
}

impl Bench {
    fn stand_in(&self, kind: &str, script: &str) -> Agent {
        let file = self.machine.write("operator/agent.sh", script);
        let (model, key, address) = match kind {
            "codex" => ("m", "OPENAI_API_KEY", "OPENAI_BASE_URL"),
            "gemini" => ("m", "GEMINI_API_KEY", "GOOGLE_GEMINI_BASE_URL"),
            _ => ("local/m", "OPENAI_API_KEY", "OPENAI_BASE_URL"),
        };
        agent(&format!(
            "kind = '{kind}'\ncommand = ['sh', '{}']\nmodel = '{model}'\n\
             prices.'{model}' = {{ input = 3, output = 15 }}\n\
             env = {{ {key} = '{KEY}', {address} = '{}' }}",
            file.display(),
            self.model.url
        ))
    }

    async fn play(&self, kind: &str, script: &str, request: Request) -> Outcome {
        self.run(&self.stand_in(kind, script), request).await
    }
}

#[tokio::test]
async fn a_recorded_plan_is_read_and_its_conversation_resumed() {
    let bench = Bench::new(Mode::Off).await;
    let json = r#"{"summary": "fix greeting", "files": ["a.txt"]}"#;
    for (kind, answer, resume) in [
        ("codex", json, "resume 01a296b6-69eb-"),
        ("gemini", json, "--resume f5751e8a-"),
        ("opencode", "done", "--session ses_d69498662"),
    ] {
        bench.model.script([Turn::text("hello")]);
        let script = format!("{}; {}", call(kind), replay(kind, "plan"));
        let plan = bench.play(kind, &script, request(Access::ReadOnly)).await;
        assert_eq!((&plan.result, plan.cost, plan.turns), (&Ok(answer.into()), usd(0.006), 1));
        assert!(!bench.read("env").contains(KEY));

        let edit = bench.play(kind, &replay(kind, "resume-edit"), follow_up(&plan)).await;
        assert_eq!(edit.result, Ok("done".into()));
        assert!(bench.read("arguments").contains(resume), "{kind}");
        assert_eq!(bench.read("prompt"), "carry on");
    }
}

#[tokio::test]
async fn only_implementing_gets_the_tools_that_write() {
    let bench = Bench::new(Mode::Off).await;
    for (kind, writes) in
        [("codex", "danger-full-access"), ("gemini", "yolo"), ("opencode", r#""*":"allow""#)]
    {
        for access in [Access::ReadOnly, Access::Writable] {
            bench.play(kind, &replay(kind, "plan"), request(access)).await.result.unwrap();
            let told = bench.read("arguments") + &bench.read("env");
            assert_eq!(told.contains(writes), access == Access::Writable, "{kind} {access:?}");
        }
    }
}

#[tokio::test]
async fn exit_code_0_after_an_error_or_without_an_ending_is_no_success() {
    let bench = Bench::new(Mode::Off).await;
    for kind in KINDS {
        bench.model.script(vec![Turn::error(503, "down"); 2]);
        let good = replay(kind, "plan");
        for (script, expected) in [
            (replay(kind, "401"), "scripted 401"),
            (format!("{good} | head -n -1"), "gave no result"),
            (format!("{good}; exit 1"), "exited with code 1"),
            (format!("{}; {good}", call(kind)), "Busy"),
            (format!("{}; kill -9 $$", call(kind)), "Busy"),
        ] {
            let failure =
                bench.play(kind, &script, request(Access::ReadOnly)).await.result.unwrap_err();
            assert!(format!("{failure:?}").contains(expected), "{kind}: {failure:?}");
        }
    }
    let cut_off = replay("opencode", "plan") + r#" | sed 's/"stop"/"length"/'"#;
    let result = bench.play("opencode", &cut_off, request(Access::ReadOnly)).await.result;
    assert!(matches!(result, Err(Failure::Crashed { detail }) if detail.contains("broke off")));
}

#[tokio::test]
async fn opencode_may_exit_with_1_after_an_overflow_that_it_got_over() {
    let bench = Bench::new(Mode::Off).await;
    let (overflow, other) = (replay("opencode", "overflow"), replay("opencode", "401"));
    for (script, expected) in [
        (format!("{overflow}; exit 1"), r#"Ok("done")"#),
        (format!("{overflow}; exit 2"), "exited with code 2"),
        (format!("{other}; {overflow}; exit 1"), "exited with code 1"),
        (format!("{overflow} | head -n 4; exit 1"), "maximum context length"),
        // The summary of the conversation is not the answer.
        (format!("{overflow} | head -n 7; exit 1"), "gave no result"),
        (format!("{overflow} | head -n 8 | sed 4d"), "gave no result"),
    ] {
        let result = bench.play("opencode", &script, request(Access::Writable)).await.result;
        assert!(format!("{result:?}").contains(expected), "{script}: {result:?}");
    }
}

#[tokio::test]
async fn gemini_cli_that_was_cut_short_gets_one_more_chance_and_no_false_success() {
    let bench = Bench::new(Mode::Off).await;
    for (name, why) in [("loop", "Loop detected"), ("full-context", "context may be full")] {
        let (cut_short, done) = (replay("gemini", name), replay("gemini", "resume-edit"));
        let result = bench.play("gemini", &cut_short, request(Access::Writable)).await.result;
        assert!(matches!(result, Err(Failure::Crashed { detail }) if detail.contains(why)));

        let script = format!("case \"$*\" in *--resume*) {done};; *) {cut_short};; esac");
        let result = bench.play("gemini", &script, request(Access::Writable)).await.result;
        assert_eq!(result, Ok("done".into()));
        assert!(bench.read("prompt").contains(why));
    }
}

#[tokio::test]
async fn each_agent_that_can_be_told_gets_the_size_of_the_context() {
    let bench = Bench::new(Mode::Off).await;
    let script = "{ env; cat ~/.codex/config.toml; } >told";
    for (kind, told) in [
        (Kind::Claude, "CLAUDE_CODE_MAX_CONTEXT_TOKENS=32768"),
        (Kind::Codex, "model_context_window = 32768"),
        (Kind::Opencode, r#""limit":{"context":32768,"output":8192}"#),
        (Kind::Command, "SAMOVAR_CONTEXT_TOKENS=32768"),
    ] {
        let mut agent = bench.stand_in("opencode", script);
        agent.settings = Settings { kind, context_tokens: Some(32768), ..agent.settings };
        bench.run(&agent, request(Access::Writable)).await;
        assert!(bench.read("told").contains(told), "{kind:?}");
    }
    let error = toml::from_str::<Settings>("context_tokens = 32").unwrap_err();
    assert!(error.message().contains("write 32k as 32768"), "{error}");
}

#[tokio::test]
async fn a_conversation_outlives_a_fallback_that_is_busy_too() {
    let bench = Bench::new(Mode::Off).await;
    bench.model.script([Turn::text("hello")]);
    bench.model.after_script(Turn::outage());
    let script = format!("{} | head -n 1; {1}; {1}", replay("codex", "plan"), call("codex"));
    let mut agent = bench.stand_in("codex", &script);
    agent.fallbacks = vec![Agent { name: "spare".into(), ..agent.clone() }];
    let outcome = bench.run(&agent, request(Access::ReadOnly)).await;
    assert!(matches!(outcome.result, Err(Failure::Busy { .. })), "{outcome:?}");
    assert_eq!((&*outcome.agent, &*outcome.conversation.unwrap().agent), ("spare", "default"));
}

#[tokio::test]
async fn a_cli_that_would_go_on_for_ever_is_stopped() {
    let bench = Bench::new(Mode::Off).await;
    let endless = format!("while :; do {}; done", call("opencode"));
    let plain = || request(Access::Writable);
    for (turns, request, expected) in [
        (vec![Turn::text("a"); 2], Request { allowance: usd(0.01), ..plain() }, "OutOfBudget"),
        (vec![Turn::text("a"); 3], Request { max_turns: 3, ..plain() }, "OutOfTurns"),
        (vec![Turn::error(503, "down"); 100], plain(), "Busy"),
    ] {
        bench.model.script(turns);
        let failure = bench.play("opencode", &endless, request).await.result.unwrap_err();
        assert!(format!("{failure:?}").starts_with(expected), "{failure:?}");
    }
}

#[tokio::test]
async fn another_model_for_opencode_stays_with_the_provider() {
    let bench = Bench::new(Mode::Off).await;
    let agent = bench.stand_in("opencode", &replay("opencode", "plan"));
    for (asked, name) in [("big", "big"), ("local/big", "big"), ("openai/big", "openai/big")] {
        bench.run(&agent.with_model(Some(asked)), request(Access::ReadOnly)).await.result.unwrap();
        assert!(bench.read("arguments").ends_with(&format!("--model samovar/{name}\n")));
    }
}

#[tokio::test]
async fn opencode_does_not_start_where_the_repository_has_plugins() {
    for (path, content) in
        [(".opencode/plugins/own.js", ""), ("opencode.json", r#"{"plugin": ["./own.js"]}"#)]
    {
        let bench = Bench::new(Mode::Off).await;
        bench.machine.write(&format!("etc/data/checkout/{path}"), content);
        let result =
            bench.play("opencode", "touch started", request(Access::ReadOnly)).await.result;
        assert!(matches!(result, Err(Failure::Refused { detail }) if detail.contains("plugins")));
        assert!(!bench.machine.folders.checkout.join("started").exists());
    }
}

#[test]
fn the_bots_key_for_openai_does_not_go_to_another_providers_server() {
    let environment = |name: &str| (name == "OPENAI_API_KEY").then(|| KEY.into());
    let secrets = |settings: &str| {
        Agent::alone("default", &toml::from_str(settings).unwrap(), environment).unwrap().secrets()
    };
    assert_eq!(secrets("kind = 'codex'"), [KEY]);
    let local = "kind = 'opencode'\nmodel = 'local/m'\nenv.OPENAI_BASE_URL = 'http://localhost:1'";
    assert!(secrets(local).is_empty());
}
