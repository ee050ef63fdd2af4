//! Hands back conflicts that still have their markers, which the checks may miss in a document.

use std::sync::LazyLock;

use async_trait::async_trait;
use regex::bytes::Regex;

use super::{Candidate, Feedback, Findings, Gate, Verdict};
use crate::engine::Halt;

static MARKER: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?m-u)^(?:<{7,}|>{7,}) [0-9a-f]{40}").unwrap());

pub struct ConflictMarkers;

#[async_trait]
impl Gate for ConflictMarkers {
    async fn judge(
        &mut self,
        candidate: &mut Candidate<'_>,
        _: &mut Findings,
    ) -> Result<Verdict, Halt> {
        let (assignment, mut paths) = (candidate.assignment, Vec::new());
        for path in
            assignment.starting_point.conflicts().iter().chain(&candidate.progress().conflicts)
        {
            let content = assignment.git().read(candidate.tree(), path).await?;
            paths.extend(content.filter(|content| MARKER.is_match(content)).map(|_| path.clone()));
        }
        Ok(if paths.is_empty() {
            Verdict::Pass
        } else {
            Verdict::Feedback(Feedback::Markers { paths })
        })
    }
}
