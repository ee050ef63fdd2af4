//! Tasks, and the pure state machine that moves them. Nothing here does I/O or reads a clock.
//!
//! These types are the stored format: see `docs/architecture.md` before changing one.

pub mod budget;
pub mod command;
mod effect;
pub mod episode;
mod event;
pub mod evidence;
mod happening;
pub mod options;
pub mod plan;
mod pull_state;
pub mod report;
pub mod review;
mod stage;
mod step;
mod stop;
mod task;

pub use self::{
    effect::*,
    event::*,
    happening::{Attempt, Happening},
    pull_state::PullState,
    stage::*,
    step::step,
    stop::*,
    task::*,
};
