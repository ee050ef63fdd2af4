//! Settings: the server's from a file and the environment, a repository's from its default branch.

mod dashboard;
mod environment;
#[cfg(test)]
mod references;
mod sections;
mod server;
#[cfg(test)]
mod tests;
mod window;

pub use self::{
    environment::Environment,
    sections::{EmbeddingsSettings, GiteaSettings, TelegramSettings},
    server::Config,
};
