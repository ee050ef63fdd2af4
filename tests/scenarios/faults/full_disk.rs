//! The data folder is on a small disk of its own, in a mount namespace, and that disk fills up.

use std::fs::{self, File};
use std::io::{self, Read};
use std::process::{Child, Command, Stdio};

use serde_json::json;

use kit::agent::{FIX, Phase, plan_with};
use kit::crowd::Crowd;
use kit::postgres::Postgres;
use kit::{World, assert_has};

/// It lasts as long as the process that holds its namespace.
struct SmallDisk {
    holder: Child,
    ballast: String,
}

impl SmallDisk {
    fn mount(world: &World) -> Self {
        let data = world.bot.data_dir();
        fs::create_dir(&data).unwrap();
        let mount = r#"mount -t tmpfs -o size=48m none "$0" && echo && exec cat"#;
        let mut unshare = Command::new("unshare");
        unshare.args(["-Urm", "sh", "-c", mount]).arg(&data);
        let mut holder = unshare.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mounted = holder.stdout.as_mut().unwrap().read(&mut [0]).unwrap();
        let ballast = format!("/proc/{}/root{}/ballast", holder.id(), data.display());
        let disk = Self { holder, ballast };
        assert_eq!(mounted, 1, "this test needs user namespaces, which this machine forbids");
        disk
    }

    async fn start_bot(&self, world: &World) {
        let (bot, mut enter) =
            (world.bot.command_with(world.bot.settings()), Command::new("nsenter"));
        enter.env_clear().envs(bot.get_envs().map(|(name, value)| (name, value.unwrap())));
        enter.args(["-U", "-m", "--preserve-credentials", "-t", &self.holder.id().to_string()]);
        enter.arg(bot.get_program()).args(bot.get_args());
        world.bot.start_as(enter).await;
    }

    fn fill(&self) {
        let written = io::copy(&mut io::repeat(1), &mut File::create(&self.ballast).unwrap());
        assert_eq!(written.unwrap_err().kind(), io::ErrorKind::StorageFull);
    }

    fn free(&self) {
        fs::remove_file(&self.ballast).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        drop(self.holder.stdin.take());
        self.holder.wait().unwrap();
    }
}

/// Runs `script` while a file of its own fills the disk, and makes room again as it ends, whether by
/// itself or because the bot has noticed.
fn on_a_full_disk(script: &str) -> String {
    format!(r#"exec 9>"$TMPDIR/x"; rm "$TMPDIR/x"; yes >&9 2>&- || true; {script}; sleep 20"#)
}

/// A world whose store is elsewhere, so that only the job meets the full disk.
async fn with_postgres(postgres: &Postgres) -> (World, SmallDisk) {
    let world = World::before_start().await;
    world.bot.set("database_url", postgres.url());
    let disk = SmallDisk::mount(&world);
    disk.start_bot(&world).await;
    (world, disk)
}

#[tokio::test]
async fn a_file_that_a_full_disk_cut_short_is_not_taken_for_work() {
    let postgres = Postgres::start();
    let (world, _disk) = with_postgres(&postgres).await;
    let earlier = "touch -d '1 minute ago' src/divide.py tests/test_divide.py";
    let cut_short = on_a_full_disk("seq 9000 > src/table.txt");
    world.agent.once(Phase::Implement, &format!("{FIX}\n{earlier}; {cut_short}"));
    world.agent.once(Phase::Implement, "git status --porcelain | xargs | tell");
    let plan = plan_with(json!({"files_to_touch": ["src/", "tests/"]}));
    world.agent.always(Phase::Plan, &plan);

    let pull = world.approved_issue().await.pull_request().await;
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
    assert_eq!(world.agent.next_message().await, "M src/divide.py M tests/test_divide.py");
}

#[tokio::test]
async fn a_check_that_fails_on_a_full_disk_is_neither_believed_nor_remembered() {
    let postgres = Postgres::start();
    let (world, _disk) = with_postgres(&postgres).await;
    // Its first two runs, as on the change and then on the base, fail without saying why.
    let count = r#"echo >> "$XDG_CACHE_HOME.runs"; runs=$(wc -l < "$XDG_CACHE_HOME.runs")"#;
    let full = on_a_full_disk("true");
    let test = format!("{count}; if [ $runs -le 2 ]; then {full}; exit 1; fi; python3 -m unittest");
    world.repo.configure(&format!("[verify]\ntest = '{test}'")).await;

    let issue = world.approved_issue().await;
    issue.next("result").await.assert_says(&["Opened"]);
    assert_has(&issue.pull_request().await.body, &["1 attempt,", "fails before"]);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}

#[tokio::test]
async fn work_waits_the_operator_is_told_and_all_goes_on_afterwards() {
    let world = World::before_start().await;
    let (mut crowd, disk) = (Crowd::of(&world).await, SmallDisk::mount(&world));
    disk.start_bot(&world).await;

    // One task is at work, one is approved meanwhile, and one is new.
    let pay = "echo 'samovar-cost: 1' >&2; echo paid | tell";
    let meet_full_disk = "until [ $(stat -fc %a .) = 0 ]; do sleep .1; done";
    // It fails for want of room, but only once there is room again.
    let fail = "until echo done > notes 2>&-; do sleep .1; done; exit 1";
    world.agent.once(Phase::Implement, &format!("{pay}; {meet_full_disk}; {fail}"));
    crowd.fill_up_to(2).await;
    crowd.tasks[0].issue.plan().await;
    crowd.tasks[1].issue.plan().await;
    crowd.tend_to(0).await;
    world.agent.next_message().await;
    disk.fill();
    crowd.fill_up_to(3).await;
    crowd.tend().await;
    insta::assert_snapshot!(world.telegram.says("cannot store").await.text, @"
    I cannot store anything, so all work waits: the disk of the data folder is full.

    I carry on by myself once that is mended.
    ");
    assert_eq!(world.bot.get("/readyz").await.status(), 503);
    assert_eq!(world.bot.tasks().await.len(), 2);

    disk.free();
    world.telegram.says("can store again").await;
    crowd.finish().await;
    // The next fills the disk by itself, once.
    world.agent.once(Phase::Implement, &format!("{pay}; yes > \"$TMPDIR/large\"; sleep 150"));
    crowd.fill_up_to(1).await;
    crowd.finish().await;
    crowd.assert_all_happened_once().await;
    let tasks = world.bot.tasks().await;
    assert!([0, 3].iter().all(|it| tasks[*it]["cost_usd"].as_f64() > Some(1.0)), "{tasks:?}");

    world.bot.kill();
    disk.start_bot(&world).await;
    assert_eq!(world.bot.tasks().await, tasks);
}
