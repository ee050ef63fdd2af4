//! Rights while something is wrong: with Gitea, a grant, the settings or a message.

use serde_json::json;

use super::TASK;
use kit::front::Fault;
use kit::person::{MAINTAINER, MEMBER, OUTSIDER};
use kit::telegram::Health;
use kit::visitor::{Visitor, read_until};
use kit::wait::wait_for;
use kit::{World, assert_has};

/// A world with a planned task in the usual repository, and one in a repository that is hidden
/// from the outsider.
async fn two_repositories(telegram: Health) -> (World, String) {
    let world = World::before_start().await;
    let address = world.allow_sign_in().await;
    let hidden = world.add_repo("acme/hidden").await;
    hidden.fill("calculator", "main").await;
    hidden.owner().call("DELETE", "collaborators/outsider", json!(null)).await;
    world.telegram.set(telegram);
    world.bot.start().await;
    world.planned_issue().await;
    hidden.person(MAINTAINER).open_issue("A secret").label("samovar").await.plan().await;
    (world, address)
}

#[tokio::test]
async fn a_sick_repository_broken_settings_and_a_revoked_grant() {
    let (world, address) = two_repositories(Health::Up).await;
    let writer = Visitor::from_the_forge(&world, &address, MAINTAINER).await;
    world.front.spoil_all("/repos/acme/hidden/", Fault::Status(500));
    assert_has(&writer.page("/").await, &["Division by zero", "left out for now", "Pause"]);
    assert_eq!(writer.json("/tasks").await["is_partial"], true);
    world.front.mend();

    world.repo.configure("[verify]\ntset = 'true'").await;
    let approved = writer.press(&format!("POST {TASK}/approve"), json!({"plan": 1})).await;
    assert_has(&approved, &["409", "have a mistake"]);
    assert_eq!(writer.press(&format!("POST {TASK}/cancel"), json!({})).await, "200 Cancelled.");

    world.front.spoil_all(r"/issues\?type=issues&limit=1$|/user$", Fault::Status(401));
    assert_has(&writer.press("POST /pause", json!({})).await, &["401"]);
    assert_eq!(world.bot.json("/api/v1/overview").await["paused"], false);
}

#[tokio::test]
async fn dead_letters_and_open_pages_follow_the_right_to_read() {
    let (world, address) = two_repositories(Health::Kicked).await;
    let both = async || {
        let all = world.bot.json("/api/v1/dead-letters").await["dead_letters"].take();
        let of = |repo| Some(all.as_array()?.iter().find(|it| it["repo"] == repo)?["id"].clone());
        of("acme/calculator").zip(of("acme/hidden"))
    };
    let (seen, hidden) = wait_for("two dead letters", both).await;
    let reader = Visitor::from_the_forge(&world, &address, OUTSIDER).await;
    let listed = reader.json("/dead-letters").await.to_string();
    assert!(listed.contains("acme/calculator") && !listed.contains("acme/hidden"), "{listed}");
    for (id, refusal) in [(seen, "403"), (hidden, "404")] {
        let route = format!("DELETE /dead-letters/{}", id.as_str().unwrap());
        assert_has(&reader.press(&route, json!({})).await, &[refusal]);
    }

    let owner = world.repo.owner();
    let units = json!({"repo.code": "read"});
    let team = json!({"name": "coders", "units_map": units, "includes_all_repositories": true});
    let team = owner.call("POST", "/orgs/acme/teams", team).await["id"].take();
    owner.call("PUT", &format!("/teams/{team}/members/{MEMBER}"), json!(null)).await;
    let without_issues = Visitor::from_the_forge(&world, &address, MEMBER).await;
    assert_eq!(without_issues.get(TASK).await.status(), 404);

    let mut open_page = reader.get(&format!("{TASK}?live=start")).await;
    read_until(&mut open_page, "Refuse a zero divisor").await;
    owner.call("DELETE", "collaborators/outsider", json!(null)).await;
    assert_eq!(reader.get(TASK).await.status(), 404);
    world.bot.control(&["pause"]).await;
    read_until(&mut open_page, "event: gone").await;
}

#[tokio::test]
async fn what_gitea_leaves_unknown_is_not_shown_as_nothing() {
    let (world, address) = two_repositories(Health::Up).await;
    let writer = Visitor::from_the_forge(&world, &address, MAINTAINER).await;
    // A restart forgets which rights Gitea has confirmed.
    world.bot.kill();
    world.bot.start().await;
    world.front.spoil_all("/api/v1/repo", Fault::Status(502));
    for path in ["/", "/spending", "/tasks"] {
        let page = writer.page(path).await;
        assert_has(&page, &["Not known until Gitea answers"]);
        assert!(!page.contains("Nothing") && !page.contains("$0.00"), "{page}");
    }
    assert_has(&writer.get(TASK).await.text().await.unwrap(), &["whether you may see this"]);
}
