//! Reads the server's settings from a file and the environment, into each part's own type.

mod dashboard;
mod defaults;
mod environment;
#[cfg(test)]
mod references;
mod repo_secrets;
mod runs;
mod sections;
mod server;
#[cfg(test)]
mod tests;

pub use self::{
    environment::Environment,
    server::{Config, DEFAULT_FILE},
};
