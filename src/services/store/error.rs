//! How the store fails, and whether it is worth another try.

use super::FORMAT;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The disk is full, or the database is down. Only this error is worth another try.
    #[error("{0}")]
    Unavailable(String),
    #[error("another samovar uses this data folder. Stop it, or give this one its own `data_dir`")]
    InUse,
    #[error(
        "the data is of format {0}, from a newer samovar than this one, which reads format {FORMAT}. Upgrade samovar"
    )]
    Newer(u32),
    #[error("another node has taken this work over")]
    Fenced,
    #[error("{0}")]
    Refused(String),
    #[error("stored data is damaged: {0}")]
    Damaged(String),
}

impl Error {
    pub fn is_retryable(&self) -> bool {
        matches!(self, Self::Unavailable(_))
    }

    pub fn code(&self) -> &'static str {
        match self {
            Self::Unavailable(_) | Self::Fenced => "store_unavailable",
            Self::InUse => "store_in_use",
            Self::Newer(_) => "store_newer",
            Self::Refused(_) => "store_refused",
            Self::Damaged(_) => "store_damaged",
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Unavailable(format!("the data folder failed: {error}"))
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}
