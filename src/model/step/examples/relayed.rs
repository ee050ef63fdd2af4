//! Commands from Telegram and from the dashboard.

use super::*;

const ASKER: ReplyTarget = ReplyTarget::Message(1);

fn relay(via: CommandSource, comment: &str) -> RelayedCommand {
    let command = command::parse(comment, "samovar").remove(0);
    RelayedCommand { via, at: Timestamp::UNIX_EPOCH, by: maintainer(), plan: None, command }
}

fn telegram(comment: &str) -> RelayedCommand {
    relay(CommandSource::Telegram { update: 1, asker: ASKER }, comment)
}

fn dashboard(comment: &str) -> Event {
    let words = comment.split_once(' ').unwrap_or_default().1.into();
    Event::Relayed(relay(CommandSource::Dashboard { words }, comment))
}

fn only_in_telegram(reply: Reply) -> [Effect; 1] {
    [Effect::Tell { news: News::Answer { asker: ASKER, reply: Some(reply) } }]
}

#[test]
fn a_command_from_telegram_is_carried_out_confirmed_and_noted_on_the_issue() {
    let mut task = Example::awaiting_approval();
    task.send(Event::Relayed(RelayedCommand { plan: Some(1), ..telegram("/approve Go on") }));
    assert_eq!(task.contract().guidance, [note("Go on")]);
    task.assert_notified(News::Answer { asker: ASKER, reply: None });

    let (by, command) = (MAINTAINER.to_owned(), "approve".to_owned());
    task.assert_recorded(TimelineEvent::Commanded { command: command.clone(), by: by.clone() });
    let words = "Go on".into();
    let noted = Message::Relayed { from_dashboard: false, by, command, words, plan: Some(1) };
    assert_eq!(task.said_on(ISSUE), [noted]);
}

#[test]
fn the_note_on_the_issue_comes_before_what_the_command_brings_about() {
    let said = Example::planning().send(Event::Relayed(telegram("/cancel"))).said_on(ISSUE);
    assert!(matches!(said[..], [Message::Relayed { .. }, Message::Cancelled { .. }]), "{said:?}");
}

#[test]
fn the_button_of_an_older_plan_does_nothing() {
    let mut task = Example::awaiting_approval();
    task.reply("/revise Another way").propose(draft()).post_plan();
    task.send(Event::Relayed(RelayedCommand { plan: Some(1), ..telegram("/approve") }));
    assert_eq!(task.effects, only_in_telegram(Reply::OutdatedPlan));
}

#[test]
fn whoever_may_not_command_is_refused_in_telegram_alone() {
    let mut task = Example::awaiting_approval();
    task.send(Event::Relayed(RelayedCommand { by: outsider(), ..telegram("/approve") }));
    let reply = Reply::NotAllowed { permission: Permission::NoWriter, trigger: false };
    assert_eq!(task.effects, only_in_telegram(reply));
}

#[test]
fn a_telegram_update_that_comes_twice_counts_once() {
    let mut task = Example::planning();
    let update = Event::Relayed(telegram("/revise More"));
    task.send(update.clone()).send(update).assert_ignored();
    assert_eq!(task.plan_request().guidance, [note("More")]);
}

#[test]
fn a_command_from_the_dashboard_is_noted_on_the_issue_as_it_was_given() {
    let mut task = Example::awaiting_approval();
    task.send(dashboard("/set verify=off"));
    let (by, command, words) = (MAINTAINER.into(), "set".into(), "verify=off".into());
    let noted = Message::Relayed { from_dashboard: true, by, command, words, plan: None };
    assert_eq!(task.said_on(ISSUE), [noted]);
    assert!(task.options.skips_checks());
    assert!(!task.effects.iter().any(|effect| matches!(effect, Effect::Refuse { .. })));
}

#[test]
fn a_refusal_goes_back_to_the_dashboard_alone() {
    let reply =
        Reply::NotNow { command: "retry".into(), status: Status::Running, advice: Advice::Steer };
    assert_eq!(Example::running().send(dashboard("/retry")).effects, [Effect::Refuse { reply }]);
}

#[test]
fn the_dashboard_is_told_of_every_command_that_is_skipped_as_too_many() {
    let mut task = Example::awaiting_approval();
    for _ in 0..40 {
        task.reply("/status");
    }
    let reply = Reply::Mistake { mistake: Mistake::TooManyCommands { limit: 30 } };
    assert_eq!(task.send(dashboard("/approve")).effects, [Effect::Refuse { reply }]);
}

#[test]
fn the_operator_who_approves_is_not_asked_for_a_review() {
    let mut task = Example::awaiting_approval();
    let by = Person { login: OPERATOR.into(), ..maintainer() };
    task.send(Event::Relayed(RelayedCommand {
        by,
        ..relay(CommandSource::Dashboard { words: String::new() }, "/approve")
    }));
    assert_eq!(task.deliver(Flow::Pr).open_pull(PULL).status(), Status::InReview);
    assert!(!task.effects.iter().any(|effect| matches!(effect, Effect::RequestReview { .. })));
}
