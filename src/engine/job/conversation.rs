//! Keeps the agent's conversation on this node while its job waits, so that it is paid for once.
//!
//! A conversation that is missing, too large or damaged only means that the agent starts afresh.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Job, Phase};
use crate::{
    adapters::agent::{CONVERSATION_FOLDERS, Conversation},
    engine::{Workspace, workspace::discard},
    model::{self, TaskId},
    services::store::Store,
};

const MOST_BYTES: u64 = 64 << 20;
/// Each file or folder counts as at least this size, which bounds their number.
const ENTRY_BYTES: u64 = 16 << 10;
/// This file is written last, so that half a copy is never used.
const RECORD: &str = "record.json";

const GO_ON: &str = "You were interrupted, and the working folder has been checked out anew. If \
    you had changed files, see which changes are still there. Go on from where you stopped, and \
    end with the answer that the task asks for.";
const TASK_NOW: &str = "The task or the code may have changed meanwhile. The task now reads:";

/// Where one job's conversation is saved, whether or not there is one.
pub struct SavedConversation<'a> {
    job: &'a Job,
    workspace: &'a Workspace,
    phase: &'static str,
    /// The whole prompt of the current run.
    prompt: &'a str,
    folder: PathBuf,
}

/// Whether the model has received the prompt of the current run.
#[derive(PartialEq)]
pub enum Prompted {
    Yes,
    No,
}

#[derive(Serialize, Deserialize)]
struct Record {
    job: u32,
    /// One job may have an author and a critic, and neither may go on from the other's words.
    #[serde(default)]
    phase: Option<String>,
    conversation: Conversation,
    /// The digest of the prompt and the commit that the model was working from.
    #[serde(rename = "heard")]
    prompt_digest: Option<String>,
}

impl<'a> SavedConversation<'a> {
    pub fn of(job: &'a Job, workspace: &'a Workspace, phase: &Phase, prompt: &'a str) -> Self {
        let folder = root(job).join(job.id.within_repo());
        Self { job, workspace, phase: phase.name, prompt, folder }
    }

    /// Copies the saved conversation into the agent's home. Returns it, with the prompt that
    /// continues it.
    pub async fn restore(&self) -> Option<(Conversation, String)> {
        let record = self.record().filter(|it| it.job == self.job.conversation)?;
        let home = self.workspace.home();
        let copied = copy_conversations(self.folder.clone(), home).await;
        copied.inspect_err(|it| tracing::warn!("cannot restore the conversation: {it}")).ok()?;
        self.job.log.line("The conversation goes on from where it was interrupted.");
        let words = if record.prompt_digest == Some(self.digest()) {
            GO_ON.into()
        } else {
            format!("{GO_ON}\n\n{TASK_NOW}\n\n{}", self.prompt)
        };
        Some((record.conversation, words))
    }

    /// Saves the conversation. If the job was cancelled, this only removes the earlier copy.
    pub async fn save(&self, conversation: &Conversation, prompted: Prompted) {
        self.remove().await;
        if is_over(&self.job.store, self.job.id, self.job.conversation).await {
            return;
        }
        let prompt_digest = (prompted == Prompted::Yes).then(|| self.digest());
        let record = Record {
            job: self.job.conversation,
            phase: Some(self.phase.into()),
            conversation: conversation.clone(),
            prompt_digest,
        };
        if let Err(error) = self.write(&record).await {
            tracing::warn!("cannot keep the conversation, so it will start afresh: {error}");
            self.remove().await;
        }
    }

    pub async fn remove(&self) {
        discard(self.folder.clone()).await;
    }

    fn record(&self) -> Option<Record> {
        Record::read(&self.folder).filter(|it| it.phase.as_ref().is_none_or(|it| it == self.phase))
    }

    async fn write(&self, record: &Record) -> io::Result<()> {
        fs::create_dir_all(&self.folder)?;
        copy_conversations(self.workspace.agents_home(), self.folder.clone()).await?;
        fs::write(self.folder.join(RECORD), serde_json::to_vec(record)?)
    }

    fn digest(&self) -> String {
        hex::encode(Sha256::digest(format!("{}\n{}", self.workspace.old, self.prompt)))
    }
}

impl Job {
    /// Saves a conversation whose last run has ended, for a job that is to go on with new words.
    pub async fn keep_conversation(
        &self,
        workspace: &Workspace,
        phase: &Phase,
        conversation: &Conversation,
    ) {
        let saved = SavedConversation::of(self, workspace, phase, "");
        if saved.record().is_none() {
            saved.save(conversation, Prompted::No).await;
        }
    }
}

impl Record {
    fn read(folder: &Path) -> Option<Self> {
        serde_json::from_slice(&fs::read(folder.join(RECORD)).ok()?).ok()
    }
}

/// Removes the conversations of jobs that were cancelled as they waited, or ended on another node.
pub async fn remove_unneeded(job: &Job) {
    let repo = job.id.repo;
    for entry in fs::read_dir(root(job)).into_iter().flatten().flatten() {
        let task = entry.file_name().to_str().and_then(|name| TaskId::in_repo(repo, name));
        if let Some((task, record)) = task.zip(Record::read(&entry.path()))
            && is_over(&job.store, task, record.job).await
        {
            discard(entry.path()).await;
        }
    }
}

/// Whether the job has ended. A failing store counts as no.
async fn is_over(store: &Store, task: TaskId, job: u32) -> bool {
    let task = store.task(task).await;
    task.is_ok_and(|task| task.and_then(|it| it.job().map(model::Job::conversation)) != Some(job))
}

/// Conversations are kept among the caches, so that the same limits of age and size apply.
fn root(job: &Job) -> PathBuf {
    job.workspaces.caches(job.id.repo).join("conversations")
}

/// Untrusted code has written to the agent's home, so no link is followed on either side.
async fn copy_conversations(from: PathBuf, to: PathBuf) -> io::Result<()> {
    let copy = move || {
        let mut bytes_left = MOST_BYTES;
        let mut paths = Vec::from_iter(fs::read_dir(&from)?.flatten().map(|it| it.path()));
        while let Some(source) = paths.pop() {
            let path = source.strip_prefix(&from).map_err(io::Error::other)?;
            let (facts, target) = (source.symlink_metadata()?, to.join(path));
            let is_wanted = CONVERSATION_FOLDERS.iter().any(|folder| {
                path.starts_with(folder) || facts.is_dir() && Path::new(folder).starts_with(path)
            });
            if !is_wanted || !(facts.is_dir() || facts.is_file()) {
                continue;
            }
            bytes_left = bytes_left.checked_sub(facts.len().max(ENTRY_BYTES)).ok_or_else(|| {
                io::Error::other(format!("it takes more than {} MiB", MOST_BYTES >> 20))
            })?;
            if target.symlink_metadata().is_ok_and(|it| !it.is_dir()) {
                fs::remove_file(&target)?;
            }
            if facts.is_dir() {
                fs::create_dir_all(&target)?;
                paths.extend(fs::read_dir(&source)?.flatten().map(|it| it.path()));
            } else {
                io::copy(&mut fs::File::open(&source)?, &mut fs::File::create_new(&target)?)?;
            }
        }
        Ok(())
    };
    tokio::task::spawn_blocking(copy).await?
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    fn write(path: PathBuf, content: &str) {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    #[tokio::test]
    async fn only_conversations_are_copied_and_no_link_is_followed() {
        let top = tempfile::tempdir().unwrap();
        let [from, to, outside] = ["from", "to", "outside"].map(|it| top.path().join(it));
        write(outside.join("sessions/secret"), "secret");
        write(from.join(".claude/projects/app/1.jsonl"), "talk");
        write(from.join(".claude/settings.json"), "hooks");
        symlink(outside.join("sessions/secret"), from.join(".claude/projects/link")).unwrap();
        symlink(&outside, from.join(".codex")).unwrap();
        fs::create_dir(&to).unwrap();
        symlink(&outside, to.join(".claude")).unwrap();

        copy_conversations(from, to.clone()).await.unwrap();
        assert_eq!(fs::read_to_string(to.join(".claude/projects/app/1.jsonl")).unwrap(), "talk");
        for path in [".claude/settings.json", ".claude/projects/link", ".codex"] {
            assert!(!to.join(path).exists(), "{path}");
        }
        assert!(!outside.join("projects").exists());
    }

    #[tokio::test]
    async fn a_conversation_that_is_too_large_is_refused() {
        let (from, to) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        fs::create_dir_all(from.path().join(".gemini/tmp")).unwrap();
        let file = fs::File::create(from.path().join(".gemini/tmp/chat")).unwrap();
        file.set_len(MOST_BYTES).unwrap();
        let error = copy_conversations(from.path().into(), to.path().into()).await.unwrap_err();
        assert_eq!(error.to_string(), "it takes more than 64 MiB");
    }
}
