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
