//! What a job has to hand once it may start.

mod ask;
mod conversation;

use std::{
    sync::Mutex,
    time::{Duration, Instant},
};

pub use self::ask::Answer;
use super::{Halt, Meter, log::Log, workspace::Workspace};
use crate::{
    adapters::{
        agent::{Agent, Phase},
        git::{self, Mirror, Oid},
        gitea::Repository,
        sandbox::Sandbox,
    },
    app::bot::Bot,
    model::{
        self, Event, Guidance, Happening, JobNews, Stop, Task, TaskId, Work, options::Flow,
        report::Handovers,
    },
    services::{
        checks::{preflight, verify::Checks},
        context::{
            brief::Brief,
            prompt::{Guide, IssueText, Surroundings},
        },
        forge,
        repo_settings::RepoSettings,
    },
    support::{breaker::Open, text},
};

const PLAN_TURNS: u32 = 30;
const IMPLEMENT_TURNS: u32 = 100;

pub struct Job<'a> {
    pub bot: &'a Bot,
    pub id: TaskId,
    /// As it was when the job began.
    pub task: &'a Task,
    pub repository: Repository,
    pub settings: RepoSettings,
    pub sandbox: &'a Sandbox,
    pub meter: &'a Meter<'a>,
    pub log: Log,
    number: u32,
    agent: Agent,
    handovers: Mutex<Handovers>,
    agent_name: String,
}

impl<'a> Job<'a> {
    /// Looks for every reason not to start before anything is spent.
    pub async fn start(
        bot: &'a Bot,
        task: &'a Task,
        &model::Job { number, ref work, .. }: &model::Job,
        meter: &'a Meter<'a>,
    ) -> Result<Self, Halt> {
        let repository = bot.gitea.repository(task.id.repo).await?;
        if !bot.config.repos.keep(&repository.full_name, &task.admitted_as) {
            return Err(Stop::NotServed.into());
        }
        if let Some(obstacle) = obstacle(&repository) {
            return Err(obstacle.into());
        }
        let settings = bot.settings_of(&repository).await?;
        let settings =
            settings.map_err(|problem| Stop::BadSettings { detail: problem.to_string() })?;
        let sandbox =
            bot.sandbox.as_ref().map_err(|detail| Stop::NoSandbox { detail: detail.clone() })?;
        let name = task
            .options
            .agent
            .as_ref()
            .or(settings.agent.as_ref())
            .unwrap_or(&bot.config.default_agent);
        let gone = || Stop::AgentRefused {
            detail: format!(
                "The server has no agent {name} any more. `/set agent=` picks one of these: {}.",
                Vec::from_iter(bot.agents.keys().cloned()).join(", ")
            ),
        };
        let agent =
            bot.agents.get(name).ok_or_else(gone)?.with_model(task.options.model.as_deref());
        let spared = |open: Open| Halt::Postpone { after: open.asked, reason: open.cause };
        bot.agent_breakers
            .admit(name)
            .and(bot.git_breakers.admit(&task.id.repo))
            .map_err(spared)?;
        let agent_name = name.clone();
        if task.review.is_none() && !matches!(work, Work::Spec { .. }) {
            let blockers = forge::blockers(&bot.gitea, &repository, task.id.issue).await?;
            if !blockers.is_empty() {
                return Err(Halt::Behind(blockers));
            }
        }

        let mut limits = task.budget.or(settings.budget).within(bot.config.ceilings);
        limits.cost = limits.cost.filter(|_| agent.metered());
        let log = Log::open(bot, task.id, number).await?;
        let job = Self {
            bot,
            id: task.id,
            task,
            repository,
            settings,
            sandbox,
            meter,
            log,
            number,
            agent,
            handovers: Mutex::default(),
            agent_name,
        };
        job.report(JobNews::Started { limits, guessed_price: job.agent.guessed_price() }).await?;
        meter.start();
        conversation::remove_unneeded(bot, task.id.repo).await;
        tracing::info!("started");
        Ok(job)
    }

    pub async fn report(&self, news: JobNews) -> Result<(), Halt> {
        let task =
            self.bot.store.apply(self.id, vec![Event::Job { job: self.number, news }]).await?;
        // The pool notices too, but a moment later.
        if task.job().is_some_and(|job| job.number == self.number) {
            Ok(())
        } else {
            Err(Halt::Interrupted)
        }
    }

    /// A transfer that stalls holds a worker. So its repository's jobs then keep away for longer.
    pub async fn fetch(&self, mirror: &Mirror, branch: &str) -> Result<Oid, Halt> {
        let (start, breakers) = (Instant::now(), &self.bot.git_breakers);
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

    /// For the timeline. No job fails for that.
    pub async fn note(&self, what: impl IntoIterator<Item = Happening>) {
        let events = Vec::from_iter(what.into_iter().map(Event::Noted));
        if let Err(error) = self.bot.store.apply(self.id, events).await {
            tracing::warn!("cannot add to the timeline: {error}");
        }
    }

    /// `direct` is checked again, since the settings may have changed after `/set`.
    pub fn flow(&self) -> Flow {
        match self.task.options.flow {
            Some(Flow::Direct) if self.settings.flow != Flow::Direct => Flow::Pr,
            asked => asked.unwrap_or(self.settings.flow),
        }
    }

    pub fn turns(&self, phase: Phase) -> u32 {
        let asked = self
            .task
            .options
            .max_turns
            .unwrap_or(IMPLEMENT_TURNS)
            .min(self.bot.config.ceilings.turns);
        if phase == Phase::Implement { asked } else { asked.min(PLAN_TURNS) }
    }

    pub async fn checks(&self, workspace: &Workspace) -> Result<Checks, Halt> {
        if self.task.options.skips_checks() {
            return Ok(Checks { list: Vec::new(), detected: false });
        }
        let Workspace { mirror, old, files, .. } = workspace;
        Ok(Checks::choose(&self.settings.verify, mirror.repository(), old, files).await?)
    }

    pub async fn surroundings(
        &self,
        workspace: &Workspace,
        base: &str,
        brief: &Brief,
        checks: &Checks,
        guidance: Vec<Guidance>,
    ) -> Result<Surroundings, Halt> {
        let spec = match &self.task.spec {
            Some(spec) => Some(self.bot.store.blobs.load(self.id, spec).await?),
            None => None,
        };
        Ok(Surroundings {
            spec,
            repo: self.repository.full_name.clone(),
            base: base.into(),
            issue: IssueText::lay_out(
                brief,
                &self.bot.store.blobs,
                self.id,
                &workspace.issue_files(),
            )
            .await?,
            guide: Guide::read(workspace.mirror.repository(), &workspace.old, &workspace.files)
                .await?,
            checks: checks.list.clone(),
            guidance,
        })
    }

    /// To fallbacks, in this job so far.
    pub fn handovers(&self) -> Handovers {
        self.handovers.lock().unwrap().clone()
    }

    /// An agent's words, fit to be posted.
    pub fn quotable(&self, words: &str) -> String {
        self.quotable_within(words, 4000)
    }

    pub fn quotable_within(&self, words: &str, bytes: usize) -> String {
        let own = &self.bot.secrets;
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
