//! An issue's timeline: comments, their reactions and attachments, and all other entries.

use serde_json::{Value, json};

use super::model::{Asset, Entry, Gitea, Id, Level, Login};
use super::wire::{self, Call, Reply, ReplyResult, created, now, ok, reply, require, time};
use crate::markdown::prose;

const REACTIONS: &str = "+1 -1 laugh hooray confused heart rocket eyes";
const ATTACHMENT_ENDINGS: &str = "avif cpuprofile csv dmp docx fodg fodp fods fodt gif gz jpeg jpg \
    json jsonc log md mov mp4 odf odg odp ods odt patch pdf png pptx svg tgz txt webm webp xls xlsx zip";

const FORGEJO_QUOTA: usize = 64 << 10;

impl Gitea {
    /// Adds an entry, which moves the issue's `updated_at`.
    pub fn record(
        &mut self,
        issue: Id,
        author: Login,
        kind: &'static str,
        body: &str,
        details: Value,
    ) -> Id {
        let (id, created) = (self.next_id(), now());
        let (body, source, reactions) = (body.into(), None, Vec::new());
        let entry = Entry {
            issue,
            kind,
            author,
            body,
            details,
            source,
            reactions,
            created,
            updated: created,
        };
        self.entries.insert(id, entry);
        self.issue_mut(issue).updated = created;
        id
    }

    pub fn comments_on(&self, issue: Id) -> impl Iterator<Item = (&Id, &Entry)> {
        self.entries
            .iter()
            .filter(move |(_, entry)| entry.issue == issue && entry.kind == "comment")
    }

    pub fn commented_prose(&self, issue: Id) -> String {
        self.comments_on(issue).map(|(_, comment)| prose(&comment.body)).collect()
    }

    /// The fields that an entry has both as a comment and in the timeline, with `more`.
    fn entry_json(&self, id: Id, more: &[&Value]) -> Value {
        let entry = &self.entries[&id];
        let url = self.issue_url(entry.issue);
        let on_pull = self.issues[&entry.issue].pull.is_some();
        let mut json = json!({
            "id": id, "user": self.user_json(entry.author), "body": entry.body,
            "html_url": format!("{url}#issuecomment-{id}"),
            "issue_url": if on_pull { "" } else { &url },
            "pull_request_url": if on_pull { &url } else { "" },
            "created_at": time(entry.created), "updated_at": time(entry.updated),
        });
        for (field, value) in more.iter().flat_map(|fields| fields.as_object().unwrap()) {
            json[field] = value.clone();
        }
        json
    }

    pub fn comment_json(&self, id: Id) -> Value {
        self.entry_json(
            id,
            &[&json!({"assets": self.assets_json(self.entries[&id].issue, Some(id))})],
        )
    }

    /// Hides inline comments and private references after paging, so no page is known to be the
    /// last. An empty one is `null`, and so is a reference from a deleted comment.
    pub fn timeline(&self, call: &Call, issue: Id) -> ReplyResult {
        let since = call.since()?;
        let all =
            self.entries.iter().filter(|(_, entry)| entry.issue == issue && entry.updated >= since);
        let readable = |source| self.can_read(self.issues[&source].repo, call.user);
        let page = call.page(all.collect()).into_iter();
        let shown = page
            .filter(|(_, entry)| entry.kind != "code" && entry.source.is_none_or(readable))
            .map(|(id, entry)| {
                let origin = entry.details["ref_comment"]["id"].as_u64();
                if origin.is_some_and(|comment| !self.entries.contains_key(&comment)) {
                    return Value::Null;
                }
                let blank = json!({
                    "type": entry.kind, "label": null, "assignee": null, "removed_assignee": false,
                    "old_title": "", "new_title": "", "review_id": 0,
                    "ref_issue": entry.source.map(|source| self.issue_json(source)),
                });
                self.entry_json(*id, &[&blank, &entry.details])
            });
        let shown: Vec<_> = shown.collect();
        let count = shown.len();
        Ok(reply(200, if count == 0 { Value::Null } else { shown.into() }).counting(count))
    }

    pub fn comments(&self, call: &Call, issue: Id) -> ReplyResult {
        let since = call.since()?;
        let recent = self.comments_on(issue).filter(|(_, comment)| comment.updated >= since);
        ok(recent.map(|(id, _)| self.comment_json(*id)).collect())
    }

    pub fn comment(&mut self, call: &Call, issue: Id) -> ReplyResult {
        self.require_unarchived(self.issues[&issue].repo)?;
        let body = call.required("body")?;
        let id = self.record(issue, call.user, "comment", body, json!({}));
        self.cross_reference(issue, call.user, "comment_ref", body);
        for (_, reference) in self.entries.range_mut(id + 1..) {
            reference.details = json!({"ref_comment": {"id": id}});
        }
        self.announce(issue, call.user, "comment", "created", Some(id));
        created(self.comment_json(id))
    }

    /// Any writer may change anyone's comment.
    fn comment_to_change(&mut self, call: &Call, id: Id) -> Result<&mut Entry, Reply> {
        let repo = self.issues[&self.entries[&id].issue].repo;
        self.require_unarchived(repo)?;
        if self.entries[&id].author != call.user {
            self.require_level(call, repo, "repo.issues", Level::Write)?;
        }
        Ok(self.entries.get_mut(&id).unwrap())
    }

    /// Leaves the author and the issue's `updated_at` as they are.
    pub fn edit_comment(&mut self, call: &Call, id: Id) -> ReplyResult {
        let comment = self.comment_to_change(call, id)?;
        (comment.body, comment.updated) = (call.required("body")?.into(), now());
        self.announce(self.entries[&id].issue, call.user, "comment", "edited", Some(id));
        ok(self.comment_json(id))
    }

    pub fn delete_comment(&mut self, call: &Call, id: Id) -> ReplyResult {
        let issue = self.comment_to_change(call, id)?.issue;
        self.announce(issue, call.user, "comment", "deleted", Some(id));
        self.entries.remove(&id);
        wire::no_content()
    }

    fn reaction_json(&self, (user, content): &(Login, String)) -> Value {
        json!({"user": self.user_json(user), "content": content})
    }

    pub fn reactions(&self, comment: Id) -> ReplyResult {
        let all: Vec<_> =
            self.entries[&comment].reactions.iter().map(|one| self.reaction_json(one)).collect();
        ok(if all.is_empty() { Value::Null } else { all.into() })
    }

    pub fn react(&mut self, call: &Call, comment: Id) -> ReplyResult {
        let reaction = (call.user, call.required("content")?.to_owned());
        require(
            REACTIONS.split(' ').any(|known| known == reaction.1),
            403,
            "not an allowed reaction",
        )?;
        let json = self.reaction_json(&reaction);
        let reactions = &mut self.entries.get_mut(&comment).unwrap().reactions;
        if reactions.contains(&reaction) {
            return ok(json);
        }
        reactions.push(reaction);
        created(json)
    }

    fn asset_json(&self, asset: &Asset) -> Value {
        json!({
            "id": asset.id, "name": asset.name, "size": asset.bytes.len(), "uuid": asset.uuid,
            "created_at": time(asset.created),
            "browser_download_url": format!("{}attachments/{}", self.root_url, asset.uuid),
        })
    }

    pub fn assets_json(&self, issue: Id, comment: Option<Id>) -> Value {
        let here =
            self.assets.iter().filter(|asset| (asset.issue, asset.comment) == (issue, comment));
        here.map(|asset| self.asset_json(asset)).collect()
    }

    pub fn attach(&mut self, call: &Call, issue: Id, comment: Option<Id>) -> ReplyResult {
        self.require_unarchived(self.issues[&issue].repo)?;
        let file_name = call.file_name.as_deref().ok_or_else(|| wire::error(500, ""))?;
        let name = call.param("name").unwrap_or(file_name).to_owned();
        let ending = name.rsplit('.').next().unwrap_or("").to_lowercase();
        let allowed = ATTACHMENT_ENDINGS.split(' ').any(|known| known == ending);
        require(allowed, 422, "This file extension or type is not allowed to be uploaded.")?;
        require(!self.is_forgejo || call.body.len() < FORGEJO_QUOTA, 413, "quota exceeded")?;
        if let Some(comment) = comment {
            self.comment_to_change(call, comment)?.updated = now();
            self.announce(issue, call.user, "comment", "edited", Some(comment));
        }
        let (id, uuid) = (self.next_id(), uuid::Uuid::new_v4().to_string());
        let asset =
            Asset { id, uuid, name, bytes: call.body.clone(), issue, comment, created: now() };
        let json = self.asset_json(&asset);
        self.assets.push(asset);
        created(json)
    }

    pub fn download(&self, call: &Call, uuid: &str) -> ReplyResult {
        let asset =
            self.assets.iter().find(|asset| asset.uuid == uuid).ok_or_else(wire::not_found)?;
        require(self.can_read(self.issues[&asset.issue].repo, call.user), 404, "not found")?;
        Ok(Reply::bytes(200, asset.bytes.to_vec()))
    }
}
