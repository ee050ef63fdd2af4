//! `samovar inspect checks` tries settings without a commit.

use serde_json::Value;

use super::UNITTEST;
use kit::{World, assert_has};

#[tokio::test]
async fn trial_settings_run_on_a_copy_of_the_working_folder() {
    let world = World::before_start().await;
    let clone = world.repo.checkout().await;
    let folder = clone.sh("echo ignored >> .gitignore; touch ignored uncommitted; pwd").await;
    let before = clone.sh("git status --short --ignored").await;
    world.bot.set("secrets.LOGIN.value", "a-login-for-the-set-up");
    world.bot.set("secrets.LOGIN.repos", "acme/calculator");
    let inspect = async |settings: &str, more: &[&str]| {
        let file = clone.home.join("trial.toml");
        std::fs::write(&file, settings).unwrap();
        let arguments =
            [&["inspect", "checks", &folder, "--settings", file.to_str().unwrap()], more];
        let done = tokio::process::Command::from(world.bot.operator(&arguments.concat()))
            .output()
            .await
            .unwrap();
        let [out, errors] = [done.stdout, done.stderr].map(|it| String::from_utf8(it).unwrap());
        (done.status.code().unwrap(), out, errors)
    };

    let setup = "echo ${LOGIN:?}; touch made; test -e uncommitted; test ! -e ignored; git diff --stat origin/main";
    let (status, out, errors) =
        inspect(&format!("[verify]\nsetup = '{setup}'\ntest = '{UNITTEST}'"), &[]).await;
    assert_eq!(status, 0, "{out}{errors}");
    assert_has(
        &out,
        &["tool    python 3.", "passed  setup: ", "passed  test: python3 -m unittest ("],
    );
    assert_has(&errors, &["[redacted]", "Ran 2 tests"]);
    assert_eq!(clone.sh("git status --short --ignored").await, before);

    let (status, out, _) =
        inspect("[verify]\nbuild = 'no-such-tool'\ntest = 'true'", &["--json"]).await;
    let checks = &serde_json::from_str::<Value>(&out).unwrap()["checks"];
    assert_eq!((status, &checks[0]["failure"]["class"]), (1, &"shell.command_not_found".into()));
    assert_eq!((&checks[1]["passed"], &checks[1]["seconds"]), (&false.into(), &Value::Null));

    let (status, _, errors) = inspect("[services.db]\nkind = 'oracle'", &[]).await;
    assert_eq!(status, 2);
    assert_has(&errors, &["trial.toml", "`services.db.kind` must be"]);
}
