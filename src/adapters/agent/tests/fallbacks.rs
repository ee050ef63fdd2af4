//! Chains of `command` agents, each a line of shell.

use super::*;

const BUSY: &str = "echo API Error: 529 Overloaded; exit 1";
const BROKE: &str = "echo Credit balance is too low; exit 1";

/// The agents are named `0`, `1` and so on, and each falls back on the next.
async fn run(scripts: &[&str]) -> Outcome {
    let settings = scripts.iter().enumerate().map(|(at, &script)| {
        let settings = Settings {
            kind: Kind::Command,
            command: ["sh", "-c", script].map(Into::into).into(),
            fallback: (at + 1 < scripts.len()).then(|| (at + 1).to_string()),
            ..Settings::default()
        };
        (at.to_string(), settings)
    });
    let agents = Agent::all(&settings.collect(), |_| None).unwrap();
    Bench::new(Mode::Off).await.run(&agents["0"], request(Access::ReadOnly)).await
}

#[tokio::test]
async fn the_first_agent_that_can_answers_and_all_share_one_budget() {
    let first = format!("echo samovar-cost: 0.5 >&2; {BUSY}");
    let outcome = run(&[&first, BROKE, "echo samovar-cost: 0.25 >&2; cat"]).await;
    assert_eq!((outcome.result, outcome.cost), (Ok("/the whole task\n".into()), usd(0.75)));
    let steps = outcome.passed_over.iter().map(|it| format!("{}>{}", it.agent, it.fallback));
    assert_eq!(Vec::from_iter(steps), ["0>1", "1>2"]);

    let dear = run(&[&first, "echo samovar-cost: 0.5 >&2"]).await;
    assert_eq!(dear.result, Err(Failure::OutOfBudget));
}

#[tokio::test]
async fn a_failure_that_is_not_the_vendors_is_not_handed_on() {
    for script in ["exit 1", "echo Invalid API key; exit 1", "echo samovar-cost: 2 >&2"] {
        let outcome = run(&[script, "echo done"]).await;
        assert!(outcome.result.is_err() && outcome.passed_over.is_empty(), "{outcome:?}");
    }
}

#[tokio::test]
async fn when_all_fail_the_task_waits_if_any_may_come_back() {
    for (scripts, expected) in
        [([BUSY, BROKE], "Busy"), ([BROKE, BUSY], "Busy"), ([BROKE, BROKE], "Refused")]
    {
        let failure = format!("{:?}", run(&scripts).await.result.unwrap_err());
        assert!(failure.starts_with(expected) && failure.contains("`1` failed too"), "{failure}");
    }
}

#[test]
fn a_fallback_must_exist_and_lead_to_an_end() {
    for (settings, error) in [
        ("a.fallback = 'b'", "leads to no agent: a → b"),
        ("a.fallback = 'b'\nb.fallback = 'a'", "circle: a → b → a"),
    ] {
        let all = Agent::all(&toml::from_str(settings).unwrap(), |_| None);
        assert!(all.unwrap_err().to_string().contains(error), "{settings}");
    }
}
