//! Runs the checks on exactly the tree that would be pushed, and judges their failures fairly.

mod blame;
mod flaky;
mod runs;

use async_trait::async_trait;

use self::blame::Blame;
use super::{Candidate, Feedback, Findings, Gate, Verdict, has_change::HasChange};
use crate::{
    engine::Halt,
    model::{JobUpdate, Stop, past_task::FailedCheck, report::CheckFailure},
    services::environment::Company,
    support::text::{self, inert},
    workflows::change::implement::check_runner::CheckRunner,
};

pub struct Verify;

#[async_trait]
impl Gate for Verify {
    async fn judge(
        &mut self,
        candidate: &mut Candidate<'_>,
        findings: &mut Findings,
    ) -> Result<Verdict, Halt> {
        candidate.assignment.job.report(JobUpdate::Verifying).await?;
        let runner = CheckRunner::new(candidate).await?;
        findings.own_checks = runner
            .checks
            .iter()
            .filter(|it| !runner.base.checks.contains(it))
            .map(|it| it.name)
            .collect();
        let failures = runs::settle(candidate, &runner, findings, Company::Any).await?;
        // The work may have been nothing but by-products of the checks.
        if let stop @ Verdict::Stop(_) = HasChange.judge(candidate, findings).await? {
            return Ok(stop);
        }
        let mut blame = blame::assign(candidate, &runner, failures, findings).await?;
        if let Some(Blame::Work { failure, on_base }) = &blame
            && let Some(suspected) =
                flaky::suspect(candidate, &runner, failure, on_base.as_deref()).await?
        {
            candidate.assignment.job.log.line("The checks run once more, in case a test is flaky.");
            let failures =
                runs::settle(candidate, &runner, findings, Company::OtherRepositories).await?;
            blame = blame::assign(candidate, &runner, failures, findings).await?;
            findings.flaky.push(suspected);
        }
        note_for_memory(candidate, blame.as_ref().map(Blame::failure)).await?;
        Ok(match blame {
            None => Verdict::Pass,
            Some(Blame::Work { failure, on_base }) => {
                Verdict::Feedback(Feedback::CheckFailed { failure, base_fails: on_base.is_some() })
            }
            Some(Blame::Base(failure)) => {
                Stop::BaseFails { failure, branch: runner.base.branch }.into()
            }
        })
    }
}

async fn note_for_memory(
    candidate: &Candidate<'_>,
    failure: Option<&CheckFailure>,
) -> Result<(), Halt> {
    let short = |words: &str| text::clip(&inert::one_line(words), 300).into();
    let failure =
        failure.map(|it| FailedCheck { class: it.class.clone(), hint: short(&it.hint), fix: None });
    let account = short(&candidate.last_account());
    candidate.assignment.job.report(JobUpdate::Checked { failure, account }).await
}
