//! The `[verify]` table of a repository's settings.

use std::time::Duration;

use serde::Deserialize;

use crate::support::settings::{typography::unseen_in_command, values::Span};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Verify {
    pub setup: Option<String>,
    pub build: Option<String>,
    pub test: Option<String>,
    pub lint: Option<String>,
    pub known_failures: KnownFailures,
    timeout: Option<Span>,
}

/// What to do about tests that fail on the base too.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum KnownFailures {
    /// Open the pull request, and list them.
    #[default]
    Tolerate,
    Stop,
}

impl Verify {
    /// The time limit for each verify command.
    pub fn timeout(&self) -> Duration {
        self.timeout.as_ref().map_or(Duration::from_mins(15), |timeout| timeout.0)
    }

    pub(super) fn validate(&self) -> Result<(), String> {
        let Self { setup, build, test, lint, .. } = self;
        for (name, command) in [("setup", setup), ("build", build), ("test", test), ("lint", lint)]
        {
            if let Some(unseen) = command.as_deref().and_then(unseen_in_command) {
                return Err(format!(
                    "`verify.{name}` holds {unseen}, which the shell takes for a letter. Type the command anew."
                ));
            }
        }
        Ok(())
    }
}
