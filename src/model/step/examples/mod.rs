//! The rules of `step`, one example each. This file is the driver that they share.

mod access;
mod actions;
mod advice;
mod approval;
mod auto_approval;
mod base;
mod blockers;
mod budgets;
mod cancelling;
mod chores;
mod ci;
mod commands;
mod delivery;
mod expiry;
mod hosts;
mod jobs;
mod labels;
mod listening;
mod memory;
mod night;
mod parts;
mod planning;
mod rebase;
mod relayed;
mod retrying;
mod reviews;
mod settings;
mod side_jobs;
mod status;
mod stops;
mod verifying;

use std::{ops::Deref, time::Duration};

use jiff::{SignedDuration, Timestamp};

use super::step;
use crate::{
    model::{
        budget::{Limits, Spent},
        command::{self, Mistake},
        options::Flow,
        past_task::{Ending, TaskEnd},
        review::{HeadStatus, Request},
        *,
    },
    support::money::Usd,
};

const ISSUE: u64 = 1;
const PULL: u64 = 2;
const MAINTAINER: &str = "maintainer";
const LIMITS: Limits = Limits { cost: Some(usd(5)), time: Duration::from_hours(1), attempts: 3 };

/// Stops of three kinds: one keeps the work, one drops it, and one waits for a higher limit.
const CRASH: Stop = Stop::AgentCrashed { detail: String::new() };
const NO_CHANGE: Stop = Stop::NoChange { answer: String::new() };
const OVER_COST: Stop = Stop::OverCost { limit: usd(5), raise_to: None };

/// A task, and what the latest event did to it.
#[derive(Clone)]
struct Example {
    task: Task,
    effects: Vec<Effect>,
    /// The stage before the latest event.
    before: Stage,
    /// The id of the newest timeline entry.
    entry: u64,
    now: Timestamp,
}

impl Deref for Example {
    type Target = Task;

    fn deref(&self) -> &Task {
        &self.task
    }
}

/// Tasks to start from. Each gets to its status by events alone.
impl Example {
    fn unlabelled() -> Self {
        let now = Timestamp::UNIX_EPOCH;
        let task = Task::new(TaskId::new(1, ISSUE), now);
        let example = Self { task, effects: Vec::new(), before: Stage::Idle, entry: 0, now };
        example
            .after(|task| task.read_issue(|issue| (issue.open, issue.text) = (true, text("first"))))
    }

    fn labelled(trigger: Trigger) -> Self {
        Self::unlabelled().after(|task| task.label(trigger))
    }

    fn planning() -> Self {
        Self::labelled(Trigger::Label).after(Self::start_job)
    }

    fn awaiting_approval() -> Self {
        Self::planning().after(|task| task.propose(draft()).post_plan())
    }

    fn approved() -> Self {
        Self::awaiting_approval().after(|task| task.reply("/approve"))
    }

    fn running() -> Self {
        Self::approved().after(Self::start_job)
    }

    /// Stopped after one failed attempt, which left the checkpoint `work`.
    fn stopped(stop: Stop) -> Self {
        Self::running().after(|task| task.save("work").stop(stop))
    }

    /// The branch is pushed, and the pull request is not open yet.
    fn publishing() -> Self {
        Self::running().after(|task| task.deliver(Flow::Pr))
    }

    fn in_review() -> Self {
        Self::publishing().after(|task| task.open_pull(PULL))
    }

    /// At work on `/revise first`.
    fn following_up() -> Self {
        Self::in_review().after(|task| task.reply_on_pull("/revise first").start_job())
    }

    fn done() -> Self {
        Self::in_review().after(Self::merge)
    }

    fn after(mut self, events: impl FnOnce(&mut Self) -> &mut Self) -> Self {
        events(&mut self);
        self
    }
}

/// What people, workers and Gitea do. People act as the maintainer unless a method names another.
impl Example {
    fn send(&mut self, event: Event) -> &mut Self {
        self.before = self.stage.clone();
        (self.task, self.effects) = step(self.task.clone(), event);
        self
    }

    fn wait(&mut self, seconds: i64) -> &mut Self {
        self.now += SignedDuration::from_secs(seconds);
        self
    }

    fn read_issue(&mut self, change: impl FnOnce(&mut IssueFacts)) -> &mut Self {
        let mut issue = self.issue.clone();
        change(&mut issue);
        self.send(Event::IssueRead { issue, admitted: true })
    }

    fn edit_issue(&mut self) -> &mut Self {
        self.read_issue(|issue| issue.text = text("edited"))
    }

    fn close_issue(&mut self) -> &mut Self {
        self.read_issue(|issue| issue.open = false).act(ISSUE, [ThreadAction::Closed])
    }

    fn reopen_issue(&mut self) -> &mut Self {
        self.read_issue(|issue| issue.open = true)
    }

    fn act(&mut self, thread: u64, acts: impl IntoIterator<Item = ThreadAction>) -> &mut Self {
        self.entry += 1;
        let acts = acts.into_iter().collect();
        self.send(Event::EntryRead { thread, entry: self.entry, at: self.now, acts })
    }

    fn label(&mut self, trigger: Trigger) -> &mut Self {
        self.act(ISSUE, [ThreadAction::Triggered { by: maintainer(), trigger, in_doubt: false }])
    }

    fn unlabel(&mut self, trigger: Trigger) -> &mut Self {
        self.send(Event::Withdrawn(trigger))
    }

    fn reply(&mut self, comment: &str) -> &mut Self {
        self.reply_as(maintainer(), comment)
    }

    fn reply_as(&mut self, by: Person, comment: &str) -> &mut Self {
        self.act(ISSUE, commands(by, comment))
    }

    fn reply_on_pull(&mut self, comment: &str) -> &mut Self {
        self.act(self.thread(), commands(maintainer(), comment))
    }

    /// The review's id is 1.
    fn request_changes(&mut self, by: Person) -> &mut Self {
        self.act(PULL, [ThreadAction::AskedForChanges { by, review: 1 }])
    }

    /// From the worker of the latest job.
    fn report(&mut self, news: JobUpdate) -> &mut Self {
        self.send(Event::Job { job: self.history.jobs, news })
    }

    fn start_job(&mut self) -> &mut Self {
        self.report(JobUpdate::Claimed);
        self.report(JobUpdate::Started { limits: LIMITS, guessed_price: None })
    }

    fn save(&mut self, checkpoint: &str) -> &mut Self {
        self.report(progress(checkpoint))
    }

    fn spend(&mut self, dollars: u64) -> &mut Self {
        self.send(Event::Spent(Spent { cost: usd(dollars), time: Duration::ZERO }))
    }

    fn end(&mut self, outcome: Outcome) -> &mut Self {
        self.report(JobUpdate::Ended(outcome))
    }

    fn stop(&mut self, stop: Stop) -> &mut Self {
        self.end(Outcome::Stopped { stop, patch: None })
    }

    fn propose(&mut self, draft: Draft) -> &mut Self {
        self.end(Outcome::Planned(draft))
    }

    fn post_plan(&mut self) -> &mut Self {
        self.entry += 1;
        self.send(Event::PlanPosted { plan: self.history.plans, comment: self.entry })
    }

    fn deliver(&mut self, flow: Flow) -> &mut Self {
        self.end(Outcome::Delivered(delivery(flow)))
    }

    fn push_follow_up(&mut self) -> &mut Self {
        let delivery = Some(Delivery { report: blob("later report"), ..delivery(Flow::Pr) });
        self.end(Outcome::FollowedUp { answer: Some(answered()), delivery })
    }

    fn answer_without_a_push(&mut self) -> &mut Self {
        self.end(Outcome::FollowedUp { answer: Some(answered()), delivery: None })
    }

    fn open_pull(&mut self, number: u64) -> &mut Self {
        self.send(Event::PullOpened(pull(number)))
    }

    fn close_pull(&mut self) -> &mut Self {
        self.send(Event::PullClosed { number: PULL, merged: false })
    }

    fn merge(&mut self) -> &mut Self {
        self.send(Event::PullClosed { number: PULL, merged: true })
    }

    fn ci_fails(&mut self, head: &str) -> &mut Self {
        self.send(Event::PullRead(HeadStatus { failed: vec!["lint".into()], ..condition(head) }))
    }
}

/// What the task holds, and what the latest event brought about.
impl Example {
    #[track_caller]
    fn status(&self) -> Status {
        self.task.status().expect("there is no task")
    }

    #[track_caller]
    fn job(&self) -> &Job {
        self.task.job().expect("there is no job")
    }

    #[track_caller]
    fn contract(&self) -> &Contract {
        self.task.contract().expect("no plan is being carried out")
    }

    #[track_caller]
    fn plan_request(&self) -> &PlanRequest {
        let Work::Plan(request) = &self.job().work else { panic!("no plan is being made") };
        request
    }

    /// The requests that the present follow-up is for.
    #[track_caller]
    fn works_on(&self) -> &[Request] {
        assert!(self.task.contract().is_some(), "no follow-up is under way");
        &self.pull.review().expect("no pull request is open").taken
    }

    /// The comments on the issue or on a pull request.
    fn said_on(&self, number: u64) -> Vec<Message> {
        self.pick(|effect| match effect {
            Effect::Say { thread, message, .. } if thread == number => Some(message),
            _ => None,
        })
    }

    /// The messages to Telegram.
    fn notified(&self) -> Vec<News> {
        self.pick(|effect| if let Effect::Tell { news } = effect { Some(news) } else { None })
    }

    fn remembered(&self) -> Option<TaskEnd> {
        self.pick(|it| if let Effect::Remember { finish } = it { Some(finish) } else { None }).pop()
    }

    /// The new content of the status comment.
    #[track_caller]
    fn card(&self) -> StatusCard {
        let mut cards =
            self.pick(|it| if let Effect::ShowStatus { card } = it { Some(card) } else { None });
        cards.pop().expect("the status comment was not edited")
    }

    fn pick<T>(&self, part: impl FnMut(Effect) -> Option<T>) -> Vec<T> {
        self.effects.iter().cloned().filter_map(part).collect()
    }

    #[track_caller]
    fn assert_did(&self, effect: Effect) {
        assert!(self.effects.contains(&effect), "{effect:#?} is not in {:#?}", self.effects);
    }

    #[track_caller]
    fn assert_recorded(&self, what: TimelineEvent) {
        self.assert_did(Effect::Record { what });
    }

    #[track_caller]
    fn assert_notified(&self, news: News) {
        self.assert_did(Effect::Tell { news });
    }

    /// The latest comment got its thumbs-up.
    #[track_caller]
    fn assert_accepted(&self) {
        self.assert_did(Effect::React { comment: self.entry });
    }

    /// The only effect is this answer, and the stage is as it was.
    #[track_caller]
    fn assert_refused(&self, expected: Reply) {
        let [Effect::Say { message: Message::Reply { reply, .. }, .. }] = &self.effects[..] else {
            panic!("not just an answer: {:#?}", self.effects)
        };
        let expected = match expected {
            Reply::NotNow { command, status, .. } => {
                Reply::NotNow { command, status, advice: self.advice() }
            }
            other => other,
        };
        assert_eq!((reply, &self.stage), (&expected, &self.before));
    }

    /// There is no effect, and the stage is as it was.
    #[track_caller]
    fn assert_ignored(&self) {
        assert_eq!((&self.effects, &self.stage), (&Vec::new(), &self.before));
    }
}

fn maintainer() -> Person {
    Person { login: MAINTAINER.into(), permission: Permission::Allowed }
}

fn writer() -> Person {
    Person { login: "writer".into(), permission: Permission::Allowed }
}

fn outsider() -> Person {
    Person { login: "outsider".into(), permission: Permission::NoWriter }
}

fn commands(by: Person, comment: &str) -> Vec<ThreadAction> {
    let commands = command::parse(comment, "samovar");
    assert!(!commands.is_empty(), "{comment:?} holds no command");
    commands
        .into_iter()
        .map(|command| ThreadAction::Commanded { by: by.clone(), command })
        .collect()
}

/// An answer to the maintainer.
fn answer(reply: Reply) -> Message {
    Message::Reply { to: MAINTAINER.into(), reply }
}

fn not_now(command: &str, status: Status) -> Reply {
    Reply::NotNow { command: command.into(), status, advice: Advice::default() }
}

fn decided(plan: u32, decision: Decision) -> News {
    News::PlanDecided { plan, decision, by: Some(MAINTAINER.into()) }
}

fn by_maintainer() -> Cancellation {
    Cancellation::Cancelled { by: MAINTAINER.into() }
}

/// The comment on a task that was cancelled before any work.
fn cancelled(why: Cancellation) -> Message {
    Message::Cancelled { why, closed_pull: None, takes_up: None, begun: false }
}

fn note(text: &str) -> Guidance {
    Guidance { by: MAINTAINER.into(), text: text.into() }
}

fn revise(what: &str) -> Request {
    Request::Revise(note(what))
}

/// A plan for the unedited issue, which nothing keeps from being approved.
fn draft() -> Draft {
    Draft {
        document: blob("plan"),
        headline: "Refuse a zero divisor".into(),
        text: text("first"),
        questions: false,
        actionable: true,
        auto_allowed: true,
        low_score: false,
        protected: false,
        tool_problems: false,
        outsider_wrote: None,
        checkpoint: None,
        parts: 0,
        awaits_split: false,
    }
}

/// A plan for work that has needed more files than were approved.
fn wider_draft() -> Draft {
    Draft { document: blob("wider plan"), checkpoint: Some(blob("wider work")), ..draft() }
}

/// Unfinished work, after one failed attempt.
fn progress(checkpoint: &str) -> JobUpdate {
    let (checkpoint, kept) = (blob(checkpoint), Kept::Unfinished);
    JobUpdate::Progress { failed_attempts: 1, checkpoint, kept, advanced: true }
}

fn delivery(flow: Flow) -> Delivery {
    Delivery {
        known_failures: false,
        report: blob("report"),
        verified: true,
        patches: patches(),
        flow,
        replaces: None,
    }
}

fn patches() -> Vec<File> {
    vec![file("0001.patch"), file("combined.patch")]
}

fn answered() -> Answered {
    Answered { text: blob("answer"), comments: vec![7], reworded: None }
}

/// A head that has no status and no conflict.
fn condition(head: &str) -> HeadStatus {
    let (failed, passed) = Default::default();
    HeadStatus { pull: PULL, head: head.into(), failed, passed, conflicts: Some(false) }
}

fn pull(number: u64) -> Pull {
    Pull { number, url: format!("https://git.example/acme/app/pulls/{number}") }
}

fn file(name: &str) -> File {
    File { name: name.into(), content: blob(name) }
}

fn blob(name: &str) -> BlobId {
    BlobId(name.into())
}

fn text(version: &str) -> TextDigest {
    TextDigest(version.into())
}

const fn usd(dollars: u64) -> Usd {
    Usd::from_cents(dollars * 100)
}
