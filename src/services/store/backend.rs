//! What a store is built on: ordered records, files, leases and vectors. It knows nothing of what
//! they mean, so every rule about tasks is written once for both sled and PostgreSQL.

use std::{collections::BTreeMap, time::Duration};

use async_trait::async_trait;
use jiff::Timestamp;

use super::{Notice, Result};

#[async_trait]
pub trait Backend: Send + Sync {
    async fn get(&self, key: &str) -> Result<Option<String>>;
    /// Reads a range of records in the order of their keys, as they all were at one moment.
    async fn scan(&self, scan: Scan) -> Result<Vec<(String, String)>>;
    /// Commits atomically and durably. Returns `false` if the transaction's `expect` does not hold.
    async fn commit(&self, transaction: Transaction) -> Result<bool>;
    /// Sends a notice to every node, this one too. It may get lost.
    fn announce(&self, notice: Notice);

    /// Takes the first of these leases that nobody holds.
    async fn claim(&self, names: &[String], term: Duration) -> Result<Option<Claim>>;
    /// Extends a lease. Returns `false` once another node has taken it.
    async fn renew(&self, claim: &Claim, term: Duration) -> Result<bool>;
    async fn release(&self, claim: &Claim) -> Result<()>;
    /// The names of the leases that are held.
    async fn held(&self) -> Result<Vec<String>>;

    /// Writes a file atomically: after a crash it is whole or absent.
    async fn write_file(&self, path: &str, content: Vec<u8>) -> Result<()>;
    async fn append_to_file(&self, path: &str, content: Vec<u8>) -> Result<()>;
    async fn read_file(&self, path: &str) -> Result<Option<Vec<u8>>>;
    async fn read_file_from(&self, path: &str, offset: u64) -> Result<Option<Vec<u8>>>;
    /// All files below `folder`, which ends in a slash.
    async fn files(&self, folder: &str) -> Result<Vec<Stored>>;
    async fn remove_file(&self, path: &str) -> Result<()>;
    /// Removes a file, unless it was written again after [`Self::files`] gave the time `written`.
    /// Returns whether it did.
    async fn remove_file_written_at(&self, path: &str, written: Timestamp) -> Result<bool>;

    async fn keep_vector(&self, group: u64, vector: Vector) -> Result<()>;
    /// The cosine of `asked` with each vector of the group that has the same length.
    async fn cosines(&self, group: u64, asked: &[f32]) -> Result<Vec<Cosine>>;
}

#[derive(Clone, Debug)]
pub struct Scan {
    pub from: String,
    /// The end of the range, which is not included.
    pub to: String,
    pub skip: usize,
    pub most: usize,
    pub backwards: bool,
}

impl Scan {
    /// Sorts after whatever can follow a prefix, since keys are compared by their bytes.
    const AFTER_ALL: char = char::MAX;

    pub fn of(prefix: &str) -> Self {
        Self::between(prefix, &format!("{prefix}{}", Self::AFTER_ALL))
    }

    pub fn between(from: &str, to: &str) -> Self {
        Self { from: from.into(), to: to.into(), skip: 0, most: usize::MAX, backwards: false }
    }

    pub fn at_most(self, most: usize) -> Self {
        Self { most, ..self }
    }

    pub fn after(self, key: &str) -> Self {
        Self { from: format!("{key}\u{1}"), ..self }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Transaction {
    /// The lease that this is written under. The commit fails once another node has taken it.
    pub claim: Option<Claim>,
    /// A key, and the value that it must still hold for the commit to go through.
    pub expect: Option<(String, Option<String>)>,
    /// The edits, sorted by key so that two transactions cannot deadlock.
    pub edits: BTreeMap<String, Edit>,
    pub notice: Option<Notice>,
}

#[derive(Clone, Debug)]
pub enum Edit {
    Put(String),
    Remove,
    /// Adds to a counter, which starts at zero.
    Add(i64),
}

impl Transaction {
    pub fn put(&mut self, key: String, value: &impl serde::Serialize) -> Result<()> {
        self.edits.insert(key, Edit::Put(serde_json::to_string(value)?));
        Ok(())
    }

    pub fn remove(&mut self, key: String) {
        self.edits.insert(key, Edit::Remove);
    }

    pub fn add(&mut self, key: String, amount: i64) {
        let earlier =
            if let Some(Edit::Add(earlier)) = self.edits.get(&key) { *earlier } else { 0 };
        self.edits.extend((amount != 0).then_some((key, Edit::Add(earlier + amount))));
    }
}

/// One holding of a lease. The token is never given out twice.
#[derive(Clone, Debug, PartialEq)]
pub struct Claim {
    pub name: String,
    pub token: i64,
}

#[derive(Debug)]
pub struct Stored {
    pub path: String,
    pub bytes: u64,
    pub written: Timestamp,
}

#[derive(serde::Serialize, serde::Deserialize)]
pub struct Vector {
    pub id: u64,
    /// A hash of the model and the text that the vector was made from.
    pub stamp: String,
    pub numbers: Vec<f32>,
}

#[derive(Debug)]
pub struct Cosine {
    pub id: u64,
    pub stamp: String,
    pub value: f64,
}

impl Vector {
    pub fn cosine(self, asked: &[f32]) -> Option<Cosine> {
        let value = (self.numbers.len() == asked.len()).then(|| cosine(asked, &self.numbers))?;
        Some(Cosine { id: self.id, stamp: self.stamp, value })
    }
}

pub fn cosine(a: &[f32], b: &[f32]) -> f64 {
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| f64::from(a * b)).sum::<f64>();
    dot(a, b) / (dot(a, a) * dot(b, b)).sqrt().max(f64::MIN_POSITIVE)
}
