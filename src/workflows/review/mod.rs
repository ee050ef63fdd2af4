//! The review job: the agent reads a pull request, and the bot tries the proofs of its findings.

mod earlier;
pub mod proofs;

use serde_json::json;

use self::earlier::Earlier;
use super::study::{
    Code, Study, Thread, briefing,
    diff::{self, Excerpt},
    evidence, links,
};
use crate::{
    adapters::{agent::Access, git::FileDiff},
    engine::{Halt, Job, Phase, Workspace},
    model::{BlobId, JobUpdate, Outcome, SideJob, Stop, code_review::CodeReview},
    services::{context::prompt::Prompt, store::unless_damaged},
    support::{templates, text},
};

pub const REVIEW: Phase = Phase {
    name: "review",
    access: Access::ReadOnly,
    most_turns: 50,
    schema: Some(CodeReview::schema),
};
pub const DIFF_BYTES: usize = 120_000;
const FINDING_BYTES: usize = 2000;

pub async fn run(job: &Job, asked: &SideJob, draft: Option<&BlobId>) -> Result<Outcome, Halt> {
    let detail = "a review was asked for on an issue".into();
    let code = Code::of_pull(job).await?.ok_or(Stop::Internal { detail })?;
    let blobs = &job.store.blobs;
    let draft: Option<CodeReview> = match draft {
        Some(draft) => unless_damaged(blobs.load(job.id, draft).await)?,
        None => None,
    };
    let mut review = match draft.filter(|draft| draft.head == code.head.as_str()) {
        Some(draft) => draft,
        None => {
            let earlier = Earlier::read(job, &code).await?;
            if earlier.commit.as_ref() == Some(&code.head) && asked.words.is_empty() {
                let text =
                    templates::render("comments/nothing-new.md", &json!({"head": code.head}));
                return Ok(Outcome::Replied(blobs.save(job.id, &text).await?));
            }
            let review = read(job, asked, &code, &earlier).await?;
            job.report(JobUpdate::Drafted(blobs.save(job.id, &review).await?)).await?;
            review
        }
    };
    proofs::try_on_pull(job, &code, &mut review).await?;
    keep_the_worst(job, &mut review);
    Ok(Outcome::Reviewed(blobs.save(job.id, &review).await?))
}

/// Cuts the findings to `review.max_findings`.
pub fn keep_the_worst(job: &Job, review: &mut CodeReview) {
    let most = job.settings.review.max_findings();
    review.findings.sort_by_key(|finding| (finding.severity, finding.reproduced.is_none()));
    review.surplus = review.findings.len().saturating_sub(most);
    review.findings.truncate(most);
}

/// Has the agent review `diff`, in a fresh conversation. The findings are safe to store, and not
/// yet proved. The inner error says what is wrong with its answer.
pub async fn ask(
    job: &Job,
    workspace: &Workspace,
    phase: &Phase,
    prompt: &Prompt,
    diff: &[FileDiff],
) -> Result<Result<CodeReview, String>, Halt> {
    let mut session = briefing::reader(job, workspace).await?;
    let wanted = ("review", "`summary` and `findings`");
    let asking =
        job.ask_for((workspace, &mut session), phase, prompt, wanted, CodeReview::from_answer);
    Ok(asking.await?.map(|mut review| {
        for finding in &mut review.findings {
            finding.is_on_diff =
                finding.line.is_some_and(|line| diff::shows(diff, &finding.path, line));
            finding.body = job.quotable_within(&finding.body, FINDING_BYTES);
            finding.path = job.quotable_within(&text::clip(&finding.path, 300), FINDING_BYTES);
        }
        CodeReview { summary: job.quotable_within(&review.summary, FINDING_BYTES), ..review }
    }))
}

/// Has the agent read the pull request, and leaves out what earlier reviews have said.
async fn read(
    job: &Job,
    asked: &SideJob,
    code: &Code,
    earlier: &Earlier,
) -> Result<CodeReview, Halt> {
    let (git, focus, most) =
        (code.mirror.repository(), &asked.words, job.settings.review.max_findings());
    let whole = git.diff(&code.old, &code.head).await?;
    // With a focus, people want another look at all of it.
    let since = earlier.commit.as_ref().filter(|_| focus.is_empty());
    let excerpt = match since {
        Some(since) => {
            let mut new = git.diff(since, &code.head).await?;
            // The rest has come with a merge of the base.
            new.retain(|file| whole.iter().any(|it| it.path == file.path));
            Excerpt::of(&new, focus, DIFF_BYTES)
        }
        None => Excerpt::of(&whole, focus, DIFF_BYTES),
    };

    let brief = Thread::read(job, asked).await?.brief;
    let Study { workspace, brief, prompt_context } = Study::begin(job, code, brief).await?;
    let paths = Vec::from_iter(whole.iter().map(|file| file.path.as_str()));
    let query = format!("{}\n\n{}", brief.title, paths.join("\n"));
    let more = json!({
        "by": asked.by, "focus": focus, "diff": excerpt, "since": since, "earlier": earlier.findings,
        "most": most, "turns": job.turns(&REVIEW), "commands": proofs::checks(job, code).await?.checks,
        "outline": evidence::outline(job, &workspace, &query).await,
        "evidence": evidence::recall(job, &brief).await,
    });
    let prompt = prompt_context.render("prompts/review.md", more);
    let mut review = ask(job, &workspace, &REVIEW, &prompt, &whole).await?.map_err(|problem| {
        Stop::AgentCrashed { detail: format!("It gave no usable review: {problem}.") }
    })?;

    let found = review.findings.len();
    review.findings.retain(|finding| !earlier.has(finding));
    review.repeated = found - review.findings.len();
    Ok(CodeReview {
        head: code.head.to_string(),
        files_url: links::files_url(job, &code.head),
        since: since.map(ToString::to_string),
        is_partial: !focus.is_empty() || !excerpt.left_out.is_empty(),
        left_out: excerpt.left_out,
        ..review
    })
}
