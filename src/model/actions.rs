//! What people can do with a task as it stands, found by trying each command on a copy.

use jiff::Timestamp;

use super::{
    CommandSource, Effect, Event, Kept, OPERATOR, Permission, Person, RelayedCommand, Stage,
    Status, Stop, Task, command::Command, step,
};

impl Task {
    /// The names of the commands that would do something now.
    pub fn actions(&self) -> Vec<&'static str> {
        let words = || String::from("words");
        let commands = [
            Command::Approve { note: words() },
            Command::Retry { hint: words() },
            Command::Verify,
            Command::Revise { what: words() },
            Command::Reject { why: words() },
            Command::Cancel,
        ];
        commands.iter().filter(|it| self.takes(it)).map(Command::name).collect()
    }

    /// The task's own limit, if it would stop a `/retry` at once.
    pub fn limit_in_the_way(&self) -> Option<&Stop> {
        let Stage::Stopped { next, .. } = &self.stage else { return None };
        self.spending.exhausted.as_ref().filter(|stop| match stop {
            // Finished work is only verified, which costs nothing.
            Stop::OverCost { .. } => next.kept() != Kept::Finished,
            other => matches!(other, Stop::OverTime { .. }),
        })
    }

    pub fn waits_for_a_person(&self) -> bool {
        let is_stalled = self.split.as_ref().is_some_and(|split| split.stalled_at().is_some());
        match self.status() {
            Some(
                Status::AwaitingApproval | Status::InReview | Status::Failed | Status::Blocked,
            ) => true,
            _ => self.stage == Stage::InParts && is_stalled || self.holds_up_parts(),
        }
    }

    fn takes(&self, command: &Command) -> bool {
        let is_in_vain = match (command, &self.spending.exhausted) {
            (Command::Retry { .. }, _) => self.limit_in_the_way().is_some(),
            (Command::Revise { .. }, Some(Stop::OverCost { .. }))
            | (Command::Revise { .. } | Command::Verify, Some(Stop::OverTime { .. })) => true,
            _ => false,
        };
        let event = Event::Relayed(RelayedCommand {
            via: CommandSource::Dashboard { words: String::new() },
            // No minute's limit of commands reaches that far.
            at: Timestamp::MAX,
            by: Person { login: OPERATOR.into(), permission: Permission::Allowed },
            plan: None,
            command: Ok(command.clone()),
        });
        let is_refusal = |effect: &Effect| matches!(effect, Effect::Refuse { .. });
        !is_in_vain
            && self.suspended.is_none()
            && !step(self.clone(), event).1.iter().any(is_refusal)
    }
}
