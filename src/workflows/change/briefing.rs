//! What the agent is told before it describes, plans or implements a change.

use crate::{
    adapters::gitea::Issue,
    engine::{Halt, Job, Workspace},
    model::{Guidance, plan::Plan},
    services::{
        checks::verify::Checks,
        context::{
            brief::Brief,
            prompt::{Guide, IssueText, PromptContext},
        },
    },
};

/// A checkout of the base and the issue as it now is, ready for the agent to study.
pub struct Briefing {
    pub workspace: Workspace,
    pub brief: Brief,
    pub prompt_context: PromptContext,
    pub issue: Issue,
    pub checks: Checks,
}

impl Briefing {
    pub async fn begin(job: &Job, guidance: &[Guidance]) -> Result<Self, Halt> {
        let issue = job.forge.gitea.repo(&job.repository).issue(job.id.issue).get().await?;
        let (base, mirror) = (base_branch(job, &issue), job.forge.mirror(&job.repository).await?);
        let head = job.fetch(&mirror, &base).await?;
        let workspace = job.workspace(mirror, &head, head.clone()).await?;
        let checks = checks(job, &workspace).await?;
        let brief = Brief::gather(
            &job.forge,
            &job.store,
            &job.secrets,
            &job.repository,
            &issue,
            &job.settings,
        )
        .await?;
        let prompt_context =
            prompt_context(job, &workspace, &base, &brief, &checks, guidance.into()).await?;
        Ok(Self { workspace, brief, prompt_context, issue, checks })
    }
}

/// Chooses the checks from the commit that the work builds on.
pub async fn checks(job: &Job, workspace: &Workspace) -> Result<Checks, Halt> {
    if job.task.options.skips_checks() {
        return Ok(Checks { list: Vec::new(), detected: false });
    }
    let Workspace { mirror, old, files, .. } = workspace;
    Ok(Checks::choose(&job.settings.verify, mirror.repository(), old, files).await?)
}

pub async fn prompt_context(
    job: &Job,
    workspace: &Workspace,
    base: &str,
    brief: &Brief,
    checks: &Checks,
    guidance: Vec<Guidance>,
) -> Result<PromptContext, Halt> {
    let blobs = &job.store.blobs;
    let spec = match &job.task.outputs.spec {
        Some(spec) => Some(blobs.load(job.id, spec).await?),
        None => None,
    };
    Ok(PromptContext {
        spec,
        repo: job.repository.full_name.clone(),
        base: base.into(),
        issue: IssueText::lay_out(brief, blobs, job.id, &workspace.issue_files()).await?,
        guide: Guide::read(workspace.mirror.repository(), &workspace.old, &workspace.files).await?,
        checks: checks.list.clone(),
        guidance,
    })
}

/// Formats a plan for a prompt.
pub fn as_json(plan: &Plan) -> String {
    format!("```json\n{}\n```", serde_json::to_string_pretty(plan).expect("a plan is plain data"))
}

fn base_branch(job: &Job, issue: &Issue) -> String {
    let of_issue = issue.reference.strip_prefix("refs/heads/").unwrap_or(&issue.reference);
    let [of_task, of_settings] = [&job.task.options.base_branch, &job.settings.base_branch]
        .map(|name| name.as_deref().unwrap_or_default().trim());
    let named = [of_task, of_settings, of_issue];
    named.into_iter().find(|name| !name.is_empty()).unwrap_or(&job.repository.default_branch).into()
}
