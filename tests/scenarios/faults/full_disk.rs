//! The data folder is on a small disk of its own, in a mount namespace, and that disk fills up.

use std::fs::{self, File};
use std::io::{self, Read};
use std::process::{Child, Command, Stdio};

use serde_json::json;

use kit::agent::{FIX, Phase, plan_with};
use kit::crowd::Crowd;
use kit::postgres::Postgres;
use kit::wait::wait_until;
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
        let mount = r#"mount -t tmpfs -o size=96m none "$0" && echo && exec cat"#;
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

/// A snippet that runs `script` once the disk is full, and then waits to be stopped.
fn on_a_full_disk(script: &str) -> String {
    format!("until [ $(stat -fc %a .) = 0 ]; do sleep .01; done; {script}; sleep 20")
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
#[ignore = "needs PostgreSQL"]
async fn a_file_that_a_full_disk_cut_short_is_not_taken_for_work() {
    let postgres = Postgres::start();
    let (world, disk) = with_postgres(&postgres).await;
    let earlier = "touch -d '1 minute ago' src/divide.py tests/test_divide.py";
    // There is room again by the time that it has been stopped.
    let await_room = "trap 'echo | tell; until [ $(stat -fc %a .) != 0 ]; do :; done; exit 1' INT";
    let cut_short = on_a_full_disk("seq 9000 > src/table.txt");
    world.agent.once(
        Phase::Implement,
        &format!("{FIX}\n{earlier}; {await_room}; echo | tell; {cut_short}"),
    );
    world.agent.once(Phase::Implement, "git status --porcelain | xargs | tell");
    let plan = plan_with(json!({"files_to_touch": ["src/", "tests/"]}));
    world.agent.always(Phase::Plan, &plan);

    let issue = world.approved_issue().await;
    world.agent.next_message().await;
    disk.fill();
    world.agent.next_message().await;
    disk.free();
    let pull = issue.pull_request().await;
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
    assert_eq!(world.agent.next_message().await, "M src/divide.py M tests/test_divide.py");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_check_that_fails_on_a_full_disk_is_neither_believed_nor_remembered() {
    let postgres = Postgres::start();
    let (world, disk) = with_postgres(&postgres).await;
    // Its first run on the change fails without saying why.
    let mark = "$XDG_CACHE_HOME.ran";
    let fail = format!("touch {mark}; echo waits$((1 + 1)); {}", on_a_full_disk("exit 1"));
    let is_first = format!("grep -q ValueError src/divide.py && test ! -e {mark}");
    let test = format!("if {is_first}; then {fail}; fi; python3 -m unittest");
    world.repo.configure(&format!("[verify]\ntest = '{test}'")).await;

    let issue = world.approved_issue().await;
    let log = async || world.bot.get("/api/v1/tasks/acme/calculator/1/logs/2").await.text().await;
    wait_until("the check to wait", async || log().await.unwrap().contains("waits2")).await;
    disk.fill();
    world.bot.logs("the disk was full").await;
    disk.free();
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
    crowd.assert_all_happened_once().await;
    let tasks = world.bot.tasks().await;
    assert!(tasks[0]["cost_usd"].as_f64() > Some(1.0), "{tasks:?}");

    world.bot.kill();
    disk.start_bot(&world).await;
    assert_eq!(world.bot.tasks().await, tasks);
}

#[tokio::test]
async fn a_run_that_would_fill_the_disk_is_stopped_and_the_others_go_on() {
    let world = World::before_start().await;
    let disk = SmallDisk::mount(&world);
    let test = "python3 -m unittest; if grep -q greedy src/divide.py; then yes >dump; fi";
    world.repo.configure(&format!("[verify]\ntest = '{test}'")).await;
    world.agent.once_for(1, Phase::Implement, "sleep 150");
    world.agent.once_for(2, Phase::Implement, &format!("{FIX}\necho '# greedy' >>src/divide.py"));
    disk.start_bot(&world).await;

    let other = world.approved_issue().await;
    world.agent.run(Phase::Implement, 0).await;
    let stop = world.approved_issue().await.ends("blocked").await;
    stop.assert_says(&["sandbox.max_disk_mb", "finished work is kept"]);
    other.stays("running").await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 2);
    assert!(!world.bot.log().contains("all work waits"));
}
