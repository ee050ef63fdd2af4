//! Each served repository: the bot's rights, labels, settings, who may command, and git access.

use super::{Report, in_force, people::Doubts};
use crate::{
    adapters::{
        git::Mirrors,
        gitea::{self, Gitea, OptionalResponse, Repository, User},
    },
    app::config::Config,
    services::{
        forge::{self, SettingsFile, labels},
        repo_settings::RepoSettings,
    },
};

/// Checks each served repository, and returns those in which the bot can work.
pub async fn check(
    config: &Config,
    gitea: &Gitea,
    me: &User,
    has_git: bool,
    report: &mut Report,
) -> Vec<Repository> {
    let mut served = match gitea.my_repositories().await {
        Ok(all) => all,
        Err(error) => {
            report.fault("repositories", &error.to_string(), AGAIN);
            return Vec::new();
        }
    };
    served.retain(|it| config.repos.admit(&it.full_name));
    for pattern in config.repos.unmatched(served.iter().map(|it| it.full_name.as_str())) {
        report.fault(
            "repositories",
            &format!("{} has access to none that matches `{pattern}`", me.login),
            &format!("Correct `repos` (SAMOVAR_REPOS), or add {} with Write access under the repository's Settings, Collaborators. The token must not be \"public only\".", me.login),
        );
    }
    let (mut usable, mut doubts) = (Vec::new(), Doubts::default());
    for repository in served {
        let mut visit = Visit { config, gitea, me, repository: &repository, report };
        match visit.run(has_git, &mut doubts).await {
            Ok(true) => usable.push(repository),
            Ok(false) => {}
            Err(error) => report.fault(&repository.full_name, &error.to_string(), AGAIN),
        }
    }
    doubts.report(&me.login, report);
    usable
}

const AGAIN: &str = "Look for the cause in Gitea's log, and run the doctor again.";

struct Visit<'a> {
    config: &'a Config,
    gitea: &'a Gitea,
    me: &'a User,
    repository: &'a Repository,
    report: &'a mut Report,
}

impl Visit<'_> {
    async fn run(&mut self, has_git: bool, doubts: &mut Doubts) -> gitea::Result<bool> {
        if !self.takes_tasks() || !self.rights().await? {
            return Ok(false);
        }
        let (earlier, mut found) = (self.report.faults(), vec!["the bot may write".to_owned()]);
        found.push(self.labels().await?);
        let agents = Vec::from_iter(self.config.agents.keys().map(String::as_str));
        let name = &self.repository.full_name;
        let file = SettingsFile::of(self.gitea, self.repository).await?;
        let own = file.as_ref().map(SettingsFile::parts);
        let settings = self.config.defaults.settings(name, own, Some(&agents));
        match &settings {
            Ok(settings) => {
                let forge = (self.gitea, self.me);
                found.push(doubts.look_into(forge, self.repository, settings, self.report).await?);
                if has_git && self.base_branch(settings).await {
                    found.push("git reaches its base branch".into());
                }
            }
            Err(problem) => {
                self.report.mistake(name, &problem.to_string(), "Correct it on the default branch.")
            }
        }
        if self.report.faults() == earlier {
            self.report.ok(name, &found.join("; "));
        }
        if let Ok(settings) = &settings {
            in_force::show(self.config, self.repository, (file.as_ref(), settings), self.report);
        }
        Ok(true)
    }

    /// Whether the repository can take tasks. If only a pattern matches it, a no is just a warning.
    fn takes_tasks(&mut self) -> bool {
        let it = self.repository;
        let obstacles = [
            (it.archived, "it is archived", "Unarchive it"),
            (it.mirror, "it is a mirror", "Convert it to a regular repository"),
            (it.has_issues == Some(false), "its issues are off", "Turn them on in its Settings"),
            (
                it.has_pull_requests == Some(false),
                "its pull requests are off",
                "Turn them on in its Settings",
            ),
            (it.external_tracker.is_some(), "its issues are elsewhere", "Use the built-in tracker"),
            (it.empty, "it is empty", "Push a first commit"),
        ];
        let Some((_, found, fix)) = obstacles.into_iter().find(|(holds, ..)| *holds) else {
            return true;
        };
        let fix = format!("{fix}, or leave it out of `repos`.");
        match self.config.repos.names(&it.full_name) {
            true => self.report.fault(&it.full_name, found, &fix),
            false => self.report.warning(&it.full_name, found, &fix),
        }
        false
    }

    async fn rights(&mut self) -> gitea::Result<bool> {
        let Repository { full_name, html_url, permissions, .. } = self.repository;
        let repo = self.gitea.repo(self.repository);
        let lacks = if !permissions.push {
            "push"
        } else if !repo.may_see("issues").await? || !repo.may_see("pulls").await? {
            "see its issues and pull requests"
        } else if !repo.may_label().await? {
            "create or set labels"
        } else {
            return Ok(true);
        };
        let (bot, html_url) = (&self.me.login, self.gitea.public_link(html_url));
        self.report.fault(
            full_name,
            &format!("{bot} may not {lacks}"),
            &format!("Give {bot} Write access at {html_url}/settings/collaboration, or put it in a team that writes code, issues and pull requests."),
        );
        Ok(false)
    }

    async fn labels(&self) -> gitea::Result<String> {
        let own = self.gitea.repo(self.repository).labels().await?;
        let shared = self.gitea.org_labels(&self.repository.owner.login).await.none_if_denied()?;
        Ok(match labels::missing(&[own, shared.unwrap_or_default()].concat()).len() {
            0 => "its labels are there".into(),
            missing => format!("the server's next start creates {missing} labels"),
        })
    }

    /// Whether git finds the base branch. It asks as a job would, but from a throwaway mirror.
    async fn base_branch(&mut self, settings: &RepoSettings) -> bool {
        let Repository { full_name, default_branch, .. } = self.repository;
        let base = settings.base_branch.as_ref().unwrap_or(default_branch);
        let branches = async {
            let scratch = tempfile::tempdir()?;
            let mirrors =
                Mirrors::new(scratch.path().into(), forge::git_remote(&self.config.gitea));
            let source = forge::git_source(self.gitea, self.repository);
            anyhow::Ok(mirrors.open(source).await?.remote_branches(base).await?)
        };
        let (found, fix) = match branches.await {
            Ok(branches) if branches.contains_key(base) => return true,
            Ok(_) => (
                format!("the base branch `{base}` does not exist"),
                "Push it, or correct `base_branch` in .gitea/samovar.toml or under [[defaults]].",
            ),
            Err(error) => (
                error.to_string(),
                "Allow git over HTTP: `DISABLE_HTTP_GIT = false` under [repository] in Gitea's app.ini, and in any proxy before it.",
            ),
        };
        self.report.fault(full_name, &found, fix);
        false
    }
}
