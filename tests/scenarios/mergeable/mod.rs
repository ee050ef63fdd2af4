//! Pull requests that a maintainer can merge as they stand.

mod brief;
mod conventions;
mod description;
mod self_review;

use serde_json::Value;

use kit::agent::FIX;

/// A snippet that prints `answer` as JSON.
fn answering(answer: Value) -> String {
    format!("cat <<'JSON'\n```json\n{answer:#}\n```\nJSON")
}

/// A snippet that makes the usual fix, and ends with this write-up.
fn fix_with(write_up: Value) -> String {
    format!("{FIX}{}", answering(write_up))
}
