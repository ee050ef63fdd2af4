//! Posts a review once, and a reply in the thread on a line.

use serde_json::json;

use super::{
    comments::Comments,
    forms::{self, Text},
};
use crate::{
    adapters::gitea::{self, LineComment, OptionalResponse},
    model::code_review::{CodeReview, ReviewFinding},
    services::forge::marker::Marker,
    support::{templates, text::markdown},
};

impl Comments<'_> {
    pub async fn post_review(&self, review: &CodeReview, id: &str) -> anyhow::Result<()> {
        let id = &format!("{id}{}", if review.is_partial { CodeReview::PARTIAL } else { "" });
        let (pull, marker) = (self.repo.pull(self.task.issue), &Marker { kind: "review", id });
        if self.is_posted_else_clear_draft(marker).await? {
            return Ok(());
        }
        // After a push the lines may be others, so the findings link to the reviewed commit instead.
        let is_current = pull.get().await?.head.sha == review.head;
        let (mut on_lines, mut others) = (Vec::new(), Vec::new());
        for finding in &review.findings {
            match finding.line.filter(|_| finding.is_on_diff && is_current) {
                Some(line) => on_lines.push(self.on_line(finding, line)),
                None => others.push(finding),
            }
        }
        let summary = |listed: &[&ReviewFinding]| {
            let context = json!({"it": review, "listed": listed, "is_current": is_current});
            templates::render("comments/review.md", &context)
        };
        let body = self.body(marker, &markdown::shorten(&summary(&others), forms::LONGEST));
        match pull.post_review(&review.head, &body, &on_lines).await {
            Err(error) if forms::may_be_about_text(&error, self.last_try) => {
                tracing::warn!("Gitea refuses the review, so it goes as a comment: {error}");
                self.is_posted_else_clear_draft(marker).await?;
                let whole = summary(&Vec::from_iter(&review.findings)).into();
                self.post(self.task.issue, marker, &whole, &[]).await.map(drop)
            }
            posted => Ok(posted?),
        }
    }

    /// Gitea builds a review comment by comment, so a call that broke off leaves a draft. Its
    /// comments would come out with the next review.
    async fn is_posted_else_clear_draft(&self, marker: &Marker<'_>) -> gitea::Result<bool> {
        let (pull, me) = (self.repo.pull(self.task.issue), self.outbox.forge.me().id);
        for review in pull.reviews().await?.into_iter().filter(|review| review.user.id == me) {
            if review.is_draft() {
                pull.delete_review(review.id).await.none_if_404()?;
            } else if Marker::of(&review.body).as_ref() == Some(marker) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn on_line(&self, finding: &ReviewFinding, line: u64) -> LineComment {
        let body = templates::render("comments/finding.md", &json!({"finding": finding}));
        LineComment { path: finding.path.clone(), line, body: self.outbox.secrets.redact(&body) }
    }

    /// Replies to a comment on a line, unless that is done. Where Gitea cannot, it posts a comment.
    pub async fn post_on_line(
        &self,
        thread: u64,
        (review, comment): (u64, u64),
        marker: &Marker<'_>,
        text: &Text,
    ) -> anyhow::Result<()> {
        let (pull, me) = (self.repo.pull(thread), self.outbox.forge.me().id);
        let earlier = pull.inline_comments(review).await.none_if_404()?.unwrap_or_default();
        if earlier
            .iter()
            .any(|it| it.user.id == me && Marker::of(&it.body).as_ref() == Some(marker))
        {
            return Ok(());
        }
        if text.fits() {
            match pull.reply(comment, &self.body(marker, &text.whole)).await {
                Err(error)
                    if self.last_try || error.refusal().is_some_and(|status| status != 401) => {}
                replied => return Ok(replied?),
            }
        }
        self.post(thread, marker, text, &[]).await.map(drop)
    }
}
