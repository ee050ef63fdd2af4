//! The right of one node to one piece of work, for as long as it keeps renewing it.

use std::{
    sync::{Arc, Mutex, Weak},
    time::Duration,
};

use futures::FutureExt;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::{Backend, Claim, Result, Store};
use crate::support::fence::Fence;

/// A held lease, renewed in the background. Dropped without [`Lease::release`], it runs out.
#[derive(Clone)]
pub struct Lease(Arc<Held>);

struct Held {
    backend: Arc<dyn Backend>,
    claim: Claim,
    /// How long the lease lasts without renewal. `None` if there is no other node to take it.
    term: Option<Duration>,
    /// When the last renewal was asked for, so that the lease ends here before it does in the
    /// store.
    renewed: Mutex<Instant>,
    lost: CancellationToken,
}

impl Store {
    /// Takes the first of these leases that is free.
    pub async fn lease(&self, names: &[String]) -> Result<Option<Lease>> {
        let asked = Instant::now();
        let claim = self.backend.claim(names, self.term.unwrap_or_default()).await?;
        Ok(claim.map(|claim| self.hold(claim, asked)))
    }

    fn hold(&self, claim: Claim, asked: Instant) -> Lease {
        let (backend, term, lost) = (self.backend.clone(), self.term, CancellationToken::new());
        let held = Arc::new(Held { backend, claim, term, renewed: Mutex::new(asked), lost });
        if let Some(term) = term {
            tokio::spawn(keep(Arc::downgrade(&held), term, asked));
        }
        Lease(held)
    }

    /// How often to look for leases that have run out, of which no notice tells.
    pub fn heartbeat(&self) -> Option<Duration> {
        self.term.map(|term| term / 3)
    }
}

impl Lease {
    pub(super) fn claim(&self) -> &Claim {
        &self.0.claim
    }

    /// What a client asks before it writes under this lease.
    pub fn fence(&self) -> Fence {
        let (to_read, to_renew) = (self.clone(), self.clone());
        let confirm = move || {
            let lease = to_renew.clone();
            async move { lease.confirm().await }.boxed()
        };
        Fence::new(move || to_read.holds(), confirm, self.can_change_hands())
    }

    pub fn can_change_hands(&self) -> bool {
        self.0.term.is_some()
    }

    /// Whether the lease is held, by this node's clock, which also runs while the process is
    /// stopped.
    pub fn holds(&self) -> bool {
        let is_fresh = |term| self.0.renewed.lock().unwrap().elapsed() < term;
        !self.0.lost.is_cancelled() && self.0.term.is_none_or(is_fresh)
    }

    /// Renews the lease and says whether it is still held. Call it before anything irreversible.
    pub async fn confirm(&self) -> bool {
        let (Held { backend, claim, renewed, lost, .. }, asked) = (&*self.0, Instant::now());
        if let Some(term) = self.0.term.filter(|_| !lost.is_cancelled()) {
            match backend.renew(claim, term).await {
                Ok(true) => *renewed.lock().unwrap() = asked,
                Ok(false) => lost.cancel(),
                Err(error) => {
                    tracing::warn!(lease = claim.name, "cannot renew a lease: {error}");
                    return false;
                }
            }
        }
        self.holds()
    }

    /// Fires once the lease has run out, has been taken or is released.
    pub fn lost(&self) -> &CancellationToken {
        &self.0.lost
    }

    pub async fn release(&self) {
        self.0.lost.cancel();
        if let Err(error) = self.0.backend.release(&self.0.claim).await {
            tracing::warn!(lease = self.0.claim.name, "a lease is left to run out: {error}");
        }
    }
}

async fn keep(held: Weak<Held>, term: Duration, mut asked: Instant) {
    loop {
        // The wait counts from the request, as the term does, or a slow answer would use up the
        // rest.
        tokio::time::sleep_until(asked + term / 3).await;
        asked = Instant::now();
        let Some(lease) = held.upgrade().map(Lease) else { return };
        let end = *lease.0.renewed.lock().unwrap() + term;
        tokio::time::timeout_at(end, lease.confirm()).await.ok();
        if !lease.holds() {
            return lease.0.lost.cancel();
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::sleep;

    use super::*;
    use crate::services::store::FolderLock;

    const TERM: Duration = Duration::from_secs(30);

    /// Holds a lease whose claim took `delay`. sled answers at once, so only the test's clock
    /// counts.
    async fn claimed_in(delay: Duration, folder: &tempfile::TempDir) -> (Store, Lease) {
        let store = Store::embedded(FolderLock::take(folder.path()).unwrap()).unwrap();
        let (store, asked) = (Store { term: Some(TERM), ..store }, Instant::now());
        let claim = store.backend.claim(&["job".into()], TERM).await.unwrap().unwrap();
        sleep(delay).await;
        let lease = store.hold(claim, asked);
        (store, lease)
    }

    #[tokio::test(start_paused = true)]
    async fn it_is_renewed_in_time_however_slow_the_claim_was() {
        for delay in [Duration::ZERO, TERM / 2, TERM * 9 / 10] {
            let folder = tempfile::tempdir().unwrap();
            let (_, lease) = claimed_in(delay, &folder).await;
            for _ in 0..100 {
                sleep(TERM / 20).await;
                assert!(lease.holds(), "after a claim of {delay:?}");
            }
        }
    }

    #[tokio::test(start_paused = true)]
    async fn it_is_lost_at_the_first_renewal_that_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let (store, lease) = claimed_in(Duration::ZERO, &folder).await;
        store.backend.release(lease.claim()).await.unwrap();
        sleep(TERM / 2).await;
        assert!(lease.lost().is_cancelled() && !lease.holds());
    }

    #[tokio::test(start_paused = true)]
    async fn nothing_is_left_to_renew_it_once_it_is_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let (_, lease) = claimed_in(Duration::ZERO, &folder).await;
        sleep(TERM / 2).await;
        let held = Arc::downgrade(&lease.0);
        drop(lease);
        assert!(held.upgrade().is_none());
    }
}
