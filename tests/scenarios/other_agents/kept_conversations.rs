//! Who gets a conversation that was kept, and when it goes. The scripted agent plays Codex.

use std::path::PathBuf;

use serde_json::json;

use super::cli::KEY;
use kit::agent::{FIX, Phase, plan};
use kit::model::{Model, Turn};
use kit::wait::wait_until;
use kit::{World, assert_has};

const CALL: &str = r#"curl -so /dev/null --noproxy '*' "$OPENAI_BASE_URL/responses" \
    -H "authorization: Bearer $OPENAI_API_KEY" --json '{"model": "gpt-6.1-sol"}'"#;
const START: &str = r#"echo '{"type": "thread.started", "thread_id": "t"}'"#;
const LEARN: &str = "mkdir -p ~/.codex/sessions; echo a finding >~/.codex/sessions/t";
const RECALL: &str = r#"echo "remembers: $(cat ~/.codex/sessions/t 2>/dev/null)" | tell"#;

async fn world() -> (World, Model) {
    let (world, model) = (World::before_start().await, Model::start().await);
    world.bot.set("agents.scripted.kind", "codex");
    world.bot.set("agents.scripted.self_review", false);
    world.bot.set("agents.scripted.env.OPENAI_API_KEY", KEY);
    world.bot.set("agents.scripted.env.OPENAI_BASE_URL", model.url.as_str());
    world.bot.start().await;
    (world, model)
}

/// Has the next run learn something for a fee, and then meet `error`.
fn interrupt(world: &World, model: &Model, phase: Phase, error: Turn) {
    model.script([Turn::text("paid"), error]);
    world.agent.once(phase, &format!("{START}; {LEARN}; {CALL}; {CALL}; exit 1"));
}

fn answer(text: &str) -> String {
    let item = json!({"type": "item.completed", "item": {"type": "agent_message", "text": text}});
    format!("{RECALL}; {START}\ncat <<'END'\n{item}\n{}\nEND", json!({"type": "turn.completed"}))
}

fn kept(world: &World) -> Vec<PathBuf> {
    let list = |folder: PathBuf| folder.read_dir().into_iter().flatten().flatten();
    let repos = list(world.bot.data_dir().join("caches"));
    repos.flat_map(|repo| list(repo.path().join("conversations"))).map(|it| it.path()).collect()
}

#[tokio::test]
async fn every_phase_goes_on_after_a_wait_and_the_checks_see_none_of_it() {
    let (world, model) = world().await;
    world.repo.configure("[verify]\ntest = 'test ! -e ~/.codex'").await;
    let issue = world.maintainer().open_issue("Division by zero crashes").await;
    let fix = format!("{{ {FIX} }} >&2\n{}", answer("Done."));
    for (phase, ending) in [
        (Phase::Spec, answer("A description.")),
        (Phase::Plan, answer(&plan().to_string())),
        (Phase::Implement, fix),
    ] {
        interrupt(&world, &model, phase, Turn::outage());
        // A run that gets no answer spoils nothing.
        model.script([Turn::outage()]);
        world.agent.once(phase, &format!("{START}; echo lost >~/.codex/sessions/t; {CALL}"));
        world.agent.once(phase, &ending);
    }

    issue.command("/spec").await;
    issue.next("spec").await;
    issue.label("samovar").await;
    issue.plan().await;
    issue.command("/approve").await;
    assert_has(&issue.pull_request().await.body, &["1 attempt,"]);
    for phase in [Phase::Spec, Phase::Plan, Phase::Implement] {
        assert_eq!(world.agent.next_message().await, "remembers: a finding");
        assert!(world.agent.run(phase, 2).await.prompt.starts_with("You were interrupted"));
    }
    assert!(kept(&world).is_empty());
}

#[tokio::test]
async fn no_other_job_gets_it_and_it_goes_with_its_own() {
    let (world, model) = world().await;
    world.agent.always(Phase::Plan, &answer(&plan().to_string()));
    interrupt(&world, &model, Phase::Plan, Turn::error(429, "Later").header("retry-after", "3600"));
    let waiting = world.labelled_issue().await;
    world.bot.logs("postponed by").await;

    world.planned_issue().await;
    assert_eq!((world.agent.next_message().await.trim(), kept(&world).len()), ("remembers:", 1));

    waiting.command("/cancel").await;
    world.planned_issue().await;
    assert_eq!((world.agent.next_message().await.trim(), kept(&world).len()), ("remembers:", 0));
}

#[tokio::test]
async fn the_agent_hears_of_an_edit_during_the_wait_and_starts_afresh_without_a_conversation() {
    let (world, model) = world().await;
    world.agent.always(Phase::Plan, &answer(&plan().to_string()));
    for (is_lost, runs_before) in [(false, 0), (true, 2)] {
        interrupt(&world, &model, Phase::Plan, Turn::outage());
        let gate = world.agent.hold(Phase::Plan);
        let issue = world.labelled_issue().await;
        world.agent.run(Phase::Plan, runs_before).await;
        world.bot.control(&["pause"]).await;
        gate.open();
        let is_kept = |folder: &PathBuf| folder.join("record.json").exists();
        wait_until("the conversation to be kept", async || kept(&world).iter().any(is_kept)).await;
        issue.edit(json!({"body": "Mind negative zero too."})).await;
        if is_lost {
            std::fs::remove_dir_all(&kept(&world)[0]).unwrap();
        }
        world.bot.control(&["resume"]).await;
        issue.plan().await;

        let prompt = world.agent.run(Phase::Plan, runs_before + 1).await.prompt;
        assert_has(&prompt, &["Mind negative zero too."]);
        assert_eq!(prompt.starts_with("You were interrupted"), !is_lost);
        assert_eq!(world.agent.next_message().await.contains("a finding"), !is_lost);
    }
}

#[tokio::test]
async fn it_outlasts_a_restart_and_one_that_crashes_the_agent_is_dropped() {
    let (world, model) = world().await;
    model.script([Turn::text("paid")]);
    world.agent.once(Phase::Plan, &format!("{START}; {LEARN}; {CALL}; {RECALL}; sleep 300"));
    world.agent.once(Phase::Plan, &format!("{RECALL}; exit 1"));
    world.agent.once(Phase::Plan, &answer(&plan().to_string()));
    let issue = world.labelled_issue().await;
    assert_eq!(world.agent.next_message().await, "remembers: a finding");
    world.bot.restart().await;
    assert_eq!(world.agent.next_message().await, "remembers: a finding");
    issue.plan().await;
    assert_eq!(world.agent.next_message().await, "remembers:");
}
