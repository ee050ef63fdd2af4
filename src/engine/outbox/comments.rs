//! Posts each comment once, and keeps the one status comment up to date.

use serde_json::json;

use super::{
    Failure, Outbox,
    forms::{self, Text, WHOLE_TEXT},
    wording,
};
use crate::{
    adapters::gitea::{self, Comment, OptionalResponse, RepoApi},
    model::{File, TaskId},
    services::forge::marker::Marker,
    support::templates,
};

pub struct Comments<'a> {
    pub outbox: &'a Outbox,
    pub repo: RepoApi<'a>,
    pub task: TaskId,
    /// Whether this is the last try, on which what fails is given up or sent another way.
    pub last_try: bool,
}

impl Comments<'_> {
    /// Posts the comment, unless it exists already. A shortened one gets its whole text attached.
    pub async fn post(
        &self,
        thread: u64,
        marker: &Marker<'_>,
        text: &Text,
        files: &[File],
    ) -> anyhow::Result<Comment> {
        let mut comment = match self.find(thread, marker).await? {
            Some(comment) => comment,
            None => {
                let send = |form: String, _| async move {
                    self.repo.issue(thread).comment(&self.body(marker, &form)).await
                };
                text.offer(marker.kind, self.last_try, send).await?
            }
        };
        if forms::is_shortened(&comment.body) {
            let whole = self.outbox.secrets.redact(&text.whole).into_bytes();
            if let Some(refusal) = self.upload(&comment, WHOLE_TEXT, whole).await? {
                match self.show_whole(comment.id, marker, text).await? {
                    Some(body) => comment.body = body,
                    None => self.admit_missing(&mut comment, WHOLE_TEXT, &refusal).await?,
                }
            }
        }
        self.attach_files(&mut comment, files).await?;
        Ok(comment)
    }

    /// Posts a plan that awaits approval, and returns the comment's id. The marker is what makes it
    /// approvable, so a shortened plan gets the marker only once the whole is attached.
    pub async fn post_plan(
        &self,
        plan: u32,
        marker: &Marker<'_>,
        text: &Text,
    ) -> anyhow::Result<u64> {
        let (thread, unfinished) = (self.task.issue, &Marker { kind: "notice", ..*marker });
        if let Some(comment) = self.find(thread, marker).await? {
            return Ok(comment.id);
        }
        let send = |form: String, is_complete| async move {
            let body = self.body(if is_complete { marker } else { unfinished }, &form);
            let earlier = if is_complete { None } else { self.find(thread, unfinished).await? };
            let comment = match earlier {
                Some(it) => self.repo.edit_comment(it.id, &body).await.map(|()| it)?,
                None => self.repo.issue(thread).comment(&body).await?,
            };
            Ok((comment, (!is_complete).then_some(form)))
        };
        let (comment, shortened) = text.offer(marker.kind, self.last_try, send).await?;
        let Some(form) = shortened else { return Ok(comment.id) };

        let whole = self.outbox.secrets.redact(&text.whole).into_bytes();
        let kilobytes = whole.len().div_ceil(1000);
        if let Some(refusal) = self.upload(&comment, WHOLE_TEXT, whole).await? {
            if self.show_whole(comment.id, marker, text).await?.is_some() {
                return Ok(comment.id);
            }
            let reason = format!("plan {plan} could not be attached: {refusal}");
            let notice = wording::notice(
                json!({"message": "plan_not_shown", "plan": plan, "detail": refusal.to_string(), "kilobytes": kilobytes}),
            );
            self.repo.edit_comment(comment.id, &self.body(unfinished, &notice)).await?;
            return Err(Failure::Final { code: "gitea_refused", reason }.into());
        }
        self.repo.edit_comment(comment.id, &self.body(marker, &form)).await?;
        Ok(comment.id)
    }

    /// Gives a posted plan a new text under its old marker. A plan that is shortened gets its new
    /// attachment first, so that the whole of it can be read at every moment.
    pub async fn edit_plan(&self, id: u64, text: &Text) -> gitea::Result<()> {
        let comment = self.repo.comment(id).await?;
        let Some(marker) = &Marker::of(&comment.body) else { return Ok(()) };
        let old_body = &comment.body;
        let edit = |form: String, _| async move {
            let body = self.body(marker, &form);
            if body == *old_body { Ok(()) } else { self.repo.edit_comment(id, &body).await }
        };
        let outdated = Vec::from_iter(comment.assets.iter().filter(|it| it.name == WHOLE_TEXT));
        if outdated.is_empty() && text.fits() {
            return edit(text.whole.clone(), true).await;
        }
        self.repo.attach(id, WHOLE_TEXT, self.outbox.secrets.redact(&text.whole).into()).await?;
        for asset in outdated {
            self.repo.detach(id, asset.id).await.none_if_404()?;
        }
        text.offer(marker.kind, self.last_try, edit).await
    }

    /// Puts the whole text into a shortened comment, for when it cannot be attached. Returns the
    /// new body, or `None` if the text is too long or is refused.
    async fn show_whole(
        &self,
        comment: u64,
        marker: &Marker<'_>,
        text: &Text,
    ) -> gitea::Result<Option<String>> {
        if text.whole.len() > forms::LONGEST {
            return Ok(None);
        }
        let body = self.body(marker, &text.whole);
        match self.repo.edit_comment(comment, &body).await {
            Err(error) if forms::may_be_about_text(&error, self.last_try) => Ok(None),
            edited => edited.map(|()| Some(body)),
        }
    }

    /// Posts or updates the comment that holds a pull request's patches. `text` names the commit,
    /// so a different text means that the attachments are outdated.
    pub async fn show_patches(
        &self,
        pull: u64,
        text: String,
        files: &[File],
    ) -> anyhow::Result<()> {
        let marker = Marker { kind: "patches", id: &pull.to_string() };
        let Some(mut comment) = self.find(pull, &marker).await? else {
            return self.post(pull, &marker, &text.into(), files).await.map(drop);
        };
        let body = self.body(&marker, &text);
        if comment.body != body {
            for outdated in comment.assets.drain(..) {
                self.repo.detach(comment.id, outdated.id).await.none_if_404()?;
            }
            self.repo.edit_comment(comment.id, &body).await?;
            comment.body = body;
        }
        self.attach_files(&mut comment, files).await
    }

    pub async fn attach_text(
        &self,
        comment: &mut Comment,
        name: &str,
        text: &str,
    ) -> gitea::Result<()> {
        match self.upload(comment, name, self.outbox.secrets.redact(text).into()).await? {
            Some(refusal) => self.admit_missing(comment, name, &refusal).await,
            None => Ok(()),
        }
    }

    async fn attach_files(&self, comment: &mut Comment, files: &[File]) -> anyhow::Result<()> {
        for file in files {
            let content = self.outbox.store.blobs.get(self.task, &file.content).await?;
            if let Some(refusal) = self.upload(comment, &file.name, content).await? {
                return Ok(self.admit_missing(comment, &file.name, &refusal).await?);
            }
        }
        Ok(())
    }

    /// Attaches a file, unless the comment has it. Returns Gitea's refusal if a retry would not
    /// help.
    async fn upload(
        &self,
        comment: &Comment,
        name: &str,
        content: Vec<u8>,
    ) -> gitea::Result<Option<gitea::Error>> {
        if comment.assets.iter().any(|asset| asset.name == name) {
            return Ok(None);
        }
        let attached = self.repo.attach(comment.id, name, content).await;
        match attached.map_err(|error| if self.last_try { error.into_refusal() } else { error }) {
            Err(error) if error.refusal().is_some_and(|status| status != 401) => Ok(Some(error)),
            attached => attached.map(|()| None),
        }
    }

    /// Adds a warning that an attachment is missing, so that the comment does not promise it.
    async fn admit_missing(
        &self,
        comment: &mut Comment,
        name: &str,
        refusal: &gitea::Error,
    ) -> gitea::Result<()> {
        let context =
            json!({"name": name, "is_text": name.ends_with(".md"), "detail": refusal.to_string()});
        let warning =
            self.outbox.secrets.redact(&templates::render("comments/not-attached.md", &context));
        if !comment.body.contains(&warning) {
            comment.body = format!("{warning}\n\n{}", comment.body);
            self.repo.edit_comment(comment.id, &comment.body).await?;
        }
        Ok(())
    }

    pub async fn show_status(&self, text: &str) -> gitea::Result<()> {
        let marker = Marker { kind: "status", id: &self.task.issue.to_string() };
        let (body, known) = (self.body(&marker, text), &self.outbox.forge.own_comments);
        let post = async || Ok(self.repo.issue(self.task.issue).comment(&body).await?.id);
        let id: gitea::Result<_> = match known.take_status(self.task) {
            Some(None) => post().await,
            Some(Some(id)) if self.repo.edit_comment(id, &body).await.none_if_404()?.is_some() => {
                Ok(id)
            }
            _ => match self.find(self.task.issue, &marker).await? {
                Some(Comment { id, .. }) => self.repo.edit_comment(id, &body).await.map(|()| id),
                None => post().await,
            },
        };
        known.note_status(self.task, id?);
        Ok(())
    }

    /// Removes the status comment of the issue or of its pull request.
    pub async fn clear_status(&self, thread: u64) -> gitea::Result<()> {
        let marker = Marker { kind: "status", id: &thread.to_string() };
        match self.find(thread, &marker).await? {
            Some(comment) => self.repo.delete_comment(comment.id).await,
            None => Ok(()),
        }
    }

    async fn find(&self, thread: u64, marker: &Marker<'_>) -> gitea::Result<Option<Comment>> {
        let found = self
            .outbox
            .forge
            .own_comments
            .find(self.repo, thread, self.outbox.forge.me().id, marker)
            .await?;
        Ok(found.into_iter().next())
    }

    pub fn body(&self, marker: &Marker, text: &str) -> String {
        marker.below(&self.outbox.secrets.redact(text))
    }
}
