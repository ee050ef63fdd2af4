//! Each agent's program, key and model.

use std::collections::BTreeMap;

use super::Report;
use crate::adapters::{
    agent::{Agent, Trial},
    sandbox::Sandbox,
};

pub async fn check(
    agents: &BTreeMap<String, Agent>,
    sandbox: Option<&Sandbox>,
    report: &mut Report,
) {
    for (name, agent) in agents {
        let part = format!("agent {name}");
        let program = match sandbox {
            Some(sandbox) => Some(agent.try_program(sandbox).await),
            None => {
                report.skipped(&format!("{part}'s program"), "the sandbox");
                None
            }
        };
        for trial in program.into_iter().chain(agent.try_api().await) {
            match trial {
                Trial::Passed(found) => report.ok(&part, &found),
                Trial::Unsure { found, fix } => report.warning(&part, &found, &fix),
                Trial::Failed { found, fix } => report.fault(&part, &found, &fix),
            }
        }
    }
}
