//! Finds the tools that a repository needs, and provides them in the versions that it pins.
//!
//! The machine's default is taken if it fits, then another version at hand, then a download.
//! Nothing here fails: a need that cannot be met gets the nearest version and a problem.

mod catalog;
mod detect;
mod install;
mod installed;
mod layout;
mod machine;
mod need;
mod pins;
mod probe;
#[cfg(test)]
mod tests;
mod toolset;
mod version;

use std::{
    collections::HashMap,
    io,
    path::Path,
    sync::{Arc, Mutex},
    time::{Duration, Instant, SystemTime},
};

use futures::future::join_all;

pub use self::{
    detect::needs,
    need::{Need, merge, merge_parts},
    pins::reads,
    toolset::Toolset,
};
use self::{
    install::Install,
    installed::Installed,
    machine::Survey,
    probe::Probes,
    toolset::{Found, Origin, UNREADABLE, shortfall},
};
use crate::{
    adapters::{
        packages::{self, Conda, Variables},
        sandbox::Sandbox,
    },
    model::baseline::ToolUse,
};

/// How long a failed download is not tried again, so that each run does not wait for it anew.
const RETRY_AFTER: Duration = Duration::from_mins(5);
const INSTALLING_IS_OFF: &str = "the operator has turned tools.install off";
const NOT_YET: &str = "it is not on the bot's machine yet, and will be installed";

type Log<'a> = &'a (dyn Fn(&str) + Sync);

#[derive(Clone)]
pub struct Tools {
    installs: bool,
    installed: Installed,
    variables: Arc<Variables>,
    probes: Probes,
    /// When and why a download last failed, by the tool's name and pin.
    failures: Arc<Mutex<HashMap<String, (Instant, String)>>>,
}

impl Tools {
    pub fn new(data_dir: &Path, install: bool) -> Self {
        let variables = std::env::vars_os().filter(|(_, value)| !value.is_empty());
        let variables =
            variables.filter_map(|(name, value)| Some((name.into_string().ok()?, value)));
        Self {
            installs: install,
            installed: Installed::new(data_dir),
            variables: Arc::new(variables.collect()),
            probes: Probes::default(),
            failures: Arc::default(),
        }
    }

    /// The best that can be had without a download.
    pub async fn at_hand(&self, sandbox: &Sandbox, needs: &[Need]) -> Toolset {
        self.resolve(sandbox, needs, None).await
    }

    /// Also installs what is missing, and tells `log` about it. Dropping the future ends that.
    pub async fn provide(
        &self,
        sandbox: &Sandbox,
        needs: &[Need],
        log: &(dyn Fn(&str) + Sync),
    ) -> Toolset {
        self.resolve(sandbox, needs, Some(log)).await
    }

    /// Removes unfinished installs, and tools that are not in use and were last used before
    /// `oldest` or exceed `most_bytes`. Returns how many went.
    pub async fn prune(&self, oldest: SystemTime, most_bytes: u64) -> io::Result<usize> {
        let installed = self.installed.clone();
        tokio::task::spawn_blocking(move || installed.prune(oldest, most_bytes)).await?
    }

    /// The version of `micromamba`, or why it does not run.
    pub async fn installer_version(&self) -> Result<String, packages::Error> {
        Conda { root: &self.installed.downloads(), variables: &self.variables }.own_version().await
    }

    /// With no `log`, nothing is installed.
    async fn resolve(&self, sandbox: &Sandbox, needs: &[Need], log: Option<Log<'_>>) -> Toolset {
        let implied = needs.iter().filter_map(|need| need.tool().runtime).map(Need::any);
        let needs = merge(needs.iter().cloned().chain(implied).collect());
        // Runtimes first, since pnpm can neither be asked nor installed without its Node.
        let (first, second): (Vec<_>, Vec<_>) = needs.iter().partition(|need| {
            need.tool().runtime.is_none() && catalog::npm_packages(&need.name).is_empty()
        });
        let mut toolset = Toolset::default();
        for round in [first, second] {
            let each =
                Vec::from_iter(round.iter().map(|need| self.meet(sandbox, need, &toolset, log)));
            for part in join_all(each).await {
                toolset.join(part);
            }
        }
        toolset.uses.sort_by_key(|it| catalog::rank(&it.name));
        toolset
    }

    /// What one need adds to `base`.
    async fn meet(
        &self,
        sandbox: &Sandbox,
        need: &Need,
        base: &Toolset,
        log: Option<Log<'_>>,
    ) -> Toolset {
        let mut survey = self.survey(sandbox, need, base).await;
        let met = match (survey.meeting(need), log) {
            (Some(found), _) => Ok(found.clone()),
            (None, _) if !self.installs => Err(INSTALLING_IS_OFF.into()),
            (None, None) => Err(self.recent_failure(need).unwrap_or(NOT_YET.into())),
            (None, Some(log)) => self.download(sandbox, need, base, log, &mut survey).await,
        };
        let found = met.as_ref().ok().or_else(|| survey.nearest(need));
        let version = found.map(|found| found.version.as_str());
        let problem = match &met {
            Ok(_) if need.is_readable() || survey.named(need).is_some() => need.conflict(),
            Ok(_) => Some(shortfall(UNREADABLE, version)),
            Err(reason) if reason == NOT_YET => Some(reason.clone()),
            Err(reason) => Some(shortfall(reason, version)),
        };

        let mut part = Toolset::default();
        part.variables.clone_from(&survey.for_shims);
        if let Some(found) = found {
            part.add(need.tool(), found);
            if let Origin::Installed(installation) = &found.origin {
                installation.note_use();
            }
        }
        let (name, pin) = (need.name.clone(), need.pin.clone());
        part.uses.push(ToolUse { name, version: version.map(Into::into), pin, problem });
        part
    }

    /// Installs a version that meets the need. Whatever else gets installed is added to `survey`.
    async fn download(
        &self,
        sandbox: &Sandbox,
        need: &Need,
        base: &Toolset,
        log: Log<'_>,
        survey: &mut Survey,
    ) -> Result<Found, String> {
        self.recent_failure(need).map_or(Ok(()), Err)?;
        let waiting = || log(&format!("Waiting for another install before that of {}", need.name));
        let locked = self.installed.lock(waiting).await;
        let lock = locked.map_err(|error| install::Error::from(error).to_string())?;

        // Whoever held the lock may have tried the same.
        survey.found.extend(self.installed.all(&need.name));
        if let Some(found) = survey.meeting(need) {
            return Ok(found.clone());
        }
        self.recent_failure(need).map_or(Ok(()), Err)?;

        let install = Install { tools: self, sandbox, need, base, log, lock };
        let reason = match install.run(survey).await {
            Ok(found) => return Ok(found),
            Err(error) => error.to_string(),
        };
        log(&format!("Cannot install {}, since {reason}", label(need)));
        survey.found.extend(self.installed.all(&need.name));
        let mut failures = self.failures.lock().unwrap();
        failures.retain(|_, (at, _)| at.elapsed() < RETRY_AFTER);
        failures.insert(label(need), (Instant::now(), reason.clone()));
        Err(reason)
    }

    fn recent_failure(&self, need: &Need) -> Option<String> {
        let failure = self.failures.lock().unwrap().get(&label(need)).cloned();
        failure.filter(|(at, _)| at.elapsed() < RETRY_AFTER).map(|(_, reason)| reason)
    }
}

fn label(need: &Need) -> String {
    need.pin.as_ref().map_or(need.name.clone(), |pin| format!("{} {}", need.name, pin.version))
}
