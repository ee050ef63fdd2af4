//! What one run has cost so far: the higher of what was metered and what the agent reports.

use tokio::sync::watch;

use crate::support::money::Usd;

#[derive(Clone)]
pub struct Spending {
    /// The cost of the whole request, which may include a run of each fallback.
    request: watch::Sender<Usd>,
    earlier_runs: Usd,
    limit: Usd,
}

impl Spending {
    pub fn new(request: watch::Sender<Usd>, limit: Usd) -> Self {
        request.send_if_modified(|total| std::mem::take(total) != Usd::ZERO);
        Self { request, earlier_runs: Usd::ZERO, limit }
    }

    /// Counts a further run on top of this one, within the same limit.
    pub fn next_run(&self) -> Self {
        Self { earlier_runs: self.of_request(), ..self.clone() }
    }

    /// Raises this run's cost to `amount`. Each source gives a total, so nothing is counted twice.
    pub fn at_least(&self, amount: Usd) {
        let amount = self.earlier_runs + amount;
        self.request.send_if_modified(|total| {
            let grew = amount > *total;
            *total = amount.max(*total);
            grew
        });
    }

    pub fn total(&self) -> Usd {
        self.of_request().saturating_sub(self.earlier_runs)
    }

    pub fn of_request(&self) -> Usd {
        *self.request.borrow()
    }

    /// What this run had to spend when it began.
    pub fn allowance(&self) -> Usd {
        self.limit.saturating_sub(self.earlier_runs)
    }

    pub fn is_exhausted(&self) -> bool {
        self.of_request() >= self.limit
    }

    pub async fn exhausted(&self) {
        // This fails only without a sender, and `self` is one.
        let _ = self.request.subscribe().wait_for(|total| *total >= self.limit).await;
    }
}
