//! Reviews and their inline comments.

use serde_json::{Value, json};

use super::model::{Gitea, Id};
use super::wire::{
    Call, Reply, ReplyResult, created, no_content, not_found, now, ok, reply, require, time,
};

impl Gitea {
    /// Counts other people's drafts, and hides them after paging.
    pub fn reviews(&self, call: &Call, pull: Id) -> ReplyResult {
        let all = Vec::from_iter(self.pull(pull).reviews.iter().map(|(review, _)| review.clone()));
        let (total, mut page) = (all.len(), call.page(all));
        page.retain(|review| review["state"] != "PENDING" || review["user"]["login"] == call.user);
        Ok(reply(200, page.into()).counting(total))
    }

    pub fn find_review(&self, pull: Id, id: Id) -> Result<&(Value, Vec<Value>), Reply> {
        self.pull(pull).reviews.iter().find(|(review, _)| review["id"] == id).ok_or_else(not_found)
    }

    /// Lists a review's inline comments in no order, as Gitea does.
    pub fn inline_comments(&self, pull: Id, id: Id) -> ReplyResult {
        ok(self.find_review(pull, id)?.1.iter().rev().cloned().collect())
    }

    /// Neither its timeline entry nor its webhook has the inline comments.
    pub fn review(&mut self, call: &Call, pull: Id) -> ReplyResult {
        let (state, body) = (call.required("event")?, call.text("body").unwrap_or(""));
        require(state != "REQUEST_CHANGES" || !body.trim().is_empty(), 422, "it requires a body")?;
        let comments: Vec<_> =
            call.list("comments").iter().map(|it| self.inline_comment(call, pull, it)).collect();
        let mut review = json!({
            "id": self.next_id(), "user": self.user_json(call.user), "state": state, "body": body,
            "dismissed": false, "comments_count": comments.len(), "updated_at": time(now()),
            "commit_id": call.text("commit_id").unwrap_or(&self.pull(pull).head_sha),
        });
        // Through the API, even a draft gets an entry.
        let entry =
            self.record(pull, call.user, "review", body, json!({"review_id": review["id"]}));
        review["html_url"] = format!("{}#issuecomment-{entry}", self.issue_url(pull)).into();
        self.pull_mut(pull).reviews.push((review.clone(), comments));
        self.pull_mut(pull).reviewers.retain(|asked| *asked != call.user);
        self.announce(pull, call.user, "review", "reviewed", None);
        ok(review)
    }

    pub fn delete_review(&mut self, pull: Id, id: Id) -> ReplyResult {
        self.pull_mut(pull).reviews.retain(|(review, _)| review["id"] != id);
        no_content()
    }

    /// A reply joins the review of the comment that it answers, and the timeline does not show it.
    pub fn reply_on_line(&mut self, call: &Call, pull: Id, parent: Id) -> ReplyResult {
        let reviews = &self.pull(pull).reviews;
        let in_review = |(at, (_, comments)): (usize, &(Value, Vec<Value>))| {
            Some((at, comments.iter().find(|comment| comment["id"] == parent)?.clone()))
        };
        let (at, parent) = reviews.iter().enumerate().find_map(in_review).ok_or_else(not_found)?;
        let written = json!({
            "path": parent["path"], "body": call.required("body")?,
            "new_position": parent["position"], "old_position": parent["original_position"],
        });
        let reply = self.inline_comment(call, pull, &written);
        let (review, comments) = &mut self.pull_mut(pull).reviews[at];
        comments.push(reply.clone());
        review["comments_count"] = comments.len().into();
        self.announce(pull, call.user, "comment", "created", reply["id"].as_u64());
        created(reply)
    }

    fn inline_comment(&mut self, call: &Call, pull: Id, written: &Value) -> Value {
        let (path, sides) = (written["path"].as_str().unwrap(), self.pull(pull));
        let diff = self
            .git_text(
                self.issues[&pull].repo,
                &["diff", &sides.merge_base, &sides.head_sha, "--", path],
            )
            .unwrap();
        json!({
            "id": self.record(pull, call.user, "code", "", json!({})),
            "user": self.user_json(call.user), "body": written["body"],
            "path": path, "diff_hunk": diff.find("@@").map_or("", |at| &diff[at..]), "resolver": null,
            "created_at": time(now()), "updated_at": time(now()),
            "position": written["new_position"].as_u64().unwrap_or(0),
            "original_position": written["old_position"].as_u64().unwrap_or(0),
        })
    }
}
