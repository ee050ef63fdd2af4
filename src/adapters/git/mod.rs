//! Everything the bot does with git: mirror, checkout, snapshot, commit, push and patches.
//!
//! libgit2 reads trees, blobs, history and diffs. The `git` program does all that writes or
//! transfers. A checkout's folder belongs to the agent, so the bot keeps its own index and objects
//! elsewhere and treats the folder as plain files.

mod address;
mod blobs;
mod branches;
mod carry;
mod changes;
mod checkout;
mod command;
mod commit;
mod conversions;
mod diff;
mod error;
mod freshness;
mod git_dir;
mod history;
mod ignored;
mod lfs;
mod libgit2;
mod log;
mod mail;
mod merge;
mod mirror;
mod patches;
mod push;
mod remote;
mod renames;
mod repository;
mod staging;
mod submodule;
mod survey;
#[cfg(test)]
mod tests;
mod touched;
mod trees;
mod working_copy;
mod worktree;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use address::PresentName;
pub use changes::{ChangeKind, FileChange, Version};
pub use checkout::Checkout;
pub use commit::Signer;
pub use diff::{FileDiff, Hunk, LineKind};
pub use error::{Error, Result};
pub use history::Commit;
pub use log::LogEntry;
pub use mail::{PatchedFile, patched_files};
pub use mirror::{Mirror, Mirrors, Source};
pub use patches::Patch;
pub use remote::Remote;
pub use repository::{Entry, Mode, Repository};
pub use touched::Touched;
pub use working_copy::copy_working_folder;
pub use worktree::Ignored;

/// The full id of a git object, SHA-1 or SHA-256.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Oid(String);

impl Oid {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The first ten digits, as Gitea shows them.
    pub fn short(&self) -> &str {
        &self.0[..10]
    }

    fn is_sha256(&self) -> bool {
        self.0.len() == 64
    }

    fn parse(output: impl AsRef<[u8]>) -> Result<Self> {
        lossy(output.as_ref().trim_ascii()).try_into()
    }
}

impl TryFrom<String> for Oid {
    type Error = Error;

    fn try_from(id: String) -> Result<Self> {
        if matches!(id.len(), 40 | 64) && id.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            Ok(Self(id.to_ascii_lowercase()))
        } else {
            Err(Error::Failed(format!("{id:?} is not the full id of a git object")))
        }
    }
}

impl fmt::Display for Oid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The author or committer of a commit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub name: String,
    pub email: String,
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// Runs `work` on a thread that may block.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::Failed(error.to_string()))?
}
