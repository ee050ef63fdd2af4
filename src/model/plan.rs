//! A plan, and how one is found in an agent's answer.

use std::sync::LazyLock;

use regex::Regex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    BlobId, TextDigest, baseline::ToolUse, evidence::Evidence, options::Flow, report::Check,
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Plan {
    pub summary: String,
    pub approach: String,
    pub steps: Vec<String>,
    pub files_to_touch: Vec<String>,
    pub risks: Vec<String>,
    pub acceptance: Vec<String>,
    pub questions: Vec<String>,
    /// In a revision, how it differs from the plan before.
    pub what_changed: String,
    /// The task is to mend a check that fails today.
    pub fixes_failing_checks: bool,
    /// If the issue is too big for one change: the issues to open for it, in order.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<Part>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Part {
    pub title: String,
    pub body: String,
}

const MOST_PARTS: usize = 10;

/// A plan with all that it rests on. This is what gets approved; the plan's comment only shows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PlanDocument {
    pub plan: Plan,
    /// The issue as the planner read it. Later edits never reach the agent.
    pub brief: BlobId,
    pub text: TextDigest,
    pub base: String,
    pub checks: Vec<Check>,
    pub checks_detected: bool,
    pub checks_off: bool,
    /// The tools at hand when the plan was made. Those of the base's result replace them.
    #[serde(default)]
    pub tools: Vec<ToolUse>,
    /// The planned files that the checks of no monorepo part cover.
    #[serde(default)]
    pub outside_parts: Vec<String>,
    /// Whether the result will be called not verified because of `outside_parts`.
    #[serde(default)]
    pub partly_verified: bool,
    pub flow: Flow,
    /// The attachments that the agent did not get, each with the reason.
    pub left_out: Vec<(String, String)>,
    pub revision: Option<Revision>,
    pub evidence: Evidence,
    pub handovers: super::report::Handovers,
}

/// How a plan differs from the one before, as the bot itself sees it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Revision {
    pub added_files: Vec<String>,
    pub dropped_files: Vec<String>,
    pub added_steps: Vec<String>,
    pub dropped_steps: Vec<String>,
    /// Whether the plan was revised because the work needed more files, not because someone asked.
    pub widened: bool,
}

impl Plan {
    /// Reads the last JSON object of `answer`. The error tells the agent what to mend.
    pub fn from_answer(answer: &str) -> Result<Self, String> {
        let mut object = last_object(answer)?;
        object.retain(|_, value| !value.is_null());
        // Models mix up a text and a list of texts, and the meaning is plain either way.
        for (key, value) in &mut object {
            match (key.as_str(), &*value) {
                (
                    "steps" | "files_to_touch" | "risks" | "acceptance" | "questions",
                    Value::String(_),
                ) => {
                    *value = json!([value.take()]);
                }
                ("summary" | "approach" | "what_changed", Value::Array(lines)) => {
                    let lines: Option<Vec<_>> = lines.iter().map(Value::as_str).collect();
                    *value = lines.map_or(value.clone(), |lines| lines.join("\n").into());
                }
                _ => {}
            }
        }
        let plan: Self = serde_path_to_error::deserialize(Value::Object(object))
            .map_err(|error| format!("`{}` is wrong: {}", error.path(), error.inner()))?;
        plan.tidied()
    }

    pub fn is_actionable(&self) -> bool {
        !self.parts.is_empty() || !self.steps.is_empty() && !self.files_to_touch.is_empty()
    }

    /// Refuses a plan whose merge would close an issue that it has only begun, and parts of a part.
    pub fn require_whole(self, is_part: bool, title: &str) -> Result<Self, String> {
        static BEGINNING: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(r"(?i)\b(?:part|phase|pr) (?:1|one) ?(?:of|/) ?(?:\d|two|three|four|five)")
                .unwrap()
        });
        match (is_part, self.parts.is_empty()) {
            (true, false) => Err("this issue is a part already, so it takes no `parts`".into()),
            // People may have split the work themselves.
            (false, true) if BEGINNING.is_match(&self.summary) && !BEGINNING.is_match(title) => {
                Err("the plan is only the first part of the work, but its merge closes the issue. \
                 Plan all of it, or give `parts`"
                    .into())
            }
            _ => Ok(self),
        }
    }

    pub fn revision_of(&self, old: &Self, widened: bool) -> Revision {
        let only = |these: &[String], those: &[String]| {
            these.iter().filter(|it| !those.contains(it)).cloned().collect()
        };
        Revision {
            added_files: only(&self.files_to_touch, &old.files_to_touch),
            dropped_files: only(&old.files_to_touch, &self.files_to_touch),
            added_steps: only(&self.steps, &old.steps),
            dropped_steps: only(&old.steps, &self.steps),
            widened,
        }
    }

    pub fn schema() -> Value {
        let text = json!({"type": "string"});
        let list = json!({"type": "array", "items": text});
        json!({
            "type": "object",
            "required": ["summary", "approach", "steps", "files_to_touch", "risks", "acceptance"],
            "properties": {
                "summary": text, "approach": text, "steps": list, "files_to_touch": list,
                "risks": list, "acceptance": {"anyOf": [text, list]}, "questions": list,
                "what_changed": text, "fixes_failing_checks": {"type": "boolean"}, "answer": text,
                "parts": {"type": "array", "items": {
                    "type": "object", "required": ["title", "body"],
                    "properties": {"title": text, "body": text},
                }},
            },
        })
    }

    fn tidied(mut self) -> Result<Self, String> {
        let Self { steps, files_to_touch, risks, acceptance, questions, .. } = &mut self;
        for list in [steps, files_to_touch, risks, acceptance, questions] {
            list.retain(|item| !item.trim().is_empty());
        }
        for path in &mut self.files_to_touch {
            *path = path.trim().trim_start_matches("./").to_owned();
            if path.is_empty() || path.starts_with('/') || path.split('/').any(|part| part == "..")
            {
                return Err(format!(
                    "`files_to_touch` has `{path}`, which is no path from the repository's root"
                ));
            }
        }
        let is_split = !self.parts.is_empty();
        if is_split {
            if !(2..=MOST_PARTS).contains(&self.parts.len()) {
                return Err(format!("`parts` must have from 2 to {MOST_PARTS} entries"));
            }
            // Each part gets a plan of its own.
            (self.steps, self.files_to_touch) = Default::default();
        }
        let missing = [
            ("summary", self.summary.trim().is_empty()),
            ("steps", self.steps.is_empty() && !is_split),
            ("files_to_touch", self.files_to_touch.is_empty() && !is_split),
        ];
        if let Some(index) = self.parts.iter().position(|part| part.title.trim().is_empty()) {
            return Err(format!("`parts[{index}].title` is missing or empty"));
        }
        match missing.iter().find(|(_, missing)| *missing) {
            Some((key, _)) if self.questions.is_empty() => {
                Err(format!("`{key}` is missing or empty"))
            }
            _ => Ok(self),
        }
    }
}

/// What the agent says, if it has answered that nothing needs to change.
pub fn needs_no_change(answer: &str) -> Option<String> {
    let object = last_object(answer).ok()?;
    let words = object.get("answer")?.as_str()?.trim();
    let is_plan = Plan::from_answer(answer).is_ok();
    (!words.is_empty() && !is_plan).then(|| words.into())
}

pub(super) fn last_object(answer: &str) -> Result<serde_json::Map<String, Value>, String> {
    let mut last = Err("the answer holds no JSON object".to_owned());
    let mut rest = answer;
    while let Some(start) = rest.find('{') {
        rest = &rest[start..];
        let mut values =
            serde_json::Deserializer::from_str(rest).into_iter::<serde_json::Map<_, _>>();
        let mut length = 1;
        match values.next() {
            Some(Ok(object)) => {
                length = values.byte_offset();
                // `{}` in closing prose is code, not an answer.
                if !object.is_empty() {
                    last = Ok(object);
                }
            }
            // A broken final plan must not let an earlier sketch pass for it.
            Some(Err(error)) if rest[1..].trim_start().starts_with("\"summary\"") => {
                last = Err(format!("the last object is not valid JSON: {error}"));
            }
            _ => {}
        }
        rest = &rest[length..];
    }
    last
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAN: &str = r#"{"summary": "a {b}", "steps": ["s"], "files_to_touch": ["./a.py"],
        "risks": null, "acceptance": "works", "extra": {"summary": "inner"}}"#;

    #[test]
    fn the_last_object_is_the_plan() {
        let answer =
            format!("fn f() {{ {{\"summary\": \"sketch\"}}\r\n```json\n{PLAN}\n```\nor {{}}");
        let plan = Plan::from_answer(&answer).unwrap();
        assert_eq!(plan.summary, "a {b}");
        assert_eq!(plan.files_to_touch, ["a.py"]);
        assert_eq!(plan.acceptance, ["works"]);
    }

    #[test]
    fn questions_alone_are_an_answer_but_no_work() {
        assert!(!Plan::from_answer(r#"{"questions": ["Which?"]}"#).unwrap().is_actionable());
    }

    #[test]
    fn an_answer_counts_only_in_place_of_a_plan() {
        let alone = r#"{"summary": "", "steps": [], "files_to_touch": [], "answer": "It works."}"#;
        assert_eq!(needs_no_change(alone).as_deref(), Some("It works."));
        assert_eq!(needs_no_change(&PLAN.replace("\"risks\": null", "\"answer\": \"x\"")), None);
    }

    #[test]
    fn parts_are_a_plan_but_a_first_part_alone_is_none() {
        let parts = |count| json!({"summary": "s", "parts": vec![json!({"title": "t"}); count]});
        let read = |answer: Value, is_part| {
            Plan::from_answer(&answer.to_string())?.require_whole(is_part, "A title")
        };
        assert!(read(parts(10), false).unwrap().is_actionable());
        for count in [1, 11] {
            assert!(read(parts(count), false).unwrap_err().contains("from 2 to 10"));
        }
        assert!(read(parts(2), true).unwrap_err().contains("a part already"));
        let first: Value = PLAN.replace("a {b}", "Part 1 of 3: the parser").parse().unwrap();
        assert!(read(first.clone(), false).unwrap_err().contains("give `parts`"));
        assert!(read(first, true).is_ok());
    }

    #[test]
    fn an_unusable_plan_says_why() {
        for (answer, why) in [
            ("I could not.".to_owned(), "no JSON object"),
            (format!("{PLAN} {{\"summary\": \"cut"), "not valid JSON"),
            (PLAN.replace(r#"["s"]"#, "[]"), "`steps` is missing"),
            (PLAN.replace(r#"["s"]"#, "[1]"), "`steps[0]` is wrong"),
            (PLAN.replace("./a.py", "../a.py"), "no path from the repository's root"),
        ] {
            let error = Plan::from_answer(&answer).unwrap_err();
            assert!(error.contains(why), "{error}");
        }
    }
}
