//! Makes the commit and its patches, whatever the agent committed in its own copy.

use super::Change;
use crate::{
    adapters::git::{Oid, Signer},
    engine::Halt,
    model::{File, Stop},
    support::text::{self, inert},
};

impl Change<'_> {
    /// The work as one commit on what the agent started from, for the guards to judge.
    pub(super) async fn commit_for_guards(&self) -> Result<Oid, Halt> {
        self.commit_on(&[self.footing.guarded_from()], &self.message(), None).await
    }

    /// Makes the folder a fresh clone of `tree`: what is not pushed must make nothing pass.
    pub(super) async fn stage(&self, tree: &Oid) -> Result<(), Halt> {
        let (checkout, author) = (&self.workspace.checkout, self.job.bot.identity());
        let commit = checkout
            .repository()
            .commit(tree, &[&self.footing.start], &author, &self.message(), None)
            .await?;
        Ok(checkout.stage(&commit).await?)
    }

    /// The same tree and message, as they are to be pushed.
    pub(super) async fn commit_to_push(&self) -> Result<Oid, Halt> {
        // The commits of a closed pull request may need nothing added.
        if self.tree == self.start_tree && self.footing.parents == [self.footing.start.clone()] {
            return Ok(self.footing.start.clone());
        }
        let parents: Vec<_> = self.footing.parents.iter().collect();
        self.commit_on(&parents, &self.message(), self.job.bot.config.signer.as_ref()).await
    }

    /// From `base` to `commit`. The last is `combined.patch`.
    pub(super) async fn patches(&self, base: &Oid, commit: &Oid) -> Result<Vec<File>, Halt> {
        let checkout = &self.workspace.checkout;
        let mut head = commit.clone();
        // Mail cannot carry a merge, so the whole change goes as one, under its own title.
        if checkout.repository().commits(base, commit).await?.iter().any(|it| it.parents.len() > 1)
        {
            head = self.commit_on(&[base], &self.first_message(), None).await?;
        }
        let mut files = Vec::new();
        for patch in checkout.patches(base, &head).await? {
            let content = self.job.bot.store.blobs.put(self.job.id, patch.content).await?;
            files.push(File { name: patch.name, content });
        }
        Ok(files)
    }

    async fn commit_on(
        &self,
        parents: &[&Oid],
        message: &str,
        signer: Option<&Signer>,
    ) -> Result<Oid, Halt> {
        let (git, author) = (self.workspace.checkout.repository(), self.job.bot.identity());
        git.commit(&self.tree, parents, &author, message, signer).await.map_err(
            |error| match signer {
                Some(_) => Stop::CannotSign { detail: error.to_string() }.into(),
                None => error.into(),
            },
        )
    }

    fn message(&self) -> String {
        let Some(pull) = &self.footing.pull else {
            return match self.footing.is_merge() && self.tree == self.start_tree {
                true => self.compose(&format!("Merge {}", self.footing.base), ""),
                false => self.first_message(),
            };
        };
        let subject = match (&pull.asked.merge, pull.asked.red.first()) {
            (Some((base, _)), _) => format!("Merge {base} into {}", pull.report.branch),
            (_, Some(red)) if pull.asked.points.is_empty() => {
                format!("Mend the failing check {}", red.context)
            }
            _ => "Address the review".into(),
        };
        self.compose(&subject, &text::clip(&self.account(), 2000))
    }

    fn first_message(&self) -> String {
        self.compose(&self.brief.title, &self.document.plan.summary)
    }

    /// It closes nothing, so that a closed issue never outruns its merge.
    fn compose(&self, subject: &str, body: &str) -> String {
        let subject = text::clip(&inert::plain(subject), 72).into_owned();
        let parts = [subject, inert::plain(body.trim()), format!("Refs #{}", self.job.id.issue)];
        Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty())).join("\n\n")
    }
}
