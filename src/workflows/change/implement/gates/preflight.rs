//! Finds what must not be pushed: secrets, large or protected files, and files outside the plan.

use async_trait::async_trait;

use super::{Candidate, Feedback, Findings, Gate, Objection, Verdict};
use crate::{
    adapters::git::{self, Oid},
    engine::Halt,
    model::{Finding, Stop, TimelineEvent},
    services::checks::preflight::{self, Check, Rules, Violation},
    workflows::change::implement::{Assignment, commits},
};

#[derive(Default)]
pub struct Preflight {
    /// Whether the agent has had its one chance to revert what lies outside the plan.
    told_of_scope: bool,
}

#[async_trait]
impl Gate for Preflight {
    async fn judge(
        &mut self,
        candidate: &mut Candidate<'_>,
        _: &mut Findings,
    ) -> Result<Verdict, Halt> {
        let (assignment, commit) = (candidate.assignment, commits::for_scanning(candidate).await?);
        let violations = match violations(assignment, &commit).await {
            Ok(violations) => violations,
            Err(error) => return Ok(Stop::PreflightBroken { detail: error.to_string() }.into()),
        };
        assignment.job.note([TimelineEvent::Preflight { findings: violations.len() }]).await;
        let (of_scope, blocking): (Vec<_>, Vec<_>) =
            violations.into_iter().partition(|it| it.check == Check::Scope);
        if !blocking.is_empty() {
            let findings = Vec::from_iter(blocking.into_iter().map(Finding::from));
            candidate.take_out(&findings).await?;
            // A secret in a file's name is masked in the finding, which then names no file.
            if !is_fit_to_show(assignment, &commits::for_scanning(candidate).await?).await? {
                candidate.discard_edits();
            }
            return Ok(Stop::Preflight { findings }.into());
        }
        let paths = Vec::from_iter(of_scope.into_iter().map(|it| it.path));
        Ok(if paths.is_empty() {
            Verdict::Pass
        } else if std::mem::replace(&mut self.told_of_scope, true)
            || assignment.contract.verify_only
        {
            Verdict::Stop(Objection::NeedsWiderPlan(paths))
        } else {
            Verdict::Feedback(Feedback::OutOfScope { paths })
        })
    }
}

/// Whether the commit may be stored, and shown to people as a patch.
pub async fn is_fit_to_show(assignment: &Assignment<'_>, commit: &Oid) -> git::Result<bool> {
    let violations = violations(assignment, commit).await?;
    Ok(violations
        .iter()
        .all(|violation| matches!(violation.check, Check::Scope | Check::Protected)))
}

async fn violations(assignment: &Assignment<'_>, commit: &Oid) -> git::Result<Vec<Violation>> {
    let Assignment { job, contract, document, starting_point, .. } = assignment;
    let allowed = [&document.plan.files_to_touch[..], &starting_point.allowed_paths].concat();
    let rules = Rules {
        bot: Some(&job.forge.identity()),
        // `/fix` has no plan to keep to.
        plan: Some(&allowed[..]).filter(|_| job.task.side_job.is_none()),
        person_approved: !contract.automatic,
        own_secrets: job.secrets.values(),
    };
    preflight::check(assignment.git(), starting_point.guarded_from(), commit, &rules).await
}
