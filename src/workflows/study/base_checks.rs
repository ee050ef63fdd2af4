//! The checks that the base has, and which of them a change needs.

use crate::{
    adapters::git::{Mirror, Oid},
    engine::{Halt, Job, baseline::Base},
    model::{Stop, report::Check},
    services::checks::suite::Suite,
};

pub struct BaseChecks {
    pub suite: Suite,
    mirror: Mirror,
    branch: String,
    commit: Oid,
    /// Whether `/set verify=off` holds.
    are_off: bool,
}

impl BaseChecks {
    pub async fn read(
        job: &Job,
        mirror: &Mirror,
        branch: &str,
        commit: &Oid,
    ) -> Result<Self, Halt> {
        // A check may compare with the default branch, which a clone has too.
        if branch != job.repository.default_branch {
            job.fetch(mirror, &job.repository.default_branch).await?;
        }
        let suite = Suite::read(&job.settings.verify, mirror.repository(), commit).await?;
        // The settings are the default branch's, and another branch need not have all its parts.
        if let Some(detail) = suite.parts.missing().filter(|_| {
            branch == job.repository.default_branch
                && !job.task.pull.is_open()
                && job.pull.is_none()
        }) {
            return Err(Stop::BadSettings { detail }.into());
        }
        let (mirror, branch, commit) = (mirror.clone(), branch.into(), commit.clone());
        Ok(Self { suite, mirror, branch, commit, are_off: job.task.options.skips_checks() })
    }

    pub fn all(&self) -> Vec<Check> {
        if self.are_off { Vec::new() } else { self.suite.parts.all() }
    }

    /// `paths` are changed files, or a plan's files, folders and globs.
    pub fn for_change(&self, paths: &[String]) -> Vec<Check> {
        if self.are_off { Vec::new() } else { self.suite.parts.for_change(paths) }
    }

    /// Those of `paths` that the checks of no part cover. Empty where there are no checks at all.
    pub fn outside(&self, paths: &[String]) -> Vec<String> {
        let has_parts = !self.are_off && self.suite.parts.depend_on_the_change();
        if has_parts { self.suite.parts.outside(paths) } else { Vec::new() }
    }

    /// Whether passing checks would verify a change to `paths`.
    pub fn verify(&self, paths: &[String]) -> bool {
        !self.are_off && self.suite.parts.verify(paths)
    }

    /// The base with these of its checks, and with the environment that they need.
    pub fn with(&self, job: &Job, checks: Vec<Check>) -> Base {
        let requirements = job.requirements(self.suite.needs(&checks));
        let (mirror, branch, commit) =
            (self.mirror.clone(), self.branch.clone(), self.commit.clone());
        let is_trusted =
            Base::trusts(&branch, &job.repository.default_branch, &job.settings, &job.task);
        let named = checks.iter().filter(|it| job.settings.verify.names(it)).cloned().collect();
        Base { mirror, branch, commit, is_trusted, checks, named, requirements }
    }
}
