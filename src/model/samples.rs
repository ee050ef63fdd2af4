//! Samples for tests: every variant of an enum, to fill a template with, and results of checks.

use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{
    BaseCheck, BaseState,
    baseline::{Baseline, ToolUse},
    report::{Check, CheckFailure, CheckName},
};

pub fn check(name: CheckName) -> Check {
    Check { name, command: "make".into(), folder: String::new() }
}

pub fn failure(name: CheckName, class: &str) -> CheckFailure {
    let mut failure = fields(true, &Value::Null)["failure"].take();
    (failure["check"], failure["class"]) = (json!(check(name)), class.into());
    serde_json::from_value(failure).unwrap()
}

pub fn missing_tool() -> ToolUse {
    ToolUse {
        name: "nodejs".into(),
        version: None,
        pin: None,
        problem: Some("not installed".into()),
    }
}

/// A run on `main`, with the key `key`.
pub fn base(state: BaseState) -> BaseCheck {
    BaseCheck { branch: "main".into(), commit: "abc".into(), key: "key".into(), state }
}

/// A finished run whose build passed.
pub fn base_with(failures: Vec<CheckFailure>, tools: Vec<ToolUse>) -> BaseCheck {
    let passed = vec![check(CheckName::Build)];
    base(BaseState::Done(Baseline { passed, failures, tools, ..Baseline::default() }.into()))
}

/// Each variant of the enum whose serde tag is `tag`, as a template gets it: once with its flags
/// on and its options filled, and once with them off and empty.
///
/// The variants are those that serde knows, so a new one is covered unasked. If it has a new field,
/// this panics until [`fields`] has a value for that.
pub fn variants<T: Serialize + DeserializeOwned>(tag: &str) -> Vec<Value> {
    let error = serde_json::from_value::<T>(json!({tag: "?"})).err().unwrap().to_string();
    let names: Vec<_> = error.split('`').skip(3).step_by(2).collect();
    assert!(names.len() > 1, "serde lists no variants in: {error}");
    let sample = |name: &str, is_full| {
        // The fields `limit` and `findings` each have two types, depending on the variant.
        let [first, second] = [json!(5), json!({"secs": 60, "nanos": 0})].map(|limit| {
            let mut fields = fields(is_full, &limit);
            fields[tag] = name.into();
            serde_json::from_value::<T>(fields)
        });
        json!(first.or(second).unwrap_or_else(|error| panic!("no sample of {name}: {error}")))
    };
    names.into_iter().flat_map(|name| [true, false].map(|is_full| sample(name, is_full))).collect()
}

/// A value for every field of every variant. serde ignores those that a variant lacks.
fn fields(is_full: bool, limit: &Value) -> Value {
    let option = |value: Value| if is_full { value } else { Value::Null };
    let time = json!({"secs": 60, "nanos": 0});
    let spent = json!({"cost": 10, "time": time});
    let limits = json!({"cost": option(20.into()), "time": time, "attempts": 3});
    let pull = json!({"number": 2, "url": "https://git.example/acme/app/pulls/2"});
    let failure = json!({
        "check": {"name": "test", "command": "make test"}, "ending": "exited with 1",
        "cut_short": false, "class": "test", "hard": false, "hint": "A hint.", "excerpt": "FAILED",
        "errors": [],
    });
    let finding = json!({
        "path": "a", "detail": "a key", "severity": "high", "body": "A fault.", "is_on_diff": true,
        "line": option(1.into()), "proof": option("false".into()),
        "reproduced": option(json!({"output": "It fails."})),
    });
    let mut fields = json!({
        "limit": limit, "raise_to": option(limit.clone()), "score": option(50.into()),
        "spent": spent, "limits": limits, "pull": pull, "failure": failure,
        "ceilings": {"cost": 20, "time": time, "attempts": 3, "turns": 9},
        "card": {
            "status": "running", "attempt": 1, "blockers": [], "by_night": false, "plan": 1,
            "follows_up": is_full, "writes_spec": false, "pull": option(pull.clone()),
            "spent": spent, "limits": option(limits.clone()),
        },
        "status": "failed", "why": "same_error", "standing": "no_writer", "check": "test",
        "mistake": {"kind": "revise_what"}, "stop": {"code": "empty_repository"}, "flow": "patch",
        "cause": "nothing_kept", "decision": "approved", "asker": {"message": 1}, "until": "2030-01-01T00:00:00Z",
        "resource": "memory", "used_mb": 9, "limit_mb": option(5.into()),
        "file": {"name": "a.patch", "content": "a"}, "issues": [1],
        "findings": if limit.is_u64() { json!([finding]) } else { json!(2) },
    });
    let texts = "agent answer branch by class code command detail handle headline hint meant node \
        pattern phase reason subject tool typed";
    let counts = "attempts comment cost_usd count job losses number plan seconds turns";
    let flags = "actionable base_fails changes_asked checks_cannot_run finished merged \
        goes_on hourly is_closed is_title known_failures of_the_work on_base passed questions running trigger verified with_new_tests";
    let lists = "agents hosts likely names paths";
    for (names, value) in
        [(texts, json!("text")), (counts, json!(2)), (flags, json!(is_full)), (lists, json!(["a"]))]
    {
        names.split(' ').for_each(|name| fields[name] = value.clone());
    }
    fields
}
