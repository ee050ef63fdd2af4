//! The commits between two others.

use super::{Error, Identity, Oid, Repository, Result, lossy};

#[derive(Clone, Debug)]
pub struct Commit {
    pub id: Oid,
    pub parents: Vec<Oid>,
    pub author: Identity,
    pub committer: Identity,
    /// When it was written, as in a mail header.
    pub date: String,
    pub message: String,
}

impl Repository {
    /// The commits of `base..head`, parents first.
    pub async fn commits(&self, base: &Oid, head: &Oid) -> Result<Vec<Commit>> {
        let output = (self.git("rev-list"))
            .args(["--reverse", "--topo-order", "--no-commit-header", "--encoding=UTF-8"])
            .arg("--format=%x00%H%n%P%n%an%n%ae%n%cn%n%ce%n%aD%n%B")
            // Given a tree, git would list nothing and succeed.
            .arg(format!("{base}^{{commit}}..{head}^{{commit}}"))
            .run()
            .await?;
        (lossy(&output).split('\0').skip(1))
            .map(|record| parse(record).ok_or_else(|| Error::unreadable_output("rev-list")))
            .collect()
    }
}

fn parse(record: &str) -> Option<Commit> {
    let mut lines = record.splitn(8, '\n');
    let mut next = || lines.next().map(str::to_owned);
    Some(Commit {
        id: Oid::parse(next()?).ok()?,
        parents: next()?.split_whitespace().map(Oid::parse).collect::<Result<_>>().ok()?,
        author: Identity { name: next()?, email: next()? },
        committer: Identity { name: next()?, email: next()? },
        date: next()?,
        message: next()?.trim_end().to_owned(),
    })
}
