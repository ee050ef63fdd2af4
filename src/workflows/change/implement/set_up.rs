//! Makes the folder ready for the agent, so that it can build and test. No agent is paid while
//! the checks cannot run.

use std::io;

use super::{
    Assignment, Candidate, by_products::MadeBy, check_runner::wait_out_outage, feedback::Feedback,
};
use crate::{
    adapters::git::Ignored,
    engine::{Halt, baseline::InJob, checker::Checker},
    model::{
        GaveUp, Stop,
        baseline::Baseline,
        report::{CheckFailure, CheckName},
    },
    services::environment::{Role, Session, secrets::Scope},
};

/// Finds out what the base's checks do, and stops the job if no change could be verified. For work
/// that has begun, it only looks up what is known.
pub async fn consult_base(candidate: &mut Candidate<'_>) -> Result<Option<Baseline>, Halt> {
    let Assignment { job, workspace, base, environment, old_tree, is_base_slow, .. } =
        candidate.assignment;
    if base.checks.is_empty() {
        return Ok(None);
    }
    let in_job = InJob {
        checker: &job.checker(),
        workspace,
        base,
        environment,
        doubts_failures: false,
        since: job.began,
    };
    // A confined run may go only where the base has gone.
    if candidate.tree() != old_tree && !environment.requirements.confines_network() {
        return Ok(in_job.known().await?.map(|it| it.baseline));
    }
    let baseline = job.baselines.before_agent(in_job, *is_base_slow).await?.map(|it| it.baseline);
    if candidate.tree() != old_tree {
        return Ok(baseline);
    }
    let failures = baseline.iter().flat_map(|it| &it.failures);
    failures.filter(|it| it.check.name < CheckName::Test).try_for_each(wait_out_outage)?;
    if let Some(obstacle) = baseline.as_ref().and_then(Baseline::obstacle) {
        meet(candidate, obstacle.clone())?;
    }
    Ok(baseline)
}

/// Opens the agent's session in the folder as the agent left it.
pub async fn as_left(candidate: &Candidate<'_>) -> Result<Session, Halt> {
    let Assignment { job, workspace, environment, .. } = candidate.assignment;
    job.checker().open(workspace, environment, Role::Author).await
}

/// Opens the agent's session in a folder that holds its work and what the set-up makes. Also says
/// whether the set-up has failed.
pub async fn afresh(candidate: &mut Candidate<'_>) -> Result<(Session, bool), Halt> {
    let Assignment { job, workspace, base, environment, start_tree, old_tree, .. } =
        candidate.assignment;
    // The agent could have its own set-up copy out a secret, so with those the base's is run.
    let on_base =
        candidate.tree() == old_tree || environment.requirements.hides_secrets_from_agent();
    let tree = if on_base { old_tree } else { candidate.tree() }.clone();
    // Each pass over a large checkout takes a while. Gates that ran before have left feedback.
    let is_as_checked_out = tree == *start_tree
        && !workspace.has_had_session()
        && candidate.progress().feedback.is_none();
    match environment.requirements.hides_secrets_from_agent() {
        // Its `.git` stays away too, since a hook there would run with the secrets.
        true => workspace.checkout.stage(&workspace.old).await?,
        false if is_as_checked_out => {}
        false => workspace.checkout.unstage(&tree).await?,
    }
    workspace.fresh_home()?;
    let (checker, mut session) = (job.checker(), as_left(candidate).await?);
    let failure = run(candidate.assignment, &checker, &mut session, on_base).await;
    let failure = match failure {
        Ok(failure) => checker.believe(&session, Ok(failure)).await?,
        Err(error) => return checker.conclude(session, Err(error)).await,
    };
    workspace.checkout.give_git_back().await?;

    let has_set_up = environment.requirements.has_servers()
        || base.checks.iter().any(|check| check.name == CheckName::Setup);
    // The folder is never read while the agent's code may be at work in it.
    if has_set_up && (on_base || !session.has_servers()) {
        candidate.note_by_products(&tree, MadeBy::Setup).await?;
    }
    if *candidate.tree() != tree {
        workspace.checkout.restore(candidate.tree(), Ignored::Keep).await?;
    }
    let has_failed = failure.is_some();
    // A set-up that fails on unfinished work is the agent's to repair.
    if let Some(failure) = failure.filter(|_| candidate.tree() == old_tree) {
        wait_out_outage(&failure)?;
        meet(candidate, failure)?;
    }
    Ok((session, has_failed))
}

async fn run(
    Assignment { job, workspace, base, environment, .. }: &Assignment<'_>,
    checker: &Checker,
    session: &mut Session,
    on_base: bool,
) -> io::Result<Option<CheckFailure>> {
    let mut failure = None;
    if !(on_base && base.snapshot(workspace, environment).restore(session, &[]).await?) {
        let mut runner = checker.runner(session);
        runner.set_up(&base.checks).await?;
        failure = runner.finish().await?.failures.into_iter().next();
    }
    session.enter(Scope::All, &mut |line| job.log.line(line)).await?;
    workspace.give_home_to_agent(session).await?;
    Ok(failure)
}

/// Stops the job for an obstacle on the base, unless removing that is the task.
fn meet(candidate: &mut Candidate<'_>, failure: CheckFailure) -> Result<(), Halt> {
    let failure = Box::new(failure);
    if candidate.assignment.is_to_remove(&failure) {
        candidate.reopen(Feedback::CheckFailed { failure, base_fails: true });
        Ok(())
    } else if failure.port_in_use
        && candidate.assignment.environment.requirements.has_agent_at_work()
    {
        Err(Halt::Postpone { after: None, reason: failure.finding })
    } else if failure.hard {
        Err(Stop::ChecksFailed { failure, why: GaveUp::Hard, attempts: 0, base_fails: true }.into())
    } else {
        let branch = candidate.assignment.starting_point.base.clone();
        Err(Stop::BaseFails { failure, branch }.into())
    }
}
