//! The base's result, and what it does to a plan.

use super::*;
use crate::model::{
    baseline::Baseline,
    report::{CheckFailure, CheckName, FailedTests},
    samples::{base, base_with, check, failure, missing_tool},
};

const EDIT: Effect = Effect::EditPlan { plan: 1 };

fn clean() -> BaseCheck {
    base_with(Vec::new(), Vec::new())
}

fn failing(name: CheckName, class: &str) -> BaseCheck {
    base_with(vec![failure(name, class)], Vec::new())
}

fn broken_setup() -> BaseCheck {
    failing(CheckName::Setup, "build")
}

impl Example {
    fn check_base(&mut self, result: BaseCheck) -> &mut Self {
        self.send(Event::BaseChecked(BaseCheck { state: BaseState::Pending, ..result.clone() }));
        self.send(Event::BaseChecked(result))
    }

    fn edits_plan(&self) -> bool {
        self.effects.iter().any(|effect| matches!(effect, Effect::EditPlan { .. }))
    }

    #[track_caller]
    fn assert_said_nothing(&self) {
        assert_eq!((self.said_on(ISSUE), self.notified()), (vec![], vec![]));
    }
}

#[test]
fn only_the_result_of_the_latest_run_counts() {
    let mut task = Example::awaiting_approval();
    task.send(Event::BaseChecked(broken_setup())).assert_ignored();
    let newer = BaseCheck { key: "newer".into(), ..base(BaseState::Pending) };
    task.send(Event::BaseChecked(base(BaseState::Pending))).send(Event::BaseChecked(newer.clone()));
    task.send(Event::BaseChecked(broken_setup())).assert_ignored();
    assert_eq!(task.outputs.base, Some(newer));
}

#[test]
fn a_pending_result_holds_back_neither_the_plan_nor_its_approval() {
    let mut task = Example::planning();
    task.send(Event::BaseChecked(base(BaseState::Pending))).assert_ignored();
    assert!(matches!(task.propose(draft()).effects[0], Effect::PostPlan { .. }));
    assert_eq!(task.card().base, Some(("main".into(), BaseVerdict::Pending)));
    assert_eq!(task.post_plan().reply("/approve").card().base, None);
}

#[test]
fn an_obstacle_that_is_known_before_the_plan_is_posted_needs_no_comment() {
    let before = Example::planning().after(|task| task.check_base(broken_setup()).propose(draft()));
    let between =
        Example::planning().after(|task| task.propose(draft()).check_base(broken_setup()));
    assert_eq!([before.edits_plan(), between.edits_plan()], [false, true]);
    for mut task in [before, between] {
        task.assert_said_nothing();
        let news = task.post_plan().notified();
        assert!(matches!(news[..], [News::PlanWaits { checks_cannot_run: true, .. }]), "{news:?}");
        task.check_base(broken_setup()).assert_said_nothing();
    }
}

#[test]
fn a_later_obstacle_edits_the_plan_and_is_told_once_for_each_plan() {
    let mut task = Example::awaiting_approval();
    task.check_base(broken_setup()).assert_did(EDIT);
    let (branch, failure) = ("main".to_owned(), failure(CheckName::Setup, "build"));
    task.assert_notified(News::ChecksCannotRun {
        branch: branch.clone(),
        hint: failure.hint.clone(),
    });
    let told = [Message::ChecksCannotRun { branch, failure, actionable: true }];
    assert_eq!(task.said_on(ISSUE), told);
    task.check_base(failing(CheckName::Setup, "service.not_ready")).assert_said_nothing();

    task.reply("/revise More").propose(draft()).post_plan();
    assert_eq!(task.check_base(broken_setup()).said_on(ISSUE), told);
    task.reply("/approve").assert_accepted();
}

#[test]
fn each_result_has_its_line_and_only_an_obstacle_makes_a_sound() {
    for (result, verdict, edits) in [
        (clean(), BaseVerdict::Pass, false),
        (base(BaseState::Unknown { why: "down".into() }), BaseVerdict::Unknown, false),
        (base_with(Vec::new(), vec![missing_tool()]), BaseVerdict::Pass, true),
        (failing(CheckName::Test, "test"), BaseVerdict::Fail, true),
        (failing(CheckName::Test, "system.port_in_use"), BaseVerdict::Unknown, true),
        (failing(CheckName::Setup, "system.network"), BaseVerdict::Unknown, true),
    ] {
        let mut task = Example::awaiting_approval();
        task.check_base(result).assert_said_nothing();
        assert_eq!((task.card().base, task.edits_plan()), (Some(("main".into(), verdict)), edits));
    }
}

#[test]
fn a_set_up_alone_is_not_called_passing_checks() {
    let baseline = Baseline { passed: vec![check(CheckName::Setup)], ..Baseline::default() };
    let mut task = Example::awaiting_approval();
    assert_eq!(task.check_base(base(BaseState::Done(baseline.into()))).card().base, None);
}

#[test]
fn a_warning_that_no_longer_holds_leaves_the_plan() {
    let mut task = Example::awaiting_approval();
    task.check_base(broken_setup())
        .send(Event::BaseChecked(base(BaseState::Pending)))
        .assert_did(EDIT);

    let mut task = Example::planning();
    task.propose(Draft { tool_problems: true, ..draft() })
        .post_plan()
        .check_base(clean())
        .assert_did(EDIT);
}

#[test]
fn after_the_approval_a_result_is_only_kept() {
    let mut task = Example::running();
    task.check_base(broken_setup()).assert_ignored();
    assert_eq!(task.outputs.base, Some(broken_setup()));
    task.report(JobUpdate::Checked { failure: None, account: String::new() });
    assert_eq!(task.outputs.base, None);
}

#[test]
fn a_task_that_skips_the_checks_hears_nothing_of_them() {
    Example::awaiting_approval()
        .reply("/set verify=off")
        .check_base(broken_setup())
        .assert_ignored();
}

#[test]
fn a_huge_result_leaves_the_record_small_and_keeps_its_obstacle() {
    let names = (0..500).map(|number| format!("test_{number}")).collect();
    let tests = Some(FailedTests { names, ran: 900, counts_packages: false });
    let huge =
        CheckFailure { excerpt: "x".repeat(50_000), tests, ..failure(CheckName::Test, "test") };
    let failures = [vec![huge; 20], vec![failure(CheckName::Setup, "build")]].concat();
    let mut task = Example::awaiting_approval();
    task.check_base(base_with(failures, vec![missing_tool(); 200]));
    assert_eq!(task.card().base, Some(("main".into(), BaseVerdict::CannotRun)));
    assert!(serde_json::to_string(&task.task).unwrap().len() < 16_000);
}

#[test]
fn a_port_in_use_does_not_make_mending_the_base_part_of_the_task() {
    let stop = Stop::BaseFails {
        failure: failure(CheckName::Test, "system.port_in_use").into(),
        branch: "main".into(),
    };
    assert!(!Example::stopped(stop).reply("/retry").contract().base_failure_known);
}
