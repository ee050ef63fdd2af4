//! Notes during the work, plain replies, and words that decide nothing.

use super::*;

#[test]
fn revise_during_the_run_goes_on_with_the_work_and_the_conversation() {
    let mut task = Example::running().after(|task| task.save("work"));
    let first = task.job().number;
    task.reply("/revise use printf").assert_accepted();
    task.send(Event::Job { job: first, news: progress("later work") });

    assert_eq!((task.job().number, task.job().conversation()), (first + 1, first));
    assert_eq!(task.contract().guidance, [note("use printf")]);
    assert_eq!(task.contract().checkpoint, Some(blob("later work")));
    assert_eq!(task.start_job().reply("/revise more").job().conversation(), first);
}

#[test]
fn revise_while_the_pull_request_opens_becomes_its_first_follow_up() {
    let task = Example::publishing().after(|task| task.reply("/revise more").open_pull(PULL));
    assert_eq!(task.works_on(), [revise("more")]);
    task.assert_did(Effect::ShowFollowUp { pull: PULL, is_under_way: true });
}

#[test]
fn retry_after_an_edit_of_the_issue_says_so_and_plans_again() {
    let task = Example::stopped(CRASH).after(|task| task.edit_issue().reply("/retry"));
    assert_eq!(task.said_on(ISSUE), [Message::PlansAgain]);
    assert_eq!(task.plan_request().previous, Some(blob("plan")));
}

#[test]
fn only_a_writers_reply_to_questions_revises_the_plan() {
    let say = |task: &mut Example, by| {
        task.act(ISSUE, [ThreadAction::Said { by, text: "ValueError".into() }]).clone()
    };
    say(&mut Example::awaiting_approval(), maintainer()).assert_ignored();
    let mut task = Example::planning();
    task.propose(Draft { questions: true, ..draft() }).post_plan();
    say(&mut task, outsider()).assert_ignored();
    assert_eq!(say(&mut task, maintainer()).plan_request().guidance, [note("ValueError")]);
}

#[test]
fn a_near_miss_gets_one_hint_for_each_plan() {
    let (mut task, hint) =
        (Example::awaiting_approval(), [answer(Reply::Hint { advice: Advice::Approve })]);
    task.reply_as(outsider(), "yes go ahead").assert_ignored();
    assert_eq!(task.reply("yes go ahead").said_on(ISSUE), hint);
    task.reply("👍").assert_ignored();
    task.reply("/revise more").start_job().propose(draft()).post_plan();
    assert_eq!(task.reply("/lgtm").said_on(ISSUE), hint);
    Example::running().reply("LGTM, thanks").assert_ignored();
}

#[test]
fn a_typo_is_watched_until_it_is_mended_or_a_command_follows() {
    let mut task = Example::awaiting_approval().after(|task| task.reply("/aprove"));
    assert!(task.needs_polling() && !task.clone().reply("/status").needs_polling());
    let mended = Event::TypoSettled { comment: task.entry, is_mended: true };
    task.send(mended.clone()).assert_refused(Reply::Mistake { mistake: Mistake::Edited });
    task.send(mended).assert_ignored();
}
