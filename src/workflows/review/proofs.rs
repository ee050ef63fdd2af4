//! Runs the proofs of a review's findings in the sandbox: on the head, and if they fail, on the base.

use std::{io, sync::Arc};

use crate::{
    adapters::{agent::Access, git::Oid, sandbox::Ending},
    engine::{
        Commits, Halt, Job, Workspace,
        baseline::{Base, InJob},
    },
    model::{
        code_review::{CodeReview, Reproduction},
        report::{Check, CheckFailure, CheckName},
    },
    services::environment::{Company, Role, RunEnvironment, Session, secrets::Scope},
    support::{classify::classify, text},
    workflows::study::{Code, base_checks::BaseChecks, changed_paths},
};

const OUTPUT_BYTES: usize = 1500;
const LONGEST_PROOF: usize = 6000;
/// The index keeps the folder as the set-up has left it, so that no proof sways the next.
const NOTE_FOLDER: &str = "git add -A";
const RESET_FOLDER: &str = "git checkout -q -- . && git clean -fdq";

#[derive(PartialEq)]
enum Verdict {
    Passes,
    Fails(String),
    /// It hung, was killed or named a missing program, which shows nothing about the code.
    Broken,
}

/// Where proofs run, and on which commits.
pub struct Prover<'a> {
    pub job: &'a Job,
    pub workspace: &'a Workspace,
    pub checks: &'a [Check],
    pub environment: &'a Arc<RunEnvironment>,
    pub head: &'a Oid,
    pub old: &'a Oid,
}

/// The base, with the checks of the parts that the pull request changes.
pub async fn checks(job: &Job, code: &Code) -> Result<Base, Halt> {
    let paths = changed_paths(code.mirror.repository(), &code.old, &code.head).await?;
    let checks = BaseChecks::read(job, &code.mirror, &code.base, &code.old).await?;
    Ok(checks.with(job, checks.for_change(&paths)))
}

/// Tries the proofs of a pull request's review, in a workspace of their own.
pub async fn try_on_pull(job: &Job, code: &Code, review: &mut CodeReview) -> Result<(), Halt> {
    let judged = match choose(job, review) {
        true => judge_on_pull(job, code, review).await,
        false => Ok(()),
    };
    conclude(job, review, judged)
}

/// Takes away the proofs that will not be run, and says whether any is left.
fn choose(job: &Job, review: &mut CodeReview) -> bool {
    // Some proofs will pass, so more are tried than can be shown.
    let most = job.settings.review.max_findings() * 2;
    for (at, finding) in review.findings.iter_mut().enumerate() {
        finding
            .proof
            .take_if(|proof| at >= most || proof.len() > LONGEST_PROOF || proof.contains('\0'));
    }
    review.findings.iter().any(|finding| finding.proof.is_some())
}

fn conclude(job: &Job, review: &mut CodeReview, judged: Result<(), Halt>) -> Result<(), Halt> {
    match judged {
        // The findings are paid for, so they are posted all the same.
        Err(Halt::Stop(stop, _)) => {
            let has_proved = review.findings.iter().any(|it| it.reproduced.is_some());
            let why = format!("I stopped with `{}`.", stop.code());
            review.unproved = (!has_proved).then_some(why);
        }
        judged => judged?,
    }
    for finding in &mut review.findings {
        let proof = finding.proof.take().filter(|_| finding.reproduced.is_some());
        finding.proof = proof.map(|proof| job.quotable_within(&proof, LONGEST_PROOF));
    }
    Ok(())
}

async fn judge_on_pull(job: &Job, code: &Code, review: &mut CodeReview) -> Result<(), Halt> {
    let base = checks(job, code).await?;
    let environment = job.resolve(&base.requirements).await?;
    let commits = Commits { start: &code.head, base: &code.base, old: &code.old };
    let workspace = job.workspace(Access::Writable, code.mirror.clone(), commits).await?;
    // A confined run may go only where the base has gone.
    if environment.requirements.confines_network() && !base.checks.is_empty() {
        let in_job = InJob {
            checker: &job.checker(),
            workspace: &workspace,
            base: &base,
            environment: &environment,
            since: job.began,
            doubts_failures: false,
        };
        job.baselines.before_agent(in_job, false).await?;
    }
    let (workspace, environment, Code { head, old, .. }) = (&workspace, &environment, code);
    Prover { job, workspace, checks: &base.checks, environment, head, old }.judge(review).await
}

/// Whether the output shows that a script could not be read, or lacked a module or a program.
fn never_ran(output: &str) -> bool {
    let class = classify(output).class;
    [".syntax", ".import", ".command_not_found"].iter().any(|kind| class.ends_with(kind))
        || output.contains("No module named")
}

impl Prover<'_> {
    /// Marks the findings that are reproduced, and drops those whose proof passes.
    pub async fn try_all(&self, review: &mut CodeReview) -> Result<(), Halt> {
        let judged = if choose(self.job, review) { self.judge(review).await } else { Ok(()) };
        conclude(self.job, review, judged)
    }

    async fn judge(&self, review: &mut CodeReview) -> Result<(), Halt> {
        let proofs = Vec::from_iter(review.findings.iter().filter_map(|it| it.proof.clone()));
        let mut on_head = match self.run(self.head, &proofs).await? {
            Ok(verdicts) => verdicts.into_iter(),
            Err(failure) => {
                review.unproved = Some(format!(
                    "`{}` fails on this commit. {}",
                    failure.check.command, failure.finding
                ));
                return Ok(());
            }
        };
        let before = review.findings.len();
        review.findings.retain_mut(|finding| {
            match finding.proof.as_ref().and_then(|_| on_head.next()) {
                Some(Verdict::Fails(output)) => {
                    finding.reproduced = Some(Reproduction { output, base_passes: None });
                    true
                }
                verdict => verdict != Some(Verdict::Passes),
            }
        });
        review.disproved = before - review.findings.len();

        let reproduced = review.findings.iter_mut().filter(|finding| finding.reproduced.is_some());
        let reproduced = reproduced.filter_map(|it| Some((it.proof.clone()?, &mut it.reproduced)));
        let (proofs, reproductions): (Vec<_>, Vec<_>) = reproduced.unzip();
        if !proofs.is_empty() {
            let on_base = self.run(self.old, &proofs).await?.unwrap_or_default();
            for (reproduction, verdict) in reproductions.into_iter().zip(on_base) {
                let Some(on_head) = reproduction.as_mut() else { continue };
                match verdict {
                    // The same complaint with and without the change is one about the proof itself.
                    Verdict::Fails(output) if never_ran(&output) => {
                        reproduction.take_if(|on_head| on_head.output == output);
                    }
                    Verdict::Broken => {}
                    verdict => on_head.base_passes = Some(verdict == Verdict::Passes),
                }
            }
        }
        Ok(())
    }

    /// The inner error is the set-up or the build that has kept the proofs from running.
    async fn run(
        &self,
        commit: &Oid,
        proofs: &[String],
    ) -> Result<Result<Vec<Verdict>, CheckFailure>, Halt> {
        self.workspace.fresh_home()?;
        self.workspace.checkout.stage(commit).await?;
        let checker = self.job.checker();
        let mut session =
            checker.open(self.workspace, self.environment, Role::Work(Company::Any)).await?;
        let found = async {
            let mut runner = checker.runner(&mut session);
            runner.set_up(self.checks).await?;
            runner.run(self.checks, &[CheckName::Build]).await?;
            if let Some(failure) = runner.finish().await?.failures.into_iter().next() {
                return Ok(Err(failure));
            }
            self.script(&mut session, NOTE_FOLDER).await?;
            let mut verdicts = Vec::new();
            for proof in proofs {
                verdicts.push(self.script(&mut session, proof).await?);
                self.script(&mut session, RESET_FOLDER).await?;
            }
            Ok(Ok(verdicts))
        };
        let found = found.await;
        checker.conclude(session, found).await
    }

    /// A model wrote the script, so it gets only the secrets that the agent may have.
    async fn script(&self, session: &mut Session, script: &str) -> io::Result<Verdict> {
        let (log, mut output) = (&self.job.log, String::new());
        let checkout = format!("{}/", session.checkout().display());
        log.line(&format!("$ {script}"));
        let mut on_line = |line: &str| {
            log.line(line);
            output.extend([&line.replace(&checkout, ""), "\n"]);
        };
        Ok(match session.run((script, ""), Scope::All, &mut on_line).await?.ending {
            Ending::Stopped => return Err(io::ErrorKind::Interrupted.into()),
            Ending::Exited(0) => Verdict::Passes,
            Ending::Exited(status) if !matches!(status, 126 | 127) => Verdict::Fails(
                self.job.quotable_within(&text::without_escapes(&output), OUTPUT_BYTES),
            ),
            _ => Verdict::Broken,
        })
    }
}
