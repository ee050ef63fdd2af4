//! When the bot cannot see the repository, or cannot deliver something.

use super::*;

fn see_it_again(task: &mut Example) -> &mut Example {
    task.read_issue(|_| {})
}

#[test]
fn lost_access_counts_as_cancelled_and_is_told_once_in_telegram_alone() {
    let mut task = Example::awaiting_approval();
    task.send(Event::AccessLost);
    assert_eq!((task.status(), task.said_on(ISSUE)), (Status::Cancelled, Vec::new()));
    assert!(matches!(task.notified()[..], [News::Undelivered { .. }]), "{:?}", task.notified());
    task.send(Event::AccessLost).assert_ignored();
}

#[test]
fn a_task_that_waited_is_as_it_was_once_access_is_back() {
    for mut task in [Example::awaiting_approval(), Example::in_review(), Example::stopped(CRASH)] {
        let before = task.task.clone();
        assert!(!task.send(Event::AccessLost).pull.is_open());
        assert_eq!(see_it_again(&mut task).task, before);
    }
}

#[test]
fn a_job_that_ran_is_queued_again_with_its_work_once_access_is_back() {
    let mut task = Example::following_up();
    let job = task.save("work").job().clone();
    see_it_again(task.send(Event::AccessLost));
    assert_eq!((task.status(), task.job().number), (Status::Queued, job.number + 1));
    assert_eq!((&task.job().work, task.works_on()), (&job.work, &[revise("first")][..]));
}

#[test]
fn lost_access_leaves_alone_a_task_that_has_ended_or_waits_for_the_outbox() {
    let unposted = Example::planning().after(|task| task.propose(draft()));
    for mut task in [Example::unlabelled(), Example::done(), Example::publishing(), unposted] {
        task.send(Event::AccessLost).assert_ignored();
    }
}

#[test]
fn a_repository_keeps_the_last_name_that_was_admitted() {
    let mut task = Example::planning();
    task.read_issue(|issue| issue.repo = "acme/app".into());
    let issue = IssueFacts { repo: "other/app".into(), ..task.issue.clone() };
    task.send(Event::IssueRead { issue, admitted: false });
    assert_eq!((&*task.admitted_as, &*task.issue.repo), ("acme/app", "other/app"));
}

#[test]
fn what_gitea_does_not_take_is_told_in_telegram() {
    let mut task = Example::planning();
    task.send(Event::Undelivered { detail: "locked".into() });
    assert_eq!(
        task.effects,
        [Effect::Tell { news: News::Undelivered { detail: "locked".into() } }]
    );
}

#[test]
fn a_dead_letter_is_recorded_and_is_told_unless_telegram_refused_it() {
    for tell in [true, false] {
        let mut task = Example::planning();
        let [handle, code, reason] = ["handle", "code", "reason"].map(String::from);
        let news = News::DeadLetter { handle: handle.clone(), reason: reason.clone() };
        task.send(Event::DeadLetter { handle, code, reason, tell });
        task.assert_recorded(TimelineEvent::DeadLetter { code: "code".into() });
        assert_eq!(task.notified(), Vec::from_iter(tell.then_some(news)));
    }
}
