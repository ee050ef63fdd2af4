//! The pages in a real browser.
//!
//! With `DASHBOARD_REPORT` naming a folder, it also gets a screenshot of every page in each width
//! and colour scheme, and the times that events took to reach the page.

use std::path::PathBuf;

use serde_json::json;

use super::TASK;
use kit::World;
use kit::agent::{FIX, Phase, plan_with};
use kit::bot::ADMIN_TOKEN;
use kit::browser::{Browser, ENTER, TAB};
use kit::person::{MAINTAINER, PASSWORD};

const MARKUP: &str = "<img src=x onerror=alert(1)></live><script>alert(2)</script>";

/// Notes when each entry of the timeline appears. A reload would lose it.
const STOPWATCH: &str = "window.seen = [];
    const note = () => { while (seen.length < document.querySelectorAll('.timeline li').length) seen.push(Date.now()) };
    note(); window.earlier = seen.length;
    new MutationObserver(note).observe(document.querySelector('#timeline'), { childList: true })";

fn report() -> Option<PathBuf> {
    std::env::var_os("DASHBOARD_REPORT").map(PathBuf::from)
}

/// No page is wider than a phone, and each follows the colour scheme.
async fn look_at(browser: &Browser, name: &str) {
    let looks = [(375, "dark"), (375, "light"), (1280, "dark"), (1280, "light")];
    for (width, scheme) in looks.into_iter().step_by(if report().is_some() { 1 } else { 3 }) {
        browser.pretend(width, scheme).await;
        let facts = "return [document.documentElement.scrollWidth,
            getComputedStyle(document.body).backgroundColor == 'rgb(255, 255, 255)']";
        assert_eq!(browser.run(facts).await, json!([width, scheme == "light"]), "{name}");
        if let Some(folder) = report() {
            browser.photograph(&folder.join(format!("{name}-{width}-{scheme}.png"))).await;
        }
    }
}

#[tokio::test]
#[ignore = "needs Chromium, and chromedriver on the PATH or in CHROMEDRIVER_BIN"]
async fn a_maintainer_signs_in_watches_approves_and_takes_the_patch() {
    let browser = Browser::start().await;
    let world = World::before_start().await;
    let address = world.allow_sign_in().await;
    world.bot.start().await;

    browser.open(&format!("{address}/tasks")).await;
    look_at(&browser, "sign-in").await;
    browser.click("#with-gitea").await;
    browser.fill("#user_name", MAINTAINER).await;
    browser.fill("#password", &format!("{PASSWORD}{ENTER}")).await;
    browser.click("#authorize-app").await;
    browser.shows("#list", "No task yet").await;
    browser.shows("#link", "Live").await;
    // Those of the forge's own pages.
    browser.errors().await;

    let planning = world.agent.hold(Phase::Plan);
    world
        .agent
        .once(Phase::Plan, &format!("echo 'samovar-cost: 0.11' >&2; {}", plan_with(json!({}))));
    let issue = world.labelled_issue().await;
    browser.shows("#list", "planning").await;
    browser.click("#list .title").await;
    browser.shows("#plan", "No plan yet").await;
    browser.shows("#link", "Live").await;
    browser.fill("#field-max_attempts", "4").await;
    browser.run(STOPWATCH).await;
    planning.open();
    browser.shows("#actions", "Approve plan 1").await;
    browser.shows("#plan", "Add the check to divide()").await;
    browser.click("#save").await;
    browser.shows("#timeline", "/set from maintainer").await;

    let steps = if report().is_some() { 100 } else { 1 };
    let steps = format!("for n in $(seq {steps}); do echo \"[Read] part $n\" >&2; sleep .2; done");
    world.agent.once(Phase::Implement, &format!("{steps}; echo 'samovar-cost: 0.34' >&2; {FIX}"));
    browser.fill("#note", &format!("Keep it short{TAB}")).await;
    browser.press(ENTER).await;
    browser.shows("#log", "[Read] part 1").await;
    browser.shows("#status", "in review").await;
    assert!(world.agent.run(Phase::Implement, 0).await.prompt.contains("Keep it short"));
    note_latencies(&browser, &world).await;

    browser.click("#copy").await;
    browser.shows("#toast", "Copied").await;
    browser.click("#download").await;
    let line = browser.text("#git-am").await;
    let patch = browser.downloaded(line.strip_prefix("git am ").unwrap()).await;
    let script = format!("cp '{}' .; {line}; cat src/divide.py", patch.display());
    assert!(world.repo.checkout().await.sh(&script).await.contains("cannot divide by zero"));
    assert_eq!(browser.errors().await, json!([]));

    // What happens while the page is cut off reaches it afterwards.
    let pull = issue.pull_request().await;
    world.bot.stop().await;
    browser.shows("#link", "Reconnecting").await;
    pull.merge().await;
    world.bot.start().await;
    browser.shows("#status", "done").await;
    assert_eq!(browser.text("#log").await.matches("[Read] part 1\n").count(), 1);
    assert_eq!(browser.run("return 'seen' in window").await, true, "the page was reloaded");
    browser.errors().await;

    let plan = plan_with(json!({"summary": MARKUP, "steps": [format!("`{MARKUP}`")]}));
    world.agent.once(Phase::Plan, &format!("echo '[Bash] {MARKUP}' >&2; {plan}"));
    let odd = world.maintainer().open_issue(MARKUP).label("samovar").await;
    odd.plan().await;
    browser.open(&format!("{address}/tasks/acme/calculator/{}", odd.number)).await;
    for part in ["h1", "#plan strong", "#plan .steps code", "#timeline", "#log"] {
        browser.shows(part, MARKUP).await;
    }
    assert_eq!(
        browser.run("return document.querySelector('main img, main script')").await,
        json!(null)
    );
    look_at(&browser, "plan").await;
    browser.click("#reject").await;
    browser.shows("#status", "cancelled").await;

    world.planned_issue().await;
    let _planning = world.agent.hold(Phase::Plan);
    world.maintainer().open_issue("Add a modulo operation").label("samovar").await;
    for (name, path, words) in [
        ("task", TASK, "job 2 ──"),
        ("tasks", "/tasks", "planning"),
        ("workers", "/workers", "modulo"),
        ("overview", "/", "modulo"),
    ] {
        browser.open(&format!("{address}{path}")).await;
        browser.shows("main", words).await;
        look_at(&browser, name).await;
    }
    browser.click("#switch").await;
    browser.shows("#head", "Paused").await;
    assert_eq!(browser.run("return document.activeElement.innerText").await, "Resume");
    assert_eq!(browser.errors().await, json!([]));

    browser.click("#sign-out").await;
    browser.fill("#token", &format!("{ADMIN_TOKEN}{ENTER}")).await;
    browser.shows(".account", "Admin").await;
}

/// Records how long each entry took from its time stamp until the page showed it.
async fn note_latencies(browser: &Browser, world: &World) {
    let Some(folder) = report() else { return };
    let (watch, task) = (
        browser.run("return [earlier, seen]").await,
        world.bot.json(&format!("/api/v1{TASK}")).await,
    );
    let pairs = watch[1].as_array().unwrap().iter().zip(task["timeline"].as_array().unwrap());
    let mut times =
        Vec::from_iter(pairs.skip(watch[0].as_u64().unwrap() as usize).map(|(seen, it)| {
            let at: jiff::Timestamp = it["at"].as_str().unwrap().parse().unwrap();
            seen.as_i64().unwrap() - at.as_millisecond()
        }));
    times.sort();
    let [median, p95, most] = [50, 95, 100].map(|share| times[(times.len() - 1) * share / 100]);
    let text =
        format!("{} events: median {median} ms, 95% {p95} ms, most {most} ms\n", times.len());
    std::fs::write(folder.join("latency.txt"), text).unwrap();
}
