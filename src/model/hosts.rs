//! Where a task's confined runs have gone, and where people let them go.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::support::hosts::HostPattern;

/// Of each kind of visit. A run can make up any number of names.
const MOST_HOSTS: usize = 50;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Hosts {
    /// What `/allow` has opened.
    pub allowed: BTreeSet<String>,
    /// The latest visit to each host. A port other than 80 or 443 is part of its name.
    pub visits: BTreeMap<String, HostVisit>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum HostVisit {
    Reached,
    /// Refused, since no list names it.
    Unlisted,
    /// Refused, since only the operator can open such an address.
    NotPublic,
}

impl Hosts {
    pub fn allows(&self, host: &str, port: u16) -> bool {
        self.allowed.iter().filter_map(|it| HostPattern::parse(it)).any(|it| it.matches(host, port))
    }

    pub fn has_refusals(&self) -> bool {
        self.visits.values().any(|visit| *visit != HostVisit::Reached)
    }

    pub(super) fn visit(&mut self, host: String, visit: HostVisit) {
        if self.visits.contains_key(&host)
            || self.visits.values().filter(|it| **it == visit).count() < MOST_HOSTS
        {
            self.visits.insert(host, visit);
        }
    }

    /// Opens these hosts. Returns whether one of them had been refused for not being listed.
    pub(super) fn allow(&mut self, hosts: &[String]) -> bool {
        self.allowed.extend(hosts.iter().cloned());
        let (opened, before) = (self.clone(), self.visits.len());
        let is_opened = |name: &str| match name.rsplit_once(':') {
            Some((host, port)) => {
                port.parse().is_ok_and(|port| opened.allows(host.trim_matches(['[', ']']), port))
            }
            None => opened.allows(name, 443) || opened.allows(name, 80),
        };
        self.visits.retain(|name, visit| *visit != HostVisit::Unlisted || !is_opened(name));
        self.visits.len() < before
    }
}
