//! The traps in Gitea's API. These need no bot: passing on both forges keeps the stand-in honest.

use serde_json::{Value, json};

use kit::World;
use kit::person::{BOT, MAINTAINER, MEMBER, OUTSIDER, OWNER, Person};
use kit::pull::Pull;
use kit::relay::Delivery;
use kit::wait::{wait_for, wait_until};
use kit::world::Site;

async fn status(person: &Person, method: &str, path: &str, body: Value) -> u16 {
    person.attempt(method, path, body).await.status
}

fn column(rows: &[Value], field: &str) -> Value {
    rows.iter().map(|row| row[field].clone()).collect()
}

#[tokio::test]
async fn no_one_call_tells_a_plain_bot_who_can_write() {
    let world = World::before_start().await;
    let (bot, owner) = (world.repo.person(BOT), world.repo.owner());
    let writers = world.repo.add_team("writers", "write", &[MEMBER]).await;
    world.repo.add_team("readers", "read", &[OUTSIDER]).await;

    let permission = "collaborators/member/permission";
    assert_eq!(status(&bot, "GET", permission, Value::Null).await, 403);
    assert_eq!(owner.get(permission).await["permission"], "none");
    assert_eq!(owner.get("collaborators/maintainer/permission").await["permission"], "write");

    let mut assignees = bot.list("assignees").await;
    assignees.sort_by_key(|user| user["login"].to_string());
    assert_eq!(column(&assignees, "login"), json!([MAINTAINER, MEMBER, OUTSIDER, OWNER, BOT]));

    let team = bot.list("teams").await.into_iter().find(|team| team["id"] == writers).unwrap();
    assert_eq!([&team["permission"], &team["units_map"]["repo.code"]], ["none", "write"]);
    let membership = format!("/teams/{writers}/members/member");
    assert_eq!(status(&bot, "GET", &membership, Value::Null).await, 404);
    world.repo.add_team("bots", "read", &[BOT]).await;
    assert_eq!(status(&bot, "GET", &membership, Value::Null).await, 403);

    assert_eq!(bot.get("/users/owner/orgs/acme/permissions").await["is_owner"], true);
    assert_eq!(bot.get("/users/member/orgs/acme/permissions").await["can_write"], false);
    assert_eq!(status(&bot, "GET", "hooks", Value::Null).await, 403);
}

#[tokio::test]
async fn a_timeline_can_be_null_and_a_short_page_is_not_its_end() {
    let world = World::before_start().await;
    let bot = world.repo.person(BOT);
    let issue = world.maintainer().open_issue("Referred to").await;
    assert_eq!(bot.get("issues/1/timeline").await, Value::Null);
    assert_eq!(status(&bot, "GET", "issues/9/timeline", Value::Null).await, 500);

    let hidden = json!({"name": "hidden", "private": true});
    world.repo.owner().call("POST", "/orgs/acme/repos", hidden).await;
    let reference = json!({"title": "Hidden", "body": "See acme/calculator#1"});
    world.repo.owner().call("POST", "/repos/acme/hidden/issues", reference).await;
    issue.label("bug").await;
    issue.reply("Last").await;
    issue.edit(json!({"body": "An edit leaves no entry"})).await;

    assert_eq!(
        column(&bot.list("issues/1/timeline?page=1&limit=2").await, "type"),
        json!(["label"])
    );
    assert_eq!(
        column(&bot.list("issues/1/timeline?page=2&limit=2").await, "type"),
        json!(["comment"])
    );
}

#[tokio::test]
async fn line_comments_and_drafts_leave_empty_pages_and_a_reviews_link_names_its_entry() {
    let world = World::before_start().await;
    let bot = world.repo.person(BOT);
    world.repo.push("topic", "echo new > new").await;
    let pull = Pull::open(&bot, "topic", "").await;
    pull.review(OWNER, "PENDING", "A draft", &[("new", 1, "Hm"); 4]).await;
    pull.review(MAINTAINER, "COMMENT", "Fine", &[]).await;

    let first = bot.attempt("GET", "pulls/1/reviews?page=1&limit=1", Value::Null).await;
    assert_eq!((first.json, first.headers["x-total-count"].to_str().unwrap()), (json!([]), "2"));
    assert_eq!(bot.get("issues/1/timeline?page=2&limit=2").await, Value::Null);
    let entries = bot.list("issues/1/timeline?page=1").await;
    let entry = entries.iter().rfind(|entry| entry["type"] == "review").unwrap();
    let link = bot.get(&format!("pulls/1/reviews/{}", entry["review_id"])).await["html_url"].take();
    assert!(link.as_str().unwrap().ends_with(&format!("#issuecomment-{}", entry["id"])), "{link}");
}

#[tokio::test]
async fn pages_are_capped_and_labels_are_dropped_doubled_and_evicted() {
    let world = World::before_start().await;
    let bot = world.repo.person(BOT);
    for number in 0..52 {
        let label =
            json!({"name": format!("size/{}", number % 51), "color": "#112233", "exclusive": true});
        bot.call("POST", "labels", label).await;
    }
    world.repo.add_org_label("shared").await;
    let page = bot.attempt("GET", "labels?page=1&limit=100", Value::Null).await;
    assert_eq!(page.json.as_array().unwrap().len(), 50);
    assert_eq!(page.headers["x-total-count"], "52");
    let version = bot.get("/version").await["version"].take();
    let is_1_25 = version.as_str().unwrap().starts_with("1.25.");
    assert_eq!(bot.list("labels").await.len(), if is_1_25 { 52 } else { 30 });

    let issue = world.outsider().open_issue("A reader's labels are dropped").label("size/3").await;
    assert_eq!(issue.labels().await, [""; 0]);
    bot.call("POST", "issues/1/labels", json!({"labels": ["size/1", "shared", "unknown"]})).await;
    bot.call("POST", "issues/1/labels", json!({"labels": ["size/2"]})).await;
    assert_eq!(issue.labels().await, ["shared", "size/2"]);
    let unknown = status(&bot, "DELETE", "issues/1/labels/99999", Value::Null).await;
    assert_eq!(unknown, if is_1_25 { 422 } else { 404 });

    assert_eq!(bot.list("/repos/issues/search?labels=size/1").await.len(), 0);
    assert_eq!(bot.list("/repos/issues/search?labels=size/1,shared").await.len(), 1);
    assert_eq!(bot.list("/repos/issues/search?labels=unknown").await.len(), 1);
    assert_eq!(status(&bot, "GET", "/repos/issues/search?owner=nobody", Value::Null).await, 400);
}

#[tokio::test]
async fn edits_reactions_and_attachments_do_not_show_in_a_poll() {
    let world = World::before_start().await;
    let bot = world.repo.person(BOT);
    let issue = world.maintainer().open_issue("Quiet").await;
    let comment = issue.by(BOT).reply("The bot's words").await;
    let updated: jiff::Timestamp =
        issue.json().await["updated_at"].as_str().unwrap().parse().unwrap();
    let later = jiff::Timestamp::from_second(updated.as_second() + 1).unwrap();
    wait_until("the next second", async || jiff::Timestamp::now() > later).await;
    let changed_since =
        async |time| bot.list(&format!("/repos/issues/search?state=all&since={time}")).await.len();

    issue.edit_comment(&comment, "A writer's words").await;
    let path = |rest| format!("issues/comments/{}/{rest}", comment.id);
    for (content, expected) in [("+1", 201), ("+1", 200), ("tada", 403)] {
        assert_eq!(
            status(&bot, "POST", &path("reactions"), json!({"content": content})).await,
            expected
        );
    }
    assert_eq!(bot.upload(&path("assets"), "all.mbox", b"text").await.status, 422);
    assert_eq!(bot.upload(&path("assets"), "all.patch", b"text").await.status, 201);

    let edited = issue.comments().await.remove(0);
    assert_eq!(edited.author, BOT);
    assert_eq!(bot.download(edited.assets[0]["uuid"].as_str().unwrap()).await, b"text");
    assert_eq!((changed_since(updated).await, changed_since(later).await), (1, 0));
    issue.label("bug").await;
    assert_eq!(changed_since(later).await, 1);
}

#[tokio::test]
async fn a_former_name_redirects_and_an_archive_refuses() {
    let world = World::before_start_at(Site { sub_path: "/git", ..Site::default() }).await;
    let (bot, comment) = (world.repo.person(BOT), json!({"body": "Hello"}));
    world.maintainer().open_issue("Moved").await;
    world.repo.rename("abacus").await;
    let moved =
        bot.attempt("POST", "/repos/acme/calculator/issues/1/comments", comment.clone()).await;
    assert_eq!(moved.status, 301);
    assert_eq!(moved.headers["location"], "/git/api/v1/repos/acme/abacus/issues/1/comments");

    world.repo.set_archived(true).await;
    assert_eq!(status(&bot, "POST", "issues/1/comments", comment).await, 423);
    let empty = world.add_repo("acme/empty").await.person(BOT);
    assert_eq!(status(&empty, "GET", "pulls", Value::Null).await, 404);
}

#[tokio::test]
async fn a_merge_obeys_closing_words_in_prose_and_anywhere_in_commits() {
    let world = World::before_start().await;
    let maintainer = world.maintainer();
    let mut issues = Vec::new();
    for title in ["In the body", "In code", "In a comment", "In a commit"] {
        issues.push(maintainer.open_issue(title).await);
    }
    let commit = "echo > new; git add new; git commit -qm 'Add `it fixes #4 too`'; echo > newer";
    world.repo.push("topic", commit).await;
    let pull = Pull::open(&maintainer, "topic", "Closes #1, not `it closes #2 here`").await;
    assert_eq!(pull.changed_files(), ["new", "newer"]);
    let again = json!({"title": "Again", "head": "topic", "base": "main"});
    assert_eq!(status(&maintainer, "POST", "pulls", again).await, 409);
    pull.conversation.reply("This resolves #3").await;

    pull.merge().await;
    for closed in [0, 2, 3] {
        wait_until("the issue to close", async || !issues[closed].is_open().await).await;
    }
    assert!(issues[1].is_open().await);
    assert_eq!(maintainer.get("pulls/5").await["merged"], true);
}

#[tokio::test]
async fn a_form_webhook_is_signed_over_its_json() {
    use hmac::{KeyInit, Mac};

    let world = World::before_start().await;
    let issue = world.maintainer().open_issue("Announced").await;
    world.relay.set(Delivery::Withheld);
    world.add_webhook("form").await;
    issue.label("bug").await;

    let webhook = wait_for("a webhook", async || world.relay.withheld().pop()).await;
    let (_, payload) = url::form_urlencoded::parse(&webhook.body).next().unwrap();
    let [.., secret] = world.secrets();
    let mac = hmac::Hmac::<sha2::Sha256>::new_from_slice(secret.as_bytes())
        .unwrap()
        .chain_update(&*payload);
    assert_eq!(webhook.headers["x-gitea-signature"], hex::encode(mac.finalize().into_bytes()));
    assert_eq!(webhook.headers["x-gitea-event-type"], "issue_label");
    assert_eq!(serde_json::from_str::<Value>(&payload).unwrap()["action"], "label_updated");
}

#[tokio::test]
async fn lfs_objects_go_up_and_come_down() {
    let world = World::before_start().await;
    let track = "git lfs install --local >/dev/null; git lfs track '*.bin' >/dev/null";
    world.repo.push("main", &format!("{track}; echo large > table.bin")).await;

    let checkout = world.repo.checkout().await;
    assert!(checkout.sh("cat table.bin").await.contains("oid sha256:"));
    assert_eq!(checkout.sh(&format!("{track}; git lfs pull; cat table.bin")).await, "large");
}
