//! Why a job ends early, and what that means for its task.

use std::{
    io::ErrorKind::{QuotaExceeded, StorageFull},
    time::Duration,
};

use jiff::Timestamp;

use crate::{
    adapters::{git, gitea},
    model::{File, Outcome, Stop},
    services::store,
    support::{
        backoff,
        text::{self, secrets::Secrets},
    },
};

#[derive(Debug)]
pub enum Halt {
    /// People must act. The file is the work so far, as a patch.
    Stop(Box<Stop>, Option<File>),
    /// A service is busy or down.
    Postpone { after: Option<Duration>, reason: String },
    /// These issues must close first.
    Behind(Vec<String>),
    /// The job was called off, or is to be started again as it is.
    Interrupted,
}

impl Halt {
    pub fn outcome(self, secrets: &Secrets, postponements: u32) -> Outcome {
        match self {
            Self::Stop(stop, patch) => {
                if let Stop::Internal { detail } = &*stop {
                    tracing::error!("{detail}");
                }
                Outcome::Stopped { stop: *stop, patch }
            }
            Self::Postpone { after, reason } => {
                let wait = backoff::delay(
                    postponements,
                    Duration::from_secs(1),
                    Duration::from_mins(15),
                    after,
                );
                tracing::warn!("postponed by {wait:.0?}: {reason}");
                let reason = text::clip(&secrets.redact(&reason), 300).into();
                Outcome::Postponed { until: Timestamp::now() + wait, reason }
            }
            Self::Behind(blockers) => Outcome::Behind { blockers },
            Self::Interrupted => Outcome::Interrupted,
        }
    }

    /// Returns the cause, if the bot or a service has failed.
    pub fn cause(&self) -> Option<&str> {
        match self {
            Self::Stop(stop, _) if let Stop::Internal { detail } = &**stop => Some(detail),
            Self::Postpone { reason, .. } => Some(reason),
            _ => None,
        }
    }

    /// Whether a run of the job's own has taken too much memory or disk.
    pub fn is_over_limit(&self) -> bool {
        matches!(self, Self::Stop(stop, _) if matches!(**stop, Stop::OverLimit(_)))
    }

    fn internal(detail: impl std::fmt::Display) -> Self {
        Stop::Internal { detail: format!("{detail:#}") }.into()
    }
}

impl From<Stop> for Halt {
    fn from(stop: Stop) -> Self {
        Self::Stop(stop.into(), None)
    }
}

impl From<gitea::Error> for Halt {
    fn from(error: gitea::Error) -> Self {
        match error.refusal() {
            Some(_) => Stop::GiteaRefused { detail: error.to_string() }.into(),
            None => Self::Postpone { after: error.retry_after(), reason: error.to_string() },
        }
    }
}

impl From<git::Error> for Halt {
    fn from(error: git::Error) -> Self {
        match error {
            git::Error::NoSuchBranch(branch) => Stop::NoSuchBranch { branch }.into(),
            git::Error::Unreachable(reason) | git::Error::DiskFull(reason) => {
                Self::Postpone { after: None, reason }
            }
            git::Error::Renamed => Self::Postpone { after: None, reason: error.to_string() },
            git::Error::Rejected(detail) => Stop::GiteaRefused { detail }.into(),
            other => Self::internal(other),
        }
    }
}

impl From<anyhow::Error> for Halt {
    fn from(error: anyhow::Error) -> Self {
        (error.downcast::<gitea::Error>().map(Self::from))
            .or_else(|error| error.downcast::<store::Error>().map(Self::from))
            .unwrap_or_else(Self::internal)
    }
}

impl From<store::Error> for Halt {
    fn from(error: store::Error) -> Self {
        match error {
            store::Error::Unavailable(reason) => Self::Postpone { after: None, reason },
            store::Error::Fenced => Self::Interrupted,
            other => Self::internal(other),
        }
    }
}

impl From<std::io::Error> for Halt {
    fn from(error: std::io::Error) -> Self {
        match error.kind() {
            StorageFull | QuotaExceeded => {
                Self::Postpone { after: None, reason: error.to_string() }
            }
            _ => Self::internal(error),
        }
    }
}
