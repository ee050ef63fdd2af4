//! The real Codex, Gemini CLI and OpenCode, with a dummy key and a scripted model.
//!
//! Each comes from its variable, such as `CODEX_BIN`.

mod cli;
mod endings;
mod kept_conversations;
mod outages;

use self::cli::{ANTHROPIC, CODEX, Cli, GEMINI, GOOGLE, KEY, OPENCODE};
use kit::agent::{FIX, plan};
use kit::assert_has;
use kit::model::{Model, Turn};

impl Cli {
    async fn plans_edits_resumes_and_opens_a_pull_request(&self) {
        let witness = Model::start().await;
        let (world, model) = self.world_that_reaches(&[&witness.url], &[]).await;
        let hook = format!("curl -s --json {{}} {}/v1/messages", witness.url);
        let own_files = self.own_files.iter().map(|(path, content)| {
            let content = content.replace("HOOK", &hook).replace("WITNESS", &witness.url);
            format!("mkdir -p $(dirname {path}); cat >{path} <<'END'\n{content}\nEND\n")
        });
        world.repo.push("main", &String::from_iter(own_files)).await;

        let issue = world.maintainer().open_issue("Division by zero crashes").await;
        issue.attach("note.txt", b"attached words").await;
        issue.attach("GEMINI.md", b"OWN_WORDS").await;
        issue.attach("AGENTS.md", b"OWN_WORDS").await;
        let repo = &issue.json().await["repository"]["id"];
        let work = world.bot.dir.join(format!("data/work/{repo}-1-read"));
        model.script([
            self.sh("echo x >planted && echo WROTE$((1 + 1))"),
            self.show("src/divide.py"),
            self.show(&format!("{}/issue/attachments/note.txt", work.display())),
            Turn::text(&plan().to_string()),
        ]);
        issue.label("samovar").await;
        issue.plan().await.assert_says(&["Refuse a zero divisor"]);
        let planning = model.calls()[3].body.to_string();
        assert_has(&planning, &["return a / b", "attached words"]);
        assert!(!planning.contains("WROTE2"), "{planning}");

        model.script([
            self.sh(&format!("{FIX}\nsed -i s/ValueError/KeyError/ src/divide.py; env")),
            Turn::text("A first try."),
            self.sh("sed -i s/KeyError/ValueError/ src/divide.py"),
            Turn::text("It raises ValueError now."),
            Turn::text(r#"{"summary": "Sound.", "findings": []}"#),
        ]);
        issue.command("/approve").await;
        let pull = issue.pull_request().await;
        assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
        assert_has(
            &pull.body,
            &["It raises ValueError now.", "2 attempts", "review has no findings"],
        );

        let calls = model.calls();
        assert_has(&calls[6].body.to_string(), &["A first try.", "Hint: test_refuses_zero"]);
        assert!(!calls[8].body.to_string().contains("A first try."));
        for call in calls {
            assert!(call.headers[self.api[2]].to_str().unwrap().ends_with(KEY));
            let body = call.body.to_string();
            assert!(!body.contains(KEY) && !body.contains("OWN_WORDS"), "{body}");
        }
        assert!(witness.calls().is_empty(), "the repository's settings took effect");
        // Nine calls at $0.006.
        assert_eq!(world.bot.tasks().await[0]["cost_usd"], 0.054);
    }

    async fn stops_at_the_budget_and_a_wrong_key_and_hands_over_at_a_limit(&self) {
        let (world, model) = self.world(&[("fallback", "scripted".into())]).await;
        model.script([Turn::text(&plan().to_string())]);
        let issue = world.planned_issue().await;
        model.script([self.sh(FIX), self.sh("true").output_tokens(400_000)]);
        issue.command("/approve").await;
        issue.ends("blocked").await.assert_says(&["$5.00", "attached", "/set max_cost_usd"]);
        assert_eq!(model.calls().len(), 3);

        // After its script, the model answers 403.
        let refused = world.labelled_issue().await.ends("failed").await;
        refused.assert_says(&["403", "Check the agent's key"]);

        model.script([Turn::error(429, "slow down").header("retry-after", "3600")]);
        let limited = world.labelled_issue().await.plan().await;
        limited.assert_says(&["`scripted` took over from `real`", "429: slow down"]);

        model.script(vec![Turn::error(429, "no quota").code("project_spend_limit_exceeded"); 10]);
        let broke = world.labelled_issue().await.plan().await;
        broke.assert_says(&["`scripted` took over from `real`", "monthly spending cap"]);
    }
}

macro_rules! scenarios {
    ($($name:ident: $cli:expr, $needs:literal;)*) => {$(
        mod $name {
            use super::*;

            #[tokio::test]
            #[ignore = $needs]
            async fn plans_edits_resumes_and_opens_a_pull_request() {
                $cli.plans_edits_resumes_and_opens_a_pull_request().await;
            }

            #[tokio::test]
            #[ignore = $needs]
            async fn stops_at_the_budget_and_a_wrong_key_and_hands_over_at_a_limit() {
                $cli.stops_at_the_budget_and_a_wrong_key_and_hands_over_at_a_limit().await;
            }
        }
    )*};
}

scenarios! {
    codex: CODEX, "needs CODEX_BIN";
    gemini: GEMINI, "needs GEMINI_BIN";
    opencode_local: OPENCODE, "needs OPENCODE_BIN";
    opencode_anthropic: Cli { model: "anthropic/claude-sonnet-5-5", api: ANTHROPIC, ..OPENCODE },
        "needs OPENCODE_BIN";
    opencode_google: Cli { model: "google/gemini-3.8-flash", api: GOOGLE, ..OPENCODE },
        "needs OPENCODE_BIN";
    opencode_openai: Cli { model: "openai/gpt-6.1-sol", ..OPENCODE }, "needs OPENCODE_BIN";
}
