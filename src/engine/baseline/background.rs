//! Runs the base's checks while the plan is made and waits. Such a run holds no worker.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::{Base, BaseResult, Baselines, InJob, trial::Extent};
use crate::{
    adapters::git::Oid,
    engine::{
        Halt, JobRunner,
        checker::{Checker, Subject},
        disk::Disk,
        log::Log,
    },
    model::{BaseCheck, BaseState, Event, Stage, Stop, Task, plan::PlanDocument},
    services::checks::{suite::Suite, verify::Watcher},
    support::text,
};

/// How often a run looks whether its task has ended.
const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone, Default)]
pub(super) struct Running {
    key: String,
    /// Fires when the implement job begins to wait. A run that has not begun then never does.
    hurry: CancellationToken,
    abort: CancellationToken,
    /// Fires if the run was cut short because the job would wait no longer.
    outwaited: CancellationToken,
    ended: CancellationToken,
}

impl Baselines {
    /// Begins to find out, and tells the task when it knows. It replaces the task's earlier run.
    pub fn start(self: &Arc<Self>, checker: &Checker, base: Base) {
        let running = Running { key: base.key(), ..Running::default() };
        let earlier = {
            let mut all = self.in_background.lock().unwrap();
            all.retain(|_, it| !it.ended.is_cancelled());
            if all
                .get(&checker.task)
                .is_some_and(|it| it.key == running.key && !it.abort.is_cancelled())
            {
                return;
            }
            all.insert(checker.task, running.clone())
        };
        let (this, stop) = (self.clone(), running.abort.child_token());
        let checker =
            Checker { stop, meter: None, store: self.store.clone(), ..checker.on(Subject::Base) };
        let find_out = async move {
            let _ended = running.ended.clone().drop_guard();
            if let Some(earlier) = earlier {
                earlier.abort.cancel();
                earlier.ended.cancelled().await;
            }
            checker.tell_task(vec![base.event(BaseState::Pending)]).await;
            let state = match Box::pin(this.find_out(checker.clone(), &base, &running)).await {
                Ok(Some(result)) => BaseState::Done(result.baseline.into()),
                Ok(None) => BaseState::Unknown { why: "the work began first".into() },
                Err(halt) => unknown(&checker, &halt),
            };
            // A new plan of the task may have made it forget that this run is under way.
            checker.tell_task(vec![base.event(BaseState::Pending), base.event(state)]).await;
        };
        tokio::spawn(find_out.in_current_span());
    }

    /// Frees the task's folder for its implement job, after a run of the same `base` has had its
    /// time. Returns whether that time did not suffice.
    pub async fn take_over(&self, checker: &Checker, base: &Base) -> Result<bool, Halt> {
        let running = self.in_background.lock().unwrap().remove(&checker.task);
        let Some(running) = running else { return Ok(false) };
        running.hurry.cancel();
        let waited = match running.key == base.key() {
            true => checker.wait_for(running.ended.cancelled()).await,
            false => Ok(()),
        };
        running.abort.cancel();
        running.ended.cancelled().await;
        waited.map(|()| running.outwaited.is_cancelled())
    }

    async fn find_out(
        &self,
        checker: Checker,
        base: &Base,
        running: &Running,
    ) -> Result<Option<BaseResult>, Halt> {
        let since = Timestamp::now();
        if let Some(known) = base.known(&checker, &base.requirements.at_hand().await, since).await?
        {
            return Ok(Some(known));
        }
        // An agent may keep the repository's servers for long, and the slot is the whole node's.
        let slot = async {
            base.requirements.wait_for_servers().await;
            self.background_slot.acquire().await
        };
        let slot = running.hurry.run_until_cancelled(slot);
        let Some(_slot) = checker.wait_for(slot).await? else { return Ok(None) };
        let disk = Arc::new(Disk::new(self.workspaces.data_dir(), &checker.store));
        let checker = Checker { disk, ..checker };
        if !is_wanted(&checker).await {
            return Err(Halt::Interrupted);
        }
        let watch_task = async {
            while is_wanted(&checker).await {
                tokio::time::sleep(LOOK_EVERY).await;
            }
            running.abort.cancel();
            std::future::pending().await
        };
        tokio::select! {
            found = self.run_in_background(&checker, base, running, since) => found,
            never = watch_task => never,
            never = checker.disk.watch(&checker.stop) => match never {},
        }
    }

    async fn run_in_background(
        &self,
        checker: &Checker,
        base: &Base,
        running: &Running,
        since: Timestamp,
    ) -> Result<Option<BaseResult>, Halt> {
        let environment =
            Arc::new(checker.wait_for(base.requirements.resolve(&|it| checker.line(it))).await?);
        let turn = running
            .hurry
            .run_until_cancelled(self.runs.take(base.note(checker.task, &environment)));
        let Some(_own_run) = checker.wait_for(turn).await? else { return Ok(None) };
        if let Some(known) = base.known(checker, &environment, since).await? {
            return Ok(Some(known));
        }
        let loan = self.workspaces.lend(checker.task);
        let run = async {
            let workspace = loan.check_out(base.mirror.clone(), &base.branch, &base.commit).await?;
            let job = InJob {
                checker,
                workspace: &workspace,
                base,
                environment: &environment,
                doubts_failures: false,
                since,
            };
            job.run(Extent::Everything, &running.hurry).await
        };
        let found = run.await;
        loan.give_back().await;
        if let Ok(None) = found {
            running.outwaited.cancel();
        }
        base.requirements.share_downloads().await;
        found
    }

    /// Starts again the runs that this node had under way for waiting plans when it went down.
    pub async fn resume(self: &Arc<Self>, runner: &JobRunner, node: &str) {
        let was_under_way = |task: &Task| {
            task.waiting_plan().is_some()
                && task.base_check().is_some_and(|it| it.state == BaseState::Pending)
                && task.history.worker.as_ref().is_some_and(|(name, _)| name == node)
        };
        for task in self.store.select_open(None, was_under_way).await.unwrap_or_default() {
            let Some(pending) = task.base_check() else { continue };
            match describe(runner, &task, pending).await {
                Ok((checker, base)) => self.start(&checker, base),
                Err(_) => {
                    let state = BaseState::Unknown { why: "I was restarted meanwhile".into() };
                    let unknown = Event::BaseChecked(BaseCheck { state, ..pending.clone() });
                    self.store.apply(task.id, vec![unknown]).await.ok();
                }
            }
        }
    }
}

async fn describe(
    runner: &JobRunner,
    task: &Task,
    pending: &BaseCheck,
) -> Result<(Checker, Base), Halt> {
    let JobRunner { store, forge, secrets, .. } = runner;
    let repository = forge.gitea.repository(task.id.repo).await?;
    let settings = forge.settings_of(&repository).await?;
    let settings = settings.map_err(|it| Stop::BadSettings { detail: it.to_string() })?;
    let mirror = forge.mirror(&repository).await?;
    let commit = Oid::try_from(pending.commit.clone()).map_err(|_| Halt::Interrupted)?;
    let plan = task.latest_plan().ok_or(Halt::Interrupted)?;
    let checks = store.blobs.load::<PlanDocument>(task.id, &plan).await?.checks;
    let needs = Suite::read(&settings.verify, mirror.repository(), &commit).await?.needs(&checks);
    let (sandbox, repo) =
        (runner.agents.sandbox()?, (repository.id, repository.full_name.as_str()));
    let requirements =
        runner.environments.requirements(&sandbox, repo, &settings, needs).for_task(store, task.id);
    let checker = Checker {
        task: task.id,
        store: store.clone(),
        secrets: secrets.clone(),
        log: Log::open(store, secrets, task.id, task.history.jobs).await?.into(),
        disk: Disk::new(runner.workspaces.data_dir(), store).into(),
        stop: CancellationToken::new(),
        meter: None,
        subject: Subject::Base,
    };
    let branch = pending.branch.clone();
    let is_trusted = Base::trusts(&branch, &repository.default_branch, &settings, task);
    let named = checks.iter().filter(|it| settings.verify.names(it)).cloned().collect();
    Ok((checker, Base { mirror, branch, commit, is_trusted, checks, named, requirements }))
}

/// Whether the task still goes on. A failing store counts as yes.
async fn is_wanted(checker: &Checker) -> bool {
    let goes_on =
        |task: Task| matches!(task.stage, Stage::Working { .. } | Stage::AwaitingApproval { .. });
    checker.store.task(checker.task).await.map_or(true, |task| task.is_some_and(goes_on))
}

fn unknown(checker: &Checker, halt: &Halt) -> BaseState {
    let why = checker.secrets.redact(halt.cause().unwrap_or("the run was cut short"));
    tracing::info!("the checks on the base have no result: {why}");
    BaseState::Unknown { why: text::clip(&why, 300).into() }
}
