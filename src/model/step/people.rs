//! What people do in Gitea, in Telegram and on the dashboard, and whether it counts.

use jiff::Timestamp;

use super::{
    commands::{Channel, Origin},
    *,
};
use crate::model::{
    command::{Command, Mistake},
    review::Request,
};

/// After this many refusals on one issue, outsiders get no more answers.
const MOST_REFUSALS: u32 = 20;
const COMMANDS_PER_MINUTE: u32 = 30;

impl Step {
    pub(super) fn entry_read(
        &mut self,
        thread: u64,
        entry: u64,
        at: Timestamp,
        acts: Vec<ThreadAction>,
    ) {
        let on_issue = thread == self.task.id.issue;
        let last_handled = if on_issue {
            &mut self.task.handled.issue_entry
        } else {
            &mut self.task.handled.pull_entry
        };
        if entry <= *last_handled {
            return;
        }
        *last_handled = entry;
        self.act_on(thread, entry, at, acts);
    }

    pub(super) fn post_read(
        &mut self,
        thread: u64,
        id: u64,
        at: Timestamp,
        acts: Vec<ThreadAction>,
    ) {
        if self.task.handled.posts.insert(id) {
            self.act_on(thread, id, at, acts);
        }
    }

    fn act_on(&mut self, thread: u64, entry: u64, at: Timestamp, acts: Vec<ThreadAction>) {
        let origin = |by: &Person, place| Origin {
            login: by.login.clone(),
            channel: Channel::Comment { thread, entry, place, at },
        };
        let from = |by: &Person| origin(by, Place::Comment);
        for act in acts {
            match act {
                ThreadAction::Triggered { by, trigger, in_doubt }
                    if by.permission == Permission::Allowed =>
                {
                    self.triggered(&from(&by), trigger, at, in_doubt);
                }
                ThreadAction::Triggered { by, .. } => self.refuse(&from(&by), by.permission, true),
                ThreadAction::Commanded { by, command } => {
                    self.spoke(at, &from(&by), by.permission, command)
                }
                ThreadAction::CommandedAt { place, by, command } => {
                    self.spoke(at, &origin(&by, place), by.permission, command)
                }
                ThreadAction::Said { by: Person { login, permission }, text } => {
                    if permission == Permission::Allowed {
                        self.answered(entry, Guidance { by: login, text });
                    }
                }
                ThreadAction::AskedForChanges { by, review } => match by.permission {
                    Permission::Allowed => {
                        self.request(Request::Review { id: review, by: by.login })
                    }
                    // An outsider's review is for the maintainers, not for the bot.
                    Permission::NoWriter => {}
                    permission => self.refuse(&from(&by), permission, false),
                },
                ThreadAction::Closed => self.cancel(Cancellation::IssueClosed),
                ThreadAction::PullReopened => self.pull_reopened(),
                ThreadAction::PlanPosted { plan } => self.plan_posted(plan, entry),
            }
        }
    }

    fn spoke(
        &mut self,
        at: Timestamp,
        from: &Origin,
        permission: Permission,
        command: Result<Command, Mistake>,
    ) {
        let is_chat = matches!(
            command,
            Ok(Command::Assent | Command::NearMiss { .. } | Command::Thanks)
                | Err(Mistake::Mistyped { .. })
        );
        if permission == Permission::Allowed {
            self.commanded_at(at, from, command);
        } else if command.as_ref().is_ok_and(Command::is_side_job)
            || !is_chat && self.task.stage != Stage::Idle
        {
            self.refuse(from, permission, false);
        }
    }

    pub(super) fn relayed(
        &mut self,
        RelayedCommand { via, at, by, plan, command }: RelayedCommand,
    ) {
        match via {
            CommandSource::Telegram { update, .. }
                if self.task.handled.telegram_update == Some(update) =>
            {
                return;
            }
            CommandSource::Telegram { update, .. } => {
                self.task.handled.telegram_update = Some(update)
            }
            // This refusal stands unless the command runs, so that a skipped one is no success.
            CommandSource::Dashboard { .. } => {
                let mistake = Mistake::TooManyCommands { limit: COMMANDS_PER_MINUTE };
                self.refusal = Some(Reply::Mistake { mistake });
            }
        }
        let from = Origin { login: by.login, channel: Channel::Outside { via, plan } };
        match by.permission {
            Permission::Allowed => self.commanded_at(at, &from, command),
            permission => self.reply(&from, Reply::NotAllowed { permission, trigger: false }),
        }
    }

    /// Runs a command under the rate limit. Past the limit, one refusal stands for the rest of the
    /// minute. `/cancel` always runs.
    fn commanded_at(&mut self, at: Timestamp, from: &Origin, command: Result<Command, Mistake>) {
        let (began, count) = &mut self.task.handled.commands;
        if began.duration_until(at).as_secs().abs() >= 60 {
            (*began, *count) = (at, 0);
        }
        *count += u32::from(command != Ok(Command::Cancel));
        if *count <= COMMANDS_PER_MINUTE || command == Ok(Command::Cancel) {
            self.commanded(from, command);
        } else if *count == COMMANDS_PER_MINUTE + 1 {
            self.commanded(from, Err(Mistake::TooManyCommands { limit: COMMANDS_PER_MINUTE }));
        }
    }

    pub(super) fn withdrawn(&mut self, trigger: Trigger) {
        if trigger == Trigger::AutoLabel {
            self.task.auto = None;
        }
        if self.task.triggers.remove(&trigger) && self.task.triggers.is_empty() {
            self.cancel(Cancellation::Withdrawn);
        }
    }

    fn triggered(&mut self, from: &Origin, trigger: Trigger, at: Timestamp, in_doubt: bool) {
        let is_swap = self.task.triggers.insert(trigger) && self.task.triggers.len() > 1;
        if !self.task.issue.open {
            return;
        }
        if trigger == Trigger::AutoLabel {
            let text = (!in_doubt).then(|| self.task.issue.text.clone());
            self.task.auto = Some(AutoRequest { by: from.login.clone(), at, text });
        }
        match &mut self.task.stage {
            // A new plan would lead to a second pull request.
            _ if self.task.pull.is_open() => {}
            // A new plan would open the parts a second time.
            Stage::Stopped { .. } if self.task.split.is_some() => self.resume_parts(),
            // When only the trigger changes, resume: a new plan would throw the kept work away.
            Stage::Stopped { status, next, .. }
                if is_swap && *status != Status::Cancelled && next.kept() != Kept::Nothing =>
            {
                let next = next.clone();
                self.queue(next);
            }
            Stage::Idle | Stage::Done | Stage::Stopped { .. } => {
                if self.task.stage == Stage::Done {
                    (self.task.spending.spent, self.task.spending.warned) =
                        (Spent::default(), false);
                    (self.task.pull, self.task.outputs.report) = (PullState::None, None);
                    self.task.history.failed_checks.clear();
                }
                self.task.since = at;
                self.queue(Work::Plan(PlanRequest::default()));
            }
            Stage::Working { job: Job { work: Work::Spec { then, .. }, .. } } => {
                then.get_or_insert_default();
            }
            Stage::AwaitingApproval { proposal, .. } if trigger == Trigger::AutoLabel => {
                let proposal = proposal.clone();
                match self.approval_for(&proposal.draft) {
                    Approval::Skipped => self.begin(proposal, from.login.clone(), true, Vec::new()),
                    Approval::AutoNotAllowed => self.reply(from, Reply::AutoNotAllowed),
                    _ if proposal.draft.text != self.task.issue.text => {
                        self.reply(from, Reply::TextChanged)
                    }
                    _ => self.reply(from, Reply::AutoWaits),
                }
            }
            _ => {}
        }
    }

    pub(super) fn approval_for(&self, draft: &Draft) -> Approval {
        match &self.task.auto {
            None => Approval::Needed,
            Some(_) if draft.questions || !draft.actionable || draft.checkpoint.is_some() => {
                Approval::Needed
            }
            Some(_) if draft.parts > 0 => Approval::AutoParts,
            Some(_) if !draft.auto_allowed => Approval::AutoNotAllowed,
            Some(auto)
                if auto.text.as_ref() != Some(&draft.text)
                    || draft.text != self.task.issue.text
                    || draft.outsider_wrote > Some(auto.at) =>
            {
                Approval::AutoTextChanged
            }
            Some(_) if draft.protected => Approval::AutoProtected,
            Some(_) if draft.low_score => Approval::AutoLowScore,
            Some(_) => Approval::Skipped,
        }
    }

    /// The one place where a plan becomes a contract.
    pub(super) fn begin(
        &mut self,
        proposal: Proposal,
        approver: String,
        automatic: bool,
        guidance: Vec<Guidance>,
    ) {
        self.record(TimelineEvent::PlanApproved { plan: proposal.number, by: approver.clone() });
        if proposal.draft.parts > 0 {
            return self.begin_parts(proposal.draft, guidance);
        }
        self.queue(Work::Implement(Contract {
            plan: proposal.number,
            document: proposal.draft.document,
            approver,
            automatic,
            guidance,
            failed_attempts: 0,
            kept: proposal.draft.checkpoint.as_ref().map_or(Kept::Nothing, |_| Kept::Finished),
            checkpoint: proposal.draft.checkpoint,
            last_job: None,
            base_failure_known: false,
            verify_only: false,
            given_up: None,
            text: Some(proposal.draft.text),
        }));
    }

    fn refuse(&mut self, from: &Origin, permission: Permission, trigger: bool) {
        if self.task.handled.refusals < MOST_REFUSALS && self.task.issue.open {
            self.task.handled.refusals += 1;
            self.reply(from, Reply::NotAllowed { permission, trigger });
        }
    }
}
