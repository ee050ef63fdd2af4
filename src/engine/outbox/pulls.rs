//! Opens a pull request and keeps its description up to date.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::json;

use super::{comments::Comments, forms, wording};
use crate::{
    adapters::gitea::{self, PullRequest, State},
    model::{Task, report::Report},
    services::forge::marker::Marker,
    support::{
        templates,
        text::{self, inert},
    },
};

/// Gitea will not merge a pull request whose title starts so.
static DRAFT_MARK: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?i)^(?:(?:wip:|\[wip\]) *)+(.)").unwrap());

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
        let is_ours = |pull: &PullRequest| Marker::of(&pull.body).as_ref() == Some(&self.marker);
        let title = inert::plain(&inert::one_line(title));
        let title = &*text::clip(&DRAFT_MARK.replace(&title, "$1"), 250).into_owned();
        let earlier = repo.pull_between(base, branch).await?;
        let pull = match earlier.filter(|pull| is_ours(pull) || pull.state == State::Open) {
            Some(pull) => pull,
            None => {
                let open =
                    |body: String| async move { repo.open_pull(base, branch, title, &body).await };
                match self.offer(open).await {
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

    pub async fn update(&self, pull: u64) -> anyhow::Result<()> {
        let edit = |body: String| async move {
            self.comments.repo.pull(pull).set_body(&body).await.map(|()| body)
        };
        self.attach_if_shortened(pull, &self.offer(edit).await?).await
    }

    /// Sends the whole description if it fits, and a short form if it does not or is refused.
    async fn offer<T, F: Future<Output = gitea::Result<T>>>(
        &self,
        send: impl Fn(String) -> F,
    ) -> gitea::Result<T> {
        let Comments { outbox, task, last_try, .. } = *self.comments;
        let body = |text: &str| self.marker.below(&outbox.secrets.redact(text));
        let short = |refusal: Option<String>| {
            let context = json!({"it": self.report, "issue": task.issue, "refusal": refusal});
            body(&templates::render("comments/pull-short.md", &context))
        };
        let fits = self.whole.len() <= forms::LONGEST;
        match send(if fits { body(&self.whole) } else { short(None) }).await {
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
