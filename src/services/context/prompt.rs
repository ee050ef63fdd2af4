//! Builds the prompts, and the files that they point to.

mod issue;
mod limits;

use serde::Serialize;
use serde_json::{Value, json};

pub use self::issue::IssueText;
use super::guides::Guide;
use crate::{
    model::{Guidance, report::Check},
    support::{files::write_atomically, templates},
};

/// What every prompt of a job says.
#[derive(Serialize)]
pub struct PromptContext {
    pub repo: String,
    pub base: String,
    pub issue: IssueText,
    pub guides: Vec<Guide>,
    pub spec: Option<String>,
    pub checks: Vec<Check>,
    pub guidance: Vec<Guidance>,
}

/// The same request, for a new conversation and for one that goes on.
pub struct Prompt {
    pub whole: String,
    pub follow_up: Option<String>,
}

impl PromptContext {
    /// Fills `template` from this and from `more`. If a part has to be cut, the prompt says so and
    /// names a file that has it uncut.
    pub fn render(&self, template: &str, more: Value) -> Prompt {
        #[derive(Serialize)]
        struct Context<'a> {
            #[serde(flatten)]
            prompt_context: &'a PromptContext,
            #[serde(flatten)]
            more: Value,
            shortened: Option<String>,
        }
        let uncut = json!(Context { prompt_context: self, more, shortened: None });
        let mut context = uncut.clone();
        let cuts = limits::apply(&mut context);
        if !cuts.is_empty() {
            let path = self.issue.folder().join("prompt.md");
            let written = write_atomically(&path, Prompt::fill(template, uncut).whole.as_bytes())
                .inspect_err(|error| tracing::warn!("cannot write the uncut prompt: {error}"));
            let note = json!({"cuts": cuts, "path": written.is_ok().then_some(path)});
            context["shortened"] = templates::render("prompts/shortened.md", &note).into();
        }
        Prompt::fill(template, context)
    }
}

impl Prompt {
    fn fill(template: &str, mut context: Value) -> Self {
        let feedback = Some(context["feedback"].take()).filter(|it| !it.is_null());
        let feedback = feedback.map(|it| templates::render("prompts/feedback.md", &it));
        context["feedback"] = json!(feedback);
        let follow_up = feedback.map(|feedback| match context["shortened"].as_str() {
            Some(note) => format!("{feedback}\n\n{note}"),
            None => feedback,
        });
        Self { whole: templates::render(template, &context), follow_up }
    }
}
