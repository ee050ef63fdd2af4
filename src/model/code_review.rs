//! The bot's review of a pull request, and how one is found in an agent's answer.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::plan::last_object;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CodeReview {
    pub summary: String,
    /// The most severe first.
    pub findings: Vec<ReviewFinding>,
    /// The commit that was reviewed, and the address of its files.
    pub head: String,
    pub files_url: String,
    /// The commit of the bot's last review, if only what is new since then was read.
    pub since: Option<String>,
    /// The changed files that there was no room for.
    pub left_out: Vec<String>,
    /// Whether it had a focus or left files out, so that the next review must not build on it.
    pub is_partial: bool,
    /// How many findings were dropped because their proof passed.
    pub disproved: usize,
    /// How many were dropped because an earlier review has them.
    pub repeated: usize,
    /// How many were dropped for `review.max_findings`.
    pub surplus: usize,
    /// Why no proof could be run, if so.
    pub unproved: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ReviewFinding {
    pub path: String,
    pub line: Option<u64>,
    pub severity: Severity,
    pub body: String,
    /// A shell script that fails because of the fault.
    pub proof: Option<String>,
    pub reproduced: Option<Reproduction>,
    /// Whether the pull request's diff shows the line, so that a comment can stand on it.
    pub is_on_diff: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    High,
    #[default]
    Medium,
    Low,
}

/// A proof has failed on the pull request's head.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reproduction {
    pub output: String,
    /// `None` if it could not be run there.
    pub base_passes: Option<bool>,
}

impl CodeReview {
    /// Ends the id in the marker of a partial review.
    pub const PARTIAL: &str = "-partial";

    /// Reads the last JSON object of `answer`. The error tells the agent what to mend.
    pub fn from_answer(answer: &str) -> Result<Self, String> {
        let object = Value::Object(last_object(answer)?);
        // A broken review ends in a finding, which must not pass for a review that found nothing.
        let listed = object["findings"].as_array().ok_or("`findings` is missing or no list")?;
        let mut findings = listed.iter().map(ReviewFinding::read).collect::<Result<Vec<_>, _>>()?;
        findings.sort_by_key(|finding| finding.severity);
        Ok(Self { summary: text(&object["summary"]), findings, ..Self::default() })
    }

    pub fn serious(&self) -> impl Iterator<Item = &ReviewFinding> {
        self.findings.iter().filter(|finding| finding.severity != Severity::Low)
    }

    pub fn schema() -> Value {
        let text = json!({"type": "string"});
        let finding = json!({
            "type": "object",
            "required": ["path", "line", "severity", "body"],
            "properties": {
                "path": text, "line": {"type": "integer"}, "body": text, "proof": text,
                "severity": {"type": "string", "enum": ["high", "medium", "low"]},
            },
        });
        json!({
            "type": "object",
            "required": ["summary", "findings"],
            "properties": {"summary": text, "findings": {"type": "array", "items": finding}},
        })
    }
}

impl ReviewFinding {
    /// Models write a line as `12`, `"12"` or `"12-14"`, and have more words for a severity.
    fn read(written: &Value) -> Result<Self, String> {
        let body = text(&written["body"]);
        if body.is_empty() {
            return Err("a finding has no `body`".into());
        }
        let line = written["line"].to_string();
        let line = line.split(|it: char| !it.is_ascii_digit()).find(|part| !part.is_empty());
        Ok(Self {
            path: text(&written["path"]).trim_start_matches("./").into(),
            line: line.and_then(|line| line.parse().ok()).filter(|line| *line > 0),
            severity: match text(&written["severity"]).to_lowercase().as_str() {
                "high" | "critical" | "major" | "blocker" => Severity::High,
                "low" | "minor" | "nit" => Severity::Low,
                _ => Severity::Medium,
            },
            proof: Some(text(&written["proof"])).filter(|proof| !proof.is_empty()),
            body,
            ..Self::default()
        })
    }

    /// Whether `earlier` says the same, going by nearly all of the finding's words being in it.
    pub fn repeats(&self, earlier: &str) -> bool {
        let words = |text: &str| {
            let parts = text.split(|it: char| !it.is_alphanumeric()).filter(|it| !it.is_empty());
            BTreeSet::from_iter(parts.map(str::to_lowercase))
        };
        let own = words(&self.body);
        own.intersection(&words(earlier)).count() * 10 >= own.len() * 9
    }
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().trim().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn findings_are_read_as_models_write_them_and_sorted() {
        let answer = r#"Done. {"summary": "Two faults.", "findings": [
            {"path": "./a.py", "line": "12-14", "severity": "nit", "body": "One", "proof": null},
            {"path": "b.py", "line": null, "severity": "Critical", "body": "Two", "proof": "false"}]}"#;
        let findings = CodeReview::from_answer(answer).unwrap().findings;
        let read = findings.iter().map(|it| (&*it.path, it.line, it.severity, it.proof.as_deref()));
        assert_eq!(
            Vec::from_iter(read),
            [
                ("b.py", None, Severity::High, Some("false")),
                ("a.py", Some(12), Severity::Low, None)
            ]
        );
    }

    #[test]
    fn a_review_that_is_cut_off_is_no_clean_one() {
        for answer in [
            "Looks fine.",
            r#"{"summary": "Faults.", "findings": [{"path": "a", "body": "One"}, {"pa"#,
            r#"{"summary": "Faults.", "findings": [{"path": "a"}]}"#,
        ] {
            assert!(CodeReview::from_answer(answer).is_err(), "{answer}");
        }
    }

    #[test]
    fn only_nearly_the_same_words_are_a_repeat() {
        let finding =
            ReviewFinding { body: "`mean([])` divides by zero.".into(), ..<_>::default() };
        assert!(finding.repeats("**High, reproduced.** mean([]) divides by zero"));
        assert!(!finding.repeats("`median([])` divides by zero."));
    }
}
