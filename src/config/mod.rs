//! Settings: the server's from a file and the environment, a repository's from its default branch.

mod dashboard;
mod document;
mod environment;
#[cfg(test)]
mod references;
mod repos;
pub mod repository;
mod sections;
mod server;
#[cfg(test)]
mod tests;
mod typography;
mod values;
mod window;

pub use self::{
    document::Problem,
    environment::Environment,
    repos::Repos,
    sections::{EmbeddingsSettings, GiteaSettings, TelegramSettings},
    server::Config,
};
