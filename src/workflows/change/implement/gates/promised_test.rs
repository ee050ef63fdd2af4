//! Hands a change back once if its plan promised a test that fails on the old code, and none does.

use std::sync::LazyLock;

use async_trait::async_trait;
use regex::Regex;

use super::{Candidate, Feedback, Findings, Gate, Verdict};
use crate::{
    engine::Halt,
    model::{plan::Plan, report::Proof},
};

pub struct PromisedTest;

#[async_trait]
impl Gate for PromisedTest {
    async fn judge(
        &mut self,
        candidate: &mut Candidate<'_>,
        findings: &mut Findings,
    ) -> Result<Verdict, Halt> {
        let assignment = candidate.assignment;
        let feedback = match findings.proof {
            Some(Proof::PassesEitherWay) => Feedback::WeakTests,
            None if !assignment.job.task.options.skips_checks() => Feedback::NoTests,
            _ => return Ok(Verdict::Pass),
        };
        let hands_back = promises_a_failing_test(&assignment.document.plan)
            && !candidate.progress().told_of_weak_tests
            && assignment.starting_point.pull.is_none()
            && !assignment.contract.verify_only
            && assignment.job.meter.has_room().await?;
        Ok(if hands_back { Verdict::Feedback(feedback) } else { Verdict::Pass })
    }
}

/// A wrong yes costs one run of the agent.
fn promises_a_failing_test(plan: &Plan) -> bool {
    static PROMISE: LazyLock<Regex> = LazyLock::new(|| {
        let (fails, now) = (r"(?:fails?|failing|red)", "(?:today|now|currently|at present|first)");
        let old = r"(?:before|without|until|(?:on|with|against) (?:the )?(?:old|current|existing|un\w+|base|main|master))";
        Regex::new(&format!(
            r"(?i)\b(?:{fails}\b[^.;]{{0,60}}?\b(?:{now}|{old})|{now},? [^.;]{{0,40}}?\b{fails}|(?:failing|regression) test)\b"
        ))
        .unwrap()
    });
    static DENIAL: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?i)\b(?:no|not|none|nothing)\b[^.;,]{0,20}\b(?:fail|regression)").unwrap()
    });
    let steps = plan.steps.iter().filter(|step| step.to_lowercase().contains("test"));
    plan.acceptance.iter().chain(steps).any(|it| PROMISE.is_match(it) && !DENIAL.is_match(it))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_promise_is_known_by_its_words() {
        for (acceptance, is_promise) in [
            ("test_zero fails today and passes after", true),
            ("The new test fails with ZeroDivisionError on the current code", true),
            ("`pytest -k zero`, which currently fails, passes", true),
            ("A regression test covers it", true),
            ("All tests pass, as they do today", false),
            ("No test fails today, and none fails after", false),
            ("The command fails with a clear error", false),
        ] {
            let plan = Plan { acceptance: vec![acceptance.into()], ..Plan::default() };
            assert_eq!(promises_a_failing_test(&plan), is_promise, "{acceptance}");
        }
    }
}
