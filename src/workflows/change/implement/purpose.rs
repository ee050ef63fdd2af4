//! Guesses whether a task is there to mend a check that fails on its base.

use std::sync::LazyLock;

use regex::Regex;

use super::Assignment;
use crate::model::report::CheckFailure;

impl Assignment<'_> {
    /// Whether fixing `failure` is what the task is for, or people have had it go on knowing of
    /// it. A wrong yes costs one attempt.
    pub fn is_to_fix(&self, failure: &CheckFailure) -> bool {
        self.contract.base_failure_known || self.asks_to_mend(failure)
    }

    /// Whether the issue or the plan asks for `failure` to be mended.
    pub fn asks_to_mend(&self, failure: &CheckFailure) -> bool {
        static ABOUT_CHECKS: LazyLock<Regex> = LazyLock::new(|| {
            let check = r"(?:tests?|test suite|build|lint(?:er)?|ci|checks?|set-?up|install)";
            Regex::new(&format!(
                r"(?i)\b(?:(?:failing|broken|red|fix(?: the)?) {check}|{check} (?:is |are )?(?:fails?|failing|failures?|broken|red))\b"
            ))
            .unwrap()
        });
        self.document.plan.fixes_failing_checks
            || ABOUT_CHECKS.is_match(&self.asked())
            || self.names_a_failing_test(failure)
    }

    pub fn names_a_failing_test(&self, failure: &CheckFailure) -> bool {
        static TEST_NAME: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"\b(?:test_|[Tt]est[A-Z])\w+").unwrap());

        let asked = self.asked();
        let named = Vec::from_iter(TEST_NAME.find_iter(&asked).map(|it| it.as_str()));
        let failing = failure.errors.iter().chain([&failure.hint]);
        failing.flat_map(|error| TEST_NAME.find_iter(error)).any(|it| named.contains(&it.as_str()))
    }

    /// Whether the work may remove what keeps the base's checks from running. The issue's words
    /// alone are no reason to pay an agent while a program is missing.
    pub fn is_to_remove(&self, obstacle: &CheckFailure) -> bool {
        let (plan, contract) = (&self.document.plan, self.contract);
        let is_in_command = |path: &String| {
            obstacle
                .check
                .command
                .split_whitespace()
                .any(|word| word.trim_start_matches("./") == path)
                && obstacle.finding.contains(path.as_str())
        };
        let has_hint_since_stop =
            self.job.task.history.stopped_by.is_some() && !contract.guidance.is_empty();
        match obstacle.hard {
            true => {
                plan.fixes_failing_checks
                    || has_hint_since_stop
                    || plan.files_to_touch.iter().any(is_in_command)
            }
            false => self.is_to_fix(obstacle),
        }
    }

    fn asked(&self) -> String {
        format!(
            "{}\n{}\n{}",
            self.brief.title, self.brief.posts[0].text, self.document.plan.summary
        )
    }
}
