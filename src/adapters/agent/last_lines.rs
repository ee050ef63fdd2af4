//! What the last lines of a `command` agent say of a model's API that it calls by itself.

use std::{collections::VecDeque, sync::LazyLock};

use regex::Regex;

use super::{
    Failure,
    proxy::{ADD_CREDIT, CHECK_KEY, spending_cap},
};
use crate::{
    adapters::sandbox::Stream,
    support::{classify::classify, text},
};

/// How many lines of each stream are kept. The program got over any error further up.
const KEPT: usize = 5;
const QUOTED_BYTES: usize = 300;

/// The last lines of each stream, newest first.
#[derive(Default)]
pub struct LastLines {
    stdout: VecDeque<String>,
    stderr: VecDeque<String>,
}

impl LastLines {
    pub fn push(&mut self, stream: Stream, line: &str) {
        let lines = if stream == Stream::Stdout { &mut self.stdout } else { &mut self.stderr };
        if !line.trim().is_empty() {
            lines.push_front(line.trim().into());
            lines.truncate(KEPT);
        }
    }

    /// Finds the API error, if any, behind an exit code other than 0.
    pub fn after_failure(&self) -> Option<Failure> {
        self.stderr.iter().chain(&self.stdout).find_map(|line| api_failure(line))
    }

    /// Finds an API error in the very last line, since many wrappers exit 0 after a failed call.
    pub fn after_success(&self) -> Option<Failure> {
        // Narrower than the classifier, since a good answer may well speak of rate limits.
        static API_ERROR: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(concat!(
                r#"^(?:\[?API Error\b|Invalid API key|Credit balance is too low|\{"type": ?"error""#,
                r"|Claude (?:AI )?usage limit reached|You've hit your (?:\w+ )?limit)",
            ))
            .expect("a valid pattern")
        });
        let mut last = self.stderr.front().into_iter().chain(self.stdout.front());
        let line = last.find(|line| API_ERROR.is_match(line))?;
        Some(api_failure(line).unwrap_or_else(|| Failure::Crashed {
            detail: format!("The agent exited with code 0, but ended on an error:\n{line}"),
        }))
    }
}

fn api_failure(line: &str) -> Option<Failure> {
    let words = text::clip(line, QUOTED_BYTES);
    let detail = format!("The agent said: {}.", words.trim_end_matches('.'));
    if let Some(advice) = spending_cap(line) {
        return Some(Failure::Refused { detail: detail + &advice });
    }
    match classify(line).class {
        // Google words a passing rate limit as OpenAI does a lack of credit.
        "agent.no_credit" if line.contains("gemini-api/docs/rate-limits") => {
            Some(Failure::Busy { retry_after: None, detail })
        }
        "agent.rate_limit" | "agent.overloaded" => {
            Some(Failure::Busy { retry_after: None, detail })
        }
        "agent.no_credit" => Some(Failure::Refused { detail: detail + ADD_CREDIT }),
        "agent.bad_key" => Some(Failure::Refused { detail: detail + CHECK_KEY }),
        _ => None,
    }
}
