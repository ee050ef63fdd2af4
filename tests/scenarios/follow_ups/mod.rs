//! Seeing a pull request through to its merge.

mod cancelled;
mod ci;
mod rebase;
mod reviews;
mod whole_way;

use kit::World;
use kit::issue::Issue;
use kit::pull::Pull;

/// An issue in review, whose opening comment has been read.
async fn in_review(world: &World) -> (Issue, Pull) {
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;
    issue.next("result").await;
    (issue, pull)
}

/// A snippet that adds a remark to the code, and says so.
fn add_remark(remark: &str) -> String {
    format!("echo '# {remark}' >> src/divide.py; echo '1. Added {remark}.'")
}
