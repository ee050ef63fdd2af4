//! What the agent is told.

mod attachments;
pub mod brief;
pub mod conventions;
pub mod guides;
pub mod line_thread;
mod linked;
pub mod map;
pub mod memory;
pub mod prompt;
pub mod reality;
pub mod remarks;
pub mod requests;
pub mod sources;
