//! One module for each outside system. An adapter has its own settings, and knows no task or store.

pub mod agent;
pub mod egress;
pub mod embeddings;
pub mod git;
pub mod gitea;
pub mod packages;
pub mod sandbox;
pub mod telegram;
