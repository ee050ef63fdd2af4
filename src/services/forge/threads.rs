//! Tells what is new in an issue since the bot last read it.

use jiff::{SignedDuration, Timestamp};
use sha2::{Digest, Sha256};

use crate::{adapters::gitea::Issue, model::TextDigest, support::text};

/// A digest of the issue's title, body and branch. Line ends are ignored, since saving an issue
/// again from a web form changes them.
pub fn text_digest(issue: &Issue) -> TextDigest {
    let parts =
        [&issue.title, &issue.body, &issue.reference].map(|part| text::unix_lines(part.trim()));
    TextDigest(hex::encode(&Sha256::digest(parts.join("\0"))[..16]))
}

/// Where to read on in a thread that was read until `time`. Gitea stamps an entry a moment before
/// others can see it.
pub fn resume_from(time: Timestamp) -> Timestamp {
    time - SignedDuration::from_secs(5)
}
