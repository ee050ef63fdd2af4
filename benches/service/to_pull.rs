//! From `/approve` to an open pull request, beside a script that does only the git steps.

use std::time::{Duration, Instant};

use serde_json::json;

use kit::{
    World,
    agent::{Phase, plan_with},
    wait::wait_for,
};

use crate::measure::{forge_of, median, quiet, resident_megabytes, row};

const RUNS: usize = 7;
/// 5,000 files of 6 KB in 250 folders.
const FILES: &str = r#"python3 - <<'END'
import os
for n in range(5000):
    os.makedirs(f"lib/part{n % 250}", exist_ok=True)
    with open(f"lib/part{n % 250}/module{n}.py", "w") as file:
        file.writelines(f"def step_{n}_{k}(value):\n    return value * {n * k} + {k}\n\n" for k in range(110))
END"#;
const EDIT: &str = "date +%N >> src/divide.py";

pub async fn run() {
    let world = World::before_start().await;
    world.repo.push("main", FILES).await;
    world.repo.configure("[verify]\ntest = 'true'").await;
    world.agent.always(Phase::Plan, &plan_with(json!({"files_to_touch": ["src/divide.py"]})));
    world.agent.always(Phase::Implement, EDIT);
    world.add_webhook("json").await;
    world.bot.set("poll_interval", "1h");
    world.bot.start().await;
    let mirror = world.repo.checkout().await;
    let (forge, name) = (&world.front.url, world.repo.full_name());
    mirror.sh(&format!("git remote set-url origin {forge}/{name}.git")).await;

    let (mut bots, mut scripts) = (Vec::new(), Vec::new());
    for run in 0..RUNS {
        let issue = world.planned_issue().await;
        quiet(&world).await;
        let start = Instant::now();
        issue.reply("/approve").await;
        bots.push(until_opened(&world, start).await);
        issue.pull_request().await;
        quiet(&world).await;

        let start = Instant::now();
        let pull = json!({"base": "main", "head": format!("script-{run}"), "title": "An edit"});
        let script = format!(
            "git fetch -q origin main
            git worktree add -q --detach ../work origin/main
            cd ../work; {EDIT}; git add -A; git commit -qm 'An edit'
            git push -q origin HEAD:refs/heads/script-{run}
            curl -sSf --noproxy '*' --oauth2-bearer {} --json '{pull}' {forge}/api/v1/repos/{name}/pulls",
            world.maintainer().token(),
        );
        mirror.sh(&script).await;
        scripts.push(until_opened(&world, start).await);
        mirror.sh("git worktree remove ../work").await;
    }

    let (bot, script) = (median(bots), median(scripts));
    let ratio = bot.div_duration_f64(script);
    row(
        &format!("`/approve` to a pull request, 5,000 files ({})", forge_of(&world)),
        &format!("{ratio:.2} times the script: {bot:.2?} and {script:.2?}"),
    );
    row("Memory after those tasks", &format!("{:.0} MB", resident_megabytes(world.bot.pid())));
}

async fn until_opened(world: &World, start: Instant) -> Duration {
    let opened = async || {
        world.front.calls("^POST .*/pulls$").pop().filter(|call| call.at > start)?.answered
    };
    wait_for("a pull request", opened).await - start
}
