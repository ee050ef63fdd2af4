//! What an implement job is given. None of it changes while the job runs.

use super::starting_point::StartingPoint;
use crate::{
    adapters::git::{self, Mirror, Oid, Repository},
    engine::{Halt, Job, Workspace},
    model::{Contract, Guidance, plan::PlanDocument, report::Check},
    services::context::{brief::Brief, prompt::PromptContext},
    workflows::change::briefing,
};

pub struct Assignment<'a> {
    pub job: &'a Job,
    pub contract: &'a Contract,
    pub document: PlanDocument,
    pub brief: Brief,
    pub starting_point: StartingPoint,
    pub workspace: Workspace,
    pub prompt_context: PromptContext,
    /// The tree that the agent starts from.
    pub start_tree: Oid,
    /// The tree without any of the task's work.
    pub old_tree: Oid,
}

impl<'a> Assignment<'a> {
    pub async fn prepare(
        job: &'a Job,
        contract: &'a Contract,
        document: PlanDocument,
        mirror: Mirror,
        starting_point: StartingPoint,
        guidance: Vec<Guidance>,
    ) -> Result<Self, Halt> {
        let brief = job.store.blobs.load(job.id, &document.brief).await?;
        let workspace =
            job.workspace(mirror, &starting_point.start, starting_point.old.clone()).await?;
        let checks = briefing::checks(job, &workspace).await?;
        let git = workspace.checkout.repository();
        let (start_tree, old_tree) =
            tokio::try_join!(git.tree_of(&starting_point.start), git.tree_of(&starting_point.old))?;
        let prompt_context = briefing::prompt_context(
            job,
            &workspace,
            &starting_point.base,
            &brief,
            &checks,
            guidance,
        )
        .await?;
        Ok(Self {
            job,
            contract,
            document,
            brief,
            starting_point,
            workspace,
            prompt_context,
            start_tree,
            old_tree,
        })
    }

    pub fn git(&self) -> &Repository {
        self.workspace.checkout.repository()
    }

    /// The checks that the repository had before the change.
    pub fn base_checks(&self) -> &[Check] {
        &self.prompt_context.checks
    }

    pub fn plan_names(&self, path: &str) -> bool {
        self.document.plan.files_to_touch.iter().any(|named| named == path)
    }

    /// Returns `tree` with `paths` put back as they were when the agent started.
    pub async fn without(&self, tree: &Oid, paths: &[String]) -> git::Result<Oid> {
        match paths {
            [] => Ok(tree.clone()),
            _ => self.workspace.checkout.overlay(tree, &self.start_tree, paths).await,
        }
    }

    /// When a file of the checkout was last written, or `None` if it is absent.
    pub fn written_at(&self, path: &str) -> Option<std::time::SystemTime> {
        self.workspace.checkout.path().join(path).symlink_metadata().ok()?.modified().ok()
    }
}
