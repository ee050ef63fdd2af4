//! A big issue in parts: their issues are opened in order, and each starts when the one before is done.

use super::*;

impl Step {
    pub(super) fn begin_parts(
        &mut self,
        Draft { document, parts: count, .. }: Draft,
        notes: Vec<Guidance>,
    ) {
        self.task.split = Some(Split { document, count, notes, issues: Vec::new(), told_of: None });
        self.resume_parts();
    }

    pub(super) fn resume_parts(&mut self) {
        self.task.stage = Stage::InParts;
        self.advance_parts();
    }

    pub(super) fn part_opened(&mut self, index: usize, number: u64) {
        if let Some(split) = self.task.split.as_mut().filter(|it| it.issues.len() == index) {
            split.issues.push(PartIssue { number, state: PartState::Waiting });
            self.advance_parts();
        }
    }

    /// Stops the whole issue, where it would otherwise wait for ever. `/retry` asks Gitea again.
    pub(super) fn part_refused(&mut self, issue: Option<u64>, stop: Stop) {
        let parts = self.task.split.iter_mut().flat_map(|split| &mut split.issues);
        let unstarted =
            parts.filter(|it| Some(it.number) == issue && it.state == PartState::UnderWay);
        unstarted.for_each(|part| part.state = PartState::Waiting);
        if self.task.stage == Stage::InParts {
            self.stop(self.instead_of_parts(), stop, None);
        }
    }

    /// The work that `/revise` takes up once the parts have stopped.
    pub(super) fn instead_of_parts(&self) -> Work {
        let previous = self.task.outputs.plan.clone();
        Work::Plan(PlanRequest { previous, ..PlanRequest::default() })
    }

    pub(super) fn part_moved(&mut self, issue: u64, state: PartState) {
        let mut parts = self.task.split.iter_mut().flat_map(|split| &mut split.issues);
        let Some(part) = parts.find(|part| part.number == issue) else { return };
        if std::mem::replace(&mut part.state, state) != state {
            self.advance_parts();
        }
    }

    /// Goes on without the cancelled part that holds up the rest. Returns whether there is one.
    pub(super) fn skip_part(&mut self) -> bool {
        let stalled = self.task.split.as_ref().and_then(Split::stalled_at);
        stalled.inspect(|issue| self.part_moved(*issue, PartState::Closed)).is_some()
    }

    /// Tells the issue that was split, if this step has changed how its part stands.
    pub(super) fn report_part(&mut self, before: Option<(u64, PartState)>) {
        if let Some((parent, state)) =
            self.task.as_part().filter(|now| before.is_some_and(|it| it != *now))
        {
            self.effects.push(Effect::ReportPart { parent, state });
        }
    }

    fn advance_parts(&mut self) {
        let (Stage::InParts, Some(split)) = (&self.task.stage, &mut self.task.split) else {
            return;
        };
        if split.issues.len() < split.count {
            return self.effects.push(Effect::OpenPart { index: split.issues.len() });
        }
        match split.current() {
            Some(PartIssue { number: issue, state: PartState::Waiting }) => {
                let by_night = self.task.triggers.contains(&Trigger::NightLabel);
                let trigger = if by_night { Trigger::NightLabel } else { Trigger::Label };
                let part = split.issues.iter_mut().filter(|part| part.number == issue);
                part.for_each(|part| part.state = PartState::UnderWay);
                self.effects.push(Effect::StartPart { issue, trigger });
            }
            Some(PartIssue { number: issue, state: PartState::Cancelled }) => {
                if split.told_of.replace(issue) != Some(issue) {
                    self.say(Message::PartCancelled { issue });
                }
            }
            Some(_) => split.told_of = None,
            None => {
                let parts = split.issues.clone();
                // What was left out may still be wanted.
                let is_whole = parts.iter().all(|part| part.state == PartState::Done);
                self.task.stage = Stage::Done;
                self.say(Message::PartsEnded { parts });
                self.effects.extend(is_whole.then_some(Effect::CloseIssue));
            }
        }
    }
}
