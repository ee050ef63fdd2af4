//! Lets sessions that share the machine's network take turns where their ports could collide.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A session that must be alone takes all of these permits, and any other takes one.
const ALL: u32 = 1 << 20;

/// Which other checks may run beside a session. Agents are never waited for.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Company {
    Any,
    OtherRepositories,
    None,
}

pub struct Ports {
    node: Arc<Semaphore>,
    repos: Mutex<HashMap<u64, OfRepo>>,
}

#[derive(Clone)]
struct OfRepo {
    checks: Arc<Semaphore>,
    /// Held by each session that starts the repository's own servers, whose ports are fixed.
    servers: Arc<Semaphore>,
    /// How many sessions of checks have begun.
    begun: Arc<AtomicU64>,
    /// Cloned by each session of an agent.
    agents: Arc<()>,
    /// Whether a set-up of it has left something running.
    sets_up_servers: bool,
}

/// A session's right to run, until it is dropped.
#[derive(Default)]
pub struct Turn {
    permits: Vec<OwnedSemaphorePermit>,
    _agent: Option<Arc<()>>,
    /// The count of sessions, and what it will stay at if this one is alone from start to end.
    begun: Option<(Arc<AtomicU64>, Option<u64>)>,
}

impl Turn {
    /// Whether other checks of the repository have run at the same time.
    pub fn had_company(&self) -> bool {
        self.begun.as_ref().is_some_and(|(count, alone)| Some(count.load(Relaxed)) != *alone)
    }
}

impl Default for Ports {
    fn default() -> Self {
        Self { node: Semaphore::new(ALL as usize).into(), repos: Mutex::default() }
    }
}

impl Ports {
    /// Waits for a turn. `company` is `None` for an agent's session.
    pub async fn turn(&self, repo: u64, company: Option<Company>, has_servers: bool) -> Turn {
        let (servers, checks, sets_up_servers) =
            self.with(repo, |it| (it.servers.clone(), it.checks.clone(), it.sets_up_servers));
        let mut turn = Turn::default();
        let mut wanted = Vec::from_iter((has_servers || sets_up_servers).then_some((servers, 1)));
        if let Some(company) = company {
            let all_if = |alone| if alone { ALL } else { 1 };
            wanted.push((checks, all_if(company != Company::Any)));
            wanted.push((self.node.clone(), all_if(company == Company::None)));
        }
        for (semaphore, count) in wanted {
            turn.permits.push(semaphore.acquire_many_owned(count).await.expect("nobody closes it"));
        }
        self.with(repo, |it| match company {
            None => turn._agent = Some(it.agents.clone()),
            Some(_) => {
                let (count, is_alone) =
                    (it.begun.fetch_add(1, Relaxed) + 1, Arc::strong_count(&it.begun) == 1);
                turn.begun = Some((it.begun.clone(), is_alone.then_some(count)));
            }
        });
        turn
    }

    /// Returns once no session has the repository's own servers running.
    pub async fn wait_for_servers(&self, repo: u64) {
        drop(self.with(repo, |it| it.servers.clone()).acquire_owned().await);
    }

    pub fn has_agent_at_work(&self, repo: u64) -> bool {
        self.with(repo, |it| Arc::strong_count(&it.agents) > 1)
    }

    pub fn sets_up_servers(&self, repo: u64) -> bool {
        self.with(repo, |it| it.sets_up_servers)
    }

    pub fn note_servers_of_set_up(&self, repo: u64) {
        self.with(repo, |it| it.sets_up_servers = true);
    }

    fn with<T>(&self, repo: u64, read: impl FnOnce(&mut OfRepo) -> T) -> T {
        read(self.repos.lock().unwrap().entry(repo).or_insert_with(|| OfRepo {
            checks: Semaphore::new(ALL as usize).into(),
            servers: Semaphore::new(1).into(),
            begun: Arc::default(),
            agents: Arc::default(),
            sets_up_servers: false,
        }))
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_session_waits_only_for_the_company_that_it_shuns() {
        let ports = Ports::default();
        let may_run =
            |repo, company, servers| ports.turn(repo, company, servers).now_or_never().is_some();
        let agent = ports.turn(1, None, true).await;
        assert!(ports.has_agent_at_work(1) && !ports.has_agent_at_work(2));
        assert!(may_run(1, Some(Company::None), false) && may_run(2, None, true));
        assert!(!may_run(1, Some(Company::Any), true));
        drop(agent);

        let checks = ports.turn(1, Some(Company::Any), false).await;
        assert!(!checks.had_company());
        assert!(
            ports.turn(1, Some(Company::Any), false).await.had_company() && checks.had_company()
        );
        assert!(may_run(1, Some(Company::Any), true) && may_run(1, None, false));
        assert!(may_run(2, Some(Company::OtherRepositories), false));
        assert!(!may_run(1, Some(Company::OtherRepositories), false));
        assert!(!may_run(2, Some(Company::None), false));
    }
}
