//! Gives a session's runs their secrets. These only ever narrow: before a run that gets fewer, each
//! file that holds one of the others is removed.

use std::{
    io,
    path::{Path, PathBuf},
};

use secrecy::ExposeSecret;

use super::{Role, Session};
use crate::{
    adapters::sandbox::RunFolders,
    services::environment::{
        scrub::{self, Action},
        secrets::{RepoSecret, Scope},
    },
    support::text::secrets::Secrets,
};

const WRITE: &str = r#"cd; umask 077; mkdir -p "$(dirname "./$0")"; rm -rf "./$0"; cat >"./$0""#;
const REMOVE: &str = r#"cd; rm -rf "./$0""#;

impl Session {
    /// Narrows the secrets to `scope`, and returns the folders for a run that gets those.
    pub async fn enter(
        &mut self,
        scope: Scope,
        log: &mut (dyn FnMut(&str) + Send),
    ) -> io::Result<RunFolders> {
        let before = self.scope.replace(scope).unwrap_or(scope);
        let is_dropped = |it| (before..scope).contains(&it);
        let hides_one = self.role == Role::Author && !self.secrets(is_dropped).is_empty();
        if hides_one && self.end_background().await? {
            log(
                "Ended what the set-up left running, since it holds a secret that the agent may not read. A server under [services] would stay.",
            );
        }
        let dropped = self.secrets(is_dropped);
        self.remove_files(&dropped).await?;
        for path in self.search(self.folders.all(), &dropped, Action::Remove).await? {
            log(&format!(
                "Removed {}: it holds a secret that the next steps may not read.",
                path.display()
            ));
        }
        if !std::mem::replace(&mut self.has_files, true) || before != scope {
            for RepoSecret { file, value, .. } in self.secrets(|it| it >= scope) {
                let Some(file) = file else { continue };
                let content = format!("{}\n", value.expose_secret().trim_end());
                self.script(&self.plain_folders(), WRITE, Path::new(file), content.into()).await?;
            }
        }
        Ok(self.folders_with(scope))
    }

    /// Whether no file that a snapshot would take holds a secret. The secrets' own files are
    /// removed for that, until the next run.
    pub(in super::super) async fn is_free_of_secrets(&mut self) -> io::Result<bool> {
        self.has_files = false;
        let (RunFolders { checkout, home, temp, .. }, all) =
            (&self.folders, self.secrets(|_| true));
        self.remove_files(&all).await?;
        Ok(self.search([checkout, home, temp], &all, Action::Find).await?.is_empty())
    }

    pub(super) async fn remove_secrets_from_cache(&self) -> io::Result<()> {
        self.search([&self.folders.cache], &self.secrets(|_| true), Action::Remove).await.map(drop)
    }

    fn folders_with(&self, scope: Scope) -> RunFolders {
        let mut folders = RunFolders { group: Some(self.watch.group()), ..self.folders.clone() };
        let as_variables =
            self.secrets(|it| it >= scope).into_iter().filter(|it| it.file.is_none());
        folders
            .variables
            .extend(as_variables.map(|it| (it.name.clone(), it.value.expose_secret().into())));
        folders
    }

    fn secrets(&self, of_scope: impl Fn(Scope) -> bool) -> Vec<&RepoSecret> {
        self.environment.requirements.secrets.iter().filter(|it| of_scope(it.scope)).collect()
    }

    async fn remove_files(&self, secrets: &[&RepoSecret]) -> io::Result<()> {
        for file in secrets.iter().flat_map(|secret| &secret.file) {
            self.script(&self.plain_folders(), REMOVE, Path::new(file), Vec::new()).await?;
        }
        Ok(())
    }

    async fn search<const N: usize>(
        &self,
        folders: [&PathBuf; N],
        secrets: &[&RepoSecret],
        action: Action,
    ) -> io::Result<Vec<PathBuf>> {
        let parts = Secrets::new(secrets.iter().flat_map(|secret| secret.parts()));
        scrub::search(folders.map(PathBuf::clone).into(), &parts, self.opened, action).await
    }
}
