//! Whatever the order of events, the promises of the state machine hold.

use std::time::Duration;

use jiff::Timestamp;
use proptest::prelude::*;

use super::*;
use crate::model::{
    command::Command,
    options::{Flow, Options},
    report::CheckName,
    review::HeadStatus,
    samples,
};

const ISSUE: u64 = 7;

/// Something that may happen next. A flag makes it late, repeated or otherwise wrong.
#[derive(Clone, Debug)]
enum Move {
    Trigger(Trigger, Permission),
    Withdraw(Trigger),
    EditText(u8),
    Close(bool),
    Say(Command, Permission),
    /// An `/approve` that is written now, but read only at `Deliver`.
    SayUnread,
    Deliver,
    Plan {
        stale: bool,
        auto_allowed: bool,
        questions: bool,
    },
    PostPlan {
        stale: bool,
    },
    Push {
        stale: bool,
    },
    Stop(Stop),
    Save,
    /// A stop with kept work, and `/verify` right after it.
    StopAndVerify(Stop),
    /// The flag leaves out the news that the run has begun.
    Base(BaseCheck, bool),
    Press {
        stale: bool,
    },
    AskForChanges(Permission),
    Ci {
        conflicts: bool,
    },
    NightRetry,
    OpenPull,
    RefusePull,
    ClosePull {
        merged: bool,
    },
}

fn moves() -> impl Strategy<Value = Move> {
    let permission = || prop_oneof![4 => Just(Permission::Allowed), 1 => Just(Permission::NoWriter), 1 => Just(Permission::Unknown)];
    let trigger = || {
        prop::sample::select(
            &[Trigger::Label, Trigger::AutoLabel, Trigger::NightLabel, Trigger::Assignment][..],
        )
    };
    let rarely = || prop::bool::weighted(0.2);
    let approve = Command::Approve { note: String::new() };
    let command = prop::sample::select(vec![
        approve.clone(),
        approve,
        Command::Assent,
        Command::Revise { what: "more".into() },
        Command::Reject { why: String::new() },
        Command::Rebase,
        Command::Spec { note: String::new() },
        Command::Cancel,
        Command::Verify,
        Command::NearMiss { question: None },
        Command::Fix { what: "more".into() },
        Command::Retry { hint: String::new() },
        Command::Set(Budget { attempts: Some(2), ..Budget::default() }, Options::default()),
    ]);
    let stop = prop::sample::select(vec![
        Stop::EmptyRepository,
        Stop::OverTime { limit: Duration::ZERO, raise_to: None },
        Stop::ChecksFailed {
            failure: samples::failure(CheckName::Test, "test").into(),
            why: GaveUp::SameError,
            attempts: 2,
            base_fails: false,
        },
    ]);
    let base = prop::sample::select(vec![
        samples::base(BaseState::Pending),
        samples::base_with(Vec::new(), Vec::new()),
        samples::base_with(vec![samples::failure(CheckName::Setup, "build")], Vec::new()),
    ]);
    prop_oneof![
        3 => (trigger(), permission()).prop_map(|(t, p)| Move::Trigger(t, p)),
        1 => trigger().prop_map(Move::Withdraw),
        1 => (0..2_u8).prop_map(Move::EditText),
        1 => rarely().prop_map(Move::Close),
        10 => (command, permission()).prop_map(|(c, p)| Move::Say(c, p)),
        1 => Just(Move::SayUnread),
        2 => Just(Move::Deliver),
        6 => (rarely(), any::<bool>(), rarely())
            .prop_map(|(stale, auto_allowed, questions)| Move::Plan { stale, auto_allowed, questions }),
        6 => rarely().prop_map(|stale| Move::PostPlan { stale }),
        7 => rarely().prop_map(|stale| Move::Push { stale }),
        1 => stop.clone().prop_map(Move::Stop),
        1 => stop.prop_map(Move::StopAndVerify),
        2 => Just(Move::Save),
        3 => (base, rarely()).prop_map(|(base, stale)| Move::Base(base, stale)),
        4 => rarely().prop_map(|stale| Move::Press { stale }),
        1 => permission().prop_map(Move::AskForChanges),
        1 => rarely().prop_map(|conflicts| Move::Ci { conflicts }),
        1 => Just(Move::NightRetry),
        5 => Just(Move::OpenPull),
        1 => Just(Move::RefusePull),
        2 => any::<bool>().prop_map(|merged| Move::ClosePull { merged }),
    ]
}

/// The world around a task, with its own record of what people really approved.
struct World {
    task: Task,
    entry: u64,
    text: TextDigest,
    open: bool,
    auto_label: bool,
    /// Each plan put to people, and the comment that showed it.
    plans: Vec<(Draft, Option<u64>)>,
    approved: Vec<BlobId>,
    unread: Option<(u64, Vec<ThreadAction>)>,
    pull_asked: bool,
    open_pull: Option<u64>,
    pulls: u64,
    /// The plans for which a comment has said that the checks cannot run.
    warned: Vec<u32>,
    verifications: u32,
}

impl World {
    fn new() -> Self {
        Self {
            task: Task::new(TaskId::new(1, ISSUE), Timestamp::UNIX_EPOCH),
            entry: 0,
            text: TextDigest::default(),
            open: true,
            auto_label: false,
            plans: Vec::new(),
            approved: Vec::new(),
            unread: None,
            pull_asked: false,
            open_pull: None,
            pulls: 0,
            warned: Vec::new(),
            verifications: 0,
        }
    }

    fn play(&mut self, next: Move) {
        let issue =
            IssueFacts { open: self.open, text: self.text.clone(), ..IssueFacts::default() };
        self.send(Event::IssueRead { issue, admitted: true });
        let person = |permission| Person { login: "someone".into(), permission };
        self.entry += 1;
        let entry = self.entry;
        match next {
            Move::Trigger(trigger, permission) => {
                if (trigger, permission) == (Trigger::AutoLabel, Permission::Allowed) {
                    self.auto_label = true;
                    self.note_auto_approval();
                }
                self.read(
                    entry,
                    vec![ThreadAction::Triggered {
                        by: person(permission),
                        trigger,
                        in_doubt: false,
                    }],
                );
            }
            Move::Withdraw(trigger) => {
                self.auto_label &= trigger != Trigger::AutoLabel;
                self.send(Event::Withdrawn(trigger));
            }
            Move::EditText(version) => self.text = TextDigest(version.to_string()),
            Move::Close(closed) => {
                self.open = !closed;
                self.read(entry, Vec::from_iter(closed.then_some(ThreadAction::Closed)));
            }
            Move::Say(command, permission) => {
                self.read(
                    entry,
                    vec![ThreadAction::Commanded { by: person(permission), command: Ok(command) }],
                );
            }
            Move::SayUnread => {
                let command = Ok(Command::Approve { note: String::new() });
                self.unread = Some((
                    entry,
                    vec![ThreadAction::Commanded { by: person(Permission::Allowed), command }],
                ));
            }
            Move::Deliver => {
                if let Some((entry, acts)) = self.unread.clone() {
                    self.read(entry, acts);
                }
            }
            Move::Plan { stale, auto_allowed, questions } => self.end(
                stale,
                Outcome::Planned(Draft {
                    document: BlobId(entry.to_string()),
                    headline: String::new(),
                    text: self.text.clone(),
                    questions,
                    actionable: true,
                    auto_allowed,
                    low_score: false,
                    protected: false,
                    tool_problems: false,
                    outsider_wrote: None,
                    checkpoint: None,
                    parts: 0,
                    awaits_split: false,
                }),
            ),
            Move::PostPlan { stale } => {
                let plan = self.plans.len().saturating_sub(stale.into());
                if let Some((_, posted)) = plan.checked_sub(1).map(|index| &mut self.plans[index]) {
                    let comment = *posted.get_or_insert(entry);
                    self.send(Event::PlanPosted { plan: plan as u32, comment });
                }
            }
            Move::Push { stale } => {
                let blob = BlobId(String::new());
                let delivery = Delivery {
                    known_failures: false,
                    report: blob.clone(),
                    verified: true,
                    patches: vec![],
                    flow: Flow::Pr,
                    replaces: None,
                };
                let outcome = match (self.task.job().map(|job| &job.work), self.task.pull.review())
                {
                    (Some(Work::Spec { .. }), _) => Outcome::Specified(blob),
                    (_, Some(_)) => Outcome::FollowedUp {
                        answer: Some(Answered { text: blob, comments: Vec::new(), reworded: None }),
                        delivery: Some(delivery),
                    },
                    _ => Outcome::Delivered(delivery),
                };
                self.end(stale, outcome);
            }
            Move::Press { stale } => {
                if let Some((draft, Some(_))) = self.plans.last().filter(|_| !stale)
                    && self.is_current(draft)
                {
                    self.approved.push(draft.document.clone());
                }
                self.send(Event::Relayed(RelayedCommand {
                    at: Timestamp::UNIX_EPOCH,
                    by: person(Permission::Allowed),
                    via: CommandSource::Telegram {
                        update: entry as u32,
                        asker: ReplyTarget::Message(1),
                    },
                    plan: Some(self.plans.len().saturating_sub(stale.into()) as u32),
                    command: Ok(Command::Approve { note: String::new() }),
                }));
            }
            Move::AskForChanges(permission) => self.read(
                entry,
                vec![ThreadAction::AskedForChanges { by: person(permission), review: entry }],
            ),
            Move::Ci { conflicts } => {
                self.send(Event::PullRead(HeadStatus {
                    pull: self.pulls,
                    head: entry.to_string(),
                    failed: vec!["ci".into()],
                    passed: vec![],
                    conflicts: Some(conflicts),
                }));
            }
            Move::NightRetry => {
                self.send(Event::NightRetry(Timestamp::from_second(entry as i64).unwrap()))
            }
            Move::Stop(stop) => self.end(false, Outcome::Stopped { stop, patch: None }),
            Move::Save => {
                let (checkpoint, kept) = (BlobId(entry.to_string()), Kept::Finished);
                let news =
                    JobUpdate::Progress { failed_attempts: 0, checkpoint, kept, advanced: true };
                self.send(Event::Job { job: self.task.history.jobs, news });
            }
            Move::StopAndVerify(stop) => {
                self.play(Move::Save);
                self.play(Move::Stop(stop));
                self.play(Move::Say(Command::Verify, Permission::Allowed));
            }
            Move::Base(base, stale) => {
                if !stale {
                    self.send(Event::BaseChecked(samples::base(BaseState::Pending)));
                }
                self.send(Event::BaseChecked(base));
            }
            Move::OpenPull => {
                if std::mem::take(&mut self.pull_asked) {
                    self.pulls += 1;
                    self.open_pull = Some(self.pulls);
                }
                self.send(Event::PullOpened(Pull { number: self.pulls, url: String::new() }));
            }
            Move::RefusePull => {
                self.pull_asked = false;
                self.send(Event::PullRefused {
                    stop: Stop::GiteaRefused { detail: String::new() },
                });
            }
            Move::ClosePull { merged } => {
                self.open_pull = None;
                self.send(Event::PullClosed { number: self.pulls, merged });
            }
        }
    }

    /// A wider plan for an open pull request is about a review, not about the issue's text.
    fn is_current(&self, draft: &Draft) -> bool {
        draft.text == self.text || self.task.pull.is_open()
    }

    fn note_auto_approval(&mut self) {
        if let Some((draft, _)) = self.plans.last()
            && self.auto_label
            && draft.auto_allowed
            && !draft.questions
            && draft.text == self.text
        {
            self.approved.push(draft.document.clone());
        }
    }

    fn read(&mut self, entry: u64, acts: Vec<ThreadAction>) {
        if let [
            ThreadAction::Commanded { by, command: Ok(Command::Approve { .. } | Command::Assent) },
        ] = &acts[..]
            && let Some((draft, Some(posted))) = self.plans.last()
            && by.permission == Permission::Allowed
            && *posted < entry
            && self.is_current(draft)
        {
            self.approved.push(draft.document.clone());
        }
        let at = Timestamp::from_second(entry.cast_signed() * 10).unwrap();
        let event = Event::EntryRead { thread: ISSUE, entry, at, acts };
        self.send(event.clone());
        assert_eq!(
            step(self.task.clone(), event),
            (self.task.clone(), vec![]),
            "an entry counted twice"
        );
    }

    fn end(&mut self, stale: bool, outcome: Outcome) {
        let job = self.task.history.jobs.saturating_sub(stale.into());
        self.send(Event::Job { job, news: JobUpdate::Ended(outcome) });
    }

    fn send(&mut self, event: Event) {
        let asks_to_verify = matches!(&event, Event::EntryRead { acts, .. }
            if matches!(acts[..], [ThreadAction::Commanded { command: Ok(Command::Verify), .. }]));
        let (task, effects) = step(self.task.clone(), event);
        if task == self.task && effects.is_empty() {
            return;
        }
        if let Some(contract) =
            task.contract().filter(|_| task.history.jobs > self.task.history.jobs)
        {
            assert_eq!(contract.verify_only, asks_to_verify, "only `/verify` leaves the agent out");
            assert!(!contract.verify_only || contract.checkpoint.is_some(), "nothing to verify");
            self.verifications += u32::from(contract.verify_only);
        }
        let before = std::mem::replace(&mut self.task, task).status();
        for effect in &effects {
            match effect {
                Effect::PostPlan { proposal, .. } => {
                    self.plans.push((proposal.draft.clone(), None));
                    self.note_auto_approval();
                }
                Effect::OpenPull { .. } => {
                    assert!(!self.pull_asked && self.open_pull.is_none(), "a second pull request");
                    self.pull_asked = true;
                }
                Effect::Say { message: Message::ChecksCannotRun { .. }, .. } => {
                    let plan = self.task.waiting_plan().expect("a warning with no plan");
                    assert!(!self.warned.contains(&plan), "a second warning for one plan");
                    self.warned.push(plan);
                }
                Effect::Say { message: Message::Stopped { verifiable, .. }, .. } => {
                    assert_eq!(*verifiable, self.task.is_verifiable(), "wrong advice on `/verify`");
                }
                Effect::ClosePull { pull } => drop(self.open_pull.take_if(|open| open == pull)),
                _ => {}
            }
        }
        if let Some(Job { work: Work::Implement(contract), .. }) = self.task.job() {
            assert!(self.approved.contains(&contract.document), "an unapproved plan runs");
        }
        if matches!(self.task.stage, Stage::Stopped { .. }) && self.task.status() != before {
            assert!(effects.iter().any(|it| matches!(it, Effect::Say { .. })), "a silent stop");
        }
        let stored = serde_json::to_string(&(&self.task, &effects)).unwrap();
        assert_eq!(serde_json::from_str(&stored).ok(), Some((self.task.clone(), effects)));
    }
}

#[test]
fn no_order_of_events_runs_an_unapproved_plan_or_opens_two_pull_requests() {
    let with_two_pulls = std::cell::Cell::new(0);
    let (verifications, warnings) = (std::cell::Cell::new(0), std::cell::Cell::new(0));
    proptest!(crate::seeded(100), |(moves in prop::collection::vec(moves(), 0..300))| {
        let mut world = World::new();
        moves.into_iter().for_each(|next| world.play(next));
        with_two_pulls.set(with_two_pulls.get() + u32::from(world.pulls > 1));
        verifications.set(verifications.get() + world.verifications);
        warnings.set(warnings.get() + world.warned.len());
    });
    assert!(
        verifications.get() > 0 && warnings.get() > 0,
        "the moves miss `/verify` or an obstacle"
    );
    assert!(
        with_two_pulls.get() > 2,
        "the moves seldom get as far as a pull request after another"
    );
}
