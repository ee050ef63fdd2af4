//! Decides whether a failed check is the work's fault, the base's, or no reason to hold it up.

use super::{Candidate, Findings};
use crate::{
    engine::Halt,
    model::{
        options::Flow,
        report::{CheckFailure, CheckName, FailedTests, KnownFailure},
    },
    services::{
        checks::test_changes::{self, NoteKind},
        repo_settings::KnownFailures,
    },
    workflows::change::{flow, implement::check_runner::CheckRunner},
};

const OWN_FAULT: &str = "The base does not fail like this, so look in the change for the cause, \
    such as a script that is not executable or a program that nothing installs.";

pub enum Blame {
    /// `on_base` is how the check fails without the work, if it does.
    Work { failure: Box<CheckFailure>, on_base: Option<Box<CheckFailure>> },
    /// Another attempt would be of no use.
    Base(Box<CheckFailure>),
}

impl Blame {
    pub fn failure(&self) -> &CheckFailure {
        let (Self::Work { failure, .. } | Self::Base(failure)) = self;
        failure
    }
}

/// Returns the first failure that holds the work up. Those that do not are put into `findings`.
pub async fn assign(
    candidate: &Candidate<'_>,
    runner: &CheckRunner<'_>,
    failures: Vec<CheckFailure>,
    findings: &mut Findings,
) -> Result<Option<Blame>, Halt> {
    (findings.broken_lints, findings.known_failures) = Default::default();
    let needs_a_person = flow(candidate.assignment.job) != Flow::Direct;
    for failure in failures {
        let on_base = runner.failure_on_base(&failure).await?;
        match on_base.as_ref().filter(|_| needs_a_person) {
            Some(old) if is_broken_lint(candidate, runner, &failure, old) => {
                findings.broken_lints.push(failure.check);
            }
            Some(old) if is_known(candidate, &failure, old).await? => {
                let tests = failure.tests.into_iter().flat_map(|it| it.names).collect();
                findings.known_failures.push(KnownFailure { check: failure.check, tests });
            }
            _ => return Ok(Some(blame(candidate, failure.into(), on_base.map(Box::new)))),
        }
    }
    Ok(None)
}

fn blame(
    candidate: &Candidate<'_>,
    mut failure: Box<CheckFailure>,
    on_base: Option<Box<CheckFailure>>,
) -> Blame {
    if failure.hard && !on_base.as_ref().is_some_and(|it| it.hard) {
        (failure.hard, failure.hint) = (false, format!("{} {OWN_FAULT}", failure.finding));
    }
    let Some(old) = &on_base else { return Blame::Work { failure, on_base } };
    if failure.port_in_use && old.port_in_use {
        failure.class = CheckFailure::PORT_IN_USE.into();
        return Blame::Base(failure);
    }
    // Where known failures would be tolerated, it is the work's own that stand in the way.
    if let Some((now, before)) = tolerable(candidate, &failure, old) {
        let new = Vec::from_iter(now.names.difference(&before.names).take(10).cloned());
        if !new.is_empty() {
            failure.hint = format!(
                "These tests fail only with the change: {}. The others that fail do so on the base too.",
                new.join(", ")
            );
            return Blame::Work { failure, on_base };
        }
        if !candidate.assignment.asks_to_mend(&failure) {
            failure.hint = format!(
                "Fewer tests run than on the base, {} of {}, or one was deleted or skipped. Bring them back. The tests that fail do so on the base too.",
                now.ran, before.ran
            );
            return Blame::Work { failure, on_base };
        }
    }
    // With any of the base's errors gone, the agent is evidently repairing them.
    if !failure.hard
        && old.errors.is_subset(&failure.errors)
        && !candidate.assignment.is_to_fix(&failure)
    {
        return Blame::Base(failure);
    }
    Blame::Work { failure, on_base }
}

/// Whether to skip a lint that fails on the base too. Projects often keep a lint script that nobody
/// runs, and it should not hold up a change that other checks and a person will judge.
fn is_broken_lint(
    candidate: &Candidate<'_>,
    runner: &CheckRunner<'_>,
    failure: &CheckFailure,
    old: &CheckFailure,
) -> bool {
    failure.is_lint()
        && !candidate.assignment.job.settings.verify.names(&failure.check)
        && runner.base.checks.iter().any(|it| matches!(it.name, CheckName::Build | CheckName::Test))
        && !candidate.assignment.is_to_fix(failure)
        && failure.errors.is_subset(&old.errors)
}

/// The failing tests with and without the work, if the settings allow known failures.
fn tolerable<'a>(
    candidate: &Candidate<'_>,
    failure: &'a CheckFailure,
    old: &'a CheckFailure,
) -> Option<(&'a FailedTests, &'a FailedTests)> {
    let job = candidate.assignment.job;
    let is_allowed = job.settings.verify.known_failures == KnownFailures::Tolerate
        && flow(job) != Flow::Direct
        && failure.check.name == CheckName::Test;
    failure.tests.as_ref().zip(old.tests.as_ref()).filter(|_| is_allowed)
}

/// Whether all that fails is tests which fail on the base too, and which the task is not about.
async fn is_known(
    candidate: &Candidate<'_>,
    failure: &CheckFailure,
    old: &CheckFailure,
) -> Result<bool, Halt> {
    let (assignment, Some((now, before))) =
        (candidate.assignment, tolerable(candidate, failure, old))
    else {
        return Ok(false);
    };
    let has_mended_some = now.names != before.names;
    if !now.names.is_subset(&before.names)
        || now.ran < before.ran
        || assignment.names_a_failing_test(failure)
        || assignment.asks_to_mend(failure) && !has_mended_some
    {
        return Ok(false);
    }
    if !now.counts_packages {
        return Ok(true);
    }
    // A count of packages does not show a test that is gone.
    let diff = assignment.git().diff(&assignment.old_tree, candidate.tree()).await?;
    let notes = test_changes::review(&diff, &[]).notes;
    Ok(!notes.iter().any(|note| matches!(note.kind, NoteKind::DeletedTest | NoteKind::SkippedTest)))
}
