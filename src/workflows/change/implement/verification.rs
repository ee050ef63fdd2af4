//! Runs the checks on exactly the tree that would be pushed, and on the base when they fail.

use std::{collections::BTreeSet, sync::LazyLock};

use regex::Regex;
use sha2::{Digest, Sha256};

use super::Change;
use crate::{
    adapters::{
        git::{Ignored, Oid},
        sandbox::Space,
    },
    engine::{Halt, log},
    model::{
        GaveUp, Happening, Stop,
        options::Flow,
        report::{Check, CheckFailure, CheckName, CheckRun},
    },
    services::{
        checks::verify::{Checks, Runner, Verdict},
        context::prompt::Feedback,
    },
};

/// The checks that passed, or the first that did not.
pub(super) type Results = Result<Vec<CheckRun>, Box<CheckFailure>>;

/// What a check runs on.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Subject {
    Work,
    Base,
    BaseWithNewTests,
}

impl Change<'_> {
    /// Runs the set-up before the agent, so that it can build and test.
    pub(super) async fn set_up(&mut self) -> Result<(), Halt> {
        if self.progress.finished {
            return Ok(());
        }
        if self.tree != self.start_tree {
            self.workspace.checkout.restore(&self.tree, Ignored::Keep).await?;
        }
        match self.run_setup_for_agent().await? {
            Some(failure) if self.tree == self.old_tree => {
                wait_out_outage(&failure)?;
                if self.is_to_mend(&failure) {
                    self.progress.feedback =
                        Some(Feedback::CheckFailed { failure, base_fails: true });
                    Ok(())
                } else if failure.hard {
                    Err(Stop::ChecksFailed {
                        failure,
                        why: GaveUp::Hard,
                        attempts: 0,
                        base_fails: true,
                    }
                    .into())
                } else {
                    Err(Stop::BaseFails { failure, branch: self.footing.base.clone() }.into())
                }
            }
            // On unfinished work, it is the agent's to mend.
            _ => Ok(()),
        }
    }

    pub(super) async fn run_setup_for_agent(&mut self) -> Result<Option<CheckFailure>, Halt> {
        let setup = self.checks_for(CheckName::Setup);
        if setup.is_empty() {
            return Ok(None);
        }
        let results =
            self.run_checks(&setup, &self.workspace.for_agent(true)?, Subject::Work).await?;
        self.note_leavings(true).await?;
        Ok(results.err().map(|failure| *failure))
    }

    /// Runs all checks on `tree`.
    pub(super) async fn verify(&mut self) -> Result<Results, Halt> {
        self.broken_lint = None;
        let results = self.run_all().await?;
        if let Err(failure) = &results
            && self.is_broken_lint(failure).await?
        {
            self.broken_lint = Some(failure.check.clone());
            return self.run_all().await;
        }
        Ok(results)
    }

    /// Projects often keep a lint script that nobody runs. Unless it was asked for, it should not
    /// hold up a change that other checks and a person will judge.
    async fn is_broken_lint(&self, failure: &CheckFailure) -> Result<bool, Halt> {
        let (of_base, check) = (&self.surroundings.checks, &failure.check);
        let is_optional = check.name == CheckName::Lint
            && self.job.settings.verify.lint.is_none()
            && self.job.flow() != Flow::Direct
            && of_base.contains(check)
            && of_base.iter().any(|it| matches!(it.name, CheckName::Build | CheckName::Test));
        Ok(is_optional
            && !self.is_to_mend(failure)
            && self.base_errors(failure).await?.is_some_and(|old| failure.errors.is_subset(&old)))
    }

    async fn run_all(&mut self) -> Result<Results, Halt> {
        self.detect_new_checks().await?;
        let mut checks = self.checks.clone();
        checks.retain(|check| Some(check) != self.broken_lint.as_ref());
        if checks.is_empty() {
            return Ok(Ok(Vec::new()));
        }
        self.stage(&self.tree).await?;
        let additions = self.unnamed_additions().await?;
        let results =
            self.run_checks(&checks, &self.workspace.for_checks().await?, Subject::Work).await?;
        self.rewritten = self.note_leavings(false).await?;

        // A new file that the checks write again, and make by themselves when it is gone, is theirs.
        let written_again =
            additions.into_iter().filter(|(path, before)| self.written_at(path) != *before);
        let suspects: Vec<_> = written_again.map(|(path, _)| path).collect();
        if results.is_ok() && !suspects.is_empty() {
            let lean = self.without(&self.tree, &suspects).await?;
            if let Ok(passed) = self.run_on(&lean, &checks).await?
                && suspects.iter().all(|path| self.written_at(path).is_some())
            {
                self.tree = lean;
                self.rewritten = self.note_leavings(false).await?;
                self.require_change()?;
                return Ok(Ok(passed));
            }
        }
        Ok(results)
    }

    /// A change may bring a project its first tests. It can add a check, but never replace one.
    async fn detect_new_checks(&mut self) -> Result<(), Halt> {
        let of_base = &self.surroundings.checks;
        let has_tests = of_base.iter().any(|check| check.name == CheckName::Test);
        if !has_tests && !self.job.task.options.skips_checks() {
            let repository = self.workspace.checkout.repository();
            let files = repository.list(&self.tree).await?;
            let of_change =
                Checks::choose(&self.job.settings.verify, repository, &self.tree, &files).await?;
            self.checks = [of_base.clone(), of_change.list].concat();
            self.checks.sort_by_key(|check| check.name);
            self.checks.dedup_by_key(|check| check.name);
        }
        Ok(())
    }

    /// Finds out whose fault a failure is. The base's is no reason to use up attempts.
    pub(super) async fn diagnose(&self, failure: CheckFailure) -> Result<Feedback, Halt> {
        if failure.hard || !self.surroundings.checks.contains(&failure.check) {
            return Ok(Feedback::CheckFailed { failure, base_fails: false });
        }
        let of_base = self.base_errors(&failure).await?;
        // With any of the base's errors gone, the agent is evidently mending them.
        if of_base.as_ref().is_some_and(|errors| errors.is_subset(&failure.errors))
            && !self.is_to_mend(&failure)
        {
            return Err(Stop::BaseFails { failure, branch: self.footing.base.clone() }.into());
        }
        Ok(Feedback::CheckFailed { failure, base_fails: of_base.is_some() })
    }

    /// The errors that the failed check gives on the untouched base, remembered for each commit.
    pub(super) async fn base_errors(
        &self,
        failure: &CheckFailure,
    ) -> Result<Option<BTreeSet<String>>, Halt> {
        let check = &failure.check;
        let checks = self.checks_for(check.name);
        let commands = hex::encode(&Sha256::digest(format!("{checks:?}"))[..8]);
        let note = format!("base/{}/{}/{commands}", self.job.id.repo, self.workspace.old);
        if let Some(known) = self.job.bot.store.note(&note).await?.filter(|_| !failure.is_outage())
        {
            return Ok(known);
        }
        let failure = self.run_on(&self.old_tree, &checks).await?.err();
        failure.as_deref().map_or(Ok(()), wait_out_outage)?;
        // These may be the machine's, and gone next time.
        let is_transient = failure
            .as_ref()
            .is_some_and(|it| it.hard || it.cut_short || it.check.name == CheckName::Setup);
        let errors =
            failure.filter(|failure| failure.check == *check).map(|failure| failure.errors);
        if !is_transient {
            self.job.bot.store.set_note(&note, &errors).await?;
        }
        Ok(errors)
    }

    /// Whether the task is there to mend `failure`. A wrong yes costs one attempt.
    fn is_to_mend(&self, failure: &CheckFailure) -> bool {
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

    /// The check `name`, after those that it builds on.
    pub(super) fn checks_for(&self, name: CheckName) -> Vec<Check> {
        let needed = |check: &&Check| check.name == name || check.name < name.min(CheckName::Test);
        self.checks.iter().filter(needed).cloned().collect()
    }

    async fn run_on(&self, tree: &Oid, checks: &[Check]) -> Result<Results, Halt> {
        self.stage(tree).await?;
        let subject = if *tree == self.old_tree { Subject::Base } else { Subject::Work };
        self.run_checks(checks, &self.workspace.for_checks().await?, subject).await
    }

    pub(super) async fn run_checks(
        &self,
        checks: &[Check],
        space: &Space,
        subject: Subject,
    ) -> Result<Results, Halt> {
        let job = self.job;
        let timeout = job.settings.verify.timeout();
        let runner = Runner {
            sandbox: job.sandbox,
            secrets: &job.bot.secrets,
            timeout,
            stop: &job.meter.stop,
        };
        let mut passed = Vec::new();
        for check in checks {
            job.log.line(&format!("$ {}", check.command));
            let began = std::time::Instant::now();
            let verdict = runner.run(check, space, |line| job.log.line(line)).await?;
            self.disk.require_room()?;
            let ran = (!matches!(verdict, Verdict::Stopped)).then(|| Happening::CheckRan {
                check: check.name,
                on_base: subject != Subject::Work,
                with_new_tests: subject == Subject::BaseWithNewTests,
                passed: matches!(verdict, Verdict::Passed(_)),
                seconds: log::seconds(began.elapsed()),
            });
            job.note(ran).await;
            match verdict {
                Verdict::Passed(run) => passed.push(run),
                Verdict::Failed(failure) => return Ok(Err(failure)),
                Verdict::Stopped => return Err(job.meter.why_stopped().await),
            }
        }
        Ok(Ok(passed))
    }
}

/// On the untouched base, a server out of reach is nobody's fault and may well come back.
fn wait_out_outage(failure: &CheckFailure) -> Result<(), Halt> {
    if failure.is_outage() {
        return Err(Halt::Postpone { after: None, reason: failure.hint.clone() });
    }
    Ok(())
}
