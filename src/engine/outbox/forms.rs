//! Fits a comment to Gitea: it goes whole if it can, and otherwise in ever shorter forms.

use serde_json::json;

use crate::{
    adapters::gitea,
    support::{templates, text::markdown},
};

/// The file that holds the whole text of a shortened comment.
pub const WHOLE_TEXT: &str = "comment.md";
/// With its notes and its marker, a text stays below 64 KiB, the smallest column Gitea has for one.
pub const LONGEST: usize = 60_000;
/// The length to fall back to once Gitea has refused a longer text.
const SHORT: usize = 3000;

/// The words of a comment.
pub struct Text {
    /// The text with its long lists cut.
    pub shown: String,
    pub whole: String,
}

impl From<String> for Text {
    fn from(whole: String) -> Self {
        Self { shown: whole.clone(), whole }
    }
}

impl Text {
    /// Whether the text is offered to Gitea whole.
    pub fn fits(&self) -> bool {
        markdown::shorten(&self.shown, LONGEST) == self.whole
    }

    /// Calls `send` with ever shorter forms until Gitea takes one. The flag says if it is complete.
    pub async fn offer<T, F: Future<Output = gitea::Result<T>>>(
        &self,
        kind: &str,
        last_try: bool,
        send: impl Fn(String, bool) -> F,
    ) -> gitea::Result<T> {
        let note = |refusal: Option<&gitea::Error>, is_alone: bool| {
            let context = json!({"kind": kind, "refusal": refusal.map(ToString::to_string), "is_alone": is_alone});
            templates::render("comments/shortened.md", &context)
        };
        let first = markdown::shorten(&self.shown, LONGEST);
        let mut sent = if first == self.whole {
            send(self.whole.clone(), true).await
        } else {
            send(format!("{first}\n\n{}", note(None, false)), false).await
        };
        // The last form has none of the text, in case it is the words that are refused.
        let short = (first.len() > SHORT).then(|| markdown::shorten(&self.shown, SHORT) + "\n\n");
        for part in short.into_iter().chain(["".into()]) {
            let form = match &sent {
                Err(error) if may_be_about_text(error, last_try) => {
                    format!("{part}{}", note(Some(error), part.is_empty()))
                }
                _ => break,
            };
            sent = send(form, false).await;
        }
        sent
    }
}

/// Whether this comment points to [`WHOLE_TEXT`].
pub fn is_shortened(body: &str) -> bool {
    body.contains(&format!("attached as `{WHOLE_TEXT}`"))
}

/// Whether a shorter text might go through. A firewall or a database that objects to a text
/// answers as if Gitea were failing, so that counts only on the last try.
pub fn may_be_about_text(error: &gitea::Error, last_try: bool) -> bool {
    matches!(error.refusal(), Some(413 | 422))
        || last_try && matches!(error, gitea::Error::Server { .. })
}
