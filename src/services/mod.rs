//! Services: each is one capability, built on the adapters. None of them starts work by itself.

pub mod checks;
pub mod context;
pub mod environment;
pub mod forge;
pub mod night;
pub mod notifier;
pub mod repo_settings;
pub mod store;
