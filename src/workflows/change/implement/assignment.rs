//! What an implement job is given. None of it changes while the job runs.

use std::sync::Arc;

use super::starting_point::StartingPoint;
use crate::{
    adapters::{
        agent::Access,
        git::{self, Mirror, Oid, Repository},
    },
    engine::{Commits, Halt, Job, Workspace, baseline::Base},
    model::{Contract, Guidance, plan::PlanDocument},
    services::{
        checks::{detect::ByProductNames, preflight::PlannedFiles},
        context::{brief::Brief, conventions::Conventions, prompt::PromptContext},
        environment::RunEnvironment,
    },
    workflows::study::{base_checks::BaseChecks, briefing},
};

pub struct Assignment<'a> {
    pub job: &'a Job,
    pub contract: &'a Contract,
    pub document: PlanDocument,
    pub brief: Brief,
    pub starting_point: StartingPoint,
    pub workspace: Workspace,
    pub prompt_context: PromptContext,
    pub conventions: Conventions,
    /// The tree that the agent starts from.
    pub start_tree: Oid,
    /// The tree without any of the task's work.
    pub old_tree: Oid,
    pub planned_files: PlannedFiles,
    pub by_product_names: ByProductNames,
    pub base_checks: BaseChecks,
    /// The base with the checks of the parts that the plan touches, and their environment.
    pub base: Base,
    pub environment: Arc<RunEnvironment>,
    /// Whether the base's tests were still running when the job would wait no longer.
    pub is_base_slow: bool,
}

impl<'a> Assignment<'a> {
    pub async fn prepare(
        job: &'a Job,
        contract: &'a Contract,
        (document, brief): (PlanDocument, Brief),
        mirror: Mirror,
        starting_point: StartingPoint,
        guidance: Vec<Guidance>,
    ) -> Result<Self, Halt> {
        let StartingPoint { start, base: branch, old, allowed_paths, .. } = &starting_point;
        let planned = [&document.plan.files_to_touch[..], allowed_paths].concat();
        let base_checks = BaseChecks::read(job, &mirror, branch, old).await?;
        let base = base_checks.with(job, base_checks.for_change(&planned));
        let is_base_slow = job.baselines.take_over(&job.checker(), &base).await?;
        let environment = job.resolve(&base.requirements).await?;
        let workspace =
            job.workspace(Access::Writable, mirror, Commits { start, base: branch, old }).await?;
        workspace.checkout.keep_despite_ignore(document.plan.files_to_touch.clone());
        let git = workspace.checkout.repository();
        let (start_tree, old_tree) =
            tokio::try_join!(git.tree_of(&starting_point.start), git.tree_of(&starting_point.old))?;
        let prompt_context = briefing::prompt_context(
            job,
            &workspace,
            &starting_point.base,
            &brief,
            base.checks.clone(),
            guidance,
            &planned,
        )
        .await?;
        let conventions =
            Conventions::read(briefing::shelf(&workspace), &job.forge.identity()).await?;
        Ok(Self {
            job,
            contract,
            planned_files: PlannedFiles::new(&document.plan.files_to_touch),
            by_product_names: ByProductNames::among(workspace.files.iter().map(|it| &*it.path)),
            base_checks,
            base,
            environment,
            is_base_slow,
            document,
            brief,
            starting_point,
            workspace,
            prompt_context,
            conventions,
            start_tree,
            old_tree,
        })
    }

    pub fn git(&self) -> &Repository {
        self.workspace.checkout.repository()
    }

    pub fn plan_names(&self, path: &str) -> bool {
        self.planned_files.names(path)
    }

    /// Whether people could miss a new file here: the plan covers it, and it is no tool's debris.
    pub fn might_miss(&self, path: &str) -> bool {
        self.planned_files.covers(path) && !self.by_product_names.cover(path)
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
