//! A pull request, as a reviewer sees it.

use serde_json::{Value, json};

use super::issue::{Comment, Issue, without_marker};
use super::person::{BOT, MAINTAINER, Person};
use super::repo::Checkout;

pub struct Pull {
    pub conversation: Issue,
    pub title: String,
    /// The description without its marker.
    pub body: String,
    pub head: String,
    pub base: String,
    files: Vec<String>,
}

impl Pull {
    /// Waits until the head is `commit`. Gitea notices a push a moment after it.
    pub async fn has_head(&self, commit: &str) {
        let is_there = async || (self.head_commit().await == commit).then_some(());
        self.conversation.wait_for("the new head", is_there).await;
    }

    pub async fn load(person: &Person, json: &Value) -> Self {
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let files = person.list(&format!("pulls/{}/files?limit=50", json["number"])).await;
        Self {
            conversation: Issue::new(person.clone(), json),
            title: text(&json["title"]),
            body: without_marker(&text(&json["body"])).into(),
            head: text(&json["head"]["label"]),
            base: text(&json["base"]["label"]),
            files: files.iter().map(|file| text(&file["filename"])).collect(),
        }
    }

    pub async fn open(person: &Person, head: &str, body: &str) -> Self {
        let fields = json!({"title": "A change", "head": head, "base": "main", "body": body});
        Self::load(person, &person.call("POST", "pulls", fields).await).await
    }

    pub fn changed_files(&self) -> &[String] {
        &self.files
    }

    pub async fn awaits_review_by(&self, login: &str) {
        let issue = &self.conversation;
        let asked = async || {
            let pull = issue.person.get(&format!("pulls/{}", issue.number)).await;
            pull["requested_reviewers"]
                .as_array()?
                .iter()
                .any(|user| user["login"] == login)
                .then_some(())
        };
        issue.wait_for(&format!("a review request to {login}"), asked).await;
    }

    pub async fn head_commit(&self) -> String {
        let issue = &self.conversation;
        issue.person.get(&format!("pulls/{}", issue.number)).await["head"]["sha"]
            .as_str()
            .unwrap()
            .into()
    }

    /// `inline` has each comment's path, line and text.
    pub async fn review(
        &self,
        by: &'static str,
        verdict: &str,
        body: &str,
        inline: &[(&str, u32, &str)],
    ) {
        let comments =
            Vec::from_iter(inline.iter().map(
                |(path, line, body)| json!({"path": path, "new_position": line, "body": body}),
            ));
        let review = json!({"event": verdict, "body": body, "comments": comments});
        self.conversation
            .by(by)
            .person
            .call("POST", &format!("pulls/{}/reviews", self.conversation.number), review)
            .await;
    }

    /// The bot's review at this place, counted from 0, and its comments on lines.
    pub async fn bots_review(&self, index: usize) -> (Comment, Vec<Comment>) {
        let is_bots = |it: &Value| it["user"]["login"] == BOT && it["state"] == "COMMENT";
        let look = async || self.reviews().await.into_iter().filter(is_bots).nth(index);
        let review = self.conversation.wait_for("the bot's review", look).await;
        (Comment::from(&review), self.comments_of(&review).await)
    }

    /// The comments on lines of all reviews, each review's oldest first.
    pub async fn line_comments(&self) -> Vec<Comment> {
        let mut all = Vec::new();
        for review in self.reviews().await {
            all.extend(self.comments_of(&review).await);
        }
        all
    }

    /// The bot's answer at this place among those in threads on lines.
    pub async fn answer_on_a_line(&self, index: usize) -> Comment {
        let is_answer = |comment: &Comment| comment.kind() == Some("answer");
        let look = async || self.line_comments().await.into_iter().filter(is_answer).nth(index);
        self.conversation.wait_for("an answer on a line", look).await
    }

    pub async fn reply_on_line(&self, comment: u64, text: &str) {
        let path = format!("pulls/{}/comments/{comment}/replies", self.conversation.number);
        self.conversation.person.call("POST", &path, json!({"body": text})).await;
    }

    async fn reviews(&self) -> Vec<Value> {
        self.conversation.person.list(&format!("pulls/{}/reviews", self.conversation.number)).await
    }

    async fn comments_of(&self, review: &Value) -> Vec<Comment> {
        let path = format!("pulls/{}/reviews/{}/comments", self.conversation.number, review["id"]);
        let mut comments =
            Vec::from_iter(self.conversation.person.list(&path).await.iter().map(Comment::from));
        comments.sort_by_key(|comment| comment.id);
        comments
    }

    pub async fn request_changes(&self, body: &str, inline: &[(&str, u32, &str)]) {
        // Gitea's page takes one with inline comments only, but its API wants a body.
        let body = if body.is_empty() { "<!-- -->" } else { body };
        self.review(MAINTAINER, "REQUEST_CHANGES", body, inline).await;
    }

    pub async fn set_status(&self, context: &str, state: &str) {
        self.conversation.person.repo.set_status(&self.head_commit().await, context, state).await;
    }

    /// Has the maintainer push what `script` changes to its branch. Gives the commit.
    pub async fn push(&self, script: &str) -> String {
        self.conversation
            .person
            .repo
            .push(&self.head, &format!("git checkout -q '{}'\n{script}", self.head))
            .await
    }

    /// A clone with the head checked out.
    pub async fn checkout(&self) -> Checkout {
        let checkout = self.conversation.person.repo.checkout().await;
        checkout.sh(&format!("git checkout -q '{}'", self.head)).await;
        checkout
    }

    /// The attached patches by name, once a numbered and the combined one are there.
    pub async fn patches(&self) -> Vec<(String, Vec<u8>)> {
        let issue = &self.conversation;
        let name = |asset: &Value| asset["name"].as_str().unwrap().to_owned();
        let complete = async || {
            let assets = issue.bot_comments("patches").await.pop()?.assets;
            let has = |start| assets.iter().any(|asset| name(asset).starts_with(start));
            (has("0001-") && has("combined.patch")).then_some(assets)
        };
        let mut patches = Vec::new();
        for asset in issue.wait_for("the patches", complete).await {
            patches
                .push((name(&asset), issue.person.download(asset["uuid"].as_str().unwrap()).await));
        }
        patches.sort();
        patches
    }

    /// Asserts that `git am combined.patch` on the base gives the head's very tree.
    pub async fn assert_patches_apply(&self) {
        let checkout = self.checkout().await;
        for (name, bytes) in self.patches().await {
            std::fs::write(checkout.home.join(name), bytes).unwrap();
        }
        let pushed = checkout.sh("git ls-tree -r HEAD").await;
        checkout
            .sh(&format!(
                "git checkout -q --detach 'origin/{}'; git am ../combined.patch",
                self.base
            ))
            .await;
        assert_eq!(checkout.sh("git ls-tree -r HEAD").await, pushed);
    }

    /// Gitea refuses while it is still looking for conflicts, so this keeps trying.
    pub async fn merge(&self) {
        let issue = &self.conversation;
        let path = format!("pulls/{}/merge", issue.number);
        let mut last = String::new();
        let merged = async || {
            let answer = issue.person.attempt("POST", &path, json!({"Do": "merge"})).await;
            let said = format!("{} {}", answer.status, answer.json["message"]);
            if said != last {
                eprintln!("──── merging #{}: {said}", issue.number);
                last = said;
            }
            (answer.status == 200).then_some(())
        };
        issue.wait_for("the merge", merged).await;
    }
}
