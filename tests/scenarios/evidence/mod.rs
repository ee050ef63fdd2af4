//! What the agent and the approver are shown before a plan.

mod failing_sources;
mod memory;
mod signal;

use kit::World;
use kit::issue::{Comment, Issue};

/// The plan for a new issue of the maintainer's.
async fn plan_for(world: &World, title: &str, body: &str) -> Comment {
    world.maintainer().open_issue(title).body(body).label("samovar").await.plan().await
}

/// The plan's lines from the score to the last source.
fn evidence_in(plan: &Comment) -> String {
    let lines = plan.body.lines().skip_while(|line| !line.contains("Reality signal"));
    let lines: Vec<_> = lines.collect();
    let last = lines.iter().position(|line| line.starts_with("- **Memory**"));
    lines[..=last.unwrap_or_else(|| panic!("no evidence in:\n{plan}"))].join("\n")
}

fn is_folded(plan: &Comment) -> bool {
    evidence_in(plan).starts_with("<details>")
}

async fn remembers(world: &World, issue: &Issue) {
    world.bot.logs(&format!("remembered issue {} ", issue.number)).await;
}
