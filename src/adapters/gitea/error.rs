//! How a call to Gitea fails, and whether it is worth another try.

use std::time::Duration;

use crate::support::{backoff, breaker::Open, text};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("Gitea cannot be reached: {0}")]
    Unreachable(String),
    #[error("Gitea answered {status}: {message}")]
    Server { status: u16, message: String, retry_after: Option<Duration> },
    /// A redirect. It usually means a renamed repository, whose id still finds it.
    #[error("Gitea redirects to {0}")]
    Moved(String),
    #[error("Gitea's answer is not what its API gives: {0}")]
    Unreadable(String),
    #[error("Gitea answered {status}: {message}")]
    Refused { status: u16, message: String },
    /// The token is revoked, or the bot's account is locked. The operator can mend either.
    #[error("Gitea answered {status}: {message}")]
    TokenRefused { status: u16, message: String },
    #[error("the repository was renamed to {0} during the call")]
    Renamed(String),
    /// The call was not sent, because recent ones have failed.
    #[error("{}", .0.cause)]
    CircuitOpen(Open),
    #[error("another node may have taken this work over")]
    Fenced,
}

impl Error {
    pub(super) async fn of(response: reqwest::Response) -> Self {
        let status = response.status();
        let header = |name| super::header(&response, name);
        if status.is_redirection() {
            return Self::Moved(header("location").unwrap_or("nowhere").into());
        }
        let retry_after = backoff::retry_after(response.headers());
        let bytes = response.bytes().await.unwrap_or_default();
        let body: serde_json::Value = serde_json::from_slice(&bytes).unwrap_or_default();
        // A proxy may answer 403 or 404 while Gitea restarts. Gitea's own 403 can have no body.
        let is_a_proxys =
            body.get("message").is_none() && (status == 404 || status == 403 && !bytes.is_empty());
        let said = body["message"].as_str().filter(|said| !said.is_empty());
        let message =
            text::clip(said.or(status.canonical_reason()).unwrap_or_default(), 300).into();
        match status.as_u16() {
            status @ (408 | 429 | 500..) => Self::Server { status, message, retry_after },
            status if is_a_proxys => Self::Server { status, message, retry_after },
            status => Self::Refused { status, message },
        }
    }

    /// Takes a 403 or 404 as a refusal, even if it is not in the form of Gitea's API.
    pub(super) fn with_denials_as_refusals(self) -> Self {
        if matches!(self, Self::Server { status: 403 | 404, .. }) {
            self.into_refusal()
        } else {
            self
        }
    }

    /// Treats a server error, or no answer, as a refusal. A 429 stays, since it only asks to wait.
    pub fn into_refusal(self) -> Self {
        match self {
            Self::Server { status, message, .. } if status != 429 => {
                Self::Refused { status, message }
            }
            Self::Unreachable(message) => Self::Refused { status: 408, message },
            other => other,
        }
    }

    /// The status of a refusal, which the same call would meet again.
    pub fn refusal(&self) -> Option<u16> {
        match self {
            Self::Refused { status, .. } => Some(*status),
            _ => None,
        }
    }

    pub fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Server { retry_after, .. } => *retry_after,
            Self::CircuitOpen(open) => open.asked,
            _ => None,
        }
    }

    /// Whether Gitea refuses the account itself, whatever the call.
    pub(super) fn is_about_the_account(&self) -> bool {
        let locked = ["This account is", "You must change your password"];
        match self {
            Self::Refused { status: 403, message } => {
                locked.iter().any(|it| message.starts_with(it))
            }
            other => other.refusal() == Some(401),
        }
    }

    /// Whether other calls would likely fail too. A 500 is more often about the one call.
    pub(super) fn is_outage(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::Server { status: 408 | 429 | 502.., .. })
    }
}

impl From<Open> for Error {
    fn from(open: Open) -> Self {
        Self::CircuitOpen(open)
    }
}

impl From<reqwest::Error> for Error {
    fn from(error: reqwest::Error) -> Self {
        Self::Unreachable(anyhow::Error::new(error.without_url()).root_cause().to_string())
    }
}

/// Turns expected refusals into `None`.
pub trait OptionalResponse<T> {
    /// Returns `None` if there is no such thing.
    fn none_if_404(self) -> Result<Option<T>>;
    /// Returns `None` if there is no such thing, or the bot may not ask.
    fn none_if_denied(self) -> Result<Option<T>>;
}

impl<T> OptionalResponse<T> for Result<T> {
    fn none_if_404(self) -> Result<Option<T>> {
        unless(self, &[404])
    }

    fn none_if_denied(self) -> Result<Option<T>> {
        unless(self, &[403, 404, 405])
    }
}

fn unless<T>(result: Result<T>, statuses: &[u16]) -> Result<Option<T>> {
    match result {
        Err(Error::Refused { status, .. }) if statuses.contains(&status) => Ok(None),
        other => other.map(Some),
    }
}
