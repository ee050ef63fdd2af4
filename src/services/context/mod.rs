//! What the agent is told.

mod attachments;
pub mod brief;
pub mod map;
pub mod memory;
pub mod prompt;
pub mod reality;
pub mod requests;
