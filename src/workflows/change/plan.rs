//! The plan job: the agent studies a read-only checkout and answers with a plan.

use super::evidence;
use crate::{
    adapters::{agent::Phase, gitea::Issue},
    engine::{Halt, Job, job::Answer, workspace::Workspace},
    model::{
        Draft, Guidance, Outcome, PlanRequest, Stop,
        plan::{Plan, PlanDocument},
    },
    services::{
        checks::{preflight, verify::Checks},
        context::{
            brief::Brief,
            prompt::{Prompt, Surroundings},
        },
        forge,
    },
    support::text,
};

/// A checkout of the base and the issue as it now is, ready for the agent to study.
pub struct Study {
    pub workspace: Workspace,
    pub brief: Brief,
    pub surroundings: Surroundings,
    issue: Issue,
    checks: Checks,
}

impl Study {
    pub async fn begin(job: &Job<'_>, guidance: &[Guidance]) -> Result<Self, Halt> {
        let issue = job.bot.gitea.repo(&job.repository).issue(job.id.issue).get().await?;
        let (base, mirror) = (base_branch(job, &issue), job.bot.mirror(&job.repository).await?);
        let head = job.fetch(&mirror, &base).await?;
        let workspace = Workspace::create(job.bot, job.id, mirror, &head, head.clone()).await?;
        let checks = job.checks(&workspace).await?;
        let brief = Brief::gather(job.bot, &job.repository, &issue, &job.settings).await?;
        let surroundings =
            job.surroundings(&workspace, &base, &brief, &checks, guidance.into()).await?;
        Ok(Self { workspace, brief, surroundings, issue, checks })
    }
}

pub async fn run(job: &Job<'_>, request: &PlanRequest) -> Result<Outcome, Halt> {
    let blobs = &job.bot.store.blobs;
    let Study { workspace, brief, surroundings, issue, checks } =
        Study::begin(job, &request.guidance).await?;
    let previous = match &request.previous {
        Some(document) => Some(blobs.load::<PlanDocument>(job.id, document).await?.plan),
        None => None,
    };

    let (evidence, outline) = evidence::gather(job, &workspace, &brief).await;
    let prompt = surroundings.plan(previous.as_ref(), &evidence, &outline, job.turns(Phase::Plan));
    let plan = obtain(job, &workspace, prompt).await?;

    let document = PlanDocument {
        revision: previous
            .filter(Plan::is_actionable)
            .map(|previous| plan.revision_of(&previous, false)),
        plan,
        brief: blobs.save(job.id, &brief).await?,
        text: forge::text_digest(&issue),
        left_out: brief
            .attachments
            .iter()
            .filter_map(|it| Some((it.name.clone(), it.content.clone().err()?)))
            .collect(),
        base: surroundings.base,
        flow: job.flow(),
        checks_off: job.task.options.skips_checks(),
        checks: checks.list,
        checks_detected: checks.detected,
        evidence,
        handovers: job.handovers(),
    };
    Ok(Outcome::Planned(draft(job, document, &brief).await?))
}

/// Completes and stores the document, and gives what the task needs to know of it.
pub async fn draft(
    job: &Job<'_>,
    mut document: PlanDocument,
    brief: &Brief,
) -> Result<Draft, Halt> {
    evidence::find_collisions(job, &mut document).await;
    let plan = &document.plan;
    Ok(Draft {
        document: job.bot.store.blobs.save(job.id, &document).await?,
        headline: text::clip(plan.questions.first().unwrap_or(&plan.summary), 300).into(),
        text: document.text.clone(),
        questions: !plan.questions.is_empty(),
        actionable: plan.is_actionable(),
        auto_allowed: job.settings.allow_auto,
        protected: plan.files_to_touch.iter().any(|path| preflight::is_protected(path)),
        low_score: document.evidence.is_low(),
        outsider_wrote: brief.outsider_wrote,
        checkpoint: None,
    })
}

/// An unusable plan gets one round of repair.
async fn obtain(job: &Job<'_>, workspace: &Workspace, prompt: Prompt) -> Result<Plan, Halt> {
    let mut conversation = None;
    let (answer, problem) =
        match read(job.ask(workspace, Phase::Plan, &prompt, &mut conversation).await?) {
            Ok(plan) => return Ok(plan),
            Err(unusable) => unusable,
        };
    let repaired = job
        .ask(workspace, Phase::Plan, &prompt.repair(&answer, &problem), &mut conversation)
        .await?;
    read(repaired)
        .map_err(|(_, problem)| Stop::UnusablePlan { detail: job.quotable(&problem) }.into())
}

/// The plan, or the answer and what is wrong with it.
fn read(answer: Answer) -> Result<Plan, (String, String)> {
    match answer {
        Answer::Given(answer) => {
            Plan::from_answer(&answer).map(masked).map_err(|problem| (answer, problem))
        }
        Answer::Malformed(problem) => Err((String::new(), problem)),
        Answer::OutOfTurns => Err((String::new(), "it ran out of turns".into())),
    }
}

/// The agent may quote a secret that it found in the repository.
fn masked(mut plan: Plan) -> Plan {
    let Plan { summary, approach, what_changed, steps, risks, acceptance, questions, .. } =
        &mut plan;
    for words in [summary, approach, what_changed]
        .into_iter()
        .chain([steps, risks, acceptance, questions].into_iter().flatten())
    {
        *words = preflight::mask(words);
    }
    plan
}

fn base_branch(job: &Job<'_>, issue: &Issue) -> String {
    let of_issue = issue.reference.strip_prefix("refs/heads/").unwrap_or(&issue.reference);
    let [of_task, of_settings] = [&job.task.options.base_branch, &job.settings.base_branch]
        .map(|name| name.as_deref().unwrap_or_default().trim());
    let named = [of_task, of_settings, of_issue];
    named.into_iter().find(|name| !name.is_empty()).unwrap_or(&job.repository.default_branch).into()
}
