//! Runs checks on a tree, and finds out what they do on the untouched base.

use std::collections::BTreeSet;

use sha2::{Digest, Sha256};

use super::{Assignment, Candidate, commits};
use crate::{
    adapters::{git::Oid, sandbox::RunFolders},
    engine::{Halt, log},
    model::{
        TimelineEvent,
        report::{Check, CheckFailure, CheckName, CheckRun},
    },
    services::checks::verify::{CheckOutcome, Runner},
};

/// The checks that passed, or the first that did not.
pub type Results = Result<Vec<CheckRun>, Box<CheckFailure>>;

/// What a check runs on.
#[derive(Clone, Copy, PartialEq)]
pub enum Subject {
    Work,
    Base,
    BaseWithNewTests,
}

/// Runs a candidate's checks, without borrowing the candidate.
pub struct CheckRunner<'a> {
    assignment: &'a Assignment<'a>,
    checks: Vec<Check>,
    /// The message of the commit that the checks find checked out.
    message: String,
}

impl<'a> CheckRunner<'a> {
    pub fn new(candidate: &Candidate<'a>) -> Self {
        let (checks, message) = (candidate.checks().into(), commits::message(candidate));
        Self { assignment: candidate.assignment, checks, message }
    }

    /// Makes the folder a fresh clone of `tree`: what is not pushed must make nothing pass.
    pub async fn stage(&self, tree: &Oid) -> Result<(), Halt> {
        let Assignment { job, workspace, starting_point, .. } = self.assignment;
        let (git, author) = (self.assignment.git(), job.forge.identity());
        let commit =
            git.commit(tree, &[&starting_point.start], &author, &self.message, None).await?;
        Ok(workspace.checkout.stage(&commit).await?)
    }

    /// Returns the errors that the failed check gives on the untouched base, cached for each
    /// commit.
    pub async fn base_errors(
        &self,
        failure: &CheckFailure,
    ) -> Result<Option<BTreeSet<String>>, Halt> {
        let check = &failure.check;
        let checks = self.up_to(check.name);
        let commands = hex::encode(&Sha256::digest(format!("{checks:?}"))[..8]);
        let note = format!(
            "base/{}/{}/{commands}",
            self.assignment.job.id.repo, self.assignment.workspace.old
        );
        if let Some(known) =
            self.assignment.job.store.note(&note).await?.filter(|_| !failure.is_outage())
        {
            return Ok(known);
        }
        let failure = self.run_on(&self.assignment.old_tree, &checks).await?.err();
        failure.as_deref().map_or(Ok(()), wait_out_outage)?;
        // Such failures may be the machine's fault and gone next time, so they are not cached.
        let is_transient = failure
            .as_ref()
            .is_some_and(|it| it.hard || it.cut_short || it.check.name == CheckName::Setup);
        let errors =
            failure.filter(|failure| failure.check == *check).map(|failure| failure.errors);
        if !is_transient {
            self.assignment.job.store.set_note(&note, &errors).await?;
        }
        Ok(errors)
    }

    /// Returns the check `name`, preceded by those that it builds on.
    pub fn up_to(&self, name: CheckName) -> Vec<Check> {
        let needed = |check: &&Check| check.name == name || check.name < name.min(CheckName::Test);
        self.checks.iter().filter(needed).cloned().collect()
    }

    pub async fn run_on(&self, tree: &Oid, checks: &[Check]) -> Result<Results, Halt> {
        self.stage(tree).await?;
        let subject = if *tree == self.assignment.old_tree { Subject::Base } else { Subject::Work };
        self.run(checks, &self.assignment.workspace.for_checks().await?, subject).await
    }

    pub async fn run(
        &self,
        checks: &[Check],
        folders: &RunFolders,
        subject: Subject,
    ) -> Result<Results, Halt> {
        let job = self.assignment.job;
        let timeout = job.settings.verify.timeout();
        let runner =
            Runner { sandbox: &job.sandbox, secrets: &job.secrets, timeout, stop: &job.meter.stop };
        let mut passed = Vec::new();
        for check in checks {
            job.log.line(&format!("$ {}", check.command));
            let began = std::time::Instant::now();
            let verdict = runner.run(check, folders, |line| job.log.line(line)).await?;
            job.disk.require_room()?;
            let ran =
                (!matches!(verdict, CheckOutcome::Stopped)).then(|| TimelineEvent::CheckRan {
                    check: check.name,
                    on_base: subject != Subject::Work,
                    with_new_tests: subject == Subject::BaseWithNewTests,
                    passed: matches!(verdict, CheckOutcome::Passed(_)),
                    seconds: log::seconds(began.elapsed()),
                });
            job.note(ran).await;
            match verdict {
                CheckOutcome::Passed(run) => passed.push(run),
                CheckOutcome::Failed(failure) => return Ok(Err(failure)),
                CheckOutcome::Stopped => return Err(job.meter.why_stopped().await),
            }
        }
        Ok(Ok(passed))
    }
}

/// Postpones the job if a check on the untouched base could not reach a server, which may return.
pub fn wait_out_outage(failure: &CheckFailure) -> Result<(), Halt> {
    if failure.is_outage() {
        return Err(Halt::Postpone { after: None, reason: failure.hint.clone() });
    }
    Ok(())
}
