//! One folder for each thing that the bot can do.

mod answer;
mod change;
mod review;
mod study;

use std::sync::Arc;

use futures::FutureExt;

use crate::{
    adapters::{embeddings::Embeddings, git::Signer},
    engine::{Halt, Job, Workflow},
    model::{Outcome, SideKind, Stop, Work},
};

/// What the workflows use beyond their job.
pub struct Workflows {
    pub embeddings: Option<Embeddings>,
    pub signer: Option<Signer>,
}

impl Workflows {
    pub fn into_workflow(self) -> Workflow {
        let workflows = Arc::new(self);
        Arc::new(move |job| {
            let workflows = workflows.clone();
            async move { workflows.run(&job).await }.boxed()
        })
    }

    async fn run(&self, job: &Job) -> Result<Outcome, Halt> {
        let (embeddings, signer) = (self.embeddings.as_ref(), self.signer.as_ref());
        match &job.work {
            Work::Spec { guidance, .. } => change::spec::run(job, guidance, embeddings).await,
            Work::Plan(request) => change::plan::run(job, request, embeddings).await,
            Work::Implement(contract) => change::implement::run(job, contract, signer).await,
            Work::Side { draft } => {
                let detail = "a side job has lost its request".into();
                let asked = job.task.side_job.as_ref().ok_or(Stop::Internal { detail })?;
                match asked.key.kind {
                    SideKind::Answer => answer::run(job, asked).await,
                    SideKind::Review => review::run(job, asked, draft.as_ref()).await,
                    SideKind::Fix => change::fix::plan(job, asked).await,
                }
            }
        }
    }
}
