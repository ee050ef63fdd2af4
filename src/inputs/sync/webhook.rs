//! Checks a webhook's signature and finds the issue that it is about.

use std::borrow::Cow;

use axum::http::HeaderMap;
use hmac::{Hmac, KeyInit, Mac};
use serde::Deserialize;
use sha2::Sha256;

use super::Thread;
use crate::services::forge::marker::Marker;

const SIGNATURE_HEADERS: [&str; 4] =
    ["x-forgejo-signature", "x-gitea-signature", "x-gogs-signature", "x-hub-signature-256"];

const DEEPEST: usize = 64;

#[derive(Debug, PartialEq)]
pub enum Rejection {
    BadSignature,
    TooDeep,
    Unreadable,
}

/// Returns the thread that a signed webhook is about, or `None` if it concerns none.
pub fn read(headers: &HeaderMap, body: &[u8], secret: &str) -> Result<Option<Thread>, Rejection> {
    #[derive(Deserialize)]
    struct Payload {
        repository: Option<Repository>,
        issue: Option<Numbered>,
        pull_request: Option<Numbered>,
        /// Only a commit status has this field.
        context: Option<String>,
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
    // The status comment is edited all through a job, and no edit of it is worth reading the issue.
    let body = payload.comment.and_then(|comment| comment.body).unwrap_or_default();
    if payload.action.as_deref() == Some("edited")
        && Marker::of(&body).is_some_and(|it| it.kind == "status")
    {
        return Ok(None);
    }
    let status = payload.context.map(|_| Numbered { number: Thread::ANY_WATCHED });
    let about = payload.repository.zip(payload.issue.or(payload.pull_request).or(status));
    Ok(about.map(|(repository, thread)| Thread { repo: repository.id, number: thread.number }))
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
            about.push(format!(
                "{} {:?}",
                file.file_name().display(),
                thread.map(|it| (it.repo, it.number))
            ));
        }
        about.sort();
        insta::assert_snapshot!(about.join("\n"), @r"
        issue_assign.assigned.json Some((1, 1))
        issue_comment.created.json Some((1, 1))
        issue_comment.deleted.json Some((1, 1))
        issue_comment.edited.json Some((1, 1))
        issue_label.label_updated.json Some((1, 1))
        issues.closed.json Some((1, 1))
        issues.edited.json Some((1, 1))
        issues.opened.json Some((1, 1))
        pull_request.closed.json Some((1, 3))
        pull_request.opened.json Some((1, 3))
        pull_request_comment.created.json Some((1, 3))
        pull_request_review_approved.reviewed.json Some((1, 3))
        pull_request_review_comment.reviewed.json Some((1, 3))
        pull_request_review_rejected.reviewed.json Some((1, 3))
        pull_request_review_request.review_requested.json Some((1, 3))
        pull_request_sync.synchronized.json Some((1, 3))
        status.json Some((1, 0))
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
