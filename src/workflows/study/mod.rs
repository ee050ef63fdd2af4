//! What every workflow reads before it acts: the thread, the code, its checks and the evidence.

pub mod base_checks;
pub mod briefing;
pub mod diff;
pub mod evidence;
pub mod instructions;
pub mod links;

use self::briefing::base_branch;
use crate::{
    adapters::{
        agent::Access,
        git::{self, Ignored, Mirror, Oid, Repository},
        gitea::{InlineComment, Issue},
    },
    engine::{Commits, Halt, Job, Workspace},
    model::{SideJob, Stop},
    services::context::{brief::Brief, line_thread, prompt::PromptContext},
};

/// A side job's thread as it now is.
pub struct Thread {
    pub issue: Issue,
    pub brief: Brief,
    /// The comment that asked, if it is on a line.
    pub on_line: Option<InlineComment>,
}

/// The commits that a thread is about.
pub struct Code {
    pub mirror: Mirror,
    pub base: String,
    pub base_head: Oid,
    /// A pull request's head. For an issue, it is the base's.
    pub head: Oid,
    /// Where the pull request has left the base.
    pub old: Oid,
}

/// A read-only checkout, ready for the agent.
pub struct Study {
    pub workspace: Workspace,
    pub brief: Brief,
    pub prompt_context: PromptContext,
}

impl Thread {
    pub async fn read(job: &Job, asked: &SideJob) -> Result<Self, Halt> {
        let issue = job.forge.gitea.repo(&job.repository).issue(asked.thread).get().await?;
        let mut brief = Brief::gather(job.sources(), &issue).await?;
        let on_line = line_thread::add_to(&mut brief, job.sources(), asked).await?;
        Ok(Self { issue, brief, on_line })
    }
}

impl Code {
    pub async fn of_issue(job: &Job, issue: &Issue) -> Result<Self, Halt> {
        let (base, mirror) = (base_branch(job, issue), job.forge.mirror(&job.repository).await?);
        let head = job.fetch(&mirror, &base).await?;
        Ok(Self { mirror, base, base_head: head.clone(), old: head.clone(), head })
    }

    /// `None` unless the job is on a pull request.
    pub async fn of_pull(job: &Job) -> Result<Option<Self>, Halt> {
        let Some(pull) = &job.pull else { return Ok(None) };
        let (base, mirror) = (pull.base.name.clone(), job.forge.mirror(&job.repository).await?);
        let base_head = job.fetch(&mirror, &base).await?;
        // Gitea moves the pull request's own ref only a moment after a push.
        let head = match job.own_branch().filter(|_| !pull.merged) {
            Some(branch) => match mirror.fetch(branch).await {
                Err(git::Error::NoSuchBranch(_)) => mirror.fetch_pull(pull.number).await?,
                fetched => Some(fetched?),
            },
            None => mirror.fetch_pull(pull.number).await?,
        };
        let head = head.ok_or_else(|| Stop::NoSuchBranch { branch: pull.head.name.clone() })?;
        let git = mirror.repository();
        let old = match pull.merged {
            true => git.resolve(&pull.merge_base).await?,
            false => git.merge_base(&head, &base_head).await?,
        };
        Ok(Some(Self { mirror, base, base_head, head, old }))
    }
}

impl Study {
    pub async fn begin(job: &Job, code: &Code, brief: Brief) -> Result<Self, Halt> {
        let Code { mirror, base, base_head, head, old } = code;
        let paths = changed_paths(mirror.repository(), old, head).await?;
        let commits = Commits { start: head, base, old: base_head };
        let workspace = job.workspace(Access::ReadOnly, mirror.clone(), commits).await?;
        let checkout = &workspace.checkout;
        if let Some(tree) = instructions::as_on_base(checkout.repository(), head, base_head).await?
        {
            checkout.restore(&tree, Ignored::Remove).await?;
        }
        let prompt_context =
            briefing::prompt_context(job, &workspace, base, &brief, Vec::new(), Vec::new(), &paths)
                .await?;
        Ok(Self { workspace, brief, prompt_context })
    }
}

/// The paths that differ between two trees. A renamed file is there under both names.
pub async fn changed_paths(git: &Repository, from: &Oid, to: &Oid) -> git::Result<Vec<String>> {
    let changes = git.changes(from, to).await?;
    Ok(changes.iter().flat_map(|change| change.paths()).map(String::from).collect())
}
