//! How a call to Telegram fails, and whether it is worth another try.

use teloxide_core::{ApiError, RequestError};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("Telegram cannot be reached: {0}")]
    Unreachable(String),
    #[error(
        "Telegram refuses: {0}. Check `telegram.token` and `telegram.chat_id`, and that the bot is in that chat"
    )]
    Refused(String),
}

impl From<RequestError> for Error {
    fn from(error: RequestError) -> Self {
        match error {
            RequestError::Api(ApiError::Unknown(said)) if !is_refusal(&said) => {
                Self::Unreachable(said)
            }
            RequestError::Api(_) | RequestError::MigrateToChatId(_) => {
                Self::Refused(error.to_string())
            }
            _ => Self::Unreachable(crate::support::text::clip(&error.to_string(), 300).into()),
        }
    }
}

/// Logs a refusal and lets it pass, since the same call would meet it again.
pub fn unless_refused<T>(result: Result<Option<T>>) -> Result<Option<T>> {
    if let Err(refusal @ Error::Refused(_)) = &result {
        tracing::error!("{refusal}");
        return Ok(None);
    }
    result
}

/// Whether the error is a 4xx. The library drops the status, but the description begins with its
/// name.
fn is_refusal(description: &str) -> bool {
    ["Bad Request", "Unauthorized", "Forbidden", "Not Found", "Request Entity Too Large"]
        .iter()
        .any(|name| description.starts_with(name))
}
