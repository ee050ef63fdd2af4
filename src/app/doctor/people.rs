//! Who may command in each repository, and who may operate the server.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::Report;
use crate::{
    adapters::gitea::{self, Gitea, OptionalResponse, Repository, User},
    model::Permission,
    services::{
        forge::{KnownWriters, Rights},
        repo_settings::RepoSettings,
    },
};

/// A longer list of names is cut.
const MOST_NAMED: usize = 10;

/// For each organisation, the people whose rights the bot cannot work out.
#[derive(Default)]
pub struct Doubts(BTreeMap<String, Doubt>);

#[derive(Default)]
struct Doubt {
    logins: BTreeSet<String>,
    repositories: BTreeSet<String>,
}

impl Doubts {
    /// Finds out who may command in the repository, and says it in a few words.
    pub async fn look_into(
        &mut self,
        (gitea, me): (&Gitea, &User),
        repository: &Repository,
        settings: &RepoSettings,
        report: &mut Report,
    ) -> gitea::Result<String> {
        if let Some(approvers) = settings.approvers() {
            let fix = "Correct `approvers`: it takes logins.";
            require_users(gitea, &approvers, (&repository.full_name, "approver", fix), report)
                .await?;
            return Ok(format!("{} may command", approvers.join(", ")));
        }
        let (known, mut is_sure) = (KnownWriters::default(), true);
        let mut rights = Rights::new(gitea, repository, &known, Duration::ZERO);
        for user in gitea.repo(repository).assignees().await? {
            if user.id != me.id && rights.permission(&user, settings).await? == Permission::Unknown
            {
                let doubt = self.0.entry(repository.owner.login.clone()).or_default();
                doubt.logins.insert(user.login);
                doubt.repositories.insert(repository.name.clone());
                is_sure = false;
            }
        }
        Ok(if is_sure { "it can tell who may command" } else { "those known to write may command" }
            .into())
    }

    pub fn report(self, bot: &str, report: &mut Report) {
        for (org, Doubt { logins, repositories }) in self.0 {
            let (logins, repositories) = (listed(&logins), listed(&repositories));
            report.warning(
                &org,
                &format!("the bot cannot tell whether these write or only read, and takes no command from them: {logins} (in {repositories})"),
                &format!("If any of them should command, name who may as `approvers = [\"login\"]` under [[defaults]]. Gitea hides the level of a collaborator, and the members of a team that {bot} is not in."),
            );
        }
    }
}

pub async fn operators(operators: Option<&[String]>, gitea: &Gitea, report: &mut Report) {
    let who = match operators {
        None => "whoever may command in any repository".into(),
        Some([]) => "only the admin token".into(),
        Some(logins) => logins.join(", "),
    };
    let logins = Vec::from_iter(operators.into_iter().flatten().map(String::as_str));
    let fix = "Correct `operators`: it takes logins.";
    match require_users(gitea, &logins, ("operators", "operator", fix), report).await {
        Ok(()) => report.ok("operators", &format!("{who} may pause the server and run the night")),
        Err(error) => report.warning("operators", &error.to_string(), "Run the doctor again."),
    }
}

async fn require_users(
    gitea: &Gitea,
    logins: &[&str],
    (part, role, fix): (&str, &str, &str),
    report: &mut Report,
) -> gitea::Result<()> {
    for login in logins {
        if gitea.user(login).await.none_if_404()?.is_none() {
            report.warning(
                part,
                &format!("the {role} `{login}` is no user that the bot can see"),
                fix,
            );
        }
    }
    Ok(())
}

fn listed(names: &BTreeSet<String>) -> String {
    let first = Vec::from_iter(names.iter().take(MOST_NAMED).map(String::as_str)).join(", ");
    match names.len().saturating_sub(MOST_NAMED) {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}
