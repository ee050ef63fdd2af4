//! Every reply that the bot advises works in the state in which it does so.

use regex::Regex;
use serde_json::json;

use super::*;
use crate::{model::samples::variants, support::templates};

/// Each state, after the event that has brought it about.
fn states() -> Vec<Example> {
    let asking = || Draft { questions: true, actionable: false, ..draft() };
    let mut states = vec![
        Example::labelled(Trigger::Label),
        Example::planning(),
        Example::awaiting_approval(),
        Example::planning().after(|task| task.propose(asking()).post_plan()),
        Example::planning().after(|task| task.end(Outcome::Replied(blob("answer")))),
        Example::approved(),
        Example::running(),
        Example::publishing(),
        Example::in_review(),
        Example::following_up(),
        Example::following_up().after(|task| task.propose(wider_draft()).post_plan()),
        Example::done(),
    ];
    for stop in variants::<Stop>("code") {
        let stop = || serde_json::from_value::<Stop>(stop.clone()).unwrap();
        for start in [Example::planning, Example::running, Example::following_up] {
            states.push(start().after(|task| task.save("work").stop(stop())));
        }
    }
    let further: [fn(&mut Example) -> &mut Example; 3] =
        [Example::edit_issue, Example::close_issue, |task| task.reply("/cancel")];
    let later = states.iter().flat_map(|state| further.map(|event| state.clone().after(event)));
    [Vec::from_iter(later), states].concat()
}

/// The commands in `text`, as somebody would fill them in.
fn advised(text: &str) -> Vec<String> {
    let (command, gap) =
        (Regex::new("`(/[^`]+)`").unwrap(), Regex::new(r"<\w+>| ?\[\w+\]").unwrap());
    let fill = |found: &regex::Captures| if found[0].starts_with('<') { "words" } else { "" };
    command.captures_iter(text).map(|found| gap.replace_all(&found[1], fill).into()).collect()
}

#[test]
fn what_the_status_comment_advises_works() {
    let mut tried = 0;
    for state in states() {
        let text = templates::render("comments/next.md", &json!({"advice": state.advice()}));
        let mut task = state.clone();
        for command in advised(&text) {
            // These need the operator or the next day first, and say so.
            if command == "/set" || text.contains("after midnight") {
                continue;
            }
            if !text.contains("and then") {
                task = state.clone();
            }
            task.reply(&command).assert_accepted();
            let is_futile = task.task.job().is_some() && task.spending.exhausted.is_some();
            assert!(!is_futile, "`{command}` only blocks again in {:#?}", state.task);
            tried += 1;
        }
    }
    assert!(tried > 500, "only {tried} replies were tried");
}

#[test]
fn a_budget_stop_advises_a_higher_limit() {
    let stop = Stop::OverCost { limit: usd(5), raise_to: Some(usd(10)) };
    let card = Example::stopped(stop).card();
    let text = templates::render("comments/next.md", &json!({"advice": card.advice}));
    assert_eq!(advised(&text), ["/set max_cost_usd=10"]);
}
