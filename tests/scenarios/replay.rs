//! A real project, with no settings file, and a scripted agent that replays one commit of its past.
//!
//! `REPLAY="<git folder> <commit>"` names it, followed by any `NAME=value` that the bot needs to find
//! the toolchain. Run it with `--ignored --nocapture` to read the plan and the pull request.

use std::time::Duration;

use serde_json::json;

use kit::agent::{Phase, plan_with};
use kit::person::MAINTAINER;
use kit::{World, assert_has, shell};

#[tokio::test]
#[ignore = "needs REPLAY, a clone and one of its commits"]
async fn a_past_fix_becomes_a_verified_pull_request() {
    let replay = std::env::var("REPLAY").expect("set REPLAY to a git folder and a commit");
    let [source, commit, variables @ ..] = &Vec::from_iter(replay.split_whitespace())[..] else {
        panic!("REPLAY needs a git folder and a commit");
    };
    let world = World::before_start().await;
    let git = async |arguments: &str| {
        let mut git = shell::command("git", &world.bot.dir, MAINTAINER);
        git.arg("--git-dir").arg(source).args(arguments.split(' '));
        shell::run(git).await
    };
    let repo = world.add_repo("acme/project").await;
    let history =
        format!("git fetch -q '{source}' {commit}; git push -q origin FETCH_HEAD^:refs/heads/main");
    repo.checkout().await.sh(&history).await;

    let (message, patch) = (
        git(&format!("log -1 --format=%B {commit}")).await,
        world.agent.program.with_file_name("fix"),
    );
    git(&format!("diff --binary --output={} {commit}^ {commit}", patch.display())).await;
    let files = git(&format!("diff --name-only --no-renames {commit}^ {commit}")).await;
    let (title, body) = message.split_once('\n').unwrap_or((&message, ""));
    let plan = json!({
        "summary": title, "approach": "Replay the commit.", "steps": ["Apply it"], "risks": [],
        "files_to_touch": Vec::from_iter(files.lines()), "acceptance": "The checks pass.",
    });
    world.agent.always(Phase::Plan, &plan_with(plan));
    world
        .agent
        .always(Phase::Implement, &format!("git apply '{}'; echo Applied.", patch.display()));
    let mut bot = world.bot.command_with(world.bot.settings());
    bot.envs(variables.iter().map(|pair| pair.split_once('=').expect("NAME=value")));
    world.bot.start_as(bot).await;

    let issue = repo.person(MAINTAINER).open_issue(title).body(body).label("samovar").await;
    println!("{}\n", issue.plan().await);
    issue.command("/approve").await;
    // The bot's own time limit ends this.
    while issue.bot_comments("result").await.is_empty() {
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    assert_has(&issue.next("result").await.body, &["Opened", "Its checks pass"]);
    let pull = issue.pull_request().await;
    println!("{}", pull.body);
    pull.assert_patches_apply().await;
}
