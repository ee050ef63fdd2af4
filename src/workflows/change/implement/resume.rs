//! Takes up the work so far, and tells the agent what has become of it.

use serde_json::json;

use super::{Change, checkpoint::unless_damaged};
use crate::{engine::Halt, services::context::prompt::Prompt, support::templates};

impl Change<'_> {
    /// Sets `tree` to the checkpoint's work on top of the start, and decides whether the agent is
    /// needed before the checks.
    pub(super) async fn resume(&mut self) -> Result<(), Halt> {
        let (footing, progress) = (&self.footing, &mut self.progress);
        if let Some(closed) = &footing.closed {
            if self.contract.checkpoint.is_none() {
                progress.finished = closed.carries_out(self.contract);
            }
            progress.finished &= closed.conflicts.is_empty() || progress.difference.is_some();
        } else if footing.is_merge() && footing.conflicts().is_empty() {
            // A clean merge needs the agent only if a check fails.
            progress.finished |= progress.feedback.is_none();
        }

        let Some(blob) = progress.difference.clone() else { return Ok(()) };
        let stored = self.job.bot.store.blobs.get(self.job.id, &blob).await;
        let Some(difference) = unless_damaged(stored)? else {
            progress.finished = false;
            return Ok(());
        };
        match self.workspace.checkout.apply(&self.start_tree, difference).await? {
            Some(applied) => {
                (self.tree, self.saved_tree) = (applied.tree.clone(), applied.tree);
                progress.finished &= applied.conflicts.is_empty();
                progress.conflicts.retain(|path| !applied.conflicts.contains(path));
                progress.conflicts.extend(applied.conflicts);
            }
            None => (progress.unapplied, progress.finished) = (Some(blob), false),
        }
        Ok(())
    }

    /// Adds what the agent could not tell from the folder.
    pub(super) async fn explain_work(&self, prompt: &mut Prompt) -> Result<(), Halt> {
        let mut patch = None;
        if let Some(blob) = &self.progress.unapplied {
            let stored = self.job.bot.store.blobs.get(self.job.id, blob).await;
            if let Some(difference) = unless_damaged(stored)? {
                let file = patch.insert(self.workspace.issue_files().join("earlier-work.patch"));
                tokio::fs::write(file, difference).await?;
            }
        }
        let closed = self.footing.closed.as_ref();
        let conflicts = closed.iter().flat_map(|it| &it.conflicts).chain(&self.progress.conflicts);
        let context = json!({
            "closed_pull": closed.map(|it| it.number),
            "conflicts": Vec::from_iter(conflicts),
            "patch": patch,
            "refused": self.progress.refused,
        });
        let explanation = templates::render("prompts/earlier-work.md", &context);
        if !explanation.is_empty() {
            for text in prompt.follow_up.iter_mut().chain([&mut prompt.whole]) {
                text.extend(["\n\n", &explanation]);
            }
        }
        Ok(())
    }
}
