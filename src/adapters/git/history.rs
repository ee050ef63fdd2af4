//! Lists commits, with their authors and messages.

use encoding_rs::{Encoding, UTF_8};
use git2::Sort;
use jiff::{Timestamp, tz::Offset};

use super::{Identity, Oid, Repository, Result};

#[derive(Clone, Debug)]
pub struct Commit {
    pub id: Oid,
    pub parents: Vec<Oid>,
    pub author: Identity,
    pub committer: Identity,
    /// The author date, formatted for a mail header.
    pub date: String,
    pub message: String,
}

impl Repository {
    /// The commits of `base..head`, parents first.
    pub async fn commits(&self, base: &Oid, head: &Oid) -> Result<Vec<Commit>> {
        let (base, head) = (base.raw(), head.raw());
        self.in_process(move |repository| {
            let mut walk = repository.revwalk()?;
            walk.set_sorting(Sort::TOPOLOGICAL | Sort::REVERSE)?;
            walk.push(head)?;
            walk.hide(base)?;
            walk.map(|id| Ok(describe(&repository.find_commit(id?)?))).collect()
        })
        .await
    }

    /// The newest commits that `head` contains, at most `most` of them.
    pub async fn newest_commits(&self, head: &Oid, most: usize) -> Result<Vec<Commit>> {
        let head = head.raw();
        self.in_process(move |repository| {
            let mut walk = repository.revwalk()?;
            walk.push(head)?;
            walk.take(most).map(|id| Ok(describe(&repository.find_commit(id?)?))).collect()
        })
        .await
    }
}

fn describe(commit: &git2::Commit) -> Commit {
    let identity = |signature: git2::Signature| Identity {
        name: decode(commit, signature.name_bytes()),
        email: decode(commit, signature.email_bytes()),
    };
    Commit {
        id: commit.id().into(),
        parents: commit.parent_ids().map(Oid::from).collect(),
        author: identity(commit.author()),
        committer: identity(commit.committer()),
        date: mail_date(commit.author().when()),
        message: decode(commit, commit.message_raw_bytes()).trim_end().to_owned(),
    }
}

/// Reads a name or a message in the encoding that its commit declares.
fn decode(commit: &git2::Commit, text: &[u8]) -> String {
    let label = commit.message_encoding().ok().flatten();
    let encoding = label.and_then(|label| Encoding::for_label_no_replacement(label.as_bytes()));
    // A commit that claims UTF-16 still holds bytes that git could parse.
    let encoding = encoding.filter(|it| it.is_ascii_compatible()).unwrap_or(UTF_8);
    encoding.decode_without_bom_handling(text).0.into_owned()
}

fn mail_date(time: git2::Time) -> String {
    let offset = Offset::from_seconds(time.offset_minutes() * 60).unwrap_or(Offset::UTC);
    let instant = Timestamp::from_second(time.seconds()).unwrap_or_default();
    instant
        .to_zoned_datetime(offset.to_time_zone())
        .strftime("%a, %-d %b %Y %H:%M:%S %z")
        .to_string()
}
