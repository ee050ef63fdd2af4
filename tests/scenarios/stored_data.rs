//! Export, import, and the data of each format that was ever released.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use kit::agent::{Phase, plan_with};
use kit::bot::Bot;
use kit::front::Fault;
use kit::postgres::Postgres;
use kit::{World, assert_has, shell};

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/stored");

/// All that the API shows of the store.
async fn contents(bot: &Bot) -> Vec<Value> {
    let mut all = vec![bot.json("/api/v1/dead-letters").await];
    let side_jobs = bot.json("/api/v1/side-jobs").await["side_jobs"].as_array().unwrap().clone();
    for task in [bot.tasks().await, side_jobs].concat() {
        let path = format!("/api/v1/tasks/{}/{}", task["repo"].as_str().unwrap(), task["issue"]);
        let query = task["side_job"]["key"]
            .as_str()
            .map(|key| format!("?side_job={key}"))
            .unwrap_or_default();
        let mut task = bot.json(&format!("{path}{query}")).await;
        // It tells of the forge, not of the store.
        task.as_object_mut().unwrap().remove("outage");
        let logs = task["logs"].as_array().unwrap().iter().map(|job| format!("logs/{job}"));
        for part in Vec::from_iter(logs.chain(["patch".into()])) {
            let answer = bot.get(&format!("{path}/{part}{query}")).await;
            if answer.status() != 404 {
                task[part] = answer.error_for_status().unwrap().text().await.unwrap().into();
            }
        }
        all.push(task);
    }
    all
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_export_of_a_running_server_carries_its_tasks_through_postgres_and_back() {
    let postgres = Postgres::start();
    let world = World::with_repo("calculator").await;
    let in_review = world.approved_issue().await.pull_request().await;
    let waiting = world.planned_issue().await;
    let file = world.bot.dir.join("backup.jsonl").display().to_string();
    assert_has(&world.bot.control(&["export", &file]).await, &["Exported 2 tasks"]);
    assert!(!world.secrets().iter().any(|it| fs::read_to_string(&file).unwrap().contains(it)));
    let before = contents(&world.bot).await;
    world.bot.stop().await;

    let (shared, back) = (world.bot.sibling("shared"), world.bot.sibling("back"));
    shared.set("database_url", postgres.url());
    world.bot.set("database_url", postgres.url());
    assert_has(&world.bot.refuses(&["serve"]).await, &["has no tasks", "samovar export"]);
    for next in [&shared, &back] {
        assert_has(&next.control(&["import", &file]).await, &["Imported 2 tasks"]);
        assert_has(&next.refuses(&["import", &file]).await, &["has tasks already"]);
        next.start().await;
        assert_eq!(contents(next).await, before);
        next.control(&["export", &file]).await;
        next.stop().await;
    }
    back.start().await;
    waiting.command("/approve").await;
    waiting.pull_request().await;
    in_review.merge().await;
    assert_eq!(world.agent.runs(Phase::Plan).len(), 2);
}

#[tokio::test]
async fn a_damaged_or_newer_export_imports_nothing() {
    let world = World::before_start().await;
    let whole = fs::read_to_string(Path::new(SAMPLES).join("1/export.jsonl")).unwrap();
    let file = world.bot.dir.join("backup.jsonl").display().to_string();
    for (content, complaint) in [
        (whole[..whole.len() / 2].to_owned(), "is cut off (store_damaged)"),
        (whole.replacen("calculator", "calculater", 1), "an earlier line was changed"),
        (whole.replacen("\"blobs/", "\"blobs/../../", 1), "outside the store"),
        (whole.replacen("\"format\":1", "\"format\":99", 1), "Upgrade samovar (store_newer)"),
        (String::new(), "is not from `samovar export`"),
    ] {
        fs::write(&file, content).unwrap();
        assert_has(&world.bot.refuses(&["import", &file]).await, &[complaint]);
        assert!(!world.bot.data_dir().exists());
    }
    fs::write(&file, format!("\u{feff}{}", whole.replace('\n', "\r\n"))).unwrap();
    world.bot.control(&["import", &file]).await;
}

#[tokio::test]
async fn a_folder_in_use_or_of_a_newer_format_is_refused_untouched() {
    let world = World::with_repo("calculator").await;
    assert_has(&world.bot.refuses(&["serve"]).await, &["another samovar", "(store_in_use)"]);
    world.bot.stop().await;

    fs::write(world.bot.data_dir().join("format"), "99\n").unwrap();
    let digest = || {
        let mut find = shell::command("sh", &world.bot.data_dir(), "operator");
        find.args(["-c", "find . -type f | sort | xargs sha256sum"]);
        shell::run(find)
    };
    let before = digest().await;
    assert_has(&world.bot.refuses(&["serve"]).await, &["format 99", "(store_newer)"]);
    assert_eq!(digest().await, before);
}

#[tokio::test]
async fn the_sample_of_each_format_opens_whole() {
    let world = World::before_start().await;
    // It never gets as far as asking after the sample's issues.
    world.front.spoil_all("", Fault::Hang);
    for sample in fs::read_dir(SAMPLES).unwrap().map(|entry| entry.unwrap()) {
        let (format, path) = (sample.file_name().into_string().unwrap(), sample.path());
        let [folder, export] =
            ["folder", "export"].map(|it| world.bot.sibling(&(format.clone() + it)));
        let mut unpack = shell::command("tar", &folder.dir, "operator");
        unpack.arg("-xzf").arg(path.join("data.tar.gz"));
        shell::run(unpack).await;
        export.control(&["import", path.join("export.jsonl").to_str().unwrap()]).await;

        let expected: Vec<Value> =
            serde_json::from_slice(&fs::read(path.join("shown.json")).unwrap()).unwrap();
        for bot in [folder, export] {
            bot.launch(bot.command_with(bot.settings())).await;
            let shown = contents(&bot).await;
            assert_eq!(shown.len(), expected.len());
            for (shown, expected) in shown.iter().zip(&expected) {
                assert_holds(shown, expected, &format!("format {format}"));
            }
        }
    }
}

/// A later release may show more fields, and must show all that the earlier one did.
fn assert_holds(shown: &Value, expected: &Value, place: &str) {
    match (shown, expected) {
        (Value::Object(shown), Value::Object(fields)) => {
            // Which commands a task takes is worked out by each release, and not stored.
            for (name, value) in fields.iter().filter(|(name, _)| *name != "commands") {
                let shown = shown.get(name).unwrap_or_else(|| panic!("{place} lacks {name}"));
                assert_holds(shown, value, &format!("{place}.{name}"));
            }
        }
        (Value::Array(shown), Value::Array(items)) if shown.len() == items.len() => {
            shown.iter().zip(items).for_each(|(shown, item)| assert_holds(shown, item, place));
        }
        _ => assert_eq!(shown, expected, "{place}"),
    }
}

/// Tasks in every stage. With `SAMPLE_TO` naming a folder, it becomes the sample of a new format.
#[tokio::test]
async fn a_varied_store_exports_the_same_running_or_stopped() {
    let world = World::with_repo("calculator").await;
    world.repo.configure("[verify]\ntest = 'test ! -e broken'\n[budget]\nmax_attempts = 1").await;
    let in_review = world.approved_issue().await.pull_request().await;
    in_review.request_changes("Nearly.", &[("src/divide.py", 3, "Why this error?")]).await;
    in_review.conversation.next("result").await;
    for (work, status) in
        [("touch broken", "failed"), ("touch a; echo 'samovar-cost: 9' >&2", "blocked")]
    {
        world.agent.once(Phase::Implement, work);
        world.approved_issue().await.ends(status).await;
    }
    world.front.spoil_next("POST .*/comments .*samovar:result", Fault::Status(412));
    let done = world.approved_issue().await;
    done.pull_request().await.merge().await;
    done.reaches("done").await;
    in_review.conversation.reply("/ask Why this error?").await;
    in_review.conversation.next("answer").await;
    in_review.conversation.reply("/review").await;
    in_review.bots_review(0).await;
    let parts = ["Guard it", "Test it"].map(|title| json!({"title": title, "body": title}));
    world.agent.once(Phase::Plan, &plan_with(json!({"parts": parts})));
    let whole = world.planned_issue().await;
    whole.command("/approve").await;
    world.repo.issue(whole.number + 1).await.plan().await;
    world.telegram.set(kit::telegram::Health::Down);
    world.planned_issue().await;
    let queued = world.planned_issue().await;
    world.bot.control(&["pause"]).await;
    queued.command("/approve").await;
    queued.stays("queued").await;

    let (shown, dir) = (contents(&world.bot).await, &world.bot.dir);
    let running = world.bot.control(&["export", "../export.jsonl"]).await;
    world.bot.stop().await;
    assert_eq!(world.bot.control(&["export", "../export.jsonl"]).await, running);
    if let Some(sample) = std::env::var_os("SAMPLE_TO") {
        fs::write(dir.join("shown.json"), serde_json::to_vec_pretty(&shown).unwrap()).unwrap();
        let mut keep = shell::command("sh", dir, "operator");
        let pack =
            "tar -czf data.tar.gz --owner=0 --group=0 data/format data/sled data/blobs data/logs";
        keep.args([
            "-ec",
            &format!("{pack}; mkdir \"$0\"; cp data.tar.gz export.jsonl shown.json \"$0\""),
        ]);
        keep.arg(sample);
        shell::run(keep).await;
    }
}
