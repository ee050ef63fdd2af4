//! What commands do, from wherever they come.

use jiff::Timestamp;

use super::*;
use crate::model::{
    command::{Command, Mistake},
    options::Options,
    review::Request,
};

/// Who gives a command, and where.
pub(super) struct Origin {
    pub login: String,
    pub channel: Channel,
}

pub(super) enum Channel {
    Comment {
        thread: u64,
        entry: u64,
        place: Place,
        at: Timestamp,
    },
    /// `plan` is the one that the button or the reply belongs to.
    Outside {
        via: CommandSource,
        plan: Option<u32>,
    },
}

impl Origin {
    /// The id of the comment that holds the command, if there is one.
    pub fn comment(&self) -> Option<u64> {
        match self.channel {
            Channel::Comment { place: Place::Line { comment, .. }, .. } => Some(comment),
            Channel::Comment { place: Place::Thread, .. } | Channel::Outside { .. } => None,
            Channel::Comment { entry, .. } => Some(entry),
        }
    }
}

impl Step {
    pub(super) fn commanded(&mut self, from: &Origin, command: Result<Command, Mistake>) {
        let waits = matches!(self.task.stage, Stage::AwaitingApproval { .. });
        let on_issue =
            matches!(from.channel, Channel::Comment { thread, .. } if thread == self.task.id.issue);
        let said_before = self.effects.len();
        let command = match command {
            Ok(Command::Assent) if !waits || !on_issue => return,
            Ok(Command::NearMiss { .. }) if on_issue && self.hint(from) => return,
            Ok(Command::NearMiss { question: None }) => return,
            Ok(Command::NearMiss { question: Some(question) }) => Ok(Command::Ask { question }),
            // On a line, the follow-up reads the comment itself.
            Ok(Command::Fix { what }) if self.task.pull.is_open() => match from.channel {
                Channel::Comment { place: Place::Line { .. }, .. } => {
                    Ok(Command::Revise { what: String::new() })
                }
                _ if what.is_empty() => Err(Mistake::FixWhat),
                _ => Ok(Command::Revise { what }),
            },
            // Without a task, a near miss is more likely meant for someone else.
            Err(Mistake::Mistyped { meant, .. })
                if self.task.stage == Stage::Idle
                    && !["ask", "review", "fix"].contains(&&*meant) =>
            {
                return;
            }
            Err(Mistake::Edited | Mistake::BrokenSettings { .. })
                if self.task.stage == Stage::Idle && !self.task.issue.is_pull =>
            {
                return;
            }
            command => command,
        };
        let outcome = match command {
            Ok(command) => {
                self.task.handled.typo = None;
                self.execute(from, command.clone()).map(|()| command)
            }
            Err(mistake) => {
                if matches!(mistake, Mistake::Mistyped { .. } | Mistake::Unclear { .. }) {
                    self.watch_for_an_edit(from);
                }
                Err(Reply::Mistake { mistake })
            }
        };
        let receipt = match (outcome, &from.channel) {
            // Whatever keeps asking may be a program, which every answer would set off again.
            (Err(Reply::TooManySideJobs { .. }), _) if self.is_flooded() => return,
            (Err(reply), _) => return self.reply(from, reply),
            (Ok(command), Channel::Comment { thread, entry, .. }) => match command.is_side_job() {
                true => Effect::Acknowledge { thread: *thread, comment: from.comment() },
                false => Effect::React { comment: from.comment().unwrap_or(*entry) },
            },
            (Ok(command), Channel::Outside { via, plan }) => {
                let (words, from_dashboard) = match via {
                    CommandSource::Telegram { asker, .. } => {
                        self.tell(News::Answer { asker: asker.clone(), reply: None });
                        (command.words().into(), false)
                    }
                    CommandSource::Dashboard { words } => {
                        self.refusal = None;
                        (words.clone(), true)
                    }
                };
                let (by, command) = (from.login.clone(), command.name().to_owned());
                let what = TimelineEvent::Commanded { command: command.clone(), by: by.clone() };
                self.effects.insert(said_before, Effect::Record { what });
                let message = Message::Relayed { from_dashboard, by, command, words, plan: *plan };
                Effect::Say { thread: self.task.id.issue, message, files: Vec::new() }
            }
        };
        self.effects.insert(said_before, receipt);
    }

    fn execute(&mut self, from: &Origin, command: Command) -> Result<(), Reply> {
        if let Channel::Outside { plan: Some(plan), .. } = from.channel
            && self.task.waiting_plan() != Some(plan)
        {
            return Err(Reply::OutdatedPlan);
        }
        let by = from.login.clone();
        let guidance = Vec::from_iter(
            Some(command.words())
                .filter(|words| !words.is_empty())
                .map(|words| Guidance { by: by.clone(), text: words.into() }),
        );
        let had_side_jobs = command == Command::Cancel && self.cancel_side_jobs(from);
        let card = match (&command, self.card()) {
            (Command::Cancel, _) if self.task.side_job.is_some() && self.task.job().is_some() => {
                self.cancel_side_job(Cancellation::Cancelled { by });
                return Ok(());
            }
            _ if self.task.side_job.is_some() => return Err(Reply::NoTask),
            (Command::Cancel, _) if had_side_jobs && !self.task.is_open() => return Ok(()),
            (Command::Thanks, _) => return Ok(()),
            (Command::Status, None) if !self.task.side_jobs.is_empty() => {
                let kinds = self.task.side_jobs.iter().map(|job| job.key.kind).collect();
                self.reply(from, Reply::SideJobs { kinds });
                return Ok(());
            }
            (Command::Ask { question }, _) => {
                return self.ask_for(from, SideKind::Answer, question.clone());
            }
            (Command::Review { focus }, _) => {
                return self.ask_for(from, SideKind::Review, focus.clone());
            }
            (Command::Fix { what }, _) => return self.ask_for(from, SideKind::Fix, what.clone()),
            (Command::Allow { hosts }, None) if self.task.issue.is_pull => {
                self.task.hosts.allow(hosts);
                self.reply(from, Reply::Allowed { hosts: hosts.clone(), goes_on: false });
                return Ok(());
            }
            (Command::Help, _) => {
                self.reply(from, Reply::Help);
                return Ok(());
            }
            (Command::Spec { .. }, None) if self.task.issue.open && !self.task.issue.is_pull => {
                self.queue(Work::Spec { guidance, then: None });
                return Ok(());
            }
            (Command::Split { .. }, _) if self.task.is_part() => return Err(Reply::IsAPart),
            (Command::Split { .. }, None) if self.task.issue.open && !self.task.issue.is_pull => {
                self.queue(Work::Plan(in_parts(guidance)));
                return Ok(());
            }
            (Command::Set(budget, options), None) => {
                return self.set(from, *budget, options.clone());
            }
            (_, card) => card.ok_or(Reply::NoTask)?,
        };
        let (status, advice) = (card.status, card.advice.clone());
        let not_now = Reply::NotNow { command: command.name().into(), status, advice };
        let has_pull = self.task.pull.is_open();
        self.actor = Some(by.clone());

        match (command, self.task.stage.clone()) {
            (Command::Status, _) => self.reply(from, Reply::Status { card: card.into() }),
            (Command::Revise { .. }, Stage::Done) if card.advice == Advice::Disagree => {
                self.queue(Work::Plan(PlanRequest { guidance, ..PlanRequest::default() }))
            }
            (Command::Split { .. }, Stage::Done) if card.advice == Advice::Disagree => {
                self.queue(Work::Plan(in_parts(guidance)))
            }
            (_, Stage::Done)
            | (Command::Cancel, Stage::Stopped { status: Status::Cancelled, .. }) => {
                return Err(not_now);
            }
            (Command::Cancel, _) => self.cancel(Cancellation::Cancelled { by }),
            // It is only the wider plan that is turned down, not the pull request.
            (Command::Reject { .. }, Stage::AwaitingApproval { .. }) if has_pull => {
                self.task.pull.review_mut().into_iter().for_each(|review| review.taken.clear());
                self.task.stage = Stage::InReview;
                self.take_up_requests();
            }
            // The requests that a follow-up has failed at are dropped.
            (Command::Reject { .. }, Stage::Stopped { .. }) if has_pull => {
                self.task
                    .pull
                    .review_mut()
                    .into_iter()
                    .for_each(|it| (it.taken, it.set_aside, it.unfinished) = Default::default());
                self.task.stage = Stage::InReview;
                self.take_up_requests();
            }
            (Command::Reject { .. }, Stage::AwaitingApproval { .. }) => {
                self.cancel(Cancellation::Rejected { by })
            }
            _ if !self.task.issue.open => return Err(Reply::IssueClosed),

            (
                Command::Approve { .. } | Command::Assent,
                Stage::AwaitingApproval { proposal, posted, .. },
            ) => {
                self.may_approve(from, &proposal, posted)?;
                self.begin(proposal, by, false, guidance);
            }
            (Command::Approve { .. }, Stage::Working { job: Job { work: Work::Plan(_), .. } }) => {
                return Err(Reply::ApprovalTooEarly);
            }

            (Command::Revise { what }, stage) if has_pull => {
                if matches!(stage, Stage::AwaitingApproval { .. }) {
                    self.task.stage = Stage::InReview;
                }
                self.request(Request::Revise(Guidance { by, text: what }));
            }
            (Command::Rebase, _) if has_pull => self.request(Request::Rebase { by: Some(by) }),
            (Command::Revise { .. }, _) if self.task.contract().is_some() => self.steer(guidance),
            (command @ (Command::Revise { .. } | Command::Split { .. }), stage) => {
                let mut request = self.task.replanning().filter(|_| !has_pull).ok_or(not_now)?;
                request.in_parts |= matches!(command, Command::Split { .. });
                if let Stage::Stopped { next: Work::Implement(_), .. }
                | Stage::Stopped { status: Status::Cancelled, .. } = stage
                    && let PullState::Closed { unanswered, starts_over, .. } = &mut self.task.pull
                {
                    (*unanswered, *starts_over) = (None, true);
                }
                request.guidance.extend(guidance);
                self.queue(Work::Plan(request));
            }
            (Command::Spec { .. }, _) if !has_pull => {
                let then = Some(self.task.replanning().ok_or(not_now)?)
                    .filter(|_| !self.task.triggers.is_empty());
                self.queue(Work::Spec { guidance, then });
            }

            (Command::Retry { .. }, Stage::InParts) => {
                return self.skip_part().then_some(()).ok_or(not_now);
            }
            (Command::Retry { .. }, Stage::Stopped { .. }) if self.task.split.is_some() => {
                self.resume_parts()
            }
            (Command::Retry { .. }, Stage::AwaitingApproval { proposal, .. })
                if self.task.is_outdated(&proposal.draft.text) =>
            {
                self.queue(Work::Plan(PlanRequest {
                    previous: Some(proposal.draft.document),
                    guidance,
                    in_parts: proposal.draft.awaits_split,
                    widened: None,
                }));
            }
            (
                Command::Retry { .. },
                Stage::Stopped {
                    next: Work::Implement(Contract { text: Some(text), document, .. }),
                    ..
                },
            ) if self.task.is_outdated(&text) => {
                self.say(Message::PlansAgain);
                self.queue(Work::Plan(PlanRequest {
                    previous: Some(document),
                    guidance,
                    ..PlanRequest::default()
                }));
            }
            (Command::Retry { .. }, Stage::Stopped { mut next, .. }) => {
                if let Work::Plan(request) = &mut next
                    && let Some(draft) = request.widened.take().filter(|_| guidance.is_empty())
                {
                    self.propose(*draft);
                    return Ok(());
                }
                next.guidance().into_iter().for_each(|all| all.extend(guidance.clone()));
                self.queue(next);
            }
            (Command::Retry { .. }, Stage::InReview) => {
                return self.retry_requests(guidance).then_some(()).ok_or(not_now);
            }
            (Command::Verify, Stage::Stopped { next, over_budget, .. }) => {
                return self.verify(next, over_budget);
            }

            (Command::Allow { hosts }, stage) => {
                let was_refused = self.task.hosts.allow(&hosts);
                let goes_on = match stage {
                    // Parts run no agent, and `next` would plan them anew.
                    Stage::Stopped { status: Status::Failed, next, .. }
                        if was_refused && self.task.split.is_none() =>
                    {
                        Some(next)
                    }
                    _ => None,
                };
                self.reply(from, Reply::Allowed { hosts, goes_on: goes_on.is_some() });
                goes_on.into_iter().for_each(|work| self.queue(work));
            }

            (Command::Set(budget, options), _) => return self.set(from, budget, options),
            _ => return Err(not_now),
        }
        Ok(())
    }

    fn set(&mut self, from: &Origin, budget: Budget, options: Options) -> Result<(), Reply> {
        if self.task.pull.is_open() && (options.flow.is_some() || options.base_branch.is_some()) {
            return Err(Reply::PullIsOpen);
        }
        let only_at_once = Options { priority: None, ..options.clone() } == Options::default();
        self.task.spending.budget = budget.or(self.task.spending.budget);
        self.task.options = options.or(self.task.options.clone());
        self.task.spending.warned &= budget == Budget::default();
        self.task.spending.exhausted.take_if(|stop| match stop {
            Stop::OverCost { .. } => budget.cost.is_some(),
            Stop::OverTime { .. } => budget.time.is_some(),
            _ => false,
        });
        // A running job reads its limits from the task, so they change under it at once.
        if let Some(limits) = &mut self.task.spending.limits {
            limits.cost = limits.cost.map(|cost| budget.cost.unwrap_or(cost));
            limits.time = budget.time.unwrap_or(limits.time);
            limits.attempts = budget.attempts.unwrap_or(limits.attempts);
        }
        match self.task.stage.clone() {
            Stage::Stopped { over_budget: true, next, .. } if budget != Budget::default() => {
                self.queue(next)
            }
            // The job read the other options when it began, so it starts again from its checkpoint.
            Stage::Working {
                job: Job { work, activity: Activity::Running | Activity::Verifying, .. },
            } if !only_at_once => {
                self.queue(work);
                self.reply(from, Reply::Set { running: true });
            }
            _ => self.reply(from, Reply::Set { running: self.task.job().is_some() }),
        }
        Ok(())
    }

    fn may_approve(
        &self,
        from: &Origin,
        proposal: &Proposal,
        posted: Option<u64>,
    ) -> Result<(), Reply> {
        if posted.is_none_or(
            |plan| matches!(from.channel, Channel::Comment { entry, .. } if entry < plan),
        ) {
            Err(Reply::ApprovalTooEarly)
        } else if self.task.is_outdated(&proposal.draft.text) {
            Err(Reply::TextChanged)
        } else if !proposal.draft.actionable {
            Err(Reply::AnswerFirst)
        } else {
            Ok(())
        }
    }

    pub(super) fn reply(&mut self, to: &Origin, reply: Reply) {
        match &to.channel {
            &Channel::Comment { thread, place, .. } => {
                let message = Message::Reply { to: to.login.clone(), reply };
                self.effects.push(match place {
                    Place::Line { review, comment } => {
                        Effect::SayOnLine { thread, review, comment, message }
                    }
                    _ => Effect::Say { thread, message, files: Vec::new() },
                });
            }
            Channel::Outside { via: CommandSource::Dashboard { .. }, .. } => {
                self.refusal = Some(reply)
            }
            Channel::Outside { via: CommandSource::Telegram { asker, .. }, .. } => {
                self.tell(News::Answer { asker: asker.clone(), reply: Some(reply) })
            }
        }
    }
}

fn in_parts(guidance: Vec<Guidance>) -> PlanRequest {
    PlanRequest { guidance, in_parts: true, ..PlanRequest::default() }
}
