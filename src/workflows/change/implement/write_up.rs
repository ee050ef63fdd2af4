//! What people will be told of the change.

use super::Change;
use crate::{
    adapters::git::Oid,
    engine::Halt,
    model::{
        Answered,
        options::Flow,
        report::{CheckName, CheckRun, Report},
    },
    services::context::requests::hand_out_answers,
    support::text,
};

impl Change<'_> {
    pub(super) async fn write_up(
        &self,
        commit: &Oid,
        checks: Vec<CheckRun>,
    ) -> Result<Report, Halt> {
        let (proof, cautions) = self.weigh_tests().await?;
        let changes =
            self.workspace.checkout.repository().changes(&self.old_tree, &self.tree).await?;
        let of_base = &self.surroundings.checks;
        let earlier = self.footing.pull.as_ref().map(|pull| &pull.report);
        let closed = self.footing.closed.as_ref().map(|closed| &closed.report);
        let accounts = closed.iter().map(|it| it.account.clone()).chain([self.account()]);
        Ok(Report {
            title: self.brief.title.clone(),
            base: self.footing.base.clone(),
            branch: earlier.map(|it| it.branch.clone()).unwrap_or_default(),
            commit: commit.to_string(),
            base_commit: Some(self.footing.old.to_string()),
            plan: self.contract.plan,
            notes: self.contract.guidance.len(),
            files: changes.into_iter().map(|change| change.path).collect(),
            summary: self.document.plan.summary.clone(),
            account: earlier.map_or_else(
                || text::clip_middle(&in_a_row(accounts.collect()), 8000).into(),
                |it| it.account.clone(),
            ),
            checks,
            broken_lint: self.broken_lint.clone(),
            own_checks: self
                .checks
                .iter()
                .filter(|it| !of_base.contains(it))
                .map(|it| it.name)
                .collect(),
            verified: of_base.iter().any(|check| check.name != CheckName::Setup),
            proof,
            cautions,
            attempts: earlier.map_or(self.failed_attempts + 1, |it| it.attempts),
            follow_ups: earlier
                .map_or(closed.map_or(0, |it| it.follow_ups), |it| it.follow_ups + 1),
            approver: self.contract.approver.clone(),
            automatic: self.contract.automatic,
            checks_off: self.job.task.options.skips_checks(),
            flow: earlier.map_or(self.job.flow(), |_| Flow::Pr),
            not_direct: earlier.and_then(|it| it.not_direct),
            handovers: earlier
                .or(closed)
                .map(|it| it.handovers.clone())
                .unwrap_or_default()
                .and(&self.progress.handovers),
        })
    }

    /// `None` unless this is a follow-up.
    pub(super) async fn answer(&self) -> Result<Option<Answered>, Halt> {
        let Some(pull) = &self.footing.pull else { return Ok(None) };
        let mut answer = pull.asked.clone();
        let rests =
            self.progress.accounts.iter().map(|it| hand_out_answers(&mut answer.points, it));
        answer.account = in_a_row(rests.collect());
        if self.footing.is_merge() {
            let git = self.workspace.checkout.repository();
            let changes = git.changes(&self.start_tree, &self.tree).await?;
            answer.unchanged = self.footing.conflicts().into();
            answer
                .unchanged
                .retain(|path| !changes.iter().flat_map(|it| it.paths()).any(|it| it == path));
        }
        let text = self.job.bot.store.blobs.save(self.job.id, &answer).await?;
        let comments = answer.points.iter().filter_map(|point| point.comment).collect();
        Ok(Some(Answered { text, comments }))
    }

    pub(super) fn account(&self) -> String {
        in_a_row(self.progress.accounts.clone())
    }
}

/// A later run speaks only of its own mending, so the first is needed too.
fn in_a_row(mut accounts: Vec<String>) -> String {
    accounts.retain(|account| !account.is_empty());
    accounts.dedup();
    accounts.join("\n\nThen: ")
}
