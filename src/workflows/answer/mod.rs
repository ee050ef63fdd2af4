//! The answer job: the agent studies a read-only checkout and answers a question from it.

use serde_json::json;

use super::study::{Code, Study, Thread, briefing, diff::Excerpt, evidence, links};
use crate::{
    adapters::agent::Access,
    engine::{AgentAnswer, Halt, Job, Phase},
    model::{Outcome, SideJob, Stop, plan::PlanDocument},
    support::{templates, text::visible},
};

const ANSWER: Phase =
    Phase { name: "answer", access: Access::ReadOnly, most_turns: 30, schema: None };
const DIFF_BYTES: usize = 60_000;

pub async fn run(job: &Job, asked: &SideJob) -> Result<Outcome, Halt> {
    let Thread { issue, brief, .. } = Thread::read(job, asked).await?;
    let code = match Code::of_pull(job).await? {
        Some(code) => code,
        None => Code::of_issue(job, &issue).await?,
    };
    let git = code.mirror.repository();
    let Study { workspace, brief, prompt_context } = Study::begin(job, &code, brief).await?;
    let (turns, question) = (job.turns(&ANSWER), &asked.words);
    let diff = Excerpt::of(&git.diff(&code.old, &code.head).await?, question, DIFF_BYTES);
    let mut more = json!({
        "by": asked.by, "question": question, "on_pull": asked.on_pull, "diff": diff, "turns": turns,
        "outline": evidence::outline(job, &workspace, &format!("{question}\n\n{}", brief.title)).await,
        "task": null, "plan": null,
    });
    if let Some(task) = job.store.task(asked.holder).await?.filter(|task| task.status().is_some()) {
        let next = json!({"advice": task.advice()});
        more["task"] =
            json!({"status": task.status(), "next": templates::render("comments/next.md", &next)});
        if let Some(document) = task.latest_plan() {
            let document: PlanDocument = job.store.blobs.load(task.id, &document).await?;
            more["plan"] = briefing::as_json(&document.plan).into();
        }
    }
    let prompt = prompt_context.render("prompts/answer.md", more);

    let mut session = briefing::reader(job, &workspace).await?;
    let answer = match job.ask((&workspace, &mut session), &ANSWER, &prompt, &mut None).await? {
        AgentAnswer::Given(answer) => visible::characters(&answer),
        AgentAnswer::OutOfTurns => return Err(Stop::OutOfTurns { turns }.into()),
        AgentAnswer::Malformed(detail) => return Err(Stop::AgentCrashed { detail }.into()),
    };
    if answer.trim().is_empty() {
        return Err(Stop::AgentCrashed { detail: "It wrote no answer.".into() }.into());
    }
    let text = links::for_posting(job, &answer, &code.head, &git.list(&code.head).await?);
    Ok(Outcome::Replied(job.store.blobs.save(job.id, &text).await?))
}
