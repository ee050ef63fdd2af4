//! A running job, and everything that a workflow needs to do it.

mod ask;
mod conversation;

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use futures::future::BoxFuture;
use jiff::Timestamp;

pub use self::ask::{AgentAnswer, Phase};
use super::{
    AgentRunner, Commits, Halt, JobRunner, Workspace, Workspaces,
    baseline::Baselines,
    budget::Meter,
    checker::{Checker, Subject},
    disk::Disk,
    log::Log,
};
use crate::{
    adapters::{
        agent::{Access, Agent},
        git::{self, Mirror, Oid},
        gitea::{PullRequest, Repository},
        sandbox::Sandbox,
    },
    model::{self, Event, JobUpdate, Stop, Task, TaskId, TimelineEvent, Work, report::Handovers},
    services::{
        checks::preflight,
        context::sources::Sources,
        environment::{Environments, Requirements, RunEnvironment, tools::Need},
        forge::{self, Forge},
        repo_settings::RepoSettings,
        store::{self, Store},
    },
    support::{
        breaker::{Breakers, Open},
        fence::Fence,
        text::{self, secrets::Secrets},
    },
};

/// The most turns of one agent run, unless the task sets another number.
const USUAL_TURNS: u32 = 100;

/// The repository and its settings are read for each label and command, and a job that starts
/// within this time need not read them again.
const JUST_READ: Duration = Duration::from_secs(1);

type LastWrite = BoxFuture<'static, store::Result<()>>;

pub struct Job {
    pub id: TaskId,
    /// The task as it was when the job began.
    pub task: Task,
    pub work: Work,
    pub repository: Repository,
    /// The pull request that a side job is about.
    pub pull: Option<PullRequest>,
    pub settings: RepoSettings,
    pub store: Store,
    pub forge: Forge,
    pub secrets: Secrets,
    /// Holds while this node has the job.
    pub fence: Fence,
    pub sandbox: Arc<Sandbox>,
    pub meter: Arc<Meter>,
    pub disk: Arc<Disk>,
    pub log: Arc<Log>,
    pub baselines: Arc<Baselines>,
    pub began: Timestamp,
    number: u32,
    /// The number of the job that began this one's conversation with the agent.
    conversation: u32,
    agent: JobAgent,
    workspaces: Workspaces,
    environments: Environments,
    git_breakers: Arc<Breakers<u64>>,
    last_write: Mutex<Option<LastWrite>>,
    has_unsaved_work: AtomicBool,
}

/// The agent that a job runs.
struct JobAgent {
    name: String,
    program: Agent,
    runner: Arc<AgentRunner>,
    handovers: Mutex<Handovers>,
}

impl Job {
    /// Starts the job, after checking every reason not to before anything is spent.
    pub(super) async fn start(
        runner: &JobRunner,
        task: Task,
        queued @ model::Job { number, work, .. }: &model::Job,
        fence: Fence,
        meter: Arc<Meter>,
        disk: Arc<Disk>,
    ) -> Result<Self, Halt> {
        let JobRunner { store, forge, agents, secrets, workspaces, git_breakers, .. } =
            runner.clone();
        let repository = forge.gitea.recent_repository(task.id.repo, JUST_READ).await?;
        if !forge.policy.repos.keep(&repository.full_name, &task.admitted_as) {
            return Err(Stop::NotServed.into());
        }
        let pull = match task.side_job.as_ref().filter(|asked| asked.on_pull) {
            Some(asked) => Some(forge.gitea.repo(&repository).pull(asked.thread).get().await?),
            None => None,
        };
        // A question needs only code to read.
        let applies = |stop: &Stop| task.side_job.is_none() || *stop == Stop::EmptyRepository;
        if let Some(obstacle) = obstacle(&repository).filter(applies) {
            return Err(obstacle.into());
        }
        let settings = forge.recent_settings_of(&repository, JUST_READ).await?;
        let settings =
            settings.map_err(|problem| Stop::BadSettings { detail: problem.to_string() })?;
        let sandbox = agents.sandbox()?;
        let wanted = task.options.agent.as_deref().or(settings.agent.as_deref());
        let (name, program) = agents.choose(wanted, task.options.model.as_deref())?;
        let wait = |open: Open| Halt::Postpone { after: open.asked, reason: open.cause };
        agents.breakers.admit(&name).and(git_breakers.admit(&task.id.repo)).map_err(wait)?;
        if task.waits_for_blockers() {
            let blockers = forge::blockers(&forge.gitea, &repository, task.id.issue).await?;
            if !blockers.is_empty() {
                return Err(Halt::Behind(blockers));
            }
        }

        let mut limits = task.spending.budget.or(settings.budget).within(meter.budgets.ceilings);
        limits.cost = limits.cost.filter(|_| program.metered());
        let guessed_price = program.guessed_price();
        let job = Self {
            id: task.id,
            log: Log::open(&store, &secrets, task.id, *number).await?.into(),
            baselines: runner.baselines.clone(),
            environments: runner.environments.clone(),
            began: Timestamp::now(),
            number: *number,
            conversation: queued.conversation(),
            work: work.clone(),
            agent: JobAgent { name, program, runner: agents, handovers: Mutex::default() },
            last_write: Mutex::default(),
            has_unsaved_work: AtomicBool::new(false),
            task,
            repository,
            pull,
            settings,
            store,
            forge,
            secrets,
            fence,
            sandbox,
            meter,
            disk,
            workspaces,
            git_breakers,
        };
        job.report(JobUpdate::Started { limits, guessed_price }).await?;
        job.meter.start();
        conversation::remove_unneeded(&job).await;
        tracing::info!("started");
        Ok(job)
    }

    pub async fn workspace(
        &self,
        access: Access,
        mirror: Mirror,
        commits: Commits<'_>,
    ) -> Result<Workspace, Halt> {
        // A fork could name any repository that the bot's token can read.
        let mirror = if self.is_on_a_fork() { mirror.without_submodules() } else { mirror };
        self.workspaces.create(self.id, access, mirror, commits).await
    }

    /// What the repository's runs are to get, where its files call for the tools `needs`.
    pub fn requirements(&self, needs: Vec<Need>) -> Requirements {
        let repo = (self.id.repo, self.repository.full_name.as_str());
        let requirements = (self.environments)
            .requirements(&self.sandbox, repo, &self.settings, needs)
            .for_task(&self.baselines.store, self.id);
        if self.is_on_a_fork() { requirements.for_fork() } else { requirements }
    }

    pub fn is_on_a_fork(&self) -> bool {
        self.pull.is_some() && self.own_branch().is_none()
    }

    /// The branch of a side job's pull request, if it is one of this repository's.
    pub fn own_branch(&self) -> Option<&str> {
        self.pull.as_ref()?.own_branch()
    }

    pub fn sources(&self) -> Sources<'_> {
        let Self { forge, store, secrets, repository, settings, .. } = self;
        Sources { forge, store, secrets, repository, settings, task: self.id }
    }

    /// Installs the tools that are missing. That does not count as the task's time.
    pub async fn resolve(&self, requirements: &Requirements) -> Result<Arc<RunEnvironment>, Halt> {
        Ok(self.checker().wait_for(requirements.resolve(&|line| self.log.line(line))).await?.into())
    }

    /// Opens sessions and runs checks on this job's time.
    pub fn checker(&self) -> Checker {
        Checker {
            task: self.id,
            store: self.store.clone(),
            secrets: self.secrets.clone(),
            log: self.log.clone(),
            disk: self.disk.clone(),
            stop: self.meter.stop.clone(),
            meter: Some(self.meter.clone()),
            subject: Subject::Work,
        }
    }

    /// Schedules `write` for after the workspace is removed, since that may be what fills the disk.
    /// It is given the job's number, and runs even if the job was called off.
    pub fn write_after_cleanup(&self, write: impl FnOnce(u32) -> LastWrite) {
        *self.last_write.lock().unwrap() = Some(write(self.number));
    }

    pub(super) fn take_last_write(&self) -> Option<LastWrite> {
        self.last_write.lock().unwrap().take()
    }

    /// Says whether the checkout may hold work that no checkpoint has. If the job is called off
    /// meanwhile, it gets more time to end.
    pub fn set_unsaved_work(&self, is_unsaved: bool) {
        self.has_unsaved_work.store(is_unsaved, Ordering::Relaxed);
    }

    pub(super) fn has_unsaved_work(&self) -> bool {
        self.has_unsaved_work.load(Ordering::Relaxed)
    }

    /// Tells people that the agent's latest changes are lost.
    pub async fn report_unsaved(&self, why: &str) {
        tracing::error!("cannot save the agent's work: {why}");
        // An error is ignored, since the job is already ending for another reason.
        self.report(JobUpdate::NotSaved(self.safe_to_post(why))).await.ok();
    }

    /// Reports progress to the task. Fails if the job has been called off.
    pub async fn report(&self, news: JobUpdate) -> Result<(), Halt> {
        let task = self.store.apply(self.id, vec![Event::Job { job: self.number, news }]).await?;
        // The pool also notices a job that was called off, but a moment later.
        if task.job().is_some_and(|job| job.number == self.number) {
            Ok(())
        } else {
            Err(Halt::Interrupted)
        }
    }

    /// Fetches `branch`. A stalled transfer ties up a worker, so the longer a failure took, the
    /// longer the repository's other jobs are held back.
    pub async fn fetch(&self, mirror: &Mirror, branch: &str) -> Result<Oid, Halt> {
        let (start, breakers) = (Instant::now(), &self.git_breakers);
        let fetched = mirror.fetch(branch).await;
        match &fetched {
            Err(git::Error::Unreachable(why)) => {
                let pause = (start.elapsed() * 10).min(Duration::from_mins(30));
                breakers.failed(
                    self.id.repo,
                    why.clone(),
                    Some(pause).filter(|it| it.as_secs() >= 10),
                );
            }
            _ => breakers.succeeded(&self.id.repo),
        }
        Ok(fetched?)
    }

    /// Adds events to the task's timeline. A failure is only logged.
    pub async fn note(&self, what: impl IntoIterator<Item = TimelineEvent>) {
        let events = Vec::from_iter(what.into_iter().map(Event::Recorded));
        if let Err(error) = self.store.apply(self.id, events).await {
            tracing::warn!("cannot add to the timeline: {error}");
        }
    }

    /// The most turns that one run of the agent gets in this phase.
    pub fn turns(&self, phase: &Phase) -> u32 {
        let asked = self.task.options.max_turns.unwrap_or(USUAL_TURNS);
        asked.min(self.meter.budgets.ceilings.turns).min(phase.most_turns)
    }

    pub fn reviews_itself(&self) -> bool {
        self.agent.program.reviews_itself()
    }

    /// The handovers to fallback agents in this job so far.
    pub fn handovers(&self) -> Handovers {
        self.agent.handovers.lock().unwrap().clone()
    }

    /// Masks secrets in an agent's words and shortens them, so that they can be posted.
    pub fn safe_to_post(&self, words: &str) -> String {
        self.quotable_within(words, 4000)
    }

    pub fn quotable_within(&self, words: &str, bytes: usize) -> String {
        let own = &self.secrets;
        let masked = preflight::mask_with(own.values(), &own.redact(words));
        text::clip_middle(masked.trim(), bytes).into()
    }
}

fn obstacle(repository: &Repository) -> Option<Stop> {
    let read_only = [
        (repository.archived, "is archived"),
        (repository.mirror, "is a mirror"),
        (repository.has_pull_requests == Some(false), "has pull requests turned off"),
    ];
    match read_only.into_iter().find(|(holds, _)| *holds) {
        Some((_, detail)) => Some(Stop::ReadOnlyRepository { detail: detail.into() }),
        None => repository.empty.then_some(Stop::EmptyRepository),
    }
}
