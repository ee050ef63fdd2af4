//! Hands a request on to the next agent while vendors are down or out of quota.

use std::{collections::BTreeMap, fmt};

use super::{Failure, Settings};

/// Appended to the prompt of a fallback agent that takes over a checkout.
pub const TAKING_OVER: &str =
    "\n\nAnother agent may have begun this work. Look at `git status` first.";

/// An agent that could not take a request, which then went to its fallback.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PassedOver {
    pub agent: String,
    pub fallback: String,
    /// A sentence that quotes the vendor, so it is untrusted text.
    pub reason: String,
    failure: Failure,
}

impl PassedOver {
    /// Returns `None` unless the vendor is at fault. The operator must fix a wrong key or model.
    pub(super) fn after(agent: &str, failure: &Failure, fallback: &str) -> Option<Self> {
        let reason = match failure {
            Failure::Busy { detail, .. } => detail,
            Failure::Refused { detail } if failure.is_out_of_credit() => detail,
            _ => return None,
        };
        Some(Self {
            agent: agent.into(),
            fallback: fallback.into(),
            reason: reason.clone(),
            failure: failure.clone(),
        })
    }
}

impl fmt::Display for PassedOver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Agent `{}` is unavailable. {}", self.agent, self.reason)
    }
}

/// The fallbacks of `name` in their order, or what is wrong with its `fallback`.
pub fn fallbacks_of<'a>(
    name: &'a str,
    agents: &'a BTreeMap<String, Settings>,
) -> Result<Vec<&'a str>, String> {
    let mut chain = vec![name];
    while let Some(next) = agents[chain[chain.len() - 1]].fallback.as_deref() {
        let is_cycle = chain.contains(&next);
        chain.push(next);
        let path = chain.join(" → ");
        if is_cycle {
            return Err(format!("goes round in a circle: {path}. Remove one `fallback`."));
        }
        if !agents.contains_key(next) {
            return Err(format!("leads to no agent: {path}. Add a section [agents.{next}]."));
        }
    }
    Ok(chain.split_off(1))
}

/// Combines the failures of all the agents tried. If any vendor may come back, the task waits.
pub fn failure_of_all(passed_over: &[PassedOver], agent: &str, failure: Failure) -> Failure {
    if passed_over.is_empty() {
        return failure;
    }
    let earlier = String::from_iter(passed_over.iter().map(|it| format!("{it}\n")));
    let all = |detail: &str| format!("{earlier}The fallback `{agent}` failed too. {detail}");
    let failures = passed_over.iter().map(|it| &it.failure).chain([&failure]);
    let waits = failures.filter_map(|failure| match failure {
        Failure::Busy { retry_after, .. } => Some(*retry_after),
        _ => None,
    });
    match (waits.min(), failure) {
        (Some(retry_after), Failure::Busy { detail, .. } | Failure::Refused { detail }) => {
            Failure::Busy { retry_after, detail: all(&detail) }
        }
        (None, Failure::Refused { detail }) => Failure::Refused { detail: all(&detail) },
        (_, Failure::Crashed { detail }) => Failure::Crashed { detail: all(&detail) },
        (_, other) => other,
    }
}
