//! What stands between a verified change and the push.

use insta::assert_snapshot;

use super::{approved_work, assert_has};
use kit::World;
use kit::agent::{FIX, Phase, plan_with};
use kit::issue::Comment;

const WORKFLOW: &str = "mkdir -p .gitea/workflows; echo 'on: push' > .gitea/workflows/ci.yml";

async fn blocked(world: &World, files: &[&str], more: &str) -> Comment {
    let issue =
        approved_work(world, &[files, &["src/", "tests/"]].concat(), &format!("{FIX}\n{more}"))
            .await;
    let result = issue.ends("blocked").await;
    assert_eq!(world.repo.branches().await.len(), 1, "something was pushed");
    assert!(result.assets.is_empty());
    result
}

#[tokio::test]
async fn a_secret_blocks_and_is_named_by_place_and_kind_only() {
    let world = World::with_repo("calculator").await;
    let work = format!(
        "echo 'password = \"Super''Secret123\"' >> src/divide.py; echo A=b > src/.env
        python3 -c 'open(\"src/wide.txt\", \"w\", encoding=\"utf-16\").write(\"{}\")'",
        world.secrets()[0]
    );
    assert_snapshot!(blocked(&world, &[], &work).await, @"
    **Blocked: the change did not pass my guards,** so nothing was pushed.

    - `src/.env`: by its name, an environment file
    - `src/divide.py`, line 5: a password or key in an assignment
    - `src/wide.txt`, line 1: one of the bot's own secrets

    Reply `/retry <hint>` to have it done another way, or `/revise <what>` for a new plan.

    The work so far is kept, without these files, and I will go on from it.

    <sub>Code `preflight`</sub>
    ");
}

#[tokio::test]
async fn placeholders_pass() {
    let world = World::with_repo("calculator").await;
    let work =
        format!("{FIX}\nprintf 'API_KEY=your-key-here\\nPASSWORD=${{VAR}}\\n' > src/.env.example");
    let pull = approved_work(&world, &["src/", "tests/"], &work).await.pull_request().await;
    assert_eq!(pull.changed_files()[0], "src/.env.example");
}

#[tokio::test]
async fn a_large_file_blocks() {
    let world = World::with_repo("calculator").await;
    blocked(&world, &[], "seq 300000 > src/data.txt").await.assert_says(&["src/data.txt", "1 MB"]);
}

#[tokio::test]
async fn ci_changes_only_when_a_person_approved_that_very_file() {
    let world = World::with_repo("calculator").await;
    blocked(&world, &[".gitea/"], WORKFLOW).await.assert_says(&["ci.yml", "very file"]);

    let files = [".gitea/workflows/ci.yml", "src/", "tests/"];
    world.repo.configure("allow_auto = true\n[verify]\ntest = 'true'").await;
    world.agent.always(Phase::Plan, &plan_with(serde_json::json!({"files_to_touch": files})));
    let issue = world.maintainer().open_issue("Add CI").label("samovar-auto").await;
    issue.plan().await.assert_says(&["changes CI", "ci.yml", "only a person may approve"]);
    issue.stays("awaiting-approval").await;
    issue.command("/approve").await;
    assert_has(&issue.pull_request().await.body, &["Edited CI: `.gitea/workflows/ci.yml`"]);
}

#[tokio::test]
async fn renames_deletions_modes_and_links_outside_the_plan_are_sent_back() {
    let world = World::with_repo("calculator").await;
    let stray = "mv README.md src/README.md; rm AGENTS.md; chmod +x .gitignore; ln -s src link";
    world.agent.once(Phase::Implement, &format!("{FIX}\n{stray}"));
    let revert = "git checkout -q README.md AGENTS.md .gitignore; rm link src/README.md";
    let pull = approved_work(&world, &["src/", "tests/"], revert).await.pull_request().await;
    let prompt = world.agent.run(Phase::Implement, 1).await.prompt;
    assert_has(&prompt, &["- README.md", "- AGENTS.md", "- .gitignore", "- link"]);
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
    assert_has(&pull.body, &["1 attempt,"]);
}

#[tokio::test]
async fn a_lock_file_goes_with_its_manifest() {
    let world = World::with_repo("calculator").await;
    let work = "echo '{}' > package.json; echo '{}' > package-lock.json";
    let pull = approved_work(&world, &["package.json"], work).await.pull_request().await;
    assert_eq!(pull.changed_files(), ["package-lock.json", "package.json"]);
}

#[tokio::test]
async fn a_file_that_the_agent_needs_is_put_to_the_people_even_under_auto() {
    let world = World::with_repo("calculator").await;
    world.repo.configure("allow_auto = true\n[verify]\ntest = 'python3 -m unittest'").await;
    world.agent.once(Phase::Implement, &format!("{FIX}\necho 'Raises ValueError.' >> README.md"));
    world
        .agent
        .once(Phase::Implement, "echo 'The README documents the old error, so it must change.'");
    let issue =
        world.maintainer().open_issue("Division by zero crashes").label("samovar-auto").await;
    issue.next("plan").await;
    issue.plan().await.assert_says(&[
        "needs more files",
        "Now touches `README.md`",
        "documents the old error",
    ]);
    assert_eq!(world.repo.branches().await.len(), 1);

    world.repo.push("main", "echo moved > NEWS").await;
    issue.command("/approve").await;
    assert_eq!(
        issue.pull_request().await.changed_files(),
        ["README.md", "src/divide.py", "tests/test_divide.py"]
    );
    assert_eq!(world.agent.runs(Phase::Implement).len(), 2, "the finished work was paid for again");
}

#[tokio::test]
async fn a_guard_that_cannot_run_blocks() {
    let world = World::with_repo("calculator").await;
    // The first commit is for the checks. The next is for preflight, and goes missing.
    let after_the_first =
        format!("$(mkdir {:?} 2>&- || echo $printed)", world.bot.dir.join("first"));
    world.bot.lose_object_after_git("commit-tree", &after_the_first);
    let issue = world.approved_issue().await;
    let blocked = issue.ends("blocked").await;
    assert_eq!(world.repo.branches().await.len(), 1);

    world.bot.mend_git();
    issue.command("/retry").await;
    issue.pull_request().await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
    blocked.assert_says(&["could not check", "/retry", "finished work is kept"]);
}
