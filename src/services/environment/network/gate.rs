//! Decides where a confined session may go, and remembers where the base has gone.

use std::{
    collections::{BTreeSet, HashSet},
    sync::{Arc, Mutex},
};

use crate::{
    adapters::egress::{Connection, Rejection, Target, own_addresses},
    model::{Event, HostVisit},
    services::{environment::Requirements, store},
    support::hosts::{HostPattern, Place, with_port},
};

const MOST_LEARNED: usize = 500;
/// A run can make up any number of names, and each would be a write to the store.
const MOST_NOTED: usize = 100;

pub struct Gate {
    pub requirements: Requirements,
    /// Whether the session runs merged code, which may go anywhere but to this machine.
    pub learns: bool,
    pub seen: Mutex<Seen>,
}

#[derive(Default)]
pub struct Seen {
    noted: HashSet<(String, HostVisit)>,
    pub refused: BTreeSet<String>,
}

/// The lists that name a host.
#[derive(Clone, Copy, Default)]
struct Listed {
    by_operator: bool,
    learned: bool,
    by_maintainers: bool,
}

impl Listed {
    /// The most sensitive place that the host may lead to. `None` if it is not even looked up.
    fn reach(self) -> Option<Place> {
        let reaches = [
            (self.by_operator, Place::Local),
            (self.learned, Place::Private),
            (self.by_maintainers, Place::Public),
        ];
        reaches.into_iter().find(|(is_listed, _)| *is_listed).map(|(_, place)| place)
    }
}

impl Gate {
    pub async fn connect(self: Arc<Self>, target: Target) -> Result<Connection, Rejection> {
        let name = match target.port {
            80 | 443 if !target.host.contains(':') => target.host.clone(),
            port => with_port(&target.host, port),
        };
        let unreachable = |error: &dyn std::fmt::Display| {
            Rejection::Unreachable(format!(
                "Failed to connect to {} port {}: {error}",
                target.host, target.port
            ))
        };
        let listed = self.listed(&target).await.map_err(|it| unreachable(&it))?;
        // An unlisted name is never resolved, since the look-up alone could carry data out.
        let Some(reach) = listed.reach() else {
            let may_be_public = HostPattern::parse(&name).is_some_and(|it| it.may_be_public());
            return Err(self
                .refuse(
                    name,
                    if may_be_public { HostVisit::Unlisted } else { HostVisit::NotPublic },
                )
                .await);
        };
        let dialer = &self.requirements.node.dialer;
        let mut addresses = dialer.resolve(&target).await.map_err(|it| unreachable(&it))?;
        let own = own_addresses().map_err(|it| unreachable(&it))?;
        let resolved = addresses.len();
        addresses.retain(|address| Place::of(address.ip(), &own) <= reach);
        // The operator's proxy would pick among the addresses by itself.
        if addresses.len() < resolved && (addresses.is_empty() || dialer.has_upstream(&target)) {
            return Err(self.refuse(name, HostVisit::NotPublic).await);
        }
        if self.learns && !listed.by_operator {
            self.learn(&target).await.map_err(|it| unreachable(&it))?;
        }
        let connection =
            dialer.connect(&target, &addresses).await.map_err(|it| unreachable(&it))?;
        self.note(name, HostVisit::Reached).await;
        Ok(connection)
    }

    async fn listed(&self, Target { host, port, .. }: &Target) -> store::Result<Listed> {
        let Requirements { node, allowed_hosts, task, .. } = &self.requirements;
        let names = |list: &[HostPattern]| list.iter().any(|it| it.matches(host, *port));
        let mut listed = Listed {
            by_operator: names(&node.allowed_hosts),
            learned: self.learns,
            by_maintainers: names(allowed_hosts),
        };
        if let Some((store, id)) = task.as_ref().filter(|_| !listed.by_operator && !listed.learned)
        {
            let learned: BTreeSet<String> =
                store.note(&self.note_name()).await?.unwrap_or_default();
            listed.learned = learned.contains(&with_port(host, *port));
            if listed.reach().is_none() {
                listed.by_maintainers =
                    store.task(*id).await?.is_some_and(|it| it.hosts.allows(host, *port));
            }
        }
        Ok(listed)
    }

    /// Remembers the host before anything is downloaded from it, since a warm cache would hide it.
    async fn learn(&self, Target { host, port, .. }: &Target) -> store::Result<()> {
        let Some((store, _)) = &self.requirements.task else { return Ok(()) };
        loop {
            let read: Option<BTreeSet<String>> = store.note(&self.note_name()).await?;
            let mut hosts = read.clone().unwrap_or_default();
            let is_new = hosts.len() < MOST_LEARNED && hosts.insert(with_port(host, *port));
            if !is_new || store.swap_note(&self.note_name(), read.as_ref(), &hosts).await? {
                return Ok(());
            }
        }
    }

    fn note_name(&self) -> String {
        format!("hosts/{}", self.requirements.repo)
    }

    async fn refuse(&self, name: String, why: HostVisit) -> Rejection {
        let advice = match why {
            HostVisit::NotPublic => format!(
                "{name} is refused: it is no public host, and only the bot's operator can open it, with sandbox.allow"
            ),
            _ => format!(
                "{name} is refused: it is not among this task's hosts. A maintainer can open it with /allow {name}"
            ),
        };
        self.note(name, why).await;
        Rejection::Forbidden(advice)
    }

    async fn note(&self, host: String, visit: HostVisit) {
        // The name is the run's own choice, and is shown to people.
        let is_secret = |secret: &String| host.contains(&secret.to_lowercase());
        let parts = Vec::from_iter(self.requirements.secrets.iter().flat_map(|it| it.parts()));
        let host = if parts.iter().any(is_secret) { "redacted.invalid".into() } else { host };
        let is_new = {
            let mut seen = self.seen.lock().unwrap();
            if visit != HostVisit::Reached && seen.refused.len() < MOST_NOTED {
                seen.refused.insert(host.clone());
            }
            seen.noted.len() < MOST_NOTED && seen.noted.insert((host.clone(), visit))
        };
        if let Some((store, id)) = self.requirements.task.as_ref().filter(|_| is_new)
            && let Err(error) = store.apply(*id, vec![Event::HostVisited { host, visit }]).await
        {
            tracing::warn!("cannot record a host: {error}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_list_opens_only_its_kind_of_place() {
        let none = Listed::default();
        let maintainers = Listed { by_maintainers: true, ..none };
        let learned = Listed { learned: true, ..maintainers };
        let reaches =
            [none, maintainers, learned, Listed { by_operator: true, ..none }].map(Listed::reach);
        assert_eq!(reaches, [None, Some(Place::Public), Some(Place::Private), Some(Place::Local)]);
    }
}
