//! How git can fail, sorted by what the caller should do about it.

use std::{io, path::Path, sync::LazyLock};

use regex::Regex;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the branch `{0}` does not exist")]
    NoSuchBranch(String),
    /// The network or the server is down. Worth a retry.
    #[error("{0}")]
    Unreachable(String),
    #[error("{0}")]
    DiskFull(String),
    /// The server said no: a refused push, a lost lease or no access.
    #[error("{0}")]
    Rejected(String),
    /// The folder holds something that a commit cannot. Whoever put it there can mend that.
    #[error("{0}")]
    Uncommittable(String),
    /// The repository was renamed mid-transfer. Nothing went astray, and a retry uses the new name.
    #[error("the repository was renamed during a transfer")]
    Renamed,
    /// A push went to another repository than the task's. People must hear of it.
    #[error("{0}")]
    Misdirected(String),
    #[error("{0}")]
    Failed(String),
}

/// A kind of error, and the lower-case messages of git, curl and git-lfs that mean it. The first
/// row that matches decides.
type Signs = (fn(String) -> Error, &'static [&'static str]);
const SIGNS: &[Signs] = &[
    // These statuses come first, so that the text of a proxy's error page does not decide.
    (
        Error::Unreachable,
        &["returned error: 5", "returned error: 408", "returned error: 429", "; http 5"],
    ),
    (
        Error::Rejected,
        &[
            "[rejected]",
            "[remote rejected]",
            "could not read username",
            "authentication failed",
            "authorization error",
            "credentials for",
            "returned error: 30",
            "returned error: 401",
            "returned error: 403",
            "returned error: 404",
            "http 401",
            "http 403",
            "http 413",
            "' not found",
        ],
    ),
    (Error::DiskFull, &["no space left", "disk quota exceeded", "out of diskspace"]),
    (
        Error::Failed,
        &[
            "ssl certificate",
            "server certificate",
            "certificate verif",
            "certificate subject",
            "x509:",
        ],
    ),
    (
        Error::Unreachable,
        &[
            "unable to access",
            "rpc failed",
            "early eof",
            "unexpected disconnect",
            "hung up unexpectedly",
            "connection refused",
            "connection reset",
            "no such host",
            "io timeout",
            "server error",
            "rate limit",
        ],
    ),
];

impl Error {
    /// Sorts the failure of `git <action>` by what it `said`.
    pub(super) fn from_git(action: &str, said: &str) -> Self {
        static NAMES: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"\B'[^'\n]*'|\S*/\S*").unwrap());
        let no_lfs =
            ["git-lfs: not found", "git-lfs: command not found", "'lfs' is not a git command"];
        if no_lfs.iter().any(|sign| said.contains(sign)) {
            return Self::Failed(
                "this repository uses Git LFS: install git-lfs where the bot runs".into(),
            );
        }
        // The name of a repository, a branch or a file may hold any of the signs.
        let lower = NAMES.replace_all(&said.to_lowercase().replace("i/o", "io"), "''").into_owned();
        let any = |signs: &[&str]| signs.iter().any(|sign| lower.contains(sign));
        let mut message = format!("git {action} failed: {}", said.trim());
        if any(&["could not read username", "authentication failed"]) {
            message.push_str("\nCheck that the bot's token is valid and may use this repository.");
        }
        match SIGNS.iter().find(|(_, signs)| any(signs)) {
            Some((kind, _)) => kind(message),
            None => Self::Failed(message),
        }
    }

    /// The same kind of error, with `context` in front.
    pub(super) fn within(mut self, context: &str) -> Self {
        if let Self::Unreachable(message)
        | Self::DiskFull(message)
        | Self::Rejected(message)
        | Self::Uncommittable(message)
        | Self::Failed(message) = &mut self
        {
            *message = format!("{context}: {message}");
        }
        self
    }

    pub(super) fn unreadable_output(action: &str) -> Self {
        Self::Failed(format!("git {action} printed something unexpected"))
    }
}

/// Names the file that an I/O error is about.
pub(super) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| {
            let is_full =
                matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded);
            (if is_full { Error::DiskFull } else { Error::Failed })(format!(
                "{}: {error}",
                path.display()
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_error_pages_do_not_decide_the_kind() {
        let unable = "fatal: unable to access 'https://git.example/acme/certificate-manager.git/':";
        for (said, kind) in [
            (format!("{unable} The requested URL returned error: 502"), "Unreachable"),
            (format!("{unable} Empty reply from server"), "Unreachable"),
            (
                format!(
                    "remote: authentication failed upstream\n{unable} The requested URL returned error: 503"
                ),
                "Unreachable",
            ),
            (
                "error: RPC failed; HTTP 502 curl 22\nTo https://git.example/x509:/a".into(),
                "Unreachable",
            ),
            ("read tcp 127.0.0.1:80: i/o timeout".into(), "Unreachable"),
            (format!("{unable} SSL certificate problem: self-signed certificate"), "Failed"),
            (format!("{unable} server certificate verification failed."), "Failed"),
            ("fatal: repository 'https://git.example/acme/app.git/' not found".into(), "Rejected"),
            ("error: invalid path 'docs/no space left, or a rate limit.md'".into(), "Failed"),
            ("fatal: couldn't write 'a': No space left on device".into(), "DiskFull"),
        ] {
            let error = format!("{:?}", Error::from_git("fetch", &said));
            assert!(error.starts_with(kind), "{error}");
        }
    }
}
