//! `samovar init`, on a real Gitea.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use serde_json::json;

use kit::person::{MAINTAINER, MEMBER, OUTSIDER, OWNER};
use kit::visitor::Visitor;
use kit::{World, assert_has, postgres, shell};

struct Installation {
    world: World,
    admin_token: String,
    listen: String,
}

impl Installation {
    async fn new() -> Self {
        let world = World::before_start().await;
        let gitea = world.real_gitea.as_ref().expect("GITEA_BIN names a Gitea");
        let (admin_token, port) = (gitea.add_admin().await, postgres::unused_port());
        Self { world, admin_token, listen: format!("127.0.0.1:{port}") }
    }

    fn home(&self) -> PathBuf {
        self.world.bot.dir.join("home")
    }

    /// What `init` does not choose comes from the environment: the port and the agent.
    fn command(&self, arguments: &[&str]) -> std::process::Command {
        let (mut command, agent) =
            (self.world.bot.subcommand(arguments), &self.world.agent.program);
        command.envs([
            ("SAMOVAR_LISTEN", &*self.listen),
            ("SAMOVAR_TOOLS__INSTALL", "false"),
            ("SAMOVAR_AGENT", "scripted"),
            ("SAMOVAR_AGENTS__SCRIPTED__KIND", "command"),
            ("SAMOVAR_AGENTS__SCRIPTED__COMMAND", &json!([agent]).to_string()),
            ("SAMOVAR_SANDBOX__READ", &json!([agent.parent()]).to_string()),
        ]);
        command
    }

    /// Returns whether it succeeded, and what it printed.
    async fn init(&self, token: &str, more: &[&str]) -> (bool, String) {
        let mut command =
            self.command(&["init", "--url", &self.world.front.url, "--repos", "acme/*"]);
        command.args(more).env("SAMOVAR_INIT_TOKEN", token).stdin(std::process::Stdio::null());
        let done = tokio::process::Command::from(command).output().await.unwrap();
        (done.status.success(), String::from_utf8([done.stdout, done.stderr].concat()).unwrap())
    }

    /// The calls that have changed something. The doctor's probes are made to be refused.
    fn writes(&self) -> usize {
        self.world.front.calls("^(POST|PUT|PATCH|DELETE) /api/v1/(admin|orgs|teams|users?)/").len()
    }

    async fn files(&self) -> String {
        let mut list = shell::command("sh", &self.home(), "operator");
        list.args(["-c", "find . -type f | sort | xargs -r tail -n +1"]);
        shell::run(list).await
    }
}

#[tokio::test]
#[ignore = "needs GITEA_BIN"]
async fn an_admins_token_sets_up_everything_once() {
    let it = Installation::new().await;
    let (world, token) = (&it.world, &it.admin_token);
    world.repo.add_team("developers", "write", &[MEMBER]).await;
    world.repo.add_team("readers", "read", &[OUTSIDER]).await;
    let (is_done, asked) = it.init(token, &[]).await;
    assert_has(&asked, &["I will:", "create the account samovar", "nothing was changed"]);
    assert_eq!((is_done, it.writes(), it.files().await), (false, 0, String::new()));

    let (is_done, printed) = it.init(token, &["--yes"]).await;
    assert!(is_done && printed.contains("team readers"), "{printed}");
    assert!(!printed.contains("team developers"), "{printed}");
    let files = it.files().await;
    assert_has(&files, &[r#"operators = ["root"]"#, r#"network = "confined""#]);
    assert!(!files.contains(token) && !printed.contains(token));
    for secret in std::fs::read_dir(it.home().join("samovar-secrets")).unwrap() {
        assert_eq!(secret.unwrap().metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }

    let own = std::fs::read_to_string(it.home().join("samovar-secrets/gitea-token")).unwrap();
    let create = world.repo.forge.client.post(format!("{}/api/v1/orgs", world.repo.forge.address));
    let refusal = create.bearer_auth(own.trim()).json(&json!({"username": "own"})).send().await;
    assert_has(&refusal.unwrap().text().await.unwrap(), &["scope", "write:organization"]);

    let writes = it.writes();
    let (is_done, again) = it.init(token, &["--yes"]).await;
    assert!(is_done && again.contains("nothing to change"), "{again}");
    assert_eq!((it.writes(), it.files().await), (writes, files));

    // Only the webhook can bring this in time, and only the organisation has the label.
    let mut serve = it.command(&["serve"]);
    serve.env("SAMOVAR_POLL_INTERVAL", "1h").env("SAMOVAR_SANDBOX__NETWORK", "open");
    world.bot.start_as(serve).await;
    let issue = world.repo.person(MEMBER).open_issue("Division by zero").label("samovar").await;
    issue.reaches("awaiting-approval").await;
    issue.reply("/approve").await;
    issue.pull_request().await;
    assert!(world.repo.owner().list("labels").await.is_empty());
    let visitor = Visitor::from_the_forge(world, &format!("http://{}", it.listen), MEMBER).await;
    assert_has(&visitor.page("/").await, &["Division by zero"]);

    let (is_done, anew) =
        it.init(token, &["--yes", "--bot", "samovar", "--config", "b.toml"]).await;
    assert!(!is_done && anew.contains("has an earlier secret"), "{anew}");

    let (_, moved) = it.init(token, &["--yes", "--public-url", "http://bot.invalid:8420"]).await;
    assert_has(&moved, &["0.0.0.0:8420", "http://bot.invalid:8420/login/callback"]);
}

#[tokio::test]
#[ignore = "needs GITEA_BIN"]
async fn a_lesser_token_does_what_it_may_and_lists_the_rest() {
    let it = Installation::new().await;
    let token = |login| it.world.repo.person(login).token().to_owned();
    assert_has(&it.init("mistyped", &["--yes"]).await.1, &["token"]);

    let (is_done, printed) = it.init(&token(MAINTAINER), &["--yes", "--config", "a.toml"]).await;
    assert!(!is_done);
    assert_has(
        &printed,
        &["Have an admin create", "As an owner of acme", "org/acme/settings/hooks"],
    );

    assert!(!printed.contains("The doctor finds"), "{printed}");

    let secrets = it.home().join("samovar-secrets");
    std::fs::create_dir(&secrets).unwrap();
    std::fs::write(secrets.join("webhook-secret"), "made by hand").unwrap();
    for (path, mode) in [(secrets.join("webhook-secret"), 0o644), (secrets, 0o755)] {
        std::fs::set_permissions(path, std::fs::Permissions::from_mode(mode)).unwrap();
    }
    let own = "# Mine\nrepos = ['acme/*']\n";
    std::fs::write(it.home().join("samovar.toml"), own).unwrap();
    let (is_done, printed) = it.init(&token(OWNER), &["--yes", "--bot", "samovar-bot"]).await;
    assert!(!is_done);
    assert_has(&printed, &["done    give samovar-bot write", "create a token at", "chmod 600"]);
    assert_has(
        &printed,
        &[&format!("[gitea]:\n   url = \"{}/\"\n   token_file", it.world.front.url)],
    );
    assert_eq!(std::fs::read_to_string(it.home().join("samovar.toml")).unwrap(), own);
}
