//! Preflight, between verification and the push.

use super::Change;
use crate::{
    adapters::git::{self, Oid},
    engine::Halt,
    model::{Draft, Finding, Happening, Outcome, Stop},
    services::checks::preflight::{self, Check, Rules, Violation},
    workflows::change::plan,
};

pub(super) enum Scope {
    Kept,
    /// By these paths.
    Exceeded(Vec<String>),
}

impl Change<'_> {
    /// Any violation but one of scope blocks, and so does a check that cannot run.
    pub(super) async fn preflight(&mut self) -> Result<Scope, Halt> {
        let violations = self
            .violations(&self.commit_for_guards().await?)
            .await
            .map_err(|error| Stop::PreflightBroken { detail: error.to_string() })?;
        self.job.note([Happening::Preflight { findings: violations.len() }]).await;
        let (of_scope, blocking): (Vec<_>, Vec<_>) =
            violations.into_iter().partition(|it| it.check == Check::Scope);
        if !blocking.is_empty() {
            let findings = Vec::from_iter(blocking.into_iter().map(Finding::from));
            self.take_out(&findings).await?;
            return Err(Stop::Preflight { findings }.into());
        }
        Ok(if of_scope.is_empty() {
            Scope::Kept
        } else {
            Scope::Exceeded(of_scope.into_iter().map(|it| it.path).collect())
        })
    }

    /// Undoes the refused files, so that the rest of the work can be kept.
    async fn take_out(&mut self, refused: &[Finding]) -> Result<(), Halt> {
        let paths = Vec::from_iter(refused.iter().map(|finding| finding.path.clone()));
        self.tree = self.without(&self.tree, &paths).await?;
        (self.progress.finished, self.progress.feedback) = (false, None);
        self.progress.refused = refused.into();
        // A secret in a file's name is masked in the finding, which then names no file.
        if !self.is_fit_to_show(&self.commit_for_guards().await?).await? {
            self.tree = self.start_tree.clone();
        }
        Ok(())
    }

    /// Whether the commit may be shown to people as a patch.
    pub(super) async fn is_fit_to_show(&self, commit: &Oid) -> git::Result<bool> {
        let violations = self.violations(commit).await?;
        Ok(violations
            .iter()
            .all(|violation| matches!(violation.check, Check::Scope | Check::Protected)))
    }

    /// Puts the same plan with `paths` added to the people, and keeps the work for their answer.
    pub(super) async fn ask_to_widen(&mut self, paths: Vec<String>) -> Result<Outcome, Halt> {
        let mut wider = self.document.clone();
        wider.plan.files_to_touch.extend(paths);
        wider.plan.questions.clear();
        wider.plan.what_changed = self.last_account();
        (wider.flow, wider.base) = (self.job.flow(), self.footing.base.clone());
        wider.revision = Some(wider.plan.revision_of(&self.document.plan, true));
        let checkpoint = Some(self.save().await?);
        Ok(Outcome::Planned(Draft {
            checkpoint,
            ..plan::draft(self.job, wider, &self.brief).await?
        }))
    }

    async fn violations(&self, commit: &Oid) -> git::Result<Vec<Violation>> {
        let in_play = &self.footing.in_play;
        let allowed: Vec<_> =
            self.document.plan.files_to_touch.iter().chain(in_play).cloned().collect();
        let rules = Rules {
            bot: Some(&self.job.bot.identity()),
            plan: Some(&allowed),
            person_approved: !self.contract.automatic,
            own_secrets: self.job.bot.secrets.values(),
        };
        let git = self.workspace.checkout.repository();
        preflight::check(git, self.footing.guarded_from(), commit, &rules).await
    }
}

impl From<Violation> for Finding {
    fn from(Violation { path, line, detail, .. }: Violation) -> Self {
        Self { path, line, detail }
    }
}
