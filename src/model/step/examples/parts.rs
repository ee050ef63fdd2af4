//! A big issue in parts.

use super::*;

/// Its two parts are the issues 10 and 11, and the first has begun.
fn in_parts() -> Example {
    let mut task = Example::planning();
    task.propose(Draft { parts: 2, ..draft() }).post_plan().reply("/approve");
    task.assert_did(Effect::OpenPart { index: 0 });
    task.send(Event::PartOpened { index: 0, issue: 10 }).assert_did(Effect::OpenPart { index: 1 });
    task.send(Event::PartOpened { index: 1, issue: 11 }).assert_did(start(10));
    task
}

fn start(issue: u64) -> Effect {
    Effect::StartPart { issue, trigger: Trigger::Label }
}

fn done(issue: u64) -> Event {
    Event::PartMoved { issue, state: PartState::Done }
}

#[test]
fn news_that_comes_twice_does_nothing_twice() {
    let mut task = in_parts();
    task.send(Event::PartOpened { index: 1, issue: 11 }).assert_ignored();
    task.send(done(10)).assert_did(start(11));
    task.send(done(10)).assert_ignored();
    task.send(done(11)).assert_did(Effect::CloseIssue);
}

#[test]
fn once_cancelled_it_starts_no_part_until_a_retry() {
    let mut task = in_parts();
    assert!(!task.reply("/cancel").send(done(10)).effects.contains(&start(11)));
    task.reply("/retry").assert_did(start(11));
}

#[test]
fn a_merged_part_tells_the_whole() {
    let mut task = Example::in_review();
    task.send(Event::Opened(Source::Part { parent: 7, number: 1, count: 2 }));
    task.merge().assert_did(Effect::ReportPart { parent: 7, state: PartState::Done });
}

#[test]
fn what_a_part_did_while_access_was_lost_counts_once_it_is_back() {
    let mut task = in_parts();
    let issue = task.task.issue.clone();
    task.send(Event::AccessLost).send(done(10));
    task.send(Event::IssueRead { issue, admitted: true }).assert_did(start(11));
}

#[test]
fn a_part_that_needs_no_change_waits_to_be_closed_even_with_an_old_pull_request() {
    let mut task = Example::in_review();
    task.send(Event::Opened(Source::Part { parent: 7, number: 1, count: 2 }));
    task.reply("/cancel").reply("/revise Is it needed at all?");
    task.end(Outcome::Replied(BlobId("answer".into())));
    assert_eq!(task.task.as_part(), Some((7, PartState::UnderWay)));
    assert!(task.task.waits_for_a_person());
}

#[test]
fn a_split_that_met_with_questions_is_still_owed_by_the_next_plan() {
    let asked = |has_only_questions: bool| {
        let mut task = Example::planning();
        task.reply("/split")
            .propose(Draft { questions: true, actionable: !has_only_questions, ..draft() })
            .post_plan();
        task
    };
    assert!(asked(true).reply("/revise Both of them").plan_request().in_parts);
    assert!(asked(true).edit_issue().reply("/retry").plan_request().in_parts);
    assert!(asked(true).reply("/cancel").reply("/retry").plan_request().in_parts);
    // The agent has found the issue too small to split.
    assert!(!asked(false).reply("/revise Rename it too").plan_request().in_parts);
}

#[test]
fn allowing_a_host_after_a_refused_part_keeps_the_parts() {
    let mut task = in_parts();
    task.send(Event::HostVisited { host: "packages.example".into(), visit: HostVisit::Unlisted });
    let stop = Stop::GiteaRefused { detail: String::new() };
    task.send(Event::PartRefused { issue: Some(10), stop }).reply("/allow packages.example");
    assert_eq!(task.status(), Status::Failed);
    task.reply("/retry").assert_did(start(10));
}
