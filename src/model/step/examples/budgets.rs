//! What is spent, the warning near a limit, and the block at it.

use super::*;
use crate::support::money::GuessedPrice;

fn spent(dollars: u64) -> Spent {
    Spent { cost: usd(dollars), time: Duration::ZERO }
}

fn guess(model: usize) -> GuessedPrice {
    GuessedPrice { model: model.to_string(), input: 1.0, output: 2.0 }
}

#[test]
fn spending_adds_up() {
    let mut task = Example::running();
    let more = Event::Spent(Spent { cost: usd(1), time: Duration::from_mins(1) });
    task.send(more.clone()).send(more);
    assert_eq!(task.spending.spent, Spent { cost: usd(2), time: Duration::from_mins(2) });
}

#[test]
fn what_a_cancelled_job_spent_counts_and_draws_no_warning() {
    let mut task = Example::running();
    task.reply("/cancel").spend(4).assert_ignored();
    assert_eq!(task.spending.spent, spent(4));
}

#[test]
fn there_is_one_warning_at_80_percent() {
    let mut task = Example::running();
    task.spend(3).assert_ignored();
    task.spend(1).assert_recorded(TimelineEvent::BudgetWarning);
    assert_eq!(task.said_on(ISSUE), [Message::NearLimit { spent: spent(4), limits: LIMITS }]);
    task.assert_notified(News::NearLimit { spent: spent(4), limits: LIMITS });
    task.reply("/set priority=low").spend(0).assert_ignored();
}

#[test]
fn time_draws_the_warning_too_and_a_follow_up_gives_it_on_the_pull_request() {
    let mut task = Example::following_up();
    let spent = Spent { cost: Usd::ZERO, time: Duration::from_mins(48) };
    task.send(Event::Spent(spent));
    assert_eq!(task.said_on(PULL), [Message::NearLimit { spent, limits: LIMITS }]);
}

#[test]
fn a_jump_to_the_limit_draws_no_warning() {
    Example::running().spend(5).assert_ignored();
}

#[test]
fn a_new_limit_has_a_warning_of_its_own() {
    let mut task = Example::running();
    task.spend(4).reply("/set max_cost_usd=10").spend(3).assert_ignored();
    task.spend(1).assert_recorded(TimelineEvent::BudgetWarning);
}

#[test]
fn a_raised_limit_resumes_a_blocked_task_where_it_was() {
    let mut task = Example::stopped(OVER_COST);
    assert_eq!(task.status(), Status::Blocked);
    let contract = task.reply("/set max_cost_usd=10").contract();
    assert_eq!((&contract.checkpoint, contract.failed_attempts), (&Some(blob("work")), 1));
}

#[test]
fn another_key_resumes_no_blocked_task() {
    assert_eq!(Example::stopped(OVER_COST).reply("/set model=small").status(), Status::Blocked);
}

#[test]
fn a_raised_limit_resumes_nothing_that_stopped_for_another_reason() {
    let mut task = Example::stopped(Stop::Preflight { findings: Vec::new() });
    assert_eq!(task.reply("/set max_cost_usd=10").status(), Status::Blocked);
}

#[test]
fn feedback_waits_for_a_higher_limit_and_is_told_so() {
    let mut task = Example::following_up();
    task.stop(OVER_COST).reply_on_pull("/revise second");
    assert_eq!(
        (task.status(), task.said_on(PULL)),
        (Status::Blocked, vec![Message::WaitsForBudget])
    );
    assert_eq!(task.reply("/set max_cost_usd=10").works_on(), [revise("first")]);
    assert_eq!(task.push_follow_up().works_on(), [revise("second")]);
}

#[test]
fn the_status_comment_names_up_to_five_guessed_prices_of_the_latest_job() {
    let mut task = Example::approved();
    task.report(JobUpdate::Started { limits: LIMITS, guessed_price: Some(guess(0)) });
    assert_eq!(task.card().guessed_prices, [guess(0)]);
    task.report(JobUpdate::PricesGuessed((0..9).map(guess).collect()));
    assert_eq!(task.card().guessed_prices, [0, 1, 2, 3, 4].map(guess));
    assert_eq!(task.stop(CRASH).reply("/retry").start_job().card().guessed_prices, []);
}
