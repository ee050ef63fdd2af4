//! Runs any workflow: the worker pool, a job's budget, agent and workspace, and the outbox.

mod agents;
pub mod baseline;
mod budget;
pub mod checker;
mod disk;
mod halt;
pub mod housekeeping;
mod job;
pub mod log;
pub mod outbox;
mod runner;
pub mod worker;
mod workspace;

pub use self::{
    agents::AgentRunner,
    budget::Budgets,
    halt::Halt,
    job::{AgentAnswer, Job, Phase},
    runner::{JobRunner, TIME_TO_SAVE, Workflow},
    workspace::{Commits, Workspace, Workspaces},
};
