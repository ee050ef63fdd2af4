//! Tasks, and the pure state machine that moves them. Nothing here does I/O or reads a clock.
//!
//! These types are the stored format: see `docs/architecture.md` before changing one.

mod actions;
mod advice;
mod base_check;
pub mod baseline;
pub mod budget;
pub mod code_review;
pub mod command;
mod effect;
mod event;
pub mod evidence;
mod hosts;
pub mod options;
pub mod past_task;
pub mod plan;
mod pull_state;
pub mod report;
pub mod review;
#[cfg(test)]
pub mod samples;
mod side_job;
mod split;
mod stage;
mod step;
mod stop;
mod task;
mod timeline;
pub mod write_up;

pub use self::{
    advice::Advice,
    base_check::{BaseCheck, BaseState, BaseVerdict},
    effect::*,
    event::*,
    hosts::{HostVisit, Hosts},
    pull_state::PullState,
    side_job::{Place, SideJob, SideKey, SideKind},
    split::{PartIssue, PartState, Source, Split},
    stage::*,
    step::step,
    stop::*,
    task::*,
    timeline::{Attempt, TimelineEvent},
};
