//! Issues that a schedule has opened.

use super::*;

fn running_chore() -> Example {
    Example::running().after(|task| task.send(Event::Opened(Source::Chore)))
}

#[test]
fn with_nothing_to_do_it_closes_and_tells_nobody() {
    let task = running_chore().after(|task| task.stop(NO_CHANGE));
    assert_eq!((task.status(), task.notified()), (Status::Done, Vec::new()));
    task.assert_did(Effect::CloseIssue);
}

#[test]
fn so_it_does_when_the_planner_finds_nothing_to_do() {
    let mut task = Example::planning();
    task.send(Event::Opened(Source::Chore)).end(Outcome::Replied(BlobId("answer".into())));
    assert_eq!((task.status(), task.notified()), (Status::Done, Vec::new()));
    task.assert_did(Effect::CloseIssue);
}

#[test]
fn any_other_stop_is_a_failure() {
    let task = running_chore().after(|task| task.stop(CRASH));
    assert_eq!(task.status(), Status::Failed);
    assert!(!task.effects.contains(&Effect::CloseIssue));
}

#[test]
fn no_change_after_a_failed_try_or_a_refused_host_is_a_failure() {
    let mut tried = running_chore();
    if let Stage::Working { job: Job { work: Work::Implement(contract), .. } } =
        &mut tried.task.stage
    {
        contract.failed_attempts = 1;
    }
    let refusal =
        Event::HostVisited { host: "packages.example".into(), visit: HostVisit::Unlisted };
    for mut task in [tried, running_chore().after(|task| task.send(refusal))] {
        assert_eq!(task.stop(NO_CHANGE).status(), Status::Failed);
    }
}
