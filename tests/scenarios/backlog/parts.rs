//! A big issue, in parts.

use serde_json::json;

use kit::agent::{Phase, plan_with};
use kit::front::Fault;
use kit::issue::Issue;
use kit::wait::wait_until;
use kit::{World, assert_has};

const TITLES: [&str; 4] = ["Division by zero crashes", "Guard it", "Test it", "Document it"];

fn in_parts(count: usize) -> String {
    let part = |title| json!({"title": title, "body": "Ask @owner. Closes #1"});
    plan_with(json!({"parts": Vec::from_iter(TITLES[1..=count].iter().map(part))}))
}

async fn split_issue(world: &World, count: usize) -> Issue {
    world.agent.once(Phase::Plan, &in_parts(count));
    world.planned_issue().await
}

#[tokio::test]
async fn each_part_follows_the_one_before_and_the_last_closes_the_whole() {
    let world = World::with_repo("calculator").await;
    let whole = world.planned_issue().await;
    world.agent.once(Phase::Plan, &in_parts(2));
    whole.command("/split code first").await;
    whole.plan().await.assert_says(&["2 parts", "Guard it", "Test it"]);
    assert_has(&world.agent.run(Phase::Plan, 1).await.prompt, &["asks you to split", "code first"]);
    whole.command("/approve").await;

    let (first, second) = (world.repo.issue(2).await, world.repo.issue(3).await);
    let body = second.json().await["body"].take();
    assert_has(body.as_str().unwrap(), &["`@owner`. Closes `#1`", "Part 2 of 2 of #1", "once #2"]);
    whole.status_says(&["#2: **its plan waits for approval**"]).await;
    let pull = first.approve_and_finish().await;
    whole.status_says(&["0 of 2", "#2: **its pull request waits for review**", "#3: waits"]).await;
    assert!(second.labels().await.is_empty());

    // The agent's own wish to split a part goes back to it.
    world.agent.once(Phase::Plan, &in_parts(3));
    pull.merge().await;
    second.plan().await.assert_says(&["src/divide.py"]);
    assert_has(&world.agent.run(Phase::Plan, 4).await.prompt, &["a part already"]);
    second.ask("/split").await.assert_says(&["a part already"]);
    whole.status_says(&["1 of 2"]).await;
    assert!(whole.is_open().await);

    world.agent.once(Phase::Implement, "echo '# More' >> tests/test_divide.py");
    second.command("/approve").await;
    second.pull_request().await.merge().await;
    whole.reaches("done").await;
    wait_until("the whole to close", async || !whole.is_open().await).await;
    assert_eq!(world.repo.issue_titles().await, TITLES[..3]);
}

#[tokio::test]
async fn a_kill_or_a_lost_answer_at_any_opening_makes_no_second_issue() {
    let world = World::with_repo("calculator").await;
    let whole = split_issue(&world, 3).await;
    world.front.spoil_next("POST .*/issues .*Guard it", Fault::HoldAnswer);
    world.front.spoil_next("POST .*/issues .*Test it", Fault::DropAnswer);
    world.front.spoil_next("POST .*/issues .*Document it", Fault::HoldAnswer);
    world.front.spoil_next("POST .*/issues/2/labels", Fault::HoldAnswer);
    // A kill must not cut the first part's plan short, which would then run twice.
    world.bot.control(&["pause"]).await;
    whole.reply("/approve").await;
    for held in 1..=3 {
        wait_until("a write to be held", async || world.front.held() >= held).await;
        world.bot.kill();
        world.bot.start().await;
    }
    world.bot.control(&["resume"]).await;

    let first = world.repo.issue(2).await;
    first.plan().await;
    first.stays("awaiting-approval").await;
    assert_eq!(world.repo.issue_titles().await, TITLES);
    assert_eq!(world.agent.runs(Phase::Plan).len(), 2);
}

#[tokio::test]
async fn a_part_that_gitea_will_not_open_or_label_stops_the_whole_until_a_retry() {
    let world = World::with_repo("calculator").await;
    let whole = split_issue(&world, 2).await;
    world.front.spoil_next("POST .*/issues .*Test it", Fault::Status(422));
    world.front.spoil_next("POST .*/issues/2/labels", Fault::Status(422));
    for command in ["/approve", "/retry"] {
        whole.command(command).await;
        whole.ends("failed").await.assert_says(&["Gitea refused me", "422", "/retry"]);
        whole.status_says(&["**Failed.**", "#2: "]).await;
    }

    whole.command("/retry").await;
    world.repo.issue(2).await.plan().await;
    assert_eq!(world.repo.issue_titles().await, TITLES[..3]);
}

#[tokio::test]
async fn a_cancelled_part_holds_up_the_rest_and_one_left_out_keeps_the_whole_open() {
    let world = World::with_repo("calculator").await;
    let whole = split_issue(&world, 3).await;
    whole.command("/approve").await;
    let first = world.repo.issue(2).await;
    first.plan().await;
    world.repo.issue(3).await.close().await;
    whole.status_says(&["#3: left out"]).await;

    first.command("/reject").await;
    whole.status_says(&["#2: **cancelled**", "`/retry` here"]).await;
    assert_eq!(world.bot.json("/api/v1/overview").await["waiting"], 1);
    whole.command("/retry").await;
    world.repo.issue(4).await.approve_and_finish().await.merge().await;
    whole.reaches("done").await;
    whole.settle().await.last().unwrap().assert_says(&["not all were done"]);
    assert!(whole.is_open().await);
}

#[tokio::test]
async fn a_plan_of_only_the_beginning_goes_back_and_parts_need_a_person() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Plan, &plan_with(json!({"summary": "Part 1 of 3: the guard"})));
    world.agent.once(Phase::Plan, &in_parts(3));
    let whole = world.maintainer().open_issue("Do it all").label("samovar-auto").await;
    whole.plan().await.assert_says(&["3 parts", "only a person"]);
    assert_eq!(world.repo.issue_titles().await, ["Do it all"]);
}
