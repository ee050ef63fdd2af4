//! Guesses whether a task is there to mend a check that fails on its base.

use std::sync::LazyLock;

use regex::Regex;

use super::Assignment;
use crate::model::report::CheckFailure;

impl Assignment<'_> {
    /// Whether fixing `failure` is what the task is for. A wrong yes costs one attempt.
    pub fn is_to_fix(&self, failure: &CheckFailure) -> bool {
        static ABOUT_CHECKS: LazyLock<Regex> = LazyLock::new(|| {
            let check = r"(?:tests?|test suite|build|lint(?:er)?|ci|checks?|set-?up|install)";
            Regex::new(&format!(
                r"(?i)\b(?:(?:failing|broken|red|fix(?: the)?) {check}|{check} (?:is |are )?(?:fails?|failing|failures?|broken|red))\b"
            ))
            .unwrap()
        });
        static TEST_NAME: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"\b(?:test_|[Tt]est[A-Z])\w+").unwrap());

        let plan = &self.document.plan;
        let asked = format!("{}\n{}\n{}", self.brief.title, self.brief.posts[0].text, plan.summary);
        let mut failing = failure
            .errors
            .iter()
            .chain([&failure.hint])
            .flat_map(|error| TEST_NAME.find_iter(error));
        self.contract.base_failure_known
            || plan.fixes_failing_checks
            || ABOUT_CHECKS.is_match(&asked)
            || failing.any(|test| asked.contains(test.as_str()))
    }
}
