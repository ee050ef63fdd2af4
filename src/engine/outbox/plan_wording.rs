//! Fills the template of a plan's comment, with what is known of the base by then.

use serde_json::json;

use super::{forms::Text, wording::with_lists_cut};
use crate::{
    model::{
        Approval, BaseCheck, Proposal, Task, Trigger,
        plan::{Plan, PlanDocument},
    },
    services::checks::preflight,
    support::{templates, text},
};

/// A plan's details are folded if they exceed either of these limits.
const COMFORTABLE_BYTES: usize = 4000;
const COMFORTABLE_LINES: usize = 50;

/// `window` is the time of night at which night tasks run.
pub fn plan(
    window: String,
    task: &Task,
    document: &PlanDocument,
    proposal: &Proposal,
    approval: Approval,
) -> Text {
    with_lists_cut(|most| render(&window, task, document, proposal, approval, most))
}

fn render(
    window: &str,
    task: &Task,
    document: &PlanDocument,
    proposal: &Proposal,
    approval: Approval,
    most_listed: usize,
) -> String {
    let Plan { summary, files_to_touch, .. } = &document.plan;
    let details = templates::render(
        "comments/plan-details.md",
        &json!({"plan": document.plan, "most_listed": most_listed}),
    );
    let long_summary = summary.len() > COMFORTABLE_BYTES / 4;
    let base = task.base_check().filter(|_| !document.checks_off);
    let tools = base.and_then(BaseCheck::baseline).map_or(&document.tools, |it| &it.tools);
    let context = json!({
        "it": document,
        "plan": document.plan,
        "proposal": proposal,
        "approval": approval,
        "summary": if long_summary { text::clip(summary, COMFORTABLE_BYTES / 8) } else { summary.into() },
        "long_summary": long_summary,
        "details": details,
        "most_listed": most_listed,
        "follows_up": task.pull.is_open(),
        "window": task.triggers.contains(&Trigger::NightLabel).then_some(window),
        "tools": tools,
        "base_branch": base.map(|base| &base.branch),
        "base_failures": base.map_or(&[][..], BaseCheck::failures),
        "obstacle": base.and_then(BaseCheck::obstacle),
        "evidence": document.evidence,
        "alarming": document.evidence.is_alarming(),
        "folded": long_summary || details.len() > COMFORTABLE_BYTES || details.lines().count() > COMFORTABLE_LINES,
        "protected": Vec::from_iter(files_to_touch.iter().filter(|path| preflight::is_protected(path))),
    });
    templates::render("comments/plan.md", &context)
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::model::{
        BaseState, TaskId,
        report::{CheckFailure, CheckName, FailedTests},
        samples::{base, base_with, failure, missing_tool},
    };

    /// The comment of a plan whose document has the fields of `more`.
    fn comment(base: Option<BaseCheck>, approval: Approval, more: Value) -> String {
        let mut document = json!({
            "plan": {"summary": "Mend it"}, "brief": "", "text": "", "base": "main", "flow": "pr",
            "checks": [{"name": "test", "command": "make", "folder": "api"}], "checks_detected": false,
            "checks_off": false, "left_out": [], "handovers": [],
            "evidence": {"score": 100, "readings": [{"source": "map", "value": 1, "weight": 1, "seen": {"kind": "timed_out"}}]},
        });
        document.as_object_mut().unwrap().extend(more.as_object().cloned().unwrap_or_default());
        let proposal = json!({
            "number": 1, "document": "", "headline": "", "text": "", "questions": false,
            "actionable": true, "auto_allowed": true, "low_score": false, "protected": false,
        });
        let mut task = Task::new(TaskId::new(1, 1), jiff::Timestamp::UNIX_EPOCH);
        task.outputs.base = base;
        let document = serde_json::from_value(document).unwrap();
        plan(String::new(), &task, &document, &serde_json::from_value(proposal).unwrap(), approval)
            .whole
    }

    fn failing(failure: CheckFailure, approval: Approval) -> String {
        comment(Some(base_with(vec![failure], Vec::new())), approval, Value::Null)
    }

    #[track_caller]
    fn assert_says(text: &str, said: &[&str], unsaid: &[&str]) {
        said.iter().for_each(|words| assert!(text.contains(words), "no {words:?} in:\n{text}"));
        unsaid.iter().for_each(|words| assert!(!text.contains(words), "{words:?} in:\n{text}"));
    }

    #[test]
    fn a_clean_or_open_result_changes_nothing() {
        let plain = comment(None, Approval::Needed, Value::Null);
        assert_says(
            &plain,
            &["- test in `api`: `make`\n\n<details><summary>Reality signal: 100 of"],
            &[],
        );
        let unknown = base(BaseState::Unknown { why: "down".into() });
        for base in [base(BaseState::Pending), unknown, base_with(Vec::new(), Vec::new())] {
            assert_eq!(comment(Some(base), Approval::Needed, Value::Null), plain);
        }
    }

    #[test]
    fn an_obstacle_takes_the_place_of_the_score() {
        let hard = CheckFailure { hard: true, ..failure(CheckName::Test, "system.missing_tool") };
        for (failure, cause) in [
            (failure(CheckName::Setup, "build"), "the set-up fails."),
            (failure(CheckName::Setup, "service.not_ready"), "a service never became ready."),
            (hard, "the test check does not run properly."),
        ] {
            let heading = format!("> **The checks cannot run on `main`:** {cause}\n\nA hint.");
            let said = [&*heading, "FAILED", "`/approve` tries the set-up again", "no score"];
            assert_says(
                &failing(failure, Approval::Needed),
                &said,
                &["of 100", "Without any change"],
            );
        }
        let unattended = failing(failure(CheckName::Setup, "build"), Approval::Skipped);
        assert_says(&unattended, &["I try the set-up again"], &["/approve"]);
    }

    #[test]
    fn failing_checks_are_shown_with_their_tests() {
        let mut failure = failure(CheckName::Test, "test");
        let said = ["the test check fails on `main`", "it can stop the task", "100 of 100"];
        assert_says(&failing(failure.clone(), Approval::Needed), &said, &["Failing:"]);
        let names = ('a'..='k').map(String::from).collect();
        failure.tests = Some(FailedTests { names, ran: 20, counts_packages: false });
        let said = ["Failing: `a`, `b`", "`j` and more.", "I deliver it and list these"];
        assert_says(&failing(failure, Approval::Needed), &said, &[]);
    }

    #[test]
    fn a_fault_of_the_moment_is_not_blamed_on_the_base() {
        for (class, cause) in [
            ("system.port_in_use", "a port that it needs was in use"),
            ("system.network", "the network failed"),
        ] {
            let text = failing(failure(CheckName::Setup, class), Approval::Needed);
            assert_says(
                &text,
                &["I could not try the setup check", cause],
                &["WARNING", "Mend the"],
            );
        }
    }

    #[test]
    fn the_tools_of_the_result_replace_those_of_the_document() {
        let warns = |base, more| comment(base, Approval::Needed, more).contains("not installed");
        let missing = || json!({"tools": [missing_tool()]});
        assert!(warns(Some(base(BaseState::Pending)), missing()));
        assert!(!warns(Some(base_with(Vec::new(), Vec::new())), missing()));
        assert!(warns(Some(base_with(Vec::new(), vec![missing_tool()])), Value::Null));
    }

    #[test]
    fn files_outside_every_part_are_named() {
        for (mut more, words) in [
            (json!({}), "\nNo part's checks cover `a.md`."),
            (
                json!({"partly_verified": true}),
                "will be called not verified:** no part's checks cover `a.md`.",
            ),
            (json!({"checks": []}), "**Not verified:** no part's checks cover `a.md`, so"),
        ] {
            more["outside_parts"] = json!(["a.md"]);
            assert_says(&comment(None, Approval::Needed, more), &[words], &[]);
        }
    }
}
