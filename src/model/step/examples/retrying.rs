//! Taking up a cancelled task and its earlier work.

use super::*;

const NEXT_PULL: u64 = 3;

/// What job number `job` saves as it ends, after it was called off.
fn last_save(job: u32) -> Event {
    Event::Job { job, news: progress("last work") }
}

fn cancelled_wider_plan(command: &str) -> Example {
    Example::running().after(|task| task.propose(wider_draft()).post_plan().reply(command))
}

#[test]
fn retry_plans_again_if_no_plan_was_approved() {
    for command in ["/cancel", "/reject"] {
        let mut task = Example::awaiting_approval();
        assert_eq!(task.reply(command).reply("/retry").plan_request().previous, Some(blob("plan")));
    }
}

#[test]
fn retry_goes_on_from_the_work_with_all_attempts() {
    let mut task = Example::running();
    let contract = task.save("work").reply("/cancel").reply("/retry").contract();
    assert_eq!((&contract.checkpoint, contract.failed_attempts), (&Some(blob("work")), 0));
}

#[test]
fn what_a_cancelled_job_saves_as_it_ends_is_kept() {
    let mut task = Example::running();
    task.reply("/cancel").send(last_save(2)).reply("/retry");
    assert_eq!(task.contract().checkpoint, Some(blob("last work")));
}

#[test]
fn a_late_save_counts_until_the_next_job_has_begun() {
    let mut task = Example::running();
    task.reply("/cancel\n/retry").send(last_save(2));
    assert_eq!(task.contract().checkpoint, Some(blob("last work")));
    task.start_job().save("newer work").send(last_save(2)).assert_ignored();
}

#[test]
fn a_cancelled_wider_plan_comes_back_with_its_work() {
    let mut task = cancelled_wider_plan("/cancel");
    assert!(matches!(task.said_on(ISSUE)[..], [Message::Cancelled { begun: true, .. }]));
    let proposal = Proposal { number: 3, draft: wider_draft() };
    task.reply("/retry").assert_did(Effect::PostPlan { proposal, approval: Approval::Needed });
}

#[test]
fn a_rejected_wider_plan_is_made_anew() {
    let request = PlanRequest { previous: Some(blob("wider plan")), ..PlanRequest::default() };
    assert_eq!(cancelled_wider_plan("/reject").reply("/retry").plan_request(), &request);
}

#[test]
fn a_hint_or_revise_after_a_cancelled_wider_plan_brings_a_new_plan() {
    for comment in ["/retry Fewer files", "/revise Fewer files"] {
        let mut task = cancelled_wider_plan("/cancel");
        assert_eq!(task.reply(comment).plan_request().guidance, [note("Fewer files")]);
    }
}

#[test]
fn reopening_the_pull_request_goes_on_there() {
    let mut task = Example::in_review();
    assert_eq!(
        task.close_pull().act(PULL, [ThreadAction::PullReopened]).card().status,
        Status::InReview
    );
    task.reply("/retry").assert_refused(not_now("retry", Status::InReview));
}

#[test]
fn reopening_the_pull_request_of_a_closed_issue_does_nothing() {
    Example::in_review().close_issue().act(PULL, [ThreadAction::PullReopened]).assert_ignored();
}

#[test]
fn reopening_the_pull_request_takes_up_the_feedback_and_the_work_that_were_cut_short() {
    let mut task = Example::following_up();
    task.close_pull().send(last_save(3)).act(PULL, [ThreadAction::PullReopened]);
    assert_eq!(task.works_on(), [revise("first")]);
    assert_eq!(task.contract().checkpoint, Some(blob("last work")));
}

#[test]
fn retry_brings_the_work_of_the_closed_pull_request_to_a_new_one() {
    let mut task = Example::in_review();
    task.reply("/cancel").reply("/retry");
    assert_eq!((task.contract().plan, task.pull_to_take_up()), (1, Some((PULL, &blob("report")))));

    let replaces = Some(Replaced { pull: PULL, taken_up: true });
    task.end(Outcome::Delivered(Delivery { replaces, ..delivery(Flow::Pr) })).open_pull(NEXT_PULL);
    let opened = Message::Opened {
        known_failures: false,
        pull: pull(NEXT_PULL),
        verified: true,
        replaces,
        follows_up: false,
    };
    assert_eq!(task.said_on(ISSUE), [opened]);
}

#[test]
fn open_feedback_is_dealt_with_in_the_next_pull_request_but_a_rebase_is_not() {
    let mut task = Example::following_up();
    task.save("work").reply_on_pull("/rebase\n/revise second").reply("/cancel").reply("/retry");
    assert_eq!(task.contract().checkpoint, None);

    let said = task.deliver(Flow::Pr).open_pull(NEXT_PULL).said_on(ISSUE);
    assert!(matches!(said[..], [Message::Opened { follows_up: true, .. }]), "{said:?}");
    assert_eq!(task.works_on(), [revise("first"), revise("second")]);
    assert_eq!(task.contract().checkpoint, Some(blob("work")));
    assert_eq!(task.pull.review().unwrap().earlier_pulls, [PULL]);

    assert_eq!(task.push_follow_up().status(), Status::InReview);
    assert!(task.pull.review().unwrap().earlier_pulls.is_empty());
}

#[test]
fn putting_the_label_back_brings_a_new_plan_that_builds_on_the_pull_request() {
    let mut task = Example::in_review();
    task.unlabel(Trigger::Label).label(Trigger::Label);
    assert_eq!(task.plan_request(), &PlanRequest::default());
    assert_eq!(task.pull_to_take_up(), Some((PULL, &blob("report"))));
}

#[test]
fn revise_starts_afresh_and_drops_the_open_feedback() {
    let mut task = Example::following_up();
    assert_eq!(task.reply("/cancel").reply("/revise Begin again").pull_to_take_up(), None);
    task.propose(draft()).post_plan().reply("/approve").deliver(Flow::Pr).open_pull(NEXT_PULL);
    assert_eq!(task.status(), Status::InReview);
}

#[test]
fn revising_the_plan_of_a_label_that_was_put_back_still_builds_on_the_pull_request() {
    let mut task = Example::in_review();
    task.unlabel(Trigger::Label).label(Trigger::Label).propose(draft()).reply("/revise Shorter");
    assert_eq!(task.pull_to_take_up(), Some((PULL, &blob("report"))));
}
