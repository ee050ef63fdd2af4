//! Plans, issue texts, attachments and patches: too large for a record, so each is a file.

use std::sync::{Arc, LazyLock};

use regex::bytes::Regex;
use serde::{Serialize, de::DeserializeOwned};
use sha2::{Digest, Sha256};

use super::{Backend, Error, Result, keys};
use crate::model::{BlobId, TaskId};

pub(super) const FOLDER: &str = "blobs/";

/// A blob is named by its content and never changes, so it can be written before the
/// transaction that refers to it.
#[derive(Clone)]
pub struct Blobs(pub(super) Arc<dyn Backend>);

impl Blobs {
    pub async fn put(&self, task: TaskId, content: Vec<u8>) -> Result<BlobId> {
        let id = BlobId(hex::encode(&Sha256::digest(&content)[..16]));
        self.0.write_file(&path(task, &id), content).await?;
        Ok(id)
    }

    pub async fn get(&self, task: TaskId, id: &BlobId) -> Result<Vec<u8>> {
        let path = path(task, id);
        self.0.read_file(&path).await?.ok_or_else(|| Error::Damaged(format!("{path} is missing")))
    }

    pub async fn save(&self, task: TaskId, value: &impl Serialize) -> Result<BlobId> {
        self.put(task, serde_json::to_vec(value)?).await
    }

    pub async fn load<T: DeserializeOwned>(&self, task: TaskId, id: &BlobId) -> Result<T> {
        Ok(serde_json::from_slice(&self.get(task, id).await?)?)
    }
}

/// The task and the id that [`path`] was given.
pub(super) fn parse_path(path: &str) -> Option<(TaskId, &str)> {
    let (task, id) = path.strip_prefix(FOLDER)?.split_once('/')?;
    Some((keys::task_named(task)?, id))
}

/// Whatever in `content` has the shape of a blob's id, which finds ids in any field of any type.
pub(super) fn ids_in(content: &[u8]) -> impl Iterator<Item = String> {
    static ID: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"(?-u)\b[0-9a-f]{32}\b").unwrap());
    ID.find_iter(content).map(|id| String::from_utf8_lossy(id.as_bytes()).into())
}

fn path(task: TaskId, id: &BlobId) -> String {
    format!("{FOLDER}{task}/{}", id.0)
}
