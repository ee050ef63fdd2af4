//! What each command does, and what counts as one.

use insta::assert_snapshot;
use serde_json::json;

use kit::World;
use kit::agent::{Phase, plan_with};
use kit::person::BOT;
use kit::wait::wait_until;

#[tokio::test]
async fn help_and_status_answer() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    issue.status_says(&["checks pass on"]).await;
    assert_snapshot!(issue.ask("/help").await, @r"
    Put the label `samovar` on an issue, or assign me, and I post a plan. Once it is approved, I carry it out, check the result and open a pull request.

    | Reply | Does |
    |---|---|
    | `/approve [note]` | starts work on the waiting plan |
    | `/revise <what>` | brings a new plan, steers the work under way, or brings more work on my pull request |
    | `/reject [why]` | turns the waiting plan down |
    | `/cancel`, `/stop` | stops the task, and closes its pull request |
    | `/retry [hint]` | takes up a task that failed, was blocked or was cancelled |
    | `/verify` | checks the work that a stop has kept again, with no agent |
    | `/allow <host>…` | lets this task reach those public hosts, where the network is confined |
    | `/rebase` | brings the pull request up to date with its base |
    | `/spec [note]` | turns an idea into a description with acceptance criteria |
    | `/split [how]` | plans a big issue as parts, each with an issue and a pull request of its own |
    | `/set key=value` | changes `agent`, `model`, `max_turns`, `flow`, `base_branch`, `priority`, `verify`, `max_cost_usd`, `max_wall_time` or `max_attempts` for this task |
    | `/ask <question>` | answers from the code, on any issue or pull request. So does any sentence with `@samovar-bot`. |
    | `/review [focus]` | reviews any pull request |
    | `/fix <what>` | adds a verified commit to any pull request |
    | `/status` | says where the task stands |
    | `/help` | shows this |

    Start a line with the command. `@samovar-bot approve` works too.
    ");
    assert_snapshot!(issue.ask("/status").await, @r"
    **Awaiting approval** of plan 1.

    The checks pass on `main`.

    Used $0.00 of $5.00 and [time] of 1h.

    Reply `/approve`, `/revise <what>` or `/reject`.
    ");
}

#[tokio::test]
async fn revise_brings_a_new_plan_that_says_what_changed() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    let files = ["src/divide.py", "tests/test_divide.py", "CHANGES.md"];
    world.agent.once(Phase::Plan, &plan_with(json!({"files_to_touch": files})));

    issue.command("/revise Note it in the changelog,\nand keep it brief").await;
    issue.plan().await.assert_says(&["changed", "CHANGES.md"]);
    let prompt = world.agent.run(Phase::Plan, 1).await.prompt;
    assert!(
        prompt.contains("keep it brief") && prompt.contains("Add the check to divide()"),
        "{prompt}"
    );

    issue.command("/approve").await;
    assert!(world.agent.run(Phase::Implement, 0).await.prompt.contains("CHANGES.md"));
}

#[tokio::test]
async fn reject_ends_the_task() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    issue.command("/reject Not now").await;
    assert_snapshot!(issue.ends("cancelled").await, @r"
    **Cancelled:** maintainer rejected the plan.

    Reply `/retry [hint]` to take it up again, or `/revise <what>` for a new plan.
    ");

    issue.ask("/approve").await.assert_says(&["cancelled"]);
    issue.stays("cancelled").await;
    assert!(world.agent.runs(Phase::Implement).is_empty());

    issue.command("/revise Leave out step 2").await;
    assert!(world.agent.run(Phase::Plan, 1).await.prompt.contains("Add a test for a zero divisor"));
}

#[tokio::test]
async fn cancel_stops_the_agent_and_retry_takes_the_work_up_again() {
    let world = World::with_repo("calculator").await;
    let gate = world.agent.hold(Phase::Implement);
    let issue = world.approved_issue().await;
    world.agent.run(Phase::Implement, 0).await;
    assert!(world.agent.is_running());

    issue.command("/cancel").await;
    issue.ends("cancelled").await.assert_says(&["/retry"]);
    wait_until("the agent to end", async || !world.agent.is_running()).await;
    gate.open();
    issue.stays("cancelled").await;
    assert!(world.repo.pulls().await.is_empty());

    issue.command("/retry Mind the sign").await;
    issue.pull_request().await;
    assert!(world.agent.run(Phase::Implement, 1).await.prompt.contains("Mind the sign"));
}

#[tokio::test]
async fn removing_the_label_cancels_and_putting_it_back_starts_anew() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    issue.unlabel("samovar").await;
    issue.ends("cancelled").await.assert_says(&["label"]);

    issue.label("samovar").await;
    issue.plan().await;
}

#[tokio::test]
async fn closing_the_issue_cancels() {
    let world = World::with_repo("calculator").await;
    let _gate = world.agent.hold(Phase::Plan);
    let issue = world.labelled_issue().await;
    world.agent.run(Phase::Plan, 0).await;

    issue.close().await;
    issue.ends("cancelled").await.assert_says(&["closed"]);
    wait_until("the agent to end", async || !world.agent.is_running()).await;
}

#[tokio::test]
async fn a_command_that_makes_no_sense_now_is_told_so() {
    let world = World::with_repo("calculator").await;
    let idle = world.maintainer().open_issue("Not labelled").await;
    idle.ask("/approve").await.assert_says(&["label"]);

    let issue = world.planned_issue().await;
    issue.ask("/retry").await.assert_says(&["/approve"]);
    issue.ask("/revise").await.assert_says(&["/revise"]);
    issue.command("/approve").await;
    issue.pull_request().await;
    let again = issue.reply("/approve").await;
    issue.next("reply").await.assert_says(&["review"]);
    assert!(!issue.has_accepted(&again).await);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}

#[tokio::test]
async fn a_mistyped_command_gets_a_suggestion() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    assert_snapshot!(issue.ask("/aprove").await, @"@maintainer `/aprove` is not a command. Did you mean `/approve`?");
    issue.stays("awaiting-approval").await;
}

#[tokio::test]
async fn commands_work_as_people_really_send_them() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    for text in [
        "/STATUS",
        "  /status",
        "/Status.",
        "Thanks!\r\n\r\n/status\r\n",
        "\u{feff}/status\u{a0}",
        "@samovar-bot status",
        "/status\r\n\r\n-- \r\nSent from a phone",
        "/status\n\nOn Monday, samovar-bot wrote:\n> Reply with\n> /reject",
    ] {
        issue.ask(text).await.assert_says(&["awaiting"]);
    }
    issue.stays("awaiting-approval").await;

    issue.command("LGTM").await;
    issue.pull_request().await;
}

#[tokio::test]
async fn quoted_coded_and_hidden_commands_are_no_commands() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    for text in [
        "> /approve",
        "> They said:\n/approve",
        "<!--\n/approve\n-->",
        "Not LGTM yet.",
        "/usr/bin/python3 is what we run.",
    ] {
        issue.reply(text).await;
    }
    issue.stays("awaiting-approval").await;
    issue.ask("`/approve`").await.assert_says(&["decides nothing"]);
    for text in ["```\n/approve\n```", "Like this:\n\n    /approve", "I will /approve it tomorrow."]
    {
        issue.reply(text).await;
    }
    issue.stays("awaiting-approval").await;
    assert!(world.agent.runs(Phase::Implement).is_empty());
}

#[tokio::test]
async fn the_bot_never_answers_itself() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    let own = issue.by(BOT).reply("/approve").await;
    assert_eq!(issue.next_bot_comment().await.id, own.id);
    issue.stays("awaiting-approval").await;
    assert!(!issue.has_accepted(&own).await);
}
