//! The words for checks in the status comment, in stops and in Telegram.

use serde_json::{Value, json};

use crate::{
    model::{
        GaveUp, Stop,
        budget::Spent,
        report::{Check, CheckFailure, CheckName},
        samples::{check, failure},
    },
    support::templates::render,
};

fn card(more: Value) -> String {
    let mut card = json!({
        "status": "verifying", "attempt": 1, "postponed": null, "blockers": [], "by_night": false,
        "follows_up": false, "writes_spec": false, "plan": 1, "limits": null, "guessed_prices": [],
        "split": null, "verify_only": false, "checking": null, "base": null, "advice": {"kind": "wait"},
    });
    card.as_object_mut().unwrap().extend(more.as_object().cloned().unwrap());
    render("comments/card.md", &json!({"card": card, "plan_not_shown": false}))
}

/// The comment, and the message in Telegram.
fn stopped(stop: &Stop, verifiable: bool) -> [String; 2] {
    let it = json!({
        "news": "stopped", "status": "failed", "stop": stop, "spent": Spent::default(), "planning": false,
        "follows_up": false, "kept": "nothing", "unsaved": null, "verifiable": verifiable,
    });
    let issue = json!({"repo": "acme/app", "title": "A title", "url": "https://git.example/1"});
    let context = json!({"it": it, "files": [], "issue": issue, "number": 1, "pull_url": null});
    ["comments/stopped.md", "telegram/news.html"].map(|template| render(template, &context))
}

fn base_fails(failure: CheckFailure) -> Stop {
    Stop::BaseFails { failure: failure.into(), branch: "main".into() }
}

#[test]
fn the_status_comment_names_the_running_check() {
    let check = Check { folder: "api".into(), ..check(CheckName::Test) };
    insta::assert_snapshot!(card(json!({"verify_only": true, "checking": {"check": check, "on_base": true}})), @r"
    **Verifying:** the kept work, for `/verify`. No agent runs.

    Now running the test check in `api`, on the code before the change: `make`

    Reply `/cancel` to stop, or `/help` for all commands.
    ");
}

#[test]
fn the_status_comment_has_a_line_for_each_verdict() {
    let line = |verdict| {
        let text = card(json!({"status": "awaiting-approval", "base": ["main", verdict]}));
        text.lines().nth(2).unwrap().to_owned()
    };
    insta::assert_snapshot!(["pending", "pass", "fail", "cannot_run", "unknown"].map(line).join("\n"), @r"
    The checks are being tried on `main`.
    The checks pass on `main`.
    The checks fail on `main`. The plan says more.
    The checks cannot run on `main`. The plan says more.
    The checks could not be tried on `main`.
    ");
}

#[test]
fn a_late_obstacle_says_what_to_do() {
    let it = json!({"branch": "main", "failure": failure(CheckName::Setup, "build"), "actionable": true});
    insta::assert_snapshot!(render("comments/cannot-run.md", &json!({"it": it})), @r"
    > [!WARNING]
    > **The checks cannot run on `main`:** the set-up fails.

    A hint.

    <details><summary>Output</summary>

    `make` exited with 1.

    ```text
    FAILED
    ```

    </details>

    Mend the cause, or the settings in `.gitea/samovar.toml`; `samovar inspect checks` tries settings without a commit.
    `/approve` tries the set-up again, and pays no agent while this stands.
    ");
}

#[test]
fn a_stop_advises_verify_only_if_work_is_kept() {
    let test = || failure(CheckName::Test, "test");
    let failed =
        [GaveUp::OutOfAttempts, GaveUp::SameError, GaveUp::Hard, GaveUp::VerifyOnly].map(|why| {
            Stop::ChecksFailed { failure: test().into(), why, attempts: 2, base_fails: false }
        });
    let of_base = [
        test(),
        CheckFailure { hard: true, ..test() },
        failure(CheckName::Test, "system.port_in_use"),
    ];
    let settings = Stop::BadSettings { detail: "A mistake.".into() };
    for stop in failed.into_iter().chain(of_base.map(base_fails)).chain([settings]) {
        let advice = [true, false].map(|is_kept| stopped(&stop, is_kept)[0].contains("`/verify`"));
        assert_eq!(advice, [true, false], "{stop:?}");
    }
}

#[test]
fn only_a_check_that_ran_is_said_to_fail_on_the_base() {
    for (failure, is_blamed) in [
        (failure(CheckName::Test, "test"), true),
        (failure(CheckName::Test, "system.port_in_use"), false),
        (failure(CheckName::Setup, "system.network"), false),
        (failure(CheckName::Setup, "service.not_ready"), false),
        (CheckFailure { hard: true, ..failure(CheckName::Test, "system.missing_tool") }, false),
    ] {
        for text in stopped(&base_fails(failure), true) {
            assert_eq!(text.contains("already fails"), is_blamed, "{text}");
        }
    }
}
