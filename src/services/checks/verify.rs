//! Runs checks in a session, and diagnoses those that fail. Only exit status 0 passes.

use std::{io, time::Duration};

use async_trait::async_trait;

use super::preflight;
use crate::{
    adapters::sandbox::{Ending, Exit},
    model::{
        baseline::ToolUse,
        report::{Check, CheckFailure, CheckName, CheckRun, FailedTests},
    },
    services::environment::{NotReady, Session, secrets::Scope, tools::Need},
    support::{
        classify::{Severity, classify, classify_output},
        text::secrets::Secrets,
    },
};

/// A check that ends sooner is not announced.
const NOTICEABLE: Duration = Duration::from_secs(1);

/// Whoever follows the checks as they run.
#[async_trait]
pub trait Watcher: Send + Sync {
    fn line(&self, line: &str);
    /// The check has been running for a while, or with `None`, it is over.
    async fn running(&self, _check: Option<&Check>) {}
    async fn ended(&self, check: &Check, passed: bool, took: Duration);
}

/// A check that is in neither list did not run, since an earlier one failed.
#[derive(Default)]
pub struct Results {
    pub passed: Vec<CheckRun>,
    pub failures: Vec<CheckFailure>,
}

impl Results {
    pub fn met_a_busy_port(&self) -> bool {
        self.failures.iter().any(|failure| failure.port_in_use)
    }
}

/// Which failures end a run of checks.
#[derive(Clone, Copy, PartialEq)]
pub enum Until {
    /// Any that could not be excused by the same failure on the base.
    Inexcusable,
    /// Only those of a set-up or a build, and only for the checks that build on it.
    End,
}

/// Runs checks one after the other. Its errors are of the kind `Interrupted` if the session was
/// stopped.
pub struct Runner<'a> {
    pub session: &'a mut Session,
    watcher: &'a dyn Watcher,
    secrets: &'a Secrets,
    until: Until,
    results: Results,
    /// Whether a limit on memory or disk has ended the session.
    has_overused: bool,
}

impl<'a> Runner<'a> {
    pub fn new(
        session: &'a mut Session,
        watcher: &'a dyn Watcher,
        secrets: &'a Secrets,
        until: Until,
    ) -> Self {
        Self { session, watcher, secrets, until, results: Results::default(), has_overused: false }
    }

    pub fn has_failed(&self) -> bool {
        !self.results.failures.is_empty()
    }

    /// Starts the services, and runs the set-ups among `checks`.
    pub async fn set_up(&mut self, checks: &[Check]) -> io::Result<()> {
        let watcher = self.watcher;
        let mut log = |line: &str| watcher.line(line);
        let mut not_ready = self.session.start_services(&mut log).await?;
        // A service that exits may lack something that the set-up installs.
        let has_set_up = checks.iter().any(|check| check.name == CheckName::Setup);
        if not_ready.iter().all(|it| it.has_exited && it.is_own && has_set_up) {
            self.run(checks, &[CheckName::Setup]).await?;
            if !self.has_failed() {
                not_ready = self.session.start_services(&mut log).await?;
            }
        }
        if let Some(service) = not_ready.into_iter().next() {
            self.blame_service(service).await?;
        }
        Ok(())
    }

    /// Runs those of `checks` that have one of these names.
    pub async fn run(&mut self, checks: &[Check], names: &[CheckName]) -> io::Result<()> {
        for check in checks.iter().filter(|check| names.contains(&check.name)) {
            if !self.has_overused
                && !self.results.failures.iter().any(|failure| self.rules_out(failure, check))
            {
                self.run_one(check).await?;
            }
        }
        Ok(())
    }

    /// The tools that run in `checks`' folders, judged by the pins in `needs`.
    pub async fn tools(&mut self, checks: &[Check], needs: &[Need]) -> io::Result<Vec<ToolUse>> {
        let (environment, mut output) = (self.session.environment.clone(), String::new());
        if !environment.toolset.uses.is_empty() {
            let folder = checks.last().map_or("", |check| &check.folder);
            let script = environment.toolset.version_script(folder);
            let mut keep = |line: &str| output.extend([line, "\n"]);
            self.session.run((&script, ""), Scope::All, &mut keep).await?;
        }
        Ok(environment.toolset.as_seen(&self.secrets.redact(&output), needs))
    }

    pub async fn finish(mut self) -> io::Result<Results> {
        if !self.has_overused
            && let Some(service) = self.session.dead_service().await?
        {
            // If it never had its port, the checks may have talked to another task's.
            if self.has_failed() || classify(&service.log).port_in_use {
                self.blame_service(service).await?;
            }
        }
        Ok(self.results)
    }

    fn rules_out(&self, failure: &CheckFailure, next: &Check) -> bool {
        match (failure.check.name, self.until) {
            (CheckName::Setup | CheckName::Build, Until::End) => {
                failure.check.folder.is_empty() || failure.check.folder == next.folder
            }
            (_, Until::End) | (CheckName::Lint, _) => false,
            (name, Until::Inexcusable) => name != CheckName::Test || failure.tests.is_none(),
        }
    }

    async fn run_one(&mut self, check: &Check) -> io::Result<()> {
        let (watcher, mut output) = (self.watcher, String::new());
        let place =
            if check.folder.is_empty() { String::new() } else { format!("({}) ", check.folder) };
        watcher.line(&format!("{place}$ {}", check.command));
        let checkout = format!("{}/", self.session.checkout().display());
        let scope = if check.name == CheckName::Setup { Scope::Setup } else { Scope::Checks };
        self.session.enter(scope, &mut |line| watcher.line(line)).await?;
        self.session.take_refused_hosts();
        let Exit { ending, took } = {
            let mut on_line = |line: &str| {
                watcher.line(line);
                output.extend([&line.replace(&checkout, ""), "\n"]);
            };
            let run = self.session.run((&check.command, &check.folder), scope, &mut on_line);
            let mut run = std::pin::pin!(run);
            match tokio::time::timeout(NOTICEABLE, &mut run).await {
                Ok(exit) => exit?,
                Err(_) => {
                    let (exit, ()) = tokio::join!(run, watcher.running(Some(check)));
                    watcher.running(None).await;
                    exit?
                }
            }
        };
        let overuse = self.session.overuse().await;
        // Where all checks are to be reported, going too far is just how this one fails.
        if overuse.map_or(ending == Ending::Stopped, |_| self.until != Until::End) {
            return Err(io::ErrorKind::Interrupted.into());
        }
        let ending = if overuse.is_some() { Ending::Stopped } else { ending };
        self.has_overused |= overuse.is_some();
        watcher.ended(check, ending == Ending::Exited(0), took).await;
        if ending == Ending::Exited(0) {
            self.results.passed.push(CheckRun { check: check.clone(), took });
            return Ok(());
        }
        let timeout = self.session.environment.requirements.timeout;
        let described = overuse.map_or(ending.describe(timeout), |it| it.to_string());
        let blocked = self.session.blocked_connection(&output);
        let mut failure = self.diagnose(check.clone(), described, output).await?;
        // A log that was cut short ends at a chance point, so its errors cannot be compared.
        if matches!(ending, Ending::TimedOut | Ending::TooMuchOutput) {
            failure.hint =
                format!("The command {}. Look for a hang or an endless loop.", failure.ending);
            (failure.hard, failure.errors) = (false, [failure.ending.clone()].into());
            failure.cut_short = true;
        }
        if overuse.is_some() {
            failure.hint = format!("The command {}.", failure.ending);
            (failure.hard, failure.errors) =
                (check.name == CheckName::Setup, [failure.ending.clone()].into());
            (failure.finding, failure.cut_short) = (failure.hint.clone(), true);
        } else if let Some(advice) = blocked {
            failure.hint = format!("{} {advice}", failure.finding);
            // No wait would mend it.
            failure.class = failure.class.replace("system.network", "system.confined");
        }
        if failure.class == "system.loopback_refused" && self.session.has_own_loopback() {
            failure.hint += " This run has a loopback of its own: it sees only its `[services]`, and the machine's ports in `sandbox.allow`.";
        }
        failure.tests = failure.tests.filter(|_| matches!(ending, Ending::Exited(_)));
        self.results.failures.push(failure);
        Ok(())
    }

    /// Reports a service as the failure, or as a likely cause of the failure that there is.
    async fn blame_service(&mut self, service: NotReady) -> io::Result<()> {
        let NotReady { name, command, ending, log, .. } = service;
        let finding = format!("The service `{name}` {ending}.");
        self.watcher.line(&format!("{finding} Its log:\n{log}"));
        let check = Check { name: CheckName::Setup, command, folder: String::new() };
        let excerpt = self.mask(log.trim());
        let of_log = self.diagnose(check, ending, log).await?;
        match self.results.failures.first_mut() {
            Some(failure) => {
                failure.hint += &format!(" {finding} {}", of_log.finding);
                failure.port_in_use |= of_log.port_in_use;
                (failure.class, failure.tests) = (CheckFailure::SERVICE_DIED.into(), None);
            }
            None => self.results.failures.push(CheckFailure {
                class: CheckFailure::SERVICE_NOT_READY.into(),
                hard: true,
                hint: format!(
                    "{finding} Read its log, and check `services.{name}` in the settings."
                ),
                errors: [finding.clone()].into(),
                finding,
                excerpt,
                tests: None,
                ..of_log
            }),
        }
        Ok(())
    }

    async fn diagnose(
        &self,
        check: Check,
        ending: String,
        log: String,
    ) -> io::Result<CheckFailure> {
        let (secrets, command) = (self.secrets.clone(), check.command.clone());
        let diagnosis =
            tokio::task::spawn_blocking(move || classify_output(&command, &secrets.redact(&log)))
                .await?;
        let masked = |names: std::collections::BTreeSet<String>| {
            names.iter().map(|it| self.mask(it)).collect()
        };
        Ok(CheckFailure {
            check,
            ending,
            cut_short: false,
            class: diagnosis.class.into(),
            hard: diagnosis.severity == Severity::Hard,
            hint: self.mask(&diagnosis.hint),
            finding: self.mask(&diagnosis.finding),
            excerpt: self.mask(&diagnosis.excerpt),
            errors: diagnosis.errors.iter().map(|it| self.mask(it)).collect(),
            failing_tests: masked(diagnosis.failing_tests),
            tests: diagnosis.tests.filter(|_| !diagnosis.port_in_use).map(|run| FailedTests {
                names: masked(run.failed),
                ran: run.ran,
                counts_packages: run.counts_packages,
            }),
            port_in_use: diagnosis.port_in_use,
            refused_hosts: self.session.take_refused_hosts(),
            is_named_lint: false,
        })
    }

    fn mask(&self, text: &str) -> String {
        preflight::mask_with(self.secrets.values(), &self.secrets.redact(text))
    }
}
