//! Settings as people really write them, and what they are told of a mistake.

use insta::assert_snapshot;

use kit::World;
use kit::person::BOT;

#[tokio::test]
async fn the_environment_alone_will_do_and_telegram_is_optional() {
    let world = World::before_start().await;
    let agent = world.agent.program.to_str().unwrap();
    let mut command = world.bot.command();
    command.envs([
        ("GITEA_URL", &*world.front.url),
        ("GITEA_TOKEN", world.repo.person(BOT).token()),
        ("SAMOVAR_REPOS", "acme/other, acme/calculator"),
        ("SAMOVAR_LISTEN", "127.0.0.1:0"),
        ("SAMOVAR_POLL_INTERVAL", "200ms"),
        ("SAMOVAR_AGENT", "scripted"),
        ("SAMOVAR_AGENTS__SCRIPTED__KIND", "command"),
        ("SAMOVAR_AGENTS__SCRIPTED__COMMAND", agent),
        ("SAMOVAR_SANDBOX__READ", agent.rsplit_once('/').unwrap().0),
    ]);
    world.bot.start_as(command).await;

    world.approved_issue().await.pull_request().await;
    assert_eq!(world.telegram.calls(), 0);
}

#[tokio::test]
async fn a_settings_file_may_have_a_bom_and_crlf_or_be_utf_16() {
    let world = World::before_start().await;
    let text = format!("\u{feff}{}", world.bot.settings().replace('\n', "\r\n"));
    let utf_16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.into_bytes(), utf_16] {
        world.bot.start_as(world.bot.command_with(bytes)).await;
        world.planned_issue().await;
        world.bot.stop().await;
    }
}

#[tokio::test]
async fn the_url_may_end_in_a_slash_or_the_api_path() {
    let world = World::before_start().await;
    for ending in ["/", "/api/v1", "/api/v1/"] {
        world.bot.set("gitea.url", format!("{}{ending}", world.front.url));
        world.bot.start().await;
        world.planned_issue().await;
        world.bot.stop().await;
    }
}

#[tokio::test]
async fn a_token_may_end_in_a_newline_and_the_environment_wins() {
    let world = World::before_start().await;
    let (token, file) =
        (format!("{}\r\n", world.repo.person(BOT).token()), world.bot.dir.join("token"));
    std::fs::write(&file, &token).unwrap();
    world.bot.set("gitea.token", "an-old-token");
    for (name, value) in [("GITEA_TOKEN", &*token), ("GITEA_TOKEN_FILE", file.to_str().unwrap())] {
        let mut command = world.bot.command_with(world.bot.settings());
        command.env(name, value);
        world.bot.start_as(command).await;
        world.planned_issue().await;
        world.bot.stop().await;
    }
}

#[tokio::test]
async fn a_mistake_in_the_servers_settings_is_named_with_its_file_and_its_fix() {
    let world = World::before_start().await;
    world.bot.set("poll_interval", "200ms");
    let good = world.bot.settings();
    for (bad, words) in [
        (format!("wrokers = 2\n{good}"), ["samovar.toml", "wrokers", "`workers`"]),
        (format!("workers = 'many'\n{good}"), ["samovar.toml", "workers", "number"]),
        (good.replace("200ms", "soon"), ["samovar.toml", "poll_interval", "30s"]),
        (good.replace("repos =", "# repos ="), ["repos", "SAMOVAR_REPOS", "samovar.toml"]),
        (
            good.replace(world.repo.person(BOT).token(), "revoked"),
            ["gitea.token", "GITEA_TOKEN", "write:issue"],
        ),
    ] {
        let earlier = world.bot.log().len();
        world.bot.spawn(world.bot.command_with(bad));
        assert!(!world.bot.exit().await.success());
        let message = world.bot.log().split_off(earlier);
        assert!(
            words.iter().all(|word| message.contains(word)),
            "{words:?} are not all in:\n{message}"
        );
    }
}

#[tokio::test]
async fn a_repositorys_settings_may_have_a_bom_and_crlf_and_be_under_forgejo() {
    let world = World::with_repo("calculator").await;
    let save =
        r#"printf '\357\273\277[verify]\r\ntest = "cat AGENTS.md"\r\n' > .forgejo/samovar.toml"#;
    world.repo.push("main", &format!("mv .gitea .forgejo; {save}")).await;
    assert!(world.approved_issue().await.pull_request().await.body.contains("cat AGENTS.md"));
}

#[tokio::test]
async fn settings_pasted_from_a_web_page_work_like_clean_ones() {
    let world = World::before_start().await;
    let pasted = world.bot.settings().replace(" = ", "\u{a0}=\u{a0}").replace('\n', "\u{200b}\n");
    world.bot.start_as(world.bot.command_with(pasted)).await;
    world.repo.configure("[verify]\n\u{a0}\u{a0}test\u{202f}= “cat AGENTS.md”").await;
    assert!(world.approved_issue().await.pull_request().await.body.contains("cat AGENTS.md"));
}

#[tokio::test]
async fn a_mistake_in_a_repositorys_settings_is_posted_on_the_issue() {
    let world = World::with_repo("calculator").await;
    world.repo.configure("[verify]\ntset = 'true'").await;
    let issue = world.labelled_issue().await;
    assert_snapshot!(issue.ends("failed").await, @"
    **Failed: the repository's settings have a mistake.**

    .gitea/samovar.toml: `verify.tset` is not a setting. Did you mean `test`?

    Correct it on the default branch, then reply `/retry`.

    <sub>Code `bad_settings`</sub>
    ");

    world.repo.configure("[budget]\nmax_attempts = 'three'").await;
    issue.command("/retry").await;
    issue.ends("failed").await.assert_says(&[".gitea/samovar.toml", "max_attempts", "number"]);

    world.repo.configure("[verify]\ntest = 'true'").await;
    issue.command("/retry").await;
    issue.plan().await;
}
