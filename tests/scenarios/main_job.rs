//! From a labelled issue to a merged pull request.

use insta::assert_snapshot;
use serde_json::json;

use kit::World;
use kit::agent::{FIX, Phase, plan_with};
use kit::person::{BOT, MAINTAINER};

#[tokio::test]
async fn a_labelled_issue_becomes_a_merged_pull_request() {
    let world = World::with_repo("calculator").await;
    let issue = world.maintainer().open_issue("Division by zero crashes").await;
    issue.label("samovar").await;
    assert_snapshot!(issue.plan().await, @"
    ### Plan

    Refuse a zero divisor with a clear error

    **Approach**

    Check the divisor in divide() and raise ValueError.

    **Steps**
    1. Add the check to divide()
    2. Add a test for a zero divisor

    **Files**
    - `src/divide.py`
    - `tests/test_divide.py`

    **Risks**
    - Callers that catch ZeroDivisionError must change

    **Acceptance**
    - divide(1, 0) raises ValueError, and all tests pass.

    **Checks** I will run on top of `main`
    - test: `python3 -m unittest`

    <details><summary>Reality signal: 70 of 100, from 2 of 4 sources</summary>

    - **Repo map**: the issue names no path or symbol to look for. Its weight goes to the rest.
    - **Recent commits** (1.00, weight 0.57): none of the likely files changed in the last 14 days.
    - **Open PRs** (1.00, weight 0.43): there are none.
    - **Memory**: no similar task has finished here. Its weight goes to the rest.

    Nothing in the code or in past tasks backs the issue up, so the score stops at 70.

    </details>

    ---

    Reply `/approve [note]` to start, `/revise <what>` for a new plan, or `/reject` to stop.
    ");
    assert_snapshot!(world.telegram.message(0).await.html, @r"
    <b>A plan waits for approval</b>
    acme/calculator#1: Division by zero crashes

    Refuse a zero divisor with a clear error

    Answer it: [forge]/acme/calculator/issues/1#[comment]
    ");

    issue.command("/approve").await;
    let pull = issue.pull_request().await;
    assert_eq!((&*pull.head, &*pull.base), ("samovar/issue-1", "main"));
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
    assert_snapshot!(format!("{}\n\n{}", pull.title, pull.body), @"
    Refuse a zero divisor with a clear error

    Refuse a zero divisor with a clear error

    ### What the agent says it did

    divide() now raises ValueError for a zero divisor, and a test covers it.

    Closes #1

    ---

    > [!TIP]
    > **The checks pass:** test. I ran them myself. The text above the line is the agent's.

    **Proof: fails before, passes after.** Its tests on the old code: test_refuses_zero (tests.test_divide.DivideTest.test_refuses_zero) fails at src/divide.py:2: ZeroDivisionError: division by zero.

    <details><summary>Commands and versions</summary>

    | Check | Command | Result | Time |
    |---|---|---|---|
    | test | `python3 -m unittest` | passed | [time] |

    Run with python [version].

    </details>

    1 attempt, [time], $0.00. Plan approved by maintainer. Merge to finish, request changes for more work, or close to cancel.
    ");
    assert_snapshot!(issue.next_bot_comment().await, @r"
    **Opened #2.** Its checks pass.

    Merge it to finish, or close it to cancel.
    ");
    assert_snapshot!(world.telegram.message(1).await.html, @r"
    <b>Pull request opened</b>
    acme/calculator#1: Division by zero crashes

    Its checks pass. It took [time] and $0.00.

    Review it: [forge]/acme/calculator/pulls/2
    ");
    pull.awaits_review_by(MAINTAINER).await;
    pull.assert_patches_apply().await;
    let checkout = pull.checkout().await;
    checkout.sh("python3 -m unittest tests.test_divide.DivideTest.test_refuses_zero").await;
    assert_eq!(checkout.sh("git log --format=%an origin/main..").await, BOT);

    pull.merge().await;
    issue.reaches("done").await;
    assert!(!issue.is_open().await);
    issue.stays("done").await;
    assert_eq!(world.repo.pulls().await.len(), 1);
}

#[tokio::test]
async fn one_label_and_one_comment_show_the_progress() {
    let world = World::with_repo("calculator").await;
    let (planning, running) = (world.agent.hold(Phase::Plan), world.agent.hold(Phase::Implement));
    let issue = world.labelled_issue().await;
    let shows = async |status: &str| {
        issue.reaches(status).await;
        issue.settle().await;
        let task = world.bot.tasks().await.remove(0);
        assert_eq!([&task["repo"], &task["status"]], ["acme/calculator", status]);
        assert_eq!(task["issue"], issue.number);
        let [comment] = &issue.bot_comments("status").await[..] else {
            panic!("not one status comment")
        };
        comment.assert_says(&[&status.replace('-', " ")]);
        comment.id
    };

    let first = shows("planning").await;
    planning.open();
    shows("awaiting-approval").await;
    issue.command("/approve").await;
    shows("running").await;
    running.open();
    assert_eq!(shows("in-review").await, first);
}

#[tokio::test]
async fn assigning_the_bot_is_as_good_as_the_label() {
    let world = World::with_repo("calculator").await;
    let issue = world.maintainer().open_issue("Division by zero crashes").await;
    issue.edit(json!({"assignees": [BOT]})).await;
    issue.plan().await;

    issue.edit(json!({"assignees": []})).await;
    issue.ends("cancelled").await;
}

#[tokio::test]
async fn an_issue_that_nobody_labelled_is_left_alone() {
    let world = World::with_repo("calculator").await;
    let issue = world.maintainer().open_issue("Just an idea").label("bug").await;
    issue.stays("").await;
    assert!(world.agent.runs(Phase::Plan).is_empty());
}

#[tokio::test]
async fn closing_the_pull_request_cancels_the_task_until_it_is_reopened() {
    let world = World::with_repo("calculator").await;
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;
    issue.next("result").await;

    pull.conversation.close().await;
    issue.ends("cancelled").await.assert_says(&["closed", "/retry"]);
    assert!(issue.is_open().await);

    pull.conversation.edit(json!({"state": "open"})).await;
    issue.reaches("in-review").await;
    issue.ask("/retry").await.assert_says(&["does nothing"]);
}

#[tokio::test]
async fn the_work_starts_from_the_base_as_it_is_at_approval() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    let newer = world.repo.push("main", "echo news > NEWS").await;

    issue.command("/approve Keep the message short").await;
    let pull = issue.pull_request().await;
    assert_eq!(pull.checkout().await.sh("git rev-parse HEAD^").await, newer);
    let run = world.agent.run(Phase::Implement, 0).await;
    assert_eq!((&*run.repo, run.issue), ("acme/calculator", issue.number));
    for part in ["Add the check to divide()", "tests/test_divide.py", "Keep the message short"] {
        assert!(run.prompt.contains(part), "{part:?} is not in:\n{}", run.prompt);
    }
}

#[tokio::test]
async fn the_patches_rebuild_binary_and_crlf_files_modes_and_renames() {
    let world = World::with_repo("calculator").await;
    let before = r"mkdir data; cd data; printf 'a\r\nb\r\n' > dos.txt; seq 50 > old.txt; echo true > run; echo > gone";
    let after = r"cd data; printf 'a\r\nc\r\n' > dos.txt; mv old.txt 'néw name.txt'; chmod +x run; rm gone
        printf '\0\1\377\r\n' > blob.bin; printf 'From here\nno line end' > open.txt; ln -s run link";
    world.repo.push("main", before).await;
    world
        .agent
        .once(Phase::Plan, &plan_with(json!({"files_to_touch": ["src/", "tests/", "data/"]})));
    world.agent.once(Phase::Implement, &format!("{FIX}\n{after}"));

    let pull = world.labelled_issue().await.approve_and_finish().await;
    pull.assert_patches_apply().await;
    let names: Vec<_> = pull.patches().await.into_iter().map(|(name, _)| name).collect();
    assert!(matches!(&names[..], [first, _] if first.ends_with(".patch")), "{names:?}");

    let expected = world.repo.checkout().await;
    expected.sh(&format!("{FIX}\n{after}")).await;
    let pushed = pull.checkout().await.sh("git ls-tree -r HEAD").await;
    assert_eq!(pushed, expected.sh("git add -A; git ls-tree -r $(git write-tree)").await);
}
