//! Mistakes in Gitea, and in how the bot reaches it.

use serde_json::{Value, json};

use super::{doctor, unused_url};
use kit::front::Fault;
use kit::person::{BOT, MEMBER, OUTSIDER};
use kit::world::Site;
use kit::{World, assert_has};

#[tokio::test]
async fn the_address_the_certificate_the_version_and_the_token() {
    let site = Site { private_ca: true, sub_path: "/git", ..Site::default() };
    let world = World::before_start_at(site).await;
    doctor(&world, &[]).await.faults(&[]).says(&["certificate is trusted", "all four scopes"]);

    let with = async |name, value: &str| doctor(&world, &[(name, value)]).await;
    with("SAMOVAR_WORKERS", "many").await.faults(&[&["SAMOVAR_WORKERS", "whole number"]]);
    with("GITEA_URL", &unused_url()).await.faults(&[&["cannot be reached", "Start Gitea"]]);
    let without_path = world.front.url.trim_end_matches("/git");
    with("GITEA_URL", without_path).await.faults(&[&["404", "GITEA_URL", "sub-path"]]);
    let plain_port = world.repo.forge.address.replace("http:", "https:");
    with("GITEA_URL", &plain_port).await.faults(&[&["TLS", "with http://"]]);
    let other_ca = world.bot.dir.join("other.pem");
    let other = rcgen::generate_simple_self_signed(["other.example".to_owned()]).unwrap();
    std::fs::write(&other_ca, other.cert.pem()).unwrap();
    let trusting_another = with("SAMOVAR_GITEA__CA_FILE", other_ca.to_str().unwrap()).await;
    trusting_another.faults(&[&["TLS", "certificate", "`gitea.ca_file`"]]);

    world.front.spoil_next("/version", Fault::Altered(|it| it["version"] = "1.19.4".into()));
    doctor(&world, &[]).await.faults(&[&["1.19.4 is too old", "Upgrade to Gitea 1.20"]]);

    let revoked = with("GITEA_TOKEN", "a-revoked-token").await;
    revoked.faults(&[&["token", "401", "/git/user/settings/applications"]]);
    for (scopes, lacking) in [
        (
            "read:issue,read:repository,read:user",
            "write:issue, write:repository, read:organization",
        ),
        ("write:issue,write:repository,read:organization", "read:user"),
    ] {
        let narrow = with("GITEA_TOKEN", &world.bot_token(scopes).await).await;
        narrow.faults(&[&[&format!("it lacks {lacking}\n"), "GITEA_TOKEN"]]);
    }
}

#[tokio::test]
async fn rights_labels_settings_and_who_may_write() {
    let world = World::before_start().await;
    let (repo, owner) = (&world.repo, world.repo.owner());
    doctor(&world, &[]).await.faults(&[]).says(&["creates 13 labels", "can tell who may command"]);
    assert_eq!(owner.list("labels").await, [Value::Null; 0]);

    world.add_repo("acme/empty").await;
    doctor(&world, &[]).await.faults(&[]).says(&["warning acme/empty: it is empty"]);
    doctor(&world, &[("SAMOVAR_REPOS", "acme/calculater, acme/empty")]).await.faults(&[
        &["none that matches `acme/calculater`", "Collaborators"],
        &["acme/empty", "Push a first commit"],
    ]);

    repo.grant(BOT, "read").await;
    doctor(&world, &[]).await.faults(&[&["may not push", "calculator/settings/collaboration"]]);
    let units = json!({"repo.code": "write", "repo.issues": "read", "repo.pulls": "read"});
    let team = json!({"name": "coders", "units_map": units, "includes_all_repositories": true});
    let team = owner.call("POST", "/orgs/acme/teams", team).await["id"].take();
    owner.call("PUT", &format!("/teams/{team}/members/{BOT}"), Value::Null).await;
    doctor(&world, &[]).await.faults(&[&["may not create or set labels", "Write access"]]);
    repo.grant(BOT, "write").await;
    world.front.spoil_next("GET .*/pulls", Fault::Status(403));
    doctor(&world, &[]).await.faults(&[&["may not see its issues and pull requests"]]);

    world.bot.break_git("ls-remote");
    repo.add_team("writers", "write", &[MEMBER]).await;
    repo.add_team("readers", "read", &[OUTSIDER]).await;
    let findings = doctor(&world, &[]).await;
    findings.faults(&[&["git ls-remote failed", "DISABLE_HTTP_GIT"]]);
    findings.says(&["cannot tell whether these write or only read", MEMBER, "`approvers = "]);
    world.bot.mend_git();

    repo.configure("[verify]\ntset = 'true'").await;
    doctor(&world, &[]).await.faults(&[&[".gitea/samovar.toml", "Did you mean `test`?"]]);
    repo.configure("base_branch = 'mai'\napprovers = ['member', 'membre']").await;
    let findings = doctor(&world, &[]).await;
    findings.faults(&[&["`mai` does not exist", "`base_branch`"]]).says(&["approver `membre`"]);

    repo.configure("approvers = ['member']").await;
    world.bot.start().await;
    doctor(&world, &[]).await.faults(&[]).says(&["its labels are there; member may command"]);
}

#[tokio::test]
async fn the_server_stops_for_a_narrow_token_and_a_port_without_tls() {
    let world = World::before_start().await;
    let narrow = world.bot_token("read:issue,write:repository,read:user,read:organization").await;
    world.bot.set("gitea.token", narrow);
    assert_has(&world.bot.refuses(&["serve"]).await, &["lacks write:issue.", "GITEA_TOKEN"]);
    world.bot.set("gitea.url", world.front.url.replace("http:", "https:"));
    assert_has(&world.bot.refuses(&["serve"]).await, &["speaks no TLS", "http://"]);
}

#[tokio::test]
async fn the_server_waits_for_a_gitea_that_is_down_and_the_doctor_says_so() {
    let world = World::before_start().await;
    world.front.spoil_all("", Fault::Status(502));
    world.bot.launch(world.bot.command_with(world.bot.settings())).await;
    world.bot.logs("waiting for http").await;
    doctor(&world, &[]).await.faults(&[&["running, but not ready"], &["502", "Start Gitea"]]);

    world.front.mend();
    world.planned_issue().await;
}

#[tokio::test]
async fn doubt_about_rights_is_one_warning_for_the_organisation() {
    let world = World::before_start().await;
    let other = world.add_repo("acme/other").await;
    other.fill("calculator", "main").await;
    world.repo.add_team("writers", "write", &[MEMBER]).await;
    world.repo.add_team("readers", "read", &[OUTSIDER]).await;
    let findings = doctor(&world, &[]).await;
    findings.faults(&[]).says(&["(in calculator"]);
    let warnings = Vec::from_iter(findings.0.lines().filter(|it| it.contains("cannot tell")));
    assert!(matches!(warnings[..], [only] if only.contains("other")), "{}", findings.0);
}
