//! Why a delivery failed, and whether another try could mend that.

use std::time::Duration;

use crate::{
    adapters::{gitea, telegram},
    services::store,
};

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{reason}")]
    Retryable { reason: String, after: Option<Duration> },
    #[error("{reason}")]
    Final { code: &'static str, reason: String },
}

impl Failure {
    pub fn internal(reason: impl ToString) -> Self {
        Self::Final { code: "internal", reason: reason.to_string() }
    }

    pub fn retryable(reason: impl ToString) -> Self {
        Self::Retryable { reason: reason.to_string(), after: None }
    }
}

impl From<gitea::Error> for Failure {
    fn from(error: gitea::Error) -> Self {
        match error.refusal() {
            // A revoked token can be replaced.
            None | Some(401) => {
                Self::Retryable { reason: error.to_string(), after: error.retry_after() }
            }
            Some(_) => Self::Final { code: "gitea_refused", reason: error.to_string() },
        }
    }
}

impl From<telegram::Error> for Failure {
    fn from(error: telegram::Error) -> Self {
        match error {
            telegram::Error::Unreachable(_) => Self::retryable(error),
            telegram::Error::Refused(_) => {
                Self::Final { code: "telegram_refused", reason: error.to_string() }
            }
        }
    }
}

impl From<store::Error> for Failure {
    fn from(error: store::Error) -> Self {
        match error {
            store::Error::Unavailable(_) | store::Error::Fenced => Self::retryable(error),
            _ => Self::Final { code: error.code(), reason: error.to_string() },
        }
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        (error.downcast::<Self>())
            .or_else(|error| error.downcast::<gitea::Error>().map(Self::from))
            .or_else(|error| error.downcast::<telegram::Error>().map(Self::from))
            .or_else(|error| error.downcast::<store::Error>().map(Self::from))
            .unwrap_or_else(|error| Self::internal(format!("{error:#}")))
    }
}
