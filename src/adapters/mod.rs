//! One outside thing each. An adapter has its own settings type, and knows no task and no store.

pub mod agent;
pub mod embeddings;
pub mod git;
pub mod gitea;
pub mod sandbox;
pub mod telegram;
