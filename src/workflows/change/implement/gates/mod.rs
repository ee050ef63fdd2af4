//! What a change must pass before it is pushed. A new gate is a file here, and a line in the list.

mod conflict_markers;
mod critique;
mod has_change;
mod preflight;
mod promised_test;
mod subject;
mod test_proof;
mod verify;

use async_trait::async_trait;

pub use self::preflight::is_fit_to_show;
use super::{Candidate, feedback::Feedback};
use crate::{
    engine::Halt,
    model::{
        Stop,
        baseline::ToolUse,
        report::{Caution, Check, CheckName, CheckRun, KnownFailure, Proof, SelfReview},
    },
};

/// The gates of one job. They last as long as it does, so a gate can remember earlier attempts.
pub struct Gates(Vec<Box<dyn Gate>>);

impl Gates {
    pub fn new() -> Self {
        Self(vec![
            Box::new(subject::Subject::default()),
            Box::new(has_change::HasChange),
            Box::new(conflict_markers::ConflictMarkers),
            Box::new(verify::Verify),
            Box::new(preflight::Preflight::default()),
            Box::new(test_proof::TestProof),
            Box::new(promised_test::PromisedTest),
            Box::new(critique::Critique),
        ])
    }

    /// Asks each gate in turn, until one does not pass the candidate.
    pub async fn judge(
        &mut self,
        candidate: &mut Candidate<'_>,
        findings: &mut Findings,
    ) -> Result<Verdict, Halt> {
        for gate in &mut self.0 {
            match gate.judge(candidate, findings).await? {
                Verdict::Pass => {}
                other => return Ok(other),
            }
        }
        Ok(Verdict::Pass)
    }
}

#[async_trait]
trait Gate: Send {
    /// An error means that the gate could not judge, as in an outage or when the time is up.
    async fn judge(
        &mut self,
        candidate: &mut Candidate<'_>,
        findings: &mut Findings,
    ) -> Result<Verdict, Halt>;
}

pub enum Verdict {
    Pass,
    /// The agent is to try again.
    Feedback(Feedback),
    /// People must decide.
    Stop(Objection),
}

pub enum Objection {
    Final(Box<Stop>),
    /// The change is sound, but these paths lie outside the approved plan.
    NeedsWiderPlan(Vec<String>),
}

impl From<Stop> for Verdict {
    fn from(stop: Stop) -> Self {
        Self::Stop(Objection::Final(stop.into()))
    }
}

/// What the gates found out about a change that passes, for its report.
#[derive(Default)]
pub struct Findings {
    pub passed_checks: Vec<CheckRun>,
    /// The checks that the change itself brings.
    pub own_checks: Vec<CheckName>,
    /// The lints that were left out, since they fail on the base too.
    pub broken_lints: Vec<Check>,
    pub known_failures: Vec<KnownFailure>,
    pub flaky: Vec<KnownFailure>,
    pub tools: Vec<ToolUse>,
    /// Files that the checks made, and that git does not ignore.
    pub created: Vec<String>,
    /// Tracked files that the checks rewrote.
    pub rewritten: Vec<String>,
    pub proof: Option<Proof>,
    pub cautions: Vec<Caution>,
    pub self_review: Option<SelfReview>,
    /// The code of the stop that ended an attempt to improve the change.
    pub not_improved: Option<String>,
}
