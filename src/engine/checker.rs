//! Runs a task's checks in sessions, and keeps its log, timeline and status up to date with them.

use std::{io, sync::Arc, time::Duration};

use async_trait::async_trait;
use tokio_util::sync::CancellationToken;

use super::{
    Halt, Workspace,
    budget::Meter,
    disk::Disk,
    log::{self, Log},
};
use crate::{
    model::{Event, JobUpdate, Stop, TaskId, TimelineEvent, Work, report::Check},
    services::{
        checks::verify::{Results, Runner, Until, Watcher},
        environment::{Company, Role, RunEnvironment, Session},
        store::Store,
    },
    support::text::secrets::Secrets,
};

#[derive(Clone)]
pub struct Checker {
    pub(super) task: TaskId,
    pub(super) store: Store,
    pub(super) secrets: Secrets,
    pub(super) log: Arc<Log>,
    pub(super) disk: Arc<Disk>,
    pub(super) stop: CancellationToken,
    /// `None` in the background, where time is not counted and runs have a low priority.
    pub(super) meter: Option<Arc<Meter>>,
    pub(super) subject: Subject,
}

/// What the checks run on.
#[derive(Clone, Copy, PartialEq)]
pub enum Subject {
    Work,
    Base,
    BaseWithNewTests,
}

impl Checker {
    pub fn on(&self, subject: Subject) -> Self {
        Self { subject, ..self.clone() }
    }

    /// Opens a session in the workspace, once it is that session's turn.
    pub async fn open(
        &self,
        workspace: &Workspace,
        environment: &Arc<RunEnvironment>,
        role: Role,
    ) -> Result<Session, Halt> {
        let turn = self.wait_for(environment.turn(role)).await?;
        let mut folders = workspace.folders(role);
        folders.low_priority = self.meter.is_none();
        Ok(environment.open((role, turn), folders, workspace.scratch()?, &self.stop).await?)
    }

    pub fn runner<'a>(&'a self, session: &'a mut Session) -> Runner<'a> {
        let until = if self.subject == Subject::Base { Until::End } else { Until::Inexcusable };
        Runner::new(session, self, &self.secrets, until)
    }

    /// Passes on what a session has found out, unless it was stopped or the disk was full.
    pub async fn believe<T>(&self, session: &Session, found: io::Result<T>) -> Result<T, Halt> {
        if found.is_err()
            && let Some(overuse) = session.overuse().await
        {
            return Err(Stop::from(overuse).into());
        }
        self.disk.require_room()?;
        match found {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {
                Err(self.why_stopped().await)
            }
            found => Ok(found?),
        }
    }

    /// The same, and closes the session.
    pub async fn conclude<T>(&self, session: Session, found: io::Result<T>) -> Result<T, Halt> {
        let believed = self.believe(&session, found).await;
        let closed = session.close().await;
        let believed = believed?;
        self.disk.require_room()?;
        Ok(closed.map(|()| believed)?)
    }

    /// Awaits something that is no work of the task's, and so does not count as its time.
    pub async fn wait_for<T>(&self, what: impl Future<Output = T>) -> Result<T, Halt> {
        const TICK: Duration = Duration::from_millis(500);
        let mut what = std::pin::pin!(self.stop.run_until_cancelled(what));
        loop {
            match tokio::time::timeout(TICK, &mut what).await {
                Ok(Some(value)) => return Ok(value),
                Ok(None) => return Err(self.why_stopped().await),
                Err(_) => self.meter.iter().for_each(|meter| meter.stopwatch.pause_for(TICK)),
            }
        }
    }

    async fn why_stopped(&self) -> Halt {
        match &self.meter {
            Some(meter) => meter.why_stopped().await,
            None => Halt::Interrupted,
        }
    }

    pub(super) async fn tell_task(&self, events: Vec<Event>) {
        if let Err(error) = self.store.apply(self.task, events).await {
            tracing::warn!("cannot record the progress of the checks: {error}");
        }
    }
}

/// Decides whether checks that met a busy port must run again, now alone. Another task's agent is
/// never waited for, so the job is postponed if one may hold the port.
pub fn must_run_alone(
    results: &Results,
    company: Company,
    environment: &RunEnvironment,
) -> Result<bool, Halt> {
    if results.met_a_busy_port()
        && company == Company::None
        && environment.requirements.has_agent_at_work()
    {
        let reason = "a port that the checks need is in use, perhaps by another task".into();
        return Err(Halt::Postpone { after: None, reason });
    }
    Ok(results.met_a_busy_port() && company != Company::None)
}

#[async_trait]
impl Watcher for Checker {
    fn line(&self, line: &str) {
        self.log.line(line);
    }

    async fn running(&self, check: Option<&Check>) {
        // A run in the background is shown only while a job waits for it.
        let task = self.store.task(self.task).await.ok().flatten();
        let job = task
            .as_ref()
            .and_then(|it| it.job())
            .filter(|it| matches!(it.work, Work::Implement(_)));
        let news =
            JobUpdate::Checking { check: check.cloned(), on_base: self.subject != Subject::Work };
        if let Some(job) = job {
            self.tell_task(vec![Event::Job { job: job.number, news }]).await;
        }
    }

    async fn ended(&self, check: &Check, passed: bool, took: Duration) {
        let ran = TimelineEvent::CheckRan {
            check: check.name,
            on_base: self.subject != Subject::Work,
            with_new_tests: self.subject == Subject::BaseWithNewTests,
            passed,
            seconds: log::seconds(took),
        };
        if self.disk.require_room().is_ok() {
            self.tell_task(vec![Event::Recorded(ran)]).await;
        }
    }
}
