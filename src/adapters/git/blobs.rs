//! Reads many blobs through one git process.

use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, BufReader},
    process::ChildStdout,
};

use super::{
    Error, Oid, Repository, Result,
    command::{Git, Running},
    error::At,
    lossy,
};

/// The contents of blobs, one at a time, in the order asked for.
pub struct Blobs {
    output: BufReader<ChildStdout>,
    remaining: usize,
    repository: Repository,
    _process: Running,
}

impl Repository {
    pub fn blobs<'a>(&self, ids: impl IntoIterator<Item = &'a Oid>) -> Result<Blobs> {
        let (git, remaining) = self.cat_file("--batch", ids);
        let mut process = git.spawn()?;
        let output = process.child.stdout.take().expect("git's output is piped");
        let output = BufReader::with_capacity(1 << 16, output);
        Ok(Blobs { output, remaining, repository: self.clone(), _process: process })
    }

    /// The size of each blob in bytes.
    pub async fn sizes<'a>(&self, ids: impl IntoIterator<Item = &'a Oid>) -> Result<Vec<u64>> {
        let (git, _) = self.cat_file("--batch-check", ids);
        lossy(&git.run().await?).lines().map(|line| Ok(parse_header(line)?.1)).collect()
    }

    fn cat_file<'a>(&self, mode: &str, ids: impl IntoIterator<Item = &'a Oid>) -> (Git, usize) {
        let lines: Vec<_> = ids.into_iter().map(|id| format!("{id}\n")).collect();
        (self.git("cat-file").args([mode, "--buffer"]).input(lines.concat()), lines.len())
    }
}

impl Blobs {
    pub async fn next(&mut self) -> Result<Option<(Oid, Vec<u8>)>> {
        let Some(remaining) = self.remaining.checked_sub(1) else { return Ok(None) };
        self.remaining = remaining;
        let dir = self.repository.git_dir();
        let mut header = String::new();
        self.output.read_line(&mut header).await.at(dir)?;
        let (id, size) = parse_header(&header)?;
        let mut content = vec![0; size as usize + 1];
        self.output.read_exact(&mut content).await.at(dir)?;
        content.pop();
        Ok(Some((id, content)))
    }
}

/// Reads `<id> <type> <size>`.
fn parse_header(line: &str) -> Result<(Oid, u64)> {
    let fields: Vec<_> = line.split_ascii_whitespace().collect();
    match fields[..] {
        [id, _, size] if let Ok(size) = size.parse() => Ok((Oid::parse(id)?, size)),
        [id, "missing"] => Err(Error::Failed(format!("the object {id} is missing"))),
        _ => Err(Error::unreadable_output("cat-file")),
    }
}
