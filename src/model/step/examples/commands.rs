//! Which command counts in which status, from whom, and how often.

use super::*;

fn in_each_status() -> [Example; 9] {
    [
        Example::planning(),
        Example::awaiting_approval(),
        Example::running(),
        Example::publishing(),
        Example::in_review(),
        Example::done(),
        Example::stopped(CRASH),
        Example::stopped(OVER_COST),
        Example::running().after(|task| task.reply("/cancel")),
    ]
}

#[test]
fn help_and_status_answer_in_each_status_and_change_nothing() {
    for mut task in in_each_status() {
        let stage = task.stage.clone();
        assert_eq!(task.reply("/help").said_on(ISSUE), [answer(Reply::Help)]);
        let said = task.reply("/status").said_on(ISSUE);
        let [Message::Reply { reply: Reply::Status { card }, .. }] = &said[..] else {
            panic!("no status in {said:?}")
        };
        assert_eq!((card.status, &task.stage), (task.status(), &stage));
    }
}

#[test]
fn a_command_that_makes_no_sense_now_is_told_the_status() {
    let refused = [
        (Example::planning(), "reject retry rebase"),
        (Example::awaiting_approval(), "retry rebase"),
        (Example::running(), "approve reject retry spec rebase"),
        (Example::publishing(), "approve reject retry spec rebase"),
        (Example::in_review(), "approve reject retry spec"),
        (Example::following_up(), "approve reject retry spec"),
        (Example::done(), "approve revise reject cancel retry spec rebase set"),
        (Example::stopped(CRASH), "approve reject rebase"),
        (Example::in_review().after(Example::close_pull), "approve reject cancel rebase"),
    ];
    for (mut task, names) in refused {
        for name in names.split(' ') {
            let reply = not_now(name, task.status());
            task.reply(&format!("/{name} verify=off")).assert_refused(reply);
        }
    }
}

#[test]
fn without_a_task_most_commands_are_told_that_there_is_none() {
    let mut task = Example::unlabelled();
    for comment in ["/approve", "/revise it", "/reject", "/cancel", "/retry", "/rebase", "/status"]
    {
        task.reply(comment).assert_refused(Reply::NoTask);
    }
    assert_eq!(task.reply("/help").said_on(ISSUE), [answer(Reply::Help)]);
}

#[test]
fn a_closed_issue_takes_no_command_that_starts_work() {
    let mut task = Example::awaiting_approval();
    task.close_issue();
    for comment in ["/approve", "/retry", "/revise it", "/spec"] {
        task.reply(comment).assert_refused(Reply::IssueClosed);
    }
}

#[test]
fn the_thumbs_up_comes_first_and_the_answer_goes_where_the_command_was_given() {
    let mut task = Example::in_review();
    task.reply_on_pull("/help");
    assert_eq!(task.effects[0], Effect::React { comment: task.entry });
    assert_eq!(task.said_on(PULL), [answer(Reply::Help)]);
    assert_eq!(task.reply("/help").said_on(ISSUE), [answer(Reply::Help)]);
}

#[test]
fn the_commands_of_one_comment_are_carried_out_in_order() {
    let mut task = Example::running();
    task.reply("/cancel\n/retry Mind the sign");
    assert_eq!(task.status(), Status::Queued);
    assert_eq!(task.contract().guidance, [note("Mind the sign")]);
}

#[test]
fn a_mistake_gets_an_answer() {
    let mut task = Example::awaiting_approval();
    let mistake = Mistake::Mistyped { typed: "aprove".into(), meant: "approve".into() };
    task.reply("/aprove").assert_refused(Reply::Mistake { mistake });
}

#[test]
fn without_a_task_only_a_mistake_that_is_surely_meant_for_the_bot_gets_an_answer() {
    let mut task = Example::unlabelled();
    task.reply("/aprove").assert_ignored();
    for mistake in [Mistake::Edited, Mistake::BrokenSettings { detail: String::new() }] {
        task.act(ISSUE, [ThreadAction::Commanded { by: maintainer(), command: Err(mistake) }])
            .assert_ignored();
    }
    task.reply("/revise").assert_refused(Reply::Mistake { mistake: Mistake::ReviseWhat });
}

#[test]
fn an_entry_that_is_read_again_does_nothing() {
    let mut task = Example::in_review();
    for thread in [ISSUE, PULL] {
        let acts = commands(maintainer(), "/help");
        let entry = Event::EntryRead { thread, entry: 100, at: task.now, acts };
        assert_eq!(task.send(entry.clone()).said_on(thread), [answer(Reply::Help)]);
        task.send(entry).assert_ignored();
    }
}

#[test]
fn whoever_may_not_command_is_told_why() {
    for permission in [Permission::NoWriter, Permission::NoApprover, Permission::Unknown] {
        let mut task = Example::awaiting_approval();
        for comment in ["/approve", "/cancel"] {
            task.reply_as(Person { permission, ..outsider() }, comment);
            task.assert_refused(Reply::NotAllowed { permission, trigger: false });
        }
    }
}

#[test]
fn an_outsider_gets_no_answer_to_chat_without_a_task_or_on_a_closed_issue() {
    let mut task = Example::awaiting_approval();
    task.reply_as(outsider(), "LGTM").assert_ignored();
    task.reply_as(outsider(), "/aprove").assert_ignored();
    task.close_issue().reply_as(outsider(), "/retry").assert_ignored();
    Example::unlabelled().reply_as(outsider(), "/approve").assert_ignored();
}

#[test]
fn outsiders_get_twenty_refusals_and_then_silence() {
    let mut task = Example::awaiting_approval();
    for _ in 0..20 {
        assert_eq!(task.reply_as(outsider(), "/approve").said_on(ISSUE).len(), 1);
    }
    task.reply_as(outsider(), "/approve").assert_ignored();
}

#[test]
fn past_thirty_commands_in_a_minute_one_refusal_stands_for_the_rest() {
    let mut task = Example::awaiting_approval();
    for _ in 0..30 {
        task.reply("/status").assert_accepted();
    }
    let mistake = Mistake::TooManyCommands { limit: 30 };
    task.reply("/approve").assert_refused(Reply::Mistake { mistake });
    task.wait(59).reply("/approve").assert_ignored();
    task.wait(1).reply("/approve").assert_accepted();
}

#[test]
fn cancel_counts_however_many_commands_came_before() {
    let mut task = Example::awaiting_approval();
    for _ in 0..40 {
        task.reply("/status");
    }
    assert_eq!(task.reply("/cancel").status(), Status::Cancelled);
}
