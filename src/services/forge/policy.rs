//! What the operator allows: which repositories are served, and what a command may ask for.

use super::{Defaults, Repos};
use crate::{
    model::{
        budget::Ceilings,
        command::{Command, Mistake},
        options::{Flow, Options},
    },
    services::repo_settings::RepoSettings,
    support::settings::Problem,
};

pub struct Policy {
    pub repos: Repos,
    pub ceilings: Ceilings,
    /// The names of the server's agents.
    pub agents: Vec<String>,
    pub defaults: Defaults,
    /// The logins that may pause the server and run the night, if the settings name them.
    pub operators: Option<Vec<String>>,
}

impl Policy {
    /// Whether `login` is among the `operators`. `None` when the settings name none.
    pub fn is_operator(&self, login: &str) -> Option<bool> {
        Some(self.operators.as_ref()?.iter().any(|name| name.eq_ignore_ascii_case(login)))
    }

    /// Refuses a command that the server's or the repository's settings do not allow.
    pub fn check_command(
        &self,
        settings: Option<&RepoSettings>,
        problem: Option<&Problem>,
        command: Command,
    ) -> Result<Command, Mistake> {
        let (ceilings, agents) = (self.ceilings, &self.agents);
        let allows_direct = settings.is_some_and(|it| it.flow == Flow::Direct);
        Err(match (&command, problem) {
            (
                Command::Approve { .. }
                | Command::Assent
                | Command::Revise { .. }
                | Command::Fix { .. }
                | Command::Split { .. }
                | Command::Set(..),
                Some(problem),
            ) => Mistake::BrokenSettings { detail: problem.to_string() },
            (Command::Set(budget, options), _)
                if budget.exceeds(ceilings) || options.max_turns > Some(ceilings.turns) =>
            {
                Mistake::AboveCeiling { ceilings }
            }
            (Command::Set(_, Options { agent: Some(agent), .. }), _) if !agents.contains(agent) => {
                Mistake::NoSuchAgent { agents: agents.clone() }
            }
            (Command::Set(_, Options { flow: Some(Flow::Direct), .. }), _) if !allows_direct => {
                Mistake::DirectNotAllowed
            }
            _ => return Ok(command),
        })
    }
}
