//! Chooses the checks for the work as it now is, runs them on a tree, and asks what they do on the
//! untouched base.

use std::{io, sync::Arc};

use super::{Assignment, Candidate, wording};
use crate::{
    adapters::git::Oid,
    engine::{
        Halt,
        baseline::{Base, BaseResult, InJob},
        checker::{Checker, must_run_alone},
    },
    model::{
        baseline::ToolUse,
        report::{
            Check, CheckFailure,
            CheckName::{self, Build, Lint, Test},
        },
    },
    services::{
        checks::{suite::Suite, verify::Results},
        environment::{Company, Role, RunEnvironment, Session, tools::Need},
    },
    workflows::study::changed_paths,
};

/// Runs a candidate's checks, without borrowing the candidate.
pub struct CheckRunner<'a> {
    assignment: &'a Assignment<'a>,
    pub checker: Checker,
    /// The base's checks for the parts that the work touches, and any that the work brings.
    pub checks: Vec<Check>,
    pub base: Base,
    pub environment: Arc<RunEnvironment>,
    /// The tools as the work pins them, which may not be as the base does.
    needs: Vec<Need>,
    /// The message of the commit that the checks find checked out.
    message: String,
}

impl<'a> CheckRunner<'a> {
    pub async fn new(candidate: &Candidate<'a>) -> Result<Self, Halt> {
        let assignment @ Assignment { job, base_checks, old_tree, .. } = candidate.assignment;
        let changed = changed_paths(assignment.git(), old_tree, candidate.tree()).await?;
        let of_base = base_checks.for_change(&changed);
        let suite = Suite::read(&job.settings.verify, assignment.git(), candidate.tree()).await?;
        let mut checks = of_base.clone();
        if !job.task.options.skips_checks() {
            checks.extend(brought_by_work(&base_checks.all(), suite.parts.for_change(&changed)));
            checks.sort_by_key(|check| check.name);
        }

        let (mut base, mut environment) = (assignment.base.clone(), assignment.environment.clone());
        let needs = job.requirements(suite.needs(&checks)).needs;
        // The work has reached into a part that the plan does not touch, or has begun a new one.
        if checks.iter().any(|check| !base.checks.contains(check)) {
            base = base_checks.with(job, of_base);
            base.requirements.add_needs(&needs);
            environment = job.resolve(&base.requirements).await?;
        }
        let (checker, message) = (job.checker(), wording::message(candidate));
        let runner = Self { assignment, checker, checks, base, environment, needs, message };
        // After a restart, only the stored result says that the set-up starts servers.
        runner.in_job().known().await?;
        // A confined run may go only where the base has gone.
        if runner.environment.requirements.confines_network() && !runner.base.checks.is_empty() {
            runner.baseline().await?;
        }
        Ok(runner)
    }

    /// Makes the folder a fresh clone of `tree`: what is not pushed must make nothing pass.
    pub async fn stage(&self, tree: &Oid) -> Result<(), Halt> {
        let Assignment { job, workspace, starting_point, .. } = self.assignment;
        let (git, author) = (self.assignment.git(), job.forge.identity());
        let commit =
            git.commit(tree, &[&starting_point.start], &author, &self.message, None).await?;
        workspace.fresh_home()?;
        Ok(workspace.checkout.stage(&commit).await?)
    }

    /// Runs all checks on the staged tree, from the set-up on. Also returns the tools that ran.
    pub async fn run(&self, company: Company) -> Result<(Results, Vec<ToolUse>), Halt> {
        let mut session = self.open(company).await?;
        let found = self.run_in(&mut session).await;
        self.checker.conclude(session, found).await
    }

    async fn run_in(&self, session: &mut Session) -> io::Result<(Results, Vec<ToolUse>)> {
        let mut runner = self.checker.runner(session);
        runner.set_up(&self.checks).await?;
        runner.run(&self.checks, &[Build, Test, Lint]).await?;
        let tools = runner.tools(&self.checks, &self.needs).await?;
        Ok((runner.finish().await?, tools))
    }

    pub async fn open(&self, company: Company) -> Result<Session, Halt> {
        self.checker.open(&self.assignment.workspace, &self.environment, Role::Work(company)).await
    }

    pub fn must_run_alone(&self, results: &Results, company: Company) -> Result<bool, Halt> {
        must_run_alone(results, company, &self.environment)
    }

    /// Whether the base has this check too. A failing service counts as its set-up.
    pub fn is_of_base(&self, failure: &CheckFailure) -> bool {
        self.base.checks.contains(&failure.check)
            || failure.class == CheckFailure::SERVICE_NOT_READY
    }

    /// What the checks do on the base. Unless that is known, finding out takes the folder.
    pub async fn baseline(&self) -> Result<BaseResult, Halt> {
        self.assignment.job.baselines.require(self.in_job()).await
    }

    /// How the check that has failed on the work fails on the base, if it does.
    pub async fn failure_on_base(
        &self,
        failure: &CheckFailure,
    ) -> Result<Option<CheckFailure>, Halt> {
        if !self.is_of_base(failure) {
            return Ok(None);
        }
        let BaseResult { baseline, .. } = match failure.is_outage() {
            true => self.assignment.job.baselines.run_again(self.in_job()).await?,
            false => self.baseline().await?,
        };
        let is_needed = |it: &&CheckFailure| it.check == failure.check || it.check.name < Test;
        baseline.failures.iter().filter(is_needed).try_for_each(wait_out_outage)?;
        Ok(baseline.failure_of(&failure.check).cloned())
    }

    pub fn in_job(&self) -> InJob<'_> {
        let (Self { checker, base, environment, .. }, Assignment { job, workspace, .. }) =
            (self, self.assignment);
        InJob {
            checker,
            workspace,
            base,
            environment,
            doubts_failures: self.assignment.contract.verify_only,
            since: job.began,
        }
    }
}

/// The checks of `of_work` that the base lacks, since a change may give a project or a part its
/// first tests. None replaces one of the base's.
fn brought_by_work(of_base: &[Check], mut of_work: Vec<Check>) -> Vec<Check> {
    let has = |name: CheckName, folder: &str| {
        of_base.iter().any(|it| it.name == name && it.folder == folder)
    };
    of_work.retain(|check| !has(Test, &check.folder) && !has(check.name, &check.folder));
    of_work
}

/// Postpones the job if a check on the untouched base could not reach a server, which may return.
pub fn wait_out_outage(failure: &CheckFailure) -> Result<(), Halt> {
    if failure.is_outage() {
        return Err(Halt::Postpone { after: None, reason: failure.hint.clone() });
    }
    Ok(())
}
