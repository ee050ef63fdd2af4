//! When `samovar-auto` stands in for a person's approval.

use super::*;

fn auto() -> Example {
    Example::labelled(Trigger::AutoLabel)
}

/// Ends the job with `draft`, which must then wait. Gives the reason that its comment shows.
#[track_caller]
fn why_it_waits(task: &mut Example, draft: Draft) -> Approval {
    assert_eq!(task.propose(draft).status(), Status::AwaitingApproval);
    let Effect::PostPlan { approval, .. } = task.effects[0] else { panic!("no plan is posted") };
    approval
}

#[test]
fn the_plan_is_posted_and_carried_out_in_the_name_of_whoever_put_the_label_on() {
    let mut task = auto();
    let proposal = Proposal { number: 1, draft: draft() };
    task.propose(draft()).assert_did(Effect::PostPlan { proposal, approval: Approval::Skipped });
    assert_eq!((&*task.contract().approver, task.contract().automatic), (MAINTAINER, true));
}

#[test]
fn a_plan_that_needs_a_person_waits_and_says_why() {
    for (draft, why) in [
        (Draft { auto_allowed: false, ..draft() }, Approval::AutoNotAllowed),
        (Draft { protected: true, ..draft() }, Approval::AutoProtected),
        (Draft { low_score: true, ..draft() }, Approval::AutoLowScore),
        (Draft { questions: true, ..draft() }, Approval::Needed),
        (Draft { actionable: false, ..draft() }, Approval::Needed),
        (wider_draft(), Approval::Needed),
    ] {
        assert_eq!(why_it_waits(&mut auto(), draft), why);
    }
}

#[test]
fn an_edit_after_the_label_makes_the_plan_wait_whether_or_not_the_planner_saw_it() {
    for draft in [Draft { text: text("edited"), ..draft() }, draft()] {
        assert_eq!(why_it_waits(auto().edit_issue(), draft), Approval::AutoTextChanged);
    }
}

#[test]
fn the_label_vouches_only_for_what_an_outsider_had_written_by_then() {
    let mut task = auto();
    assert!(task.propose(Draft { outsider_wrote: Some(task.now), ..draft() }).contract().automatic);

    let mut task = auto();
    let later = Draft { outsider_wrote: Some(task.wait(1).now), ..draft() };
    assert_eq!(why_it_waits(&mut task, later), Approval::AutoTextChanged);
}

#[test]
fn a_label_whose_text_is_in_doubt_vouches_for_none() {
    let mut task = Example::unlabelled();
    let trigger = Trigger::AutoLabel;
    task.act(ISSUE, [ThreadAction::Triggered { by: maintainer(), trigger, in_doubt: true }]);
    assert_eq!(why_it_waits(&mut task, draft()), Approval::AutoTextChanged);
}

#[test]
fn taking_the_label_off_ends_its_approval() {
    for event in [Event::AutoRevoked, Event::Withdrawn(Trigger::AutoLabel)] {
        let mut task = auto();
        task.label(Trigger::Label).send(event);
        assert_eq!(why_it_waits(&mut task, draft()), Approval::Needed);
    }
}

#[test]
fn the_label_approves_a_plan_that_waits() {
    let mut task = Example::awaiting_approval();
    task.label(Trigger::AutoLabel).assert_notified(decided(1, Decision::Approved));
    assert!(task.contract().automatic);
}

#[test]
fn a_label_that_cannot_approve_the_waiting_plan_is_told_why() {
    for (draft, reply) in [
        (Draft { auto_allowed: false, ..draft() }, Reply::AutoNotAllowed),
        (Draft { text: text("older"), ..draft() }, Reply::TextChanged),
        (Draft { low_score: true, ..draft() }, Reply::AutoWaits),
    ] {
        let mut task = Example::planning();
        task.propose(draft).post_plan().label(Trigger::AutoLabel).assert_refused(reply);
    }
}
