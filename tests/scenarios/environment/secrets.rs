//! The operator's secrets reach as far as their scope, and no further.

use super::{UNITTEST, in_each_sandbox};
use kit::agent::{FIX, Phase};
use kit::registry::{Registry, TOKEN};
use kit::{World, assert_has, shell};

/// Lists the files that a run can read and that hold `word`.
fn search(word: &str) -> String {
    format!("grep -rls {word} . $HOME $TMPDIR $npm_config_cache/.. $npm_config_cache/../.. || true")
}

fn give(world: &World, name: &str, value: &str, scope: &str) {
    for (key, value) in [("value", value), ("repos", "acme/calc*"), ("scope", scope)] {
        world.bot.set(&format!("secrets.{name}.{key}"), value);
    }
}

async fn assert_is_nowhere(world: &World, secret: &str) {
    let mut grep = shell::command("sh", &world.bot.data_dir(), "operator");
    grep.args(["-c", &format!("grep -rls {secret} caches logs; true")]);
    assert_eq!(shell::run(grep).await, "");
    assert!(!world.front.calls("").iter().any(|call| call.body.contains(secret)));
    assert!(!world.agent.runs(Phase::Implement).iter().any(|run| run.prompt.contains(secret)));
}

#[tokio::test]
async fn npm_installs_from_a_registry_with_a_login_that_the_agent_never_sees() {
    let world = World::before_start().await;
    let registry = Registry::start(&world.bot.dir).await;
    give(&world, "NPMRC", &registry.npmrc(), "setup");
    world.bot.set("secrets.NPMRC.file", "~/.npmrc");
    let package = r#"{"dependencies": {"secret-sauce": "1"}, "scripts": {"test": "node -e \"require(`secret-sauce`)\""}}"#;
    let package = package.replace('`', r"\u0027");
    world
        .repo
        .push("main", &format!("git rm -qr .gitea tests; cat > package.json <<'E'\n{package}\nE"))
        .await;
    let look = format!("(env | grep {TOKEN}; {}; ls node_modules) | tell", search(TOKEN));
    world.agent.always(Phase::Implement, &format!("{look}; echo '# more' >> src/divide.py"));
    world.bot.start().await;

    let pull = world.approved_issue().await.pull_request().await;
    assert_has(&pull.body, &["`npm test` | passed"]);
    assert_eq!(pull.changed_files(), ["src/divide.py"]);
    assert_eq!(world.agent.next_message().await, "secret-sauce");
    assert_eq!(registry.downloads(), 1);
    assert_is_nowhere(&world, TOKEN).await;
}

#[tokio::test]
async fn a_secret_that_a_run_writes_down_is_gone_before_a_run_that_may_not_have_it() {
    for world in in_each_sandbox().await {
        for scope in ["setup", "checks", "all"] {
            give(
                &world,
                &format!("FOR_{}", scope.to_uppercase()),
                &format!("hush-{scope}-4711"),
                scope,
            );
        }
        give(&world, "ELSEWHERE", "hush-other-4711", "all");
        world.bot.set("secrets.ELSEWHERE.repos", "acme/other");
        let scatter = "mkdir -p $npm_config_cache; env | grep hush | tee copy $HOME/copy $TMPDIR/copy $npm_config_cache/copy";
        world
            .repo
            .push(
                "main",
                &format!(
                    "echo copy >> .gitignore; echo 'test ${{FOR_SETUP:?}}; {scatter}' > set-up"
                ),
            )
            .await;
        let test = format!(
            "test -z \"$FOR_SETUP$ELSEWHERE$({})\"; test ${{FOR_CHECKS:?}}; {scatter}; {UNITTEST}",
            search("hush-setu[p]")
        );
        world.repo.configure(&format!("[verify]\nsetup = 'sh -e set-up'\ntest = '{test}'")).await;
        // The agent's own set-up would write the secret in a form that nobody looks for.
        let smuggle = "echo 'echo $FOR_SETUP | rev > smuggled' >> set-up; echo 'import absent' >> src/divide.py";
        let look = format!(
            "(env | grep hush; {}; cat smuggled) 2>/dev/null | tell",
            search("-e hush-setu[p] -e hush-check[s]")
        );
        world.agent.once(Phase::Implement, &format!("{look}; {smuggle}"));
        world.agent.once(Phase::Implement, &format!("{look}; git checkout -q set-up\n{FIX}"));
        world.bot.start().await;

        assert_has(&world.approved_issue().await.pull_request().await.body, &["2 attempts"]);
        for _ in 0..2 {
            assert_eq!(world.agent.next_message().await, "FOR_ALL=hush-all-4711");
        }
        for scope in ["setup", "checks", "all"] {
            assert_is_nowhere(&world, &format!("hush-{scope}-4711")).await;
        }
    }
}

#[tokio::test]
async fn preflight_blocks_a_secret_that_the_agent_was_given() {
    let world = World::before_start().await;
    give(&world, "LICENCE", "plain-words-only", "all");
    world.agent.always(
        Phase::Implement,
        &format!("{FIX}\necho \"# $LICENCE\" >> src/divide.py; echo $LICENCE"),
    );
    world.bot.start().await;
    world.approved_issue().await.ends("blocked").await.assert_says(&["src/divide.py", "secrets"]);
    assert_is_nowhere(&world, "plain-words-only").await;
}

#[tokio::test]
async fn a_registry_variable_that_is_dropped_draws_a_warning() {
    let world = World::before_start().await;
    let mut bot = world.bot.command_with(world.bot.settings());
    bot.env("PIP_INDEX_URL", "https://ci:a-password@pypi.example").env("NPM_TOKEN", "a-token-123");
    bot.env("GOPROXY", "https://go.example");
    world.bot.start_as(bot).await;
    let log = world.bot.log();
    assert_has(&log, &["PIP_INDEX_URL does not reach", "[secrets.NPM_TOKEN]"]);
    assert!(!log.contains("GOPROXY") && !log.contains("a-password"), "{log}");
}
