//! Opens a pull request and keeps its description up to date.

use serde_json::json;

use super::{comments::Comments, edits::Edits, forms, wording};
use crate::{
    adapters::gitea::{self, PullRequest, State},
    model::{Task, report::Report},
    services::forge::marker::Marker,
    support::{templates, text::inert},
};

/// The file that holds the whole of a shortened description.
const WHOLE_TEXT: &str = "description.md";

pub struct Description<'a> {
    comments: &'a Comments<'a>,
    report: &'a Report,
    marker: Marker<'a>,
    whole: String,
}

impl<'a> Description<'a> {
    /// `id` must stay the same across the tries of one delivery, since the marker holds it.
    pub fn new(comments: &'a Comments<'a>, task: &Task, report: &'a Report, id: &'a str) -> Self {
        let whole = wording::report("comments/pull.md", task, report);
        Self { comments, report, marker: Marker { kind: "pull", id }, whole }
    }

    pub async fn open_pull(&self) -> anyhow::Result<PullRequest> {
        let (repo, Report { base, branch, title, .. }) = (self.comments.repo, self.report);
        let is_ours = |pull: &PullRequest| {
            pull.body.lines().filter_map(Marker::of).any(|it| it == self.marker)
        };
        let title = &*inert::title(title);
        let earlier = repo.pull_between(base, branch).await?;
        let pull = match earlier.filter(|pull| is_ours(pull) || pull.state == State::Open) {
            Some(pull) => pull,
            None => {
                let open =
                    |body: String| async move { repo.open_pull(base, branch, title, &body).await };
                match self.offer(&Edits::default(), open).await {
                    Err(exists) if exists.refusal() == Some(409) => {
                        repo.open_pulls().await?.into_iter().find(is_ours).ok_or(exists)?
                    }
                    opened => opened?,
                }
            }
        };
        match self.attach_if_shortened(pull.number, &pull.body).await {
            // The pull request is open, so its task must not hear that it was refused.
            Err(error) if self.comments.last_try || is_refusal(&error) => {
                tracing::error!("cannot attach the whole description: {error:#}");
            }
            attached => attached?,
        }
        Ok(pull)
    }

    /// Rewrites the bot's part of the description, and the title unless a person has changed it.
    pub async fn update(&self, number: u64) -> anyhow::Result<()> {
        let api = self.comments.repo.pull(number);
        let (pull, title) = (api.get().await?, inert::title(&self.report.title));
        let edit = |body: String| async move { api.set_body(&body).await.map(|()| body) };
        let body = self.offer(&Edits::of(&pull.body, &self.report.summary), edit).await?;
        let earlier = self.report.earlier_title.as_deref().map(inert::title);
        if pull.title != title && Some(pull.title) == earlier {
            api.set_title(&title).await?;
        }
        self.attach_if_shortened(number, &body).await
    }

    /// Sends the whole description if it fits, and a short form if it does not or is refused.
    async fn offer<T, F: Future<Output = gitea::Result<T>>>(
        &self,
        edits: &Edits,
        send: impl Fn(String) -> F,
    ) -> gitea::Result<T> {
        let Comments { outbox, task, last_try, .. } = *self.comments;
        let body = |text: &str| self.marker.below(&edits.around(&outbox.secrets.redact(text)));
        let short = |refusal: Option<String>| {
            let context = json!({"it": self.report, "issue": task.issue, "refusal": refusal});
            body(&templates::render("comments/pull-short.md", &context))
        };
        let whole = Some(body(&self.whole)).filter(|it| it.len() <= forms::LONGEST);
        match send(whole.unwrap_or_else(|| short(None))).await {
            Err(error) if forms::may_be_about_text(&error, last_try) => {
                send(short(Some(error.to_string()))).await
            }
            sent => sent,
        }
    }

    /// Attaches the whole description to a comment if `body` is the short form. The body is all
    /// that a repeated delivery knows of the first.
    async fn attach_if_shortened(&self, pull: u64, body: &str) -> anyhow::Result<()> {
        if !body.contains("\nThis description is shortened") {
            return Ok(());
        }
        let marker = Marker { kind: "description", ..self.marker };
        let notice =
            wording::notice(json!({"message": "description", "commit": self.report.commit}));
        let mut comment = self.comments.post(pull, &marker, &notice.into(), &[]).await?;
        Ok(self.comments.attach_text(&mut comment, WHOLE_TEXT, &self.whole).await?)
    }
}

fn is_refusal(error: &anyhow::Error) -> bool {
    error.downcast_ref().and_then(gitea::Error::refusal).is_some_and(|status| status != 401)
}
