//! The plan job: the agent studies a read-only checkout and answers with a plan.

use serde_json::json;

use super::flow;
use crate::{
    adapters::{agent::Access, embeddings::Embeddings},
    engine::{Halt, Job, Phase, Workspace},
    model::{
        Draft, Outcome, PlanRequest, Stop,
        plan::{Plan, PlanDocument, needs_no_change},
    },
    services::{
        checks::preflight,
        context::{brief::Brief, prompt::Prompt},
        forge,
    },
    support::text,
    workflows::study::{
        briefing::{self, Briefing, as_json},
        evidence, links,
    },
};

const PLAN: Phase =
    Phase { name: "plan", access: Access::ReadOnly, most_turns: 30, schema: Some(Plan::schema) };

pub async fn run(
    job: &Job,
    request: &PlanRequest,
    embeddings: Option<&Embeddings>,
) -> Result<Outcome, Halt> {
    let blobs = &job.store.blobs;
    let briefing = Briefing::begin(job, &request.guidance).await?;
    let Briefing { workspace, brief, prompt_context, issue, checks } = &briefing;
    let try_on_base = |checks_of_plan: Vec<_>| {
        let base = checks.with(job, checks_of_plan);
        if !base.checks.is_empty() {
            job.baselines.start(&job.checker(), base.clone());
        }
        base
    };
    // In a monorepo only the plan says which parts matter.
    let tried = (!checks.suite.parts.depend_on_the_change()).then(|| try_on_base(checks.all()));
    let previous = match &request.previous {
        Some(document) => Some(blobs.load::<PlanDocument>(job.id, document).await?.plan),
        None => None,
    };

    let (evidence, outline) = evidence::gather(job, workspace, brief, embeddings).await;
    let more = json!({
        "previous": previous.as_ref().map(as_json), "turns": job.turns(&PLAN), "outline": outline,
        "evidence": evidence, "in_parts": request.in_parts, "source": job.task.source,
    });
    let prompt = prompt_context.render("prompts/plan.md", more);
    let plan = match obtain(job, workspace, prompt).await? {
        Ok(plan) => plan,
        Err(answer) => {
            let text = links::for_posting(job, &answer, &workspace.old, &workspace.files);
            return Ok(Outcome::Replied(blobs.save(job.id, &text).await?));
        }
    };
    let base = tried.unwrap_or_else(|| try_on_base(checks.for_change(&plan.files_to_touch)));
    let outside_parts = checks.outside(&plan.files_to_touch);

    let document = PlanDocument {
        revision: previous
            .filter(|previous| {
                previous.is_actionable() && previous.parts.is_empty() && plan.parts.is_empty()
            })
            .map(|previous| plan.revision_of(&previous, false)),
        partly_verified: !outside_parts.is_empty() && !checks.verify(&plan.files_to_touch),
        outside_parts,
        plan,
        brief: blobs.save(job.id, brief).await?,
        text: forge::text_digest(issue),
        left_out: brief
            .attachments
            .iter()
            .filter_map(|it| Some((it.name.clone(), it.content.clone().err()?)))
            .collect(),
        base: prompt_context.base.clone(),
        flow: flow(job),
        checks_off: job.task.options.skips_checks(),
        tools: base.requirements.at_hand().await.toolset.uses,
        checks: base.checks,
        checks_detected: checks.suite.parts.detected,
        evidence,
        handovers: job.handovers(),
    };
    Ok(Outcome::Planned(draft(job, document, brief).await?))
}

/// Completes and stores the document, and returns what the task needs to know of it.
pub async fn draft(job: &Job, mut document: PlanDocument, brief: &Brief) -> Result<Draft, Halt> {
    evidence::find_collisions(job, &mut document).await;
    store(job, &document, brief).await
}

pub async fn store(job: &Job, document: &PlanDocument, brief: &Brief) -> Result<Draft, Halt> {
    let plan = &document.plan;
    Ok(Draft {
        document: job.store.blobs.save(job.id, document).await?,
        headline: text::clip(plan.questions.first().unwrap_or(&plan.summary), 300).into(),
        text: document.text.clone(),
        questions: !plan.questions.is_empty(),
        actionable: plan.is_actionable(),
        auto_allowed: job.settings.allow_auto,
        protected: plan.files_to_touch.iter().any(|path| preflight::is_protected(path)),
        low_score: document.evidence.is_low(),
        tool_problems: document.tools.iter().any(|tool| tool.problem.is_some()),
        outsider_wrote: brief.outsider_wrote,
        checkpoint: None,
        parts: plan.parts.len(),
        awaits_split: false,
    })
}

/// Asks the agent for a plan. The inner error is its answer, if it finds that nothing needs to change.
async fn obtain(
    job: &Job,
    workspace: &Workspace,
    prompt: Prompt,
) -> Result<Result<Plan, String>, Halt> {
    let mut session = briefing::reader(job, workspace).await?;
    let read = |answer: &str| match needs_no_change(answer) {
        Some(words) => Ok(Err(words)),
        None => Plan::from_answer(answer)?
            .require_whole(job.task.is_part(), &job.task.issue.title)
            .map(masked)
            .map(Ok),
    };
    let fields = "`summary`, `approach`, `steps`, `files_to_touch`, `risks` and `acceptance`";
    let answer =
        job.ask_for((workspace, &mut session), &PLAN, &prompt, ("plan", fields), read).await?;
    answer.map_err(|detail| Stop::UnusablePlan { detail }.into())
}

/// Masks secrets in the plan, since the agent may quote one that it found in the repository.
fn masked(mut plan: Plan) -> Plan {
    let Plan {
        summary, approach, what_changed, steps, risks, acceptance, questions, parts, ..
    } = &mut plan;
    for words in [summary, approach, what_changed]
        .into_iter()
        .chain([steps, risks, acceptance, questions].into_iter().flatten())
        .chain(parts.iter_mut().flat_map(|part| [&mut part.title, &mut part.body]))
    {
        *words = preflight::mask(words);
    }
    plan
}
