//! Small tools that know nothing of tasks, Gitea or any other layer.

pub mod backoff;
pub mod breaker;
pub mod classify;
pub mod death_pipe;
pub mod fence;
pub mod files;
pub mod heap;
pub mod hosts;
pub mod keyed_semaphore;
pub mod metrics;
pub mod money;
pub mod patterns;
pub mod recent;
pub mod settings;
pub mod templates;
pub mod text;
