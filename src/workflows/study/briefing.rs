//! What the agent is told before it describes, plans or implements a change.

use super::base_checks::BaseChecks;
use crate::{
    adapters::{agent::Access, gitea::Issue},
    engine::{Commits, Halt, Job, Workspace},
    model::{Guidance, plan::Plan, report::Check},
    services::{
        context::{
            brief::Brief,
            guides::Shelf,
            prompt::{IssueText, PromptContext},
        },
        environment::{Role, Session},
    },
};

/// A checkout of the base and the issue as it now is, ready for the agent to study.
pub struct Briefing {
    pub workspace: Workspace,
    pub brief: Brief,
    pub prompt_context: PromptContext,
    pub issue: Issue,
    pub checks: BaseChecks,
}

impl Briefing {
    pub async fn begin(job: &Job, guidance: &[Guidance]) -> Result<Self, Halt> {
        let issue = job.forge.gitea.repo(&job.repository).issue(job.id.issue).get().await?;
        let (base, mirror) = (base_branch(job, &issue), job.forge.mirror(&job.repository).await?);
        let head = job.fetch(&mirror, &base).await?;
        let checks = BaseChecks::read(job, &mirror, &base, &head).await?;
        let commits = Commits { start: &head, base: &base, old: &head };
        let workspace = job.workspace(Access::ReadOnly, mirror, commits).await?;
        let brief = Brief::gather(job.sources(), &issue).await?;
        let prompt_context =
            prompt_context(job, &workspace, &base, &brief, checks.all(), guidance.into(), &[])
                .await?;
        Ok(Self { workspace, brief, prompt_context, issue, checks })
    }
}

/// Opens the session in which the agent reads the code. It needs none of the project's tools.
pub async fn reader(job: &Job, workspace: &Workspace) -> Result<Session, Halt> {
    let environment = job.requirements(Vec::new()).without_tools().into();
    job.checker().open(workspace, &environment, Role::Reader).await
}

/// `paths` are the files that the work is about, whose folders may have guides of their own.
pub async fn prompt_context(
    job: &Job,
    workspace: &Workspace,
    base: &str,
    brief: &Brief,
    checks: Vec<Check>,
    guidance: Vec<Guidance>,
    paths: &[String],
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
        guides: shelf(workspace).guides(paths).await?,
        checks,
        guidance,
    })
}

/// The files of the base. What a change makes of the guides does not count until it is merged.
pub fn shelf(workspace: &Workspace) -> Shelf<'_> {
    Shelf {
        repository: workspace.mirror.repository(),
        commit: &workspace.old,
        files: &workspace.files,
    }
}

/// Formats a plan for a prompt.
pub fn as_json(plan: &Plan) -> String {
    format!("```json\n{}\n```", serde_json::to_string_pretty(plan).expect("a plan is plain data"))
}

pub fn base_branch(job: &Job, issue: &Issue) -> String {
    let of_issue = issue.reference.strip_prefix("refs/heads/").unwrap_or(&issue.reference);
    let [of_task, of_settings] = [&job.task.options.base_branch, &job.settings.base_branch]
        .map(|name| name.as_deref().unwrap_or_default().trim());
    let named = [of_task, of_settings, of_issue];
    named.into_iter().find(|name| !name.is_empty()).unwrap_or(&job.repository.default_branch).into()
}
