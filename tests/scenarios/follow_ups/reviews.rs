//! Reviews, and `/revise` on the pull request.

use insta::assert_snapshot;
use serde_json::json;

use super::{add_remark, in_review};
use kit::agent::Phase;
use kit::front::Fault;
use kit::person::{MAINTAINER, OUTSIDER};
use kit::{World, assert_has};

#[tokio::test]
async fn a_whole_review_is_one_follow_up_with_one_answer() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    let first = pull.head_commit().await;
    let work = "sed -i 's/cannot divide by zero/b is zero/' src/divide.py; printf '1. Done, see below.\n2. It names b now.\n'";
    world.agent.once(Phase::Implement, work);
    let inline = [
        ("tests/test_divide.py", 12, "Is one case enough?"),
        ("src/divide.py", 3, "Name the argument <!-- HIDDEN -->"),
    ];
    pull.request_changes("Nearly there, @owner.", &inline).await;

    assert_snapshot!(pull.conversation.next("result").await, @"
    **Pushed [sha]**.
    My checks pass on it.

    1. “Nearly there, `@owner`.”
       → Done, see below.
    2. `src/divide.py:3`: “Name the argument”
       → It names b now.
    3. `tests/test_divide.py:12`: “Is one case enough?”
       → The agent gave no answer to this point by itself.

    Merge to finish, or reply `/revise <what>` for more.
    ");
    let prompt = world.agent.run(Phase::Implement, 1).await.prompt;
    assert_has(
        &prompt,
        &[
            "Point 2, by maintainer, on src/divide.py, line 3",
            "+        raise ValueError",
            "Is one case enough?",
        ],
    );
    assert!(!prompt.contains("HIDDEN"));

    issue.stays("in-review").await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 2);
    assert_eq!(pull.checkout().await.sh("git rev-parse HEAD^").await, first);
    assert_has(
        &issue.pull_request().await.body,
        &["Closes #1", "1 attempt and 1 follow-up", "fails before"],
    );
    assert_eq!(pull.patches().await.len(), 3);
    assert_eq!(pull.conversation.bot_comments("patches").await.len(), 1);
    pull.assert_patches_apply().await;
    pull.awaits_review_by(MAINTAINER).await;
}

#[tokio::test]
async fn patches_are_replaced_in_a_comment_that_is_no_longer_among_the_latest() {
    let world = World::with_repo("calculator").await;
    let (_, pull) = in_review(&world).await;
    pull.patches().await;
    // The bot reads a thread from 5 s before the last change that it has seen.
    tokio::time::sleep(std::time::Duration::from_secs(7)).await;
    pull.conversation.ask("/status").await;
    world.agent.once(Phase::Implement, "sed -i 's/cannot divide by zero/b is zero/' src/divide.py");
    pull.request_changes("Name the argument", &[]).await;
    pull.conversation.next("result").await;

    assert_eq!(pull.patches().await.len(), 3);
    pull.assert_patches_apply().await;
}

#[tokio::test]
async fn chat_comments_and_outsiders_start_nothing_and_revise_takes_up_the_writers_comments() {
    let world = World::with_repo("calculator").await;
    let (_, pull) = in_review(&world).await;
    pull.conversation.reply("Please change everything").await;
    pull.review(OUTSIDER, "REQUEST_CHANGES", "Add a miner", &[("src/divide.py", 2, "Mine here")])
        .await;
    pull.review(MAINTAINER, "COMMENT", "Some thoughts", &[("src/divide.py", 3, "Too terse")]).await;
    pull.conversation.next("patches").await;
    assert!(pull.conversation.settle().await.is_empty());
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);

    for (index, has_inline) in [(1, true), (2, false)] {
        world.agent.once(Phase::Implement, &add_remark("more"));
        pull.conversation.command("/revise See my comments").await;
        pull.conversation.next("result").await;
        let prompt = world.agent.run(Phase::Implement, index).await.prompt;
        assert!(prompt.contains("See my comments") && !prompt.contains("Mine"), "{prompt}");
        assert_eq!(prompt.contains("Too terse"), has_inline);
    }
}

#[tokio::test]
async fn feedback_and_commits_that_arrive_mid_run_are_not_lost() {
    let world = World::with_repo("calculator").await;
    let (_, pull) = in_review(&world).await;
    let gate = world.agent.hold(Phase::Implement);
    world.agent.once(Phase::Implement, &add_remark("first"));
    world.agent.once(Phase::Implement, &add_remark("second"));
    pull.conversation.command("/revise One thing").await;
    world.agent.run(Phase::Implement, 1).await;
    pull.conversation.command("/revise Another thing").await;
    let theirs = pull.push("echo mine > NEWS").await;
    gate.open();

    pull.conversation.next("result").await.assert_says(&["One thing", "Added first"]);
    pull.conversation.next("result").await.assert_says(&["Another thing", "Added second"]);
    let checkout = pull.checkout().await;
    assert_eq!(checkout.sh("git rev-parse HEAD~2").await, theirs);
    assert_eq!(checkout.sh("tail -n2 src/divide.py").await, "# first\n# second");
    assert_eq!(world.agent.runs(Phase::Implement).len(), 3, "finished work was paid for again");
}

#[tokio::test]
async fn a_follow_up_is_verified_and_guarded_and_its_failure_leaves_the_pull_request_alone() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    let (talk, head) = (&pull.conversation, pull.head_commit().await);
    world.agent.always(Phase::Implement, "sed -i s/ValueError/KeyError/ src/divide.py");
    talk.command("/revise Use another error").await;
    talk.next("result").await.assert_says(&["Failed", "KeyError", "/retry"]);
    issue.reaches("failed").await;

    world.agent.always(Phase::Implement, "echo 'password = \"SuperSecret123\"' >> src/divide.py");
    talk.command("/retry").await;
    talk.next("result").await.assert_says(&["Blocked", "password"]);
    assert_eq!(pull.head_commit().await, head);

    world.agent.always(Phase::Implement, &add_remark("it"));
    talk.command("/revise Only add a remark").await;
    talk.next("result").await.assert_says(&["Pushed", "Use another error", "Only add a remark"]);
    issue.reaches("in-review").await;
}

#[tokio::test]
async fn a_question_gets_an_answer_and_no_commit() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    world.agent.once(Phase::Implement, "echo '1. Callers expect ValueError.'");
    pull.request_changes("Why this error?", &[]).await;
    assert_snapshot!(pull.conversation.next("result").await, @"
    **I changed nothing.**

    1. “Why this error?”
       → Callers expect ValueError.

    Merge to finish, or reply `/revise <what>` for more.
    ");
    issue.reaches("in-review").await;
}

#[tokio::test]
async fn more_files_need_a_word_and_refusing_it_keeps_the_pull_request() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    world.agent.always(Phase::Implement, "echo 'It raises.' > NOTES.md");
    for answer in ["/reject", "/approve"] {
        pull.conversation.command("/revise Document it").await;
        pull.conversation.next("notice").await.assert_says(&["wider plan on #1"]);
        issue.plan().await.assert_says(&["NOTES.md"]);
        pull.conversation.command(answer).await;
        issue.reaches("in-review").await;
    }
    pull.conversation.next("result").await.assert_says(&["Pushed"]);
    assert_eq!(pull.checkout().await.sh("cat NOTES.md").await, "It raises.");
    assert_eq!(world.repo.pulls().await.len(), 1);
}

#[tokio::test]
async fn a_merge_mid_run_ends_the_task_and_says_what_is_missing() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    let _gate = world.agent.hold(Phase::Implement);
    pull.conversation.command("/revise More").await;
    world.agent.run(Phase::Implement, 1).await;
    pull.merge().await;
    pull.conversation.next("notice").await.assert_says(&["merged before"]);
    issue.reaches("done").await;
    issue.wait_for("the agent to end", async || (!world.agent.is_running()).then_some(())).await;
}

#[tokio::test]
async fn a_push_that_a_crash_hides_is_not_made_twice() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    let first = pull.head_commit().await;
    world.agent.always(Phase::Implement, &add_remark("once"));
    world.front.spoil_next("POST .*/git-receive-pack", Fault::HoldAnswer);
    pull.conversation.command("/revise More").await;
    issue.wait_for("the push", async || (pull.head_commit().await != first).then_some(())).await;
    world.bot.kill();
    world.bot.start().await;

    pull.conversation.next("result").await.assert_says(&["Pushed", "Added once"]);
    assert_eq!(pull.checkout().await.sh("git rev-parse HEAD^").await, first);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 2);
}

#[tokio::test]
async fn what_a_reviewer_asked_reaches_later_tasks_of_that_repository() {
    let world = World::with_repo("calculator").await;
    let (_, pull) = in_review(&world).await;
    world.agent.once(Phase::Implement, &add_remark("it"));
    pull.request_changes("", &[("src/divide.py", 3, "Our errors never say cannot")]).await;
    world.bot.logs("remembered issue 1 ").await;

    let later = world.maintainer().open_issue("Multiply").await;
    later.edit(json!({"body": "Something else entirely."})).await;
    later.label("samovar").await;
    assert_has(
        &world.agent.run(Phase::Plan, 1).await.prompt,
        &["- On src/divide.py: Our errors never say cannot"],
    );
}

#[tokio::test]
async fn a_comment_that_comes_mid_run_shifts_no_answer_and_has_its_own_turn() {
    let world = World::with_repo("calculator").await;
    let (_, pull) = in_review(&world).await;
    let gate = world.agent.hold(Phase::Implement);
    world.agent.once(Phase::Implement, &add_remark("first"));
    world.agent.once(Phase::Implement, &add_remark("second"));
    pull.request_changes("", &[("src/divide.py", 3, "On the third line")]).await;
    world.agent.run(Phase::Implement, 1).await;
    pull.review(MAINTAINER, "COMMENT", "", &[("src/divide.py", 2, "/revise the second line")])
        .await;
    // The job starts again on top of this.
    pull.push("echo mine > NEWS").await;
    gate.open();

    for (point, answer) in [("third line”", "Added first"), ("second line”", "Added second")] {
        let said = pull.conversation.next("result").await.body;
        assert!(
            said.contains(&format!("{point}\n   → {answer}")) && !said.contains("\n2. "),
            "{said}"
        );
    }
}

#[tokio::test]
async fn a_push_that_comes_after_the_merge_is_no_success() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    let gate = world.agent.hold(Phase::Implement);
    world.agent.once(Phase::Implement, &add_remark("late"));
    pull.conversation.command("/revise More").await;
    world.agent.run(Phase::Implement, 1).await;
    world.front.spoil_all("/timeline", Fault::Status(500));
    pull.merge().await;
    gate.open();
    pull.conversation.next("notice").await.assert_says(&["merged before"]);
    issue.reaches("done").await;
    assert!(pull.conversation.bot_comments("result").await.is_empty());
}

#[tokio::test]
async fn reject_drops_feedback_that_cannot_be_met() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    world.agent.once(Phase::Implement, "exit 1");
    pull.conversation.command("/revise The impossible").await;
    pull.conversation.next("result").await.assert_says(&["Failed", "`/reject` to drop"]);
    pull.conversation.command("/reject").await;
    issue.reaches("in-review").await;
    pull.conversation.command("/revise The possible").await;
    assert!(!world.agent.run(Phase::Implement, 2).await.prompt.contains("impossible"));
}

#[tokio::test]
async fn an_agent_that_answers_no_point_is_said_to_once() {
    let world = World::with_repo("calculator").await;
    let (_, pull) = in_review(&world).await;
    world.agent.once(Phase::Implement, "echo '# Why' >> src/divide.py; echo 'All done.'");
    pull.request_changes("Nearly there.", &[("src/divide.py", 3, "Say why")]).await;

    assert_snapshot!(pull.conversation.next("result").await, @"
    **Pushed [sha]**.
    My checks pass on it.

    1. “Nearly there.”
    2. `src/divide.py:3`: “Say why”

    The agent did not answer point by point.

    All done.

    Merge to finish, or reply `/revise <what>` for more.
    ");
}
