//! An open pull request, and the further work that is asked of it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Contract, Guidance};

/// How many repairs in a row the bot starts before it asks.
pub const MOST_REPAIRS: u32 = 2;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Review {
    /// The approved plan that the pull request carries out.
    pub contract: Contract,
    /// Requests that wait their turn.
    pub waiting: Vec<Request>,
    /// Requests that the current job is for.
    pub taken: Vec<Request>,
    /// Requests that a job failed at.
    pub set_aside: Vec<Request>,
    /// How many CI repairs were started since CI last passed or a person last asked for anything.
    pub repairs: u32,
    /// The commit status contexts that those repairs were for.
    pub red: BTreeSet<String>,
    /// The head commit and the failing contexts of the CI failure that was last acted on.
    pub red_head: Option<(String, BTreeSet<String>)>,
    /// The head commit of the merge conflict that was last acted on.
    pub conflicting_head: Option<String>,
    /// The work of follow-ups that were cut short, each with the first request that it is for.
    #[serde(default)]
    pub unfinished: Vec<(Request, Contract)>,
    /// The closed pull requests on which some of the requests were made.
    #[serde(default)]
    pub earlier_pulls: Vec<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Request {
    /// A review that asks for changes. The job reads its comments from Gitea.
    Review {
        id: u64,
        by: String,
    },
    Revise(Guidance),
    Repair,
    /// Brings the branch up to date with its base. `by` is `None` if a conflict caused the request.
    Rebase {
        by: Option<String>,
    },
}

/// The CI results and conflicts of a pull request's head commit.
#[derive(Clone, Debug)]
pub struct HeadStatus {
    pub pull: u64,
    pub head: String,
    /// The contexts of the commit statuses that failed.
    pub failed: Vec<String>,
    pub passed: Vec<String>,
    /// Whether the head conflicts with the base. `None` if that could not be found out.
    pub conflicts: Option<bool>,
}

/// One thing that a reviewer asks, and what the agent says to it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub by: String,
    /// The id of an inline comment.
    pub comment: Option<u64>,
    pub path: Option<String>,
    pub line: Option<u64>,
    /// Whether `line` refers to the code before the change.
    pub on_old_code: bool,
    pub hunk: String,
    pub text: String,
    /// What was said before it on the same line, and is no point itself.
    #[serde(default)]
    pub earlier: Vec<Guidance>,
    /// The id of a review's timeline entry, which holds the attachments of its summary.
    #[serde(default)]
    pub entry: Option<u64>,
    pub answer: Option<String>,
}

/// A commit status that failed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FailedStatus {
    pub context: String,
    pub description: String,
    /// The hint and the excerpt of its log, where Gitea offers one.
    pub log: Option<(String, String)>,
}

/// What one follow-up was about.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FollowUp {
    pub points: Vec<Point>,
    pub red: Vec<FailedStatus>,
    /// The base branch, if it was to be merged in, and the files that conflict.
    pub merge: Option<(String, Vec<String>)>,
    /// The conflicting files in which git had to pick one side, and which the agent left that way.
    pub unchanged: Vec<String>,
    /// What the agent said beyond its answers.
    pub account: String,
    /// Whether it changed only the pull request's title or description.
    #[serde(default)]
    pub reworded: bool,
}

impl Review {
    pub fn of(contract: Contract) -> Self {
        let (waiting, taken, set_aside) = Default::default();
        Self {
            contract,
            waiting,
            taken,
            set_aside,
            repairs: 0,
            red: BTreeSet::new(),
            red_head: None,
            conflicting_head: None,
            unfinished: Vec::new(),
            earlier_pulls: Vec::new(),
        }
    }

    /// Takes the oldest waiting request, with all that fit into the same commit. Gives the contract
    /// for their job, with any work that was already done for them.
    pub fn take_next(&mut self) -> Option<Contract> {
        let is_rebase = self.waiting.first()?.is_rebase();
        self.set_aside.append(&mut self.taken);
        for list in [&mut self.set_aside, &mut self.waiting] {
            self.taken.extend(list.extract_if(.., |request| request.is_rebase() == is_rebase));
        }
        let mut contract = self.contract.clone();
        for (request, begun) in self.unfinished.extract_if(.., |it| it.0.is_rebase() == is_rebase) {
            if self.taken.contains(&request) {
                let Contract { checkpoint, kept, last_job, .. } = begun;
                contract = Contract { checkpoint, kept, last_job, ..contract };
            }
        }
        Some(contract)
    }

    /// Keeps the work that `contract` holds until the taken requests have their next turn.
    pub fn keep_work(&mut self, contract: &Contract) {
        let contract = Contract { verify_only: false, given_up: None, ..contract.clone() };
        self.unfinished.extend(self.taken.first().map(|first| (first.clone(), contract)));
    }

    /// What remains to be done once the pull request `number` is closed, if anything. CI and
    /// conflicts are looked at anew when there is one again.
    pub fn closed(self, number: u64) -> Option<Self> {
        let still_holds = |request: &Request| request.by().is_some() && !request.is_rebase();
        let mut rest = Self {
            waiting: [self.set_aside, self.taken, self.waiting].concat(),
            unfinished: self.unfinished,
            earlier_pulls: self.earlier_pulls,
            ..Self::of(self.contract)
        };
        rest.waiting.retain(still_holds);
        rest.unfinished.retain(|(request, _)| !request.is_rebase());
        rest.earlier_pulls.retain(|earlier| *earlier != number);
        rest.earlier_pulls.push(number);
        (!rest.waiting.is_empty()).then_some(rest)
    }
}

impl Request {
    pub fn is_rebase(&self) -> bool {
        matches!(self, Self::Rebase { .. })
    }

    pub fn by(&self) -> Option<&str> {
        match self {
            Self::Review { by, .. } | Self::Revise(Guidance { by, .. }) => Some(by),
            Self::Rebase { by } => by.as_deref(),
            Self::Repair => None,
        }
    }
}
