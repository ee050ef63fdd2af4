//! What the bot finds out for itself about the agent's work.

pub mod detect;
pub mod parts;
pub mod preflight;
pub mod project;
pub mod suite;
pub mod test_changes;
pub mod verify;
