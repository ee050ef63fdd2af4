//! One run of the set-up and the checks on the base.

use std::{io, sync::Arc, time::Duration};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use super::Base;
use crate::{
    engine::{
        Halt, Workspace,
        checker::{Checker, Subject, must_run_alone},
    },
    model::{
        baseline::{Baseline, ToolUse},
        report::{
            CheckFailure,
            CheckName::{Build, Lint, Setup, Test},
        },
    },
    services::{
        checks::verify::Results,
        environment::{Company, Role, RunEnvironment, Session},
    },
};

/// How long an approved plan waits for the base's tests. They may hang, and the agent does not
/// need their result to begin.
pub const PATIENCE: Duration = Duration::from_secs(20);
const MOST_CREATED: usize = 2000;

/// A baseline as the store keeps it.
#[derive(Clone, Serialize, Deserialize)]
pub struct BaseResult {
    pub baseline: Baseline,
    /// The files that the set-up or the checks made, and that git does not ignore.
    pub created: Vec<String>,
    /// Whether the set-up leaves something running.
    pub sets_up_servers: bool,
    pub finished: Timestamp,
}

impl BaseResult {
    /// Whether the result is one of the commit. Other failures may be the machine's, and be gone
    /// next time.
    pub(super) fn lasts(&self) -> bool {
        let may_pass = |it: &CheckFailure| {
            it.is_obstacle()
                || it.cut_short
                || it.is_outage()
                || it.port_in_use
                || it.class == CheckFailure::SERVICE_DIED
        };
        !self.baseline.failures.iter().any(may_pass)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    /// Only the set-up, for its snapshot.
    SetUp,
    /// All checks. A snapshot may stand in for the set-up.
    Checks,
    Everything,
}

pub struct Trial<'a> {
    pub checker: &'a Checker,
    pub workspace: &'a Workspace,
    pub base: &'a Base,
    pub environment: &'a Arc<RunEnvironment>,
    pub extent: Extent,
    /// Once this fires, the tests and lints get only [`PATIENCE`] more.
    pub hurry: &'a CancellationToken,
}

impl Trial<'_> {
    /// Returns `None` if not all checks were run, and none of the others failed.
    pub async fn run(&self) -> Result<Option<BaseResult>, Halt> {
        let mut company = Company::Any;
        let (Results { passed, mut failures }, tools) = loop {
            let (found, had_company) = self.once(company).await?;
            let Some((results, tools)) = found else { return Ok(None) };
            // Two runs of the same tests can get in each other's way without saying so.
            let is_doubtful = |it: &CheckFailure| {
                had_company && it.check.name == Test && !it.hard && !it.cut_short
            };
            company = match must_run_alone(&results, company, self.environment)? {
                true => Company::None,
                false if company == Company::Any && results.failures.iter().any(is_doubtful) => {
                    Company::OtherRepositories
                }
                false => break (results, tools),
            };
        };
        for failure in &mut failures {
            failure.is_named_lint = failure.is_lint() && self.base.named.contains(&failure.check);
            if failure.port_in_use {
                failure.class = CheckFailure::PORT_IN_USE.into();
            }
        }
        let checkout = &self.workspace.checkout;
        let mut touched =
            checkout.touched(&checkout.repository().tree_of(&self.base.commit).await?).await?;
        touched.created.truncate(MOST_CREATED);
        self.checker.disk.require_room()?;
        let baseline = Baseline {
            passed: passed.into_iter().map(|run| run.check).collect(),
            failures,
            tools,
            rewritten: touched.rewritten.into_iter().map(|(path, _)| path).collect(),
        };
        Ok(Some(BaseResult {
            baseline,
            created: touched.created,
            sets_up_servers: self.base.requirements.sets_up_servers(),
            finished: Timestamp::now(),
        }))
    }

    /// Also returns whether other checks of the repository ran meanwhile.
    async fn once(
        &self,
        company: Company,
    ) -> Result<(Option<(Results, Vec<ToolUse>)>, bool), Halt> {
        self.workspace.checkout.stage(&self.base.commit).await?;
        self.workspace.fresh_home()?;
        let stop = self.checker.stop.child_token();
        let checker = Checker { stop: stop.clone(), ..self.checker.on(Subject::Base) };
        let role = if self.base.is_trusted { Role::Base(company) } else { Role::Work(company) };
        let mut session = checker.open(self.workspace, self.environment, role).await?;
        let found = match self.in_session(&checker, &mut session).await {
            Err(_) if stop.is_cancelled() && !self.checker.stop.is_cancelled() => Ok(None),
            found => found,
        };
        let had_company = session.had_company();
        Ok((self.checker.conclude(session, found).await?, had_company))
    }

    async fn in_session(
        &self,
        checker: &Checker,
        session: &mut Session,
    ) -> io::Result<Option<(Results, Vec<ToolUse>)>> {
        let (checks, snapshot) =
            (&self.base.checks, self.base.snapshot(self.workspace, self.environment));
        let is_restored = self.extent == Extent::Checks && snapshot.restore(session, &[]).await?;
        let mut runner = checker.runner(session);
        if !is_restored {
            runner.set_up(checks).await?;
        }
        let is_set_up = !runner.has_failed();
        if self.extent != Extent::SetUp {
            runner.run(checks, &[Build]).await?;
        }
        let is_worth_keeping = checks.iter().any(|check| check.name == Setup);
        if is_set_up
            && !runner.session.stop.is_cancelled()
            && is_worth_keeping
            && !snapshot.exists()
            && checker.disk.require_room().is_ok()
        {
            snapshot.take(runner.session).await?;
            if checker.disk.require_room().is_err() {
                snapshot.discard().await?;
            }
        }
        if self.extent == Extent::SetUp && is_set_up {
            return Ok(None);
        }
        let lose_patience = async {
            self.hurry.cancelled().await;
            tokio::time::sleep(PATIENCE).await;
            checker.stop.cancel();
            std::future::pending().await
        };
        tokio::select! {
            ran = runner.run(checks, &[Test, Lint]) => ran?,
            never = lose_patience => never,
        }
        let tools = runner.tools(checks, &self.environment.requirements.needs).await?;
        Ok(Some((runner.finish().await?, tools)))
    }
}
