//! The conversation on an issue or a pull request, as one person takes part in it.

use std::collections::HashSet;
use std::fmt;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::person::{BOT, MAINTAINER, Person};
use super::pull::Pull;
use super::wait::within_deadline;

#[derive(Clone, Debug)]
pub struct Comment {
    pub id: u64,
    pub author: String,
    pub body: String,
    pub assets: Vec<Value>,
}

impl Comment {
    pub(crate) fn from(json: &Value) -> Self {
        Self {
            id: json["id"].as_u64().unwrap(),
            author: json["user"]["login"].as_str().unwrap().into(),
            body: json["body"].as_str().unwrap().into(),
            assets: json["assets"].as_array().cloned().unwrap_or_default(),
        }
    }

    /// The kind in the marker that ends each of the bot's comments, such as `plan` or `reply`.
    pub fn kind(&self) -> Option<&str> {
        let (_, marker) = self.body.rsplit_once("<!-- samovar:").filter(|_| self.author == BOT)?;
        marker.split(' ').next()
    }

    /// Checks for key words, in any letter case.
    #[track_caller]
    pub fn assert_says(&self, words: &[&str]) {
        for word in words {
            assert!(
                self.body.to_lowercase().contains(&word.to_lowercase()),
                "{word:?} is not in:\n{self}"
            );
        }
    }
}

/// The text without its marker.
impl fmt::Display for Comment {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(without_marker(&self.body))
    }
}

pub fn without_marker(body: &str) -> &str {
    let text = body.rsplit_once("<!-- samovar:").map_or(body, |(text, _)| text);
    text.rsplit_once("<!-- samovar:lines ").map_or(text, |(text, _)| text).trim_end()
}

#[derive(Clone)]
pub struct Issue {
    pub person: Person,
    pub number: u64,
    pub url: String,
    /// The bot's comments that the scenario has been handed.
    read: Arc<Mutex<HashSet<u64>>>,
}

impl Issue {
    pub fn new(person: Person, json: &Value) -> Self {
        let number = json["number"].as_u64().unwrap();
        let link = url::Url::parse(json["html_url"].as_str().unwrap()).unwrap();
        let root = url::Url::parse(&person.repo.forge.root_url).unwrap();
        let url = root.join(link.path()).unwrap().into();
        Self { person, number, url, read: Arc::default() }
    }

    /// The same conversation, with someone else acting.
    pub fn by(&self, login: &'static str) -> Self {
        Self { person: self.person.repo.person(login), ..self.clone() }
    }

    pub fn path(&self, rest: &str) -> String {
        format!("issues/{}{rest}", self.number)
    }

    pub async fn reply(&self, text: &str) -> Comment {
        Comment::from(
            &self.person.call("POST", &self.path("/comments"), json!({"body": text})).await,
        )
    }

    pub async fn edit_comment(&self, comment: &Comment, text: &str) {
        self.person
            .call("PATCH", &format!("issues/comments/{}", comment.id), json!({"body": text}))
            .await;
    }

    pub async fn edit(&self, fields: Value) {
        self.person.call("PATCH", &self.path(""), fields).await;
    }

    pub async fn close(&self) {
        self.edit(json!({"state": "closed"})).await;
    }

    pub async fn label(&self, name: &str) {
        let id = self.person.repo.label_id(name).await;
        self.person.call("POST", &self.path("/labels"), json!({"labels": [id]})).await;
    }

    pub async fn unlabel(&self, name: &str) {
        let id = self.person.repo.label_id(name).await;
        self.person.call("DELETE", &self.path(&format!("/labels/{id}")), Value::Null).await;
    }

    pub async fn attach(&self, name: &str, bytes: &[u8]) {
        let answer = self.person.upload(&self.path("/assets"), name, bytes).await;
        assert_eq!(answer.status, 201, "{answer:?}");
    }

    pub async fn json(&self) -> Value {
        self.person.get(&self.path("")).await
    }

    pub async fn is_open(&self) -> bool {
        self.json().await["state"] == "open"
    }

    pub async fn labels(&self) -> Vec<String> {
        let labels = self.person.list(&self.path("/labels")).await;
        let mut names: Vec<String> =
            labels.iter().map(|label| label["name"].as_str().unwrap().into()).collect();
        names.sort();
        names
    }

    /// What the `samovar/…` labels say: empty if there is none, joined by `+` if several.
    pub async fn status(&self) -> String {
        let labels = self.labels().await;
        labels.iter().filter_map(|name| name.strip_prefix("samovar/")).collect::<Vec<_>>().join("+")
    }

    pub async fn comments(&self) -> Vec<Comment> {
        self.person.list(&self.path("/comments")).await.iter().map(Comment::from).collect()
    }

    pub async fn bot_comments(&self, kind: &str) -> Vec<Comment> {
        self.comments().await.into_iter().filter(|comment| comment.kind() == Some(kind)).collect()
    }

    /// Whether the bot has given the comment its thumbs-up.
    pub async fn has_accepted(&self, comment: &Comment) -> bool {
        self.has_reacted(comment.id, "+1").await
    }

    /// Waits for the bot's 👀 on the comment.
    pub async fn is_acknowledged(&self, comment: u64) {
        self.wait_for("👀", async || self.has_reacted(comment, "eyes").await.then_some(())).await;
    }

    async fn has_reacted(&self, comment: u64, content: &str) -> bool {
        let reactions = self.person.list(&format!("issues/comments/{comment}/reactions")).await;
        reactions.iter().any(|it| it["user"]["login"] == BOT && it["content"] == content)
    }

    /// Waits for something, and shows the conversation if it does not come.
    pub async fn wait_for<T>(&self, what: &str, look: impl AsyncFnMut() -> Option<T>) -> T {
        if let Some(found) = within_deadline(look).await {
            return found;
        }
        for comment in self.comments().await {
            eprintln!("──── {}\n{:.3000}", comment.author, comment.body);
        }
        panic!("waited in vain for {what} on #{}, labelled {:?}", self.number, self.labels().await);
    }

    pub async fn reaches(&self, status: &str) {
        self.wait_for(&format!("the status {status}"), async || {
            (self.status().await == status).then_some(())
        })
        .await;
    }

    async fn next_unread(&self, what: &str, wanted: impl Fn(&Comment) -> bool) -> Comment {
        let is_new = |comment: &Comment| self.read.lock().unwrap().insert(comment.id);
        let fits = |comment: &Comment| comment.author == BOT && wanted(comment) && is_new(comment);
        self.wait_for(what, async || self.comments().await.into_iter().find(fits)).await
    }

    /// The status comment, once it has all these words.
    pub async fn status_says(&self, words: &[&str]) -> Comment {
        let has_all = |it: &Comment| words.iter().all(|word| it.body.contains(word));
        let look = async || self.bot_comments("status").await.pop().filter(has_all);
        self.wait_for(&format!("the status to say {words:?}"), look).await
    }

    /// The oldest comment of the bot's that the scenario has not read, the status comment aside.
    pub async fn next_bot_comment(&self) -> Comment {
        self.next_unread("a comment by the bot", |comment| comment.kind() != Some("status")).await
    }

    pub async fn next(&self, kind: &str) -> Comment {
        self.next_unread(&format!("a {kind} comment"), |comment| comment.kind() == Some(kind)).await
    }

    /// The next plan, once it awaits approval.
    pub async fn plan(&self) -> Comment {
        let plan = self.next("plan").await;
        self.reaches("awaiting-approval").await;
        plan
    }

    /// The comment with which the task comes to this status.
    pub async fn ends(&self, status: &str) -> Comment {
        let result = self.next("result").await;
        self.reaches(status).await;
        result
    }

    /// Sends a command and waits for the bot to accept it.
    pub async fn command(&self, text: &str) {
        let comment = self.reply(text).await;
        let what = format!("a reaction to {text:?}");
        self.wait_for(&what, async || self.has_accepted(&comment).await.then_some(())).await;
    }

    /// Sends a command and returns the bot's answer.
    pub async fn ask(&self, text: &str) -> Comment {
        let question = self.reply(text).await;
        let answers =
            |comment: &Comment| comment.id > question.id && comment.kind() == Some("reply");
        self.next_unread(&format!("an answer to {text:?}"), answers).await
    }

    /// Lets the bot deal with all that has happened here, and returns its unread comments.
    ///
    /// This proves an absence without a sleep: the bot acts in order, so it has finished with
    /// everything before a `/help` once it has answered that.
    pub async fn settle(&self) -> Vec<Comment> {
        let question = self.by(MAINTAINER).reply("/help").await;
        let is_help = |comment: &Comment| {
            let lists = |command| comment.body.contains(command);
            comment.id > question.id
                && ["/approve", "/reject", "/retry", "/status"].into_iter().all(lists)
        };
        self.next_unread("the help", |comment| comment.kind() == Some("reply") && is_help(comment))
            .await;
        let comments = self.comments().await.into_iter();
        let news =
            comments.filter(|comment| comment.author == BOT && comment.kind() != Some("status"));
        news.filter(|comment| self.read.lock().unwrap().insert(comment.id)).collect()
    }

    /// Asserts that the bot has nothing more to say and leaves the task at `status`.
    pub async fn stays(&self, status: &str) {
        let news = self.settle().await;
        assert!(news.is_empty(), "the bot had more to say: {news:#?}");
        assert_eq!(self.status().await, status);
    }

    /// The open pull request for this issue, once the task is in review.
    pub async fn pull_request(&self) -> Pull {
        self.reaches("in-review").await;
        let branch = format!("samovar/issue-{}-", self.number);
        let is_ours = |pull: &Value| {
            let head = pull["head"]["label"].as_str().unwrap();
            pull["state"] == "open" && format!("{head}-").starts_with(&branch)
        };
        let look = async || self.person.repo.pulls().await.into_iter().find(is_ours);
        Pull::load(&self.person, &self.wait_for("a pull request", look).await).await
    }

    /// Approves the next plan and returns the pull request that comes of it.
    pub async fn approve_and_finish(&self) -> Pull {
        self.plan().await;
        self.command("/approve").await;
        self.pull_request().await
    }
}
