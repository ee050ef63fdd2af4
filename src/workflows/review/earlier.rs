//! What the bot's earlier reviews of a pull request have covered and said.

use serde::Serialize;

use crate::{
    adapters::{git::Oid, gitea::OptionalResponse},
    engine::{Halt, Job},
    model::code_review::{CodeReview, ReviewFinding},
    services::forge::marker::Marker,
    support::text::visible,
    workflows::study::Code,
};

#[derive(Default)]
pub struct Earlier {
    /// The latest commit of the branch that was reviewed whole.
    pub commit: Option<Oid>,
    pub findings: Vec<Said>,
}

#[derive(Serialize)]
pub struct Said {
    /// `None` for a review's summary.
    path: Option<String>,
    text: String,
}

impl Earlier {
    pub async fn read(job: &Job, code: &Code) -> Result<Self, Halt> {
        let (pull, me) =
            (job.forge.gitea.repo(&job.repository).pull(job.id.issue), job.forge.me().id);
        let (git, mut earlier) = (code.mirror.repository(), Self::default());
        for review in pull.reviews().await? {
            let marker = Marker::of(&review.body).filter(|it| it.kind == "review");
            let Some(marker) = marker.filter(|_| review.user.id == me) else { continue };
            if !marker.id.ends_with(CodeReview::PARTIAL)
                && let Ok(commit) = Oid::try_from(review.commit_id.clone())
                && git.contains(&code.head, &commit).await?
            {
                earlier.commit = Some(commit);
            }
            earlier.findings.push(Said { path: None, text: without_proofs(&review.body) });
            let comments = pull.inline_comments(review.id).await.none_if_404()?.unwrap_or_default();
            let findings = comments
                .into_iter()
                .filter(|it| it.user.id == me && Marker::of(&it.body).is_none());
            let said =
                findings.map(|it| Said { text: without_proofs(&it.body), path: Some(it.path) });
            earlier.findings.extend(said);
        }
        Ok(earlier)
    }

    pub fn has(&self, finding: &ReviewFinding) -> bool {
        self.findings.iter().any(|Said { path, text }| match path {
            Some(path) => *path == finding.path && finding.repeats(text),
            None => text.contains(&finding.path) && finding.repeats(text),
        })
    }
}

fn without_proofs(body: &str) -> String {
    let parts =
        body.split("<details>").map(|part| part.rsplit("</details>").next().unwrap_or(part));
    visible::markdown(&String::from_iter(parts))
}
