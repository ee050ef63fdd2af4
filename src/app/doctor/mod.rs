//! `samovar doctor`: tries every outside part, and names the fix for each fault.
//!
//! It runs beside a server or without one, leaves nothing changed, and makes no paid call.

mod agents;
mod connection;
mod in_force;
mod machine;
mod people;
mod report;
mod repositories;
mod server;
mod state;
mod telegram;
mod webhooks;

use std::{path::Path, process::ExitCode};

pub use self::connection::is_loopback;
use self::{report::Report, server::Server};
use super::secrets;
use crate::app::config::{Config, Environment};

pub async fn run(file: Option<&Path>) -> ExitCode {
    let (environment, mut report) = (Environment::of_process(), Report::default());
    match Config::load(file, &environment) {
        Ok(config) => examine(&config, &environment, &mut report).await,
        Err(problem) => {
            report.mistake("settings", &problem.to_string(), "Correct it there.");
            report.skipped("the rest", "the settings");
        }
    }
    report.close()
}

async fn examine(config: &Config, environment: &Environment, report: &mut Report) {
    let agents = config.build_agents(environment);
    let server = Server::find(config).await;
    let generated = Vec::from_iter(server.admin_token.iter().chain(&server.webhook_secret));
    report.mask(secrets::all(config, agents.iter().flat_map(|all| all.values()), &generated));

    report.ok("settings", "they are valid");
    for warning in &config.warnings {
        report.warning("settings", warning, "Rename or unset the variable.");
    }
    server.check(report).await;
    state::check(config, &server, report).await;
    machine::disk(&config.data_dir, report);
    let has_git = machine::git(report).await;
    machine::installer(config, report).await;
    let sandbox = machine::sandbox(config, report).await;
    match &agents {
        Ok(agents) => agents::check(agents, sandbox.as_ref(), report).await,
        Err(error) => report.mistake("agents", &format!("{error:#}"), "Correct that setting."),
    }
    telegram::check(config.telegram.as_ref().map(|it| &it.client), report).await;

    let Some((gitea, me)) = connection::check(&config.gitea, report).await else {
        return report.skipped("repositories and webhooks", "the connection to Gitea");
    };
    people::operators(config.operators.as_deref(), &gitea, report).await;
    let usable = repositories::check(config, &gitea, &me, has_git, report).await;
    webhooks::check(config, &gitea, &server, &usable, report).await;
}
