//! Checks a webhook's signature and finds the issue that it is about.

use std::borrow::Cow;

use axum::http::HeaderMap;
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, de::IgnoredAny};
use sha2::Sha256;

use super::watch::commit_number;
use crate::services::{forge::marker::Marker, store::Notice};

const SIGNATURE_HEADERS: [&str; 4] =
    ["x-forgejo-signature", "x-gitea-signature", "x-gogs-signature", "x-hub-signature-256"];

const DEEPEST: usize = 64;

#[derive(Debug, PartialEq)]
pub enum Rejection {
    BadSignature,
    TooDeep,
    Unreadable,
}

/// What a webhook is about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Subject {
    pub repo: u64,
    pub hint: Notice,
    /// Who sent it, if it only tells of a comment or a label on an issue. The bot need not read
    /// its own.
    pub writer: Option<i64>,
}

/// Returns what a signed webhook is about, or `None` if it concerns no thread.
pub fn read(headers: &HeaderMap, body: &[u8], secret: &str) -> Result<Option<Subject>, Rejection> {
    #[derive(Deserialize)]
    struct Payload {
        repository: Option<Repository>,
        issue: Option<Numbered>,
        pull_request: Option<Numbered>,
        /// Only a commit status has this field.
        context: Option<String>,
        sha: Option<String>,
        sender: Option<Sender>,
        action: Option<String>,
        comment: Option<Comment>,
    }
    #[derive(Deserialize)]
    struct Comment {
        body: Option<String>,
    }
    #[derive(Deserialize)]
    struct Repository {
        id: u64,
    }
    #[derive(Deserialize)]
    struct Numbered {
        number: u64,
        pull_request: Option<IgnoredAny>,
    }
    #[derive(Deserialize)]
    struct Sender {
        id: Option<i64>,
    }

    // It is the JSON that is signed, also when it travels in a form.
    let json = form_payload(body).map_or(Cow::Borrowed(body), |json| json.into_bytes().into());
    let mut mac =
        Hmac::<Sha256>::new_from_slice(secret.as_bytes()).expect("HMAC takes a key of any length");
    mac.update(&json);
    let signature = (SIGNATURE_HEADERS.iter()).find_map(|name| {
        hex::decode(headers.get(*name)?.to_str().ok()?.trim_start_matches("sha256=")).ok()
    });
    mac.verify_slice(&signature.unwrap_or_default()).map_err(|_| Rejection::BadSignature)?;

    if is_too_deep(&json) {
        return Err(Rejection::TooDeep);
    }
    let payload: Payload = serde_json::from_slice(&json).map_err(|_| Rejection::Unreadable)?;
    let action = payload.action.as_deref();
    let is_on_an_issue = payload.issue.as_ref().is_some_and(|it| it.pull_request.is_none());
    let is_a_write =
        is_on_an_issue && (payload.comment.is_some() || action == Some("label_updated"));
    // The status comment is edited all through a job, and no edit of it is worth reading the issue.
    let body = payload.comment.and_then(|comment| comment.body).unwrap_or_default();
    if action == Some("edited") && Marker::of(&body).is_some_and(|it| it.kind == "status") {
        return Ok(None);
    }
    let Some(Repository { id: repo }) = payload.repository else { return Ok(None) };
    let hint = match (payload.issue.or(payload.pull_request), payload.context) {
        (Some(Numbered { number, .. }), _) => Notice::Hint { repo, number },
        (None, Some(_)) => {
            Notice::Status { repo, commit: commit_number(&payload.sha.unwrap_or_default()) }
        }
        (None, None) => return Ok(None),
    };
    Ok(Some(Subject {
        repo,
        hint,
        writer: payload.sender.filter(|_| is_a_write).and_then(|it| it.id),
    }))
}

/// Checks the nesting, since serde_json has no limit for the parts that it skips.
fn is_too_deep(json: &[u8]) -> bool {
    // Counting brackets is many times as fast as parsing, and nearly always settles it.
    if memchr::memchr2_iter(b'[', b'{', json).nth(DEEPEST).is_none() {
        return false;
    }
    let (mut depth, mut in_string, mut bytes) = (0_usize, false, json.iter());
    while let Some(byte) = bytes.next() {
        match (byte, in_string) {
            (b'"', _) => in_string = !in_string,
            (b'\\', true) => drop(bytes.next()),
            (b'[' | b'{', false) if depth == DEEPEST => return true,
            (b'[' | b'{', false) => depth += 1,
            (b']' | b'}', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    false
}

fn form_payload(body: &[u8]) -> Option<String> {
    if body.trim_ascii_start().starts_with(b"{") {
        return None;
    }
    url::form_urlencoded::parse(body)
        .find(|(name, _)| name == "payload")
        .map(|(_, json)| json.into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn signed(header: &'static str, json: &[u8]) -> HeaderMap {
        let mac = Hmac::<Sha256>::new_from_slice(b"secret").unwrap().chain_update(json);
        let prefix = if header.starts_with("x-hub") { "sha256=" } else { "" };
        let signature = format!("{prefix}{}", hex::encode(mac.finalize().into_bytes()));
        HeaderMap::from_iter([(
            axum::http::HeaderName::from_static(header),
            signature.parse().unwrap(),
        )])
    }

    #[test]
    fn each_recorded_webhook_points_to_its_thread_however_it_is_sent() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/gitea-webhooks");
        let mut about = Vec::new();
        for file in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
            let json = std::fs::read(file.path()).unwrap();
            let form = format!(
                "payload={}",
                String::from_iter(url::form_urlencoded::byte_serialize(&json))
            );
            let thread = read(&signed("x-gitea-signature", &json), &json, "secret").unwrap();
            for header in SIGNATURE_HEADERS {
                assert_eq!(read(&signed(header, &json), form.as_bytes(), "secret"), Ok(thread));
                assert_eq!(
                    read(&signed(header, &json), &json, "other"),
                    Err(Rejection::BadSignature)
                );
            }
            let Subject { hint, writer, .. } = thread.unwrap();
            about.push(format!("{} {hint:?} {writer:?}", file.file_name().display()));
        }
        about.sort();
        insta::assert_snapshot!(about.join("\n"), @r"
        issue_assign.assigned.json Hint { repo: 1, number: 1 } None
        issue_comment.created.json Hint { repo: 1, number: 1 } Some(6)
        issue_comment.deleted.json Hint { repo: 1, number: 1 } Some(2)
        issue_comment.edited.json Hint { repo: 1, number: 1 } Some(3)
        issue_label.label_updated.json Hint { repo: 1, number: 1 } Some(2)
        issues.closed.json Hint { repo: 1, number: 1 } None
        issues.edited.json Hint { repo: 1, number: 1 } None
        issues.opened.json Hint { repo: 1, number: 1 } None
        pull_request.closed.json Hint { repo: 1, number: 3 } None
        pull_request.opened.json Hint { repo: 1, number: 3 } None
        pull_request_comment.created.json Hint { repo: 1, number: 3 } None
        pull_request_review_approved.reviewed.json Hint { repo: 1, number: 3 } None
        pull_request_review_comment.reviewed.json Hint { repo: 1, number: 3 } None
        pull_request_review_rejected.reviewed.json Hint { repo: 1, number: 3 } None
        pull_request_review_request.review_requested.json Hint { repo: 1, number: 3 } None
        pull_request_sync.synchronized.json Hint { repo: 1, number: 3 } None
        status.json Status { repo: 1, commit: 1130942608496992147 } None
        ");
    }

    #[test]
    fn an_edit_of_the_status_comment_is_no_hint() {
        for (action, kind, is_hint) in
            [("edited", "status", false), ("created", "status", true), ("edited", "plan", true)]
        {
            let comment = serde_json::json!({"body": Marker { kind, id: "1" }.below("Running.")});
            let json = serde_json::json!({"action": action, "comment": comment, "repository": {"id": 1}, "issue": {"number": 1}}).to_string();
            let thread =
                read(&signed("x-gitea-signature", json.as_bytes()), json.as_bytes(), "secret");
            assert_eq!(thread.unwrap().is_some(), is_hint, "{action} {kind}");
        }
    }

    #[test]
    fn what_is_unsigned_or_unreadable_is_rejected() {
        assert_eq!(read(&HeaderMap::new(), b"{}", "secret"), Err(Rejection::BadSignature));
        assert_eq!(
            read(&signed("x-gitea-signature", b"{"), b"{", "secret"),
            Err(Rejection::Unreadable)
        );
    }
}
