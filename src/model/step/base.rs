//! What the base's result does to a plan that waits. It never holds a plan back.

use super::*;

impl Step {
    pub(super) fn base_checked(&mut self, base: BaseCheck) {
        let is_current = self.task.outputs.base.as_ref().is_some_and(|it| it.key == base.key);
        if base.state != BaseState::Pending && !is_current {
            return;
        }
        let old = self.task.outputs.base.replace(base.clipped());
        let (Some(new), Stage::AwaitingApproval { proposal, .. }) =
            (self.task.base_check(), &self.task.stage)
        else {
            return;
        };
        // Even a clean result changes the plan if that has warned of a tool.
        let shows = |base: &BaseCheck| {
            base.matters() || proposal.draft.tool_problems && base.baseline().is_some()
        };
        // The plan may be on its way to Gitea right now, so one that is not posted is edited too.
        if old.as_ref() != Some(new) && old.iter().chain([new]).any(shows) {
            self.effects.push(Effect::EditPlan { plan: proposal.number });
        }
        self.tell_obstacle();
    }

    /// An edit notifies nobody, so an obstacle that the posted plan lacked gets a comment.
    fn tell_obstacle(&mut self) {
        let Some(base) = self.task.base_check() else { return };
        let (branch, obstacle) = (base.branch.clone(), base.obstacle().cloned());
        if let Some(failure) = obstacle
            && let Stage::AwaitingApproval { proposal, posted: Some(_), obstacle_told, .. } =
                &mut self.task.stage
            && !*obstacle_told
        {
            *obstacle_told = true;
            let (actionable, hint) = (proposal.draft.actionable, failure.hint.clone());
            self.say(Message::ChecksCannotRun { branch: branch.clone(), failure, actionable });
            self.tell(News::ChecksCannotRun { branch, hint });
        }
    }
}
