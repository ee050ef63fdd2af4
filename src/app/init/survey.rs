//! Finds what is still to be set up, and whether the person's token may do it. It changes nothing.

use std::collections::BTreeSet;

use anyhow::{Context, ensure};

use super::{
    files,
    setup::Setup,
    step::{Step, is_the_bots},
};
use crate::{
    adapters::gitea::{self, Access, Hook, OptionalResponse, Repository, Team},
    services::forge::labels,
};

const NEEDS_SCOPES: &str = "Your token needs access to organization, repository and user";

#[derive(Default)]
pub struct Survey {
    pub steps: Vec<Step>,
    pub by_hand: Vec<Step>,
}

/// A user or an organisation, with those of its repositories that are to be served.
struct Owner {
    name: String,
    repositories: Vec<Repository>,
    is_org: bool,
    /// Whether it is an organisation that the person may manage.
    is_managed: bool,
    /// Whether it is an organisation all of whose repositories are served, future ones too.
    is_whole: bool,
}

impl Survey {
    pub async fn of(setup: &Setup) -> anyhow::Result<Self> {
        let (mut survey, is_admin) = (Self::default(), setup.person.is_admin);
        if !setup.bot_exists {
            survey.add(Step::Account, is_admin);
        }
        if setup.as_bot.is_none() {
            survey.add(Step::Token, is_admin);
        }
        if setup.public_url.is_some() && setup.webhook_secret().is_none() {
            survey.add(Step::WebhookSecret, true);
        }
        let writable = writable(setup).await?;
        for owner in owners(setup).await? {
            survey.access(setup, &owner, &writable).await?;
            if owner.is_managed
                && !labels::missing(&setup.gitea.org_labels(&owner.name).await?).is_empty()
            {
                survey.add(Step::Labels { org: owner.name.clone() }, true);
            }
            survey.webhooks(setup, &owner).await?;
        }
        if setup.config.dashboard.application.is_none()
            && setup.files.secret(files::CLIENT_ID).is_none()
        {
            survey.add(Step::Application, true);
        }
        if !setup.files.settings.exists() {
            survey.add(Step::Settings, true);
        }
        Ok(survey)
    }

    fn add(&mut self, step: Step, is_allowed: bool) {
        if is_allowed { self.steps.push(step) } else { self.by_hand.push(step) }
    }

    async fn access(
        &mut self,
        setup: &Setup,
        owner: &Owner,
        writable: &BTreeSet<u64>,
    ) -> gitea::Result<()> {
        let Setup { gitea, bot, .. } = setup;
        let (org, has_account) = (&owner.name, setup.bot_exists || setup.person.is_admin);
        let lacking = owner.repositories.iter().filter(|it| !writable.contains(&it.id));
        if owner.is_whole && owner.is_managed {
            let teams = gitea.org_teams(org).await?;
            let is_in = async |team: &Team| {
                gitea::Result::Ok(setup.bot_exists && gitea.is_in_team(team.id, bot).await?)
            };
            match teams.iter().find(|it| is_the_bots(it)) {
                // People have made it for their own ends.
                Some(team) if !gives_just_write_access(team) => {
                    if lacking.count() > 0 {
                        self.add(Step::WriteAccess { org: org.clone() }, false);
                    }
                }
                Some(team) if is_in(team).await? => {}
                _ => self.add(Step::WriteAccess { org: org.clone() }, has_account),
            }
            // Any other team could give the bot more, such as a push to a protected branch.
            let is_harmless = |team: &Team| team.only_reads() && !team.can_create_org_repo;
            for team in teams.iter().filter(|it| it.passes_for_writers() && is_harmless(it)) {
                if has_account && !is_in(team).await? {
                    self.add(Step::Join { org: org.clone(), team: team.clone() }, true);
                }
            }
        } else if owner.is_whole && lacking.clone().any(|it| !it.permissions.admin) {
            self.add(Step::WriteAccess { org: org.clone() }, false);
        } else {
            for repository in lacking {
                let (repo, is_admin) = (gitea.repo(repository), repository.permissions.admin);
                if !(is_admin && setup.bot_exists && repo.access_of(bot).await? >= Access::Write) {
                    self.add(
                        Step::Collaborator(repository.clone().into()),
                        is_admin && has_account,
                    );
                }
            }
        }
        Ok(())
    }

    /// An organisation's webhook would also tell of the repositories that are not served.
    async fn webhooks(&mut self, setup: &Setup, owner: &Owner) -> gitea::Result<()> {
        let Some(url) = setup.webhook_url() else { return Ok(()) };
        // `None` stands for a list that the person may not see.
        let has_it = |hooks: gitea::Result<Vec<Hook>>| {
            let hooks = hooks.none_if_denied()?;
            gitea::Result::Ok(hooks.map(|all| all.iter().any(|hook| hook.leads_to(url.as_str()))))
        };
        // Gitea's API neither shows nor changes a webhook's secret.
        let is_new_secret = setup.webhook_secret().is_none();
        if owner.is_org {
            match has_it(setup.gitea.org_hooks(&owner.name).await)? {
                Some(true) => {
                    let page = format!("org/{}", owner.name);
                    self.by_hand.extend(is_new_secret.then_some(Step::ChangeSecret { page }));
                    return Ok(());
                }
                known if owner.is_whole => {
                    self.add(Step::OrgWebhook { org: owner.name.clone() }, known.is_some());
                    return Ok(());
                }
                _ => {}
            }
        }
        for repository in &owner.repositories {
            let known = has_it(setup.gitea.repo(repository).hooks().await)?;
            if known != Some(true) {
                self.add(Step::RepoWebhook(repository.clone().into()), known.is_some());
            } else if is_new_secret {
                self.add(Step::ChangeSecret { page: repository.full_name.clone() }, false);
            }
        }
        Ok(())
    }
}

fn gives_just_write_access(team: &Team) -> bool {
    team.includes_all_repositories && team.writes_code() && team.permission < Access::Admin
}

/// The ids of the repositories that the bot is known to write to.
async fn writable(setup: &Setup) -> gitea::Result<BTreeSet<u64>> {
    let Some(as_bot) = &setup.as_bot else { return Ok(BTreeSet::new()) };
    Ok(as_bot
        .my_repositories()
        .await?
        .iter()
        .filter(|it| it.permissions.push)
        .map(|it| it.id)
        .collect())
}

async fn owners(Setup { gitea, repos, person, .. }: &Setup) -> anyhow::Result<Vec<Owner>> {
    let names: BTreeSet<_> = match repos.owners().into_iter().collect::<Option<Vec<_>>>() {
        Some(names) => names.into_iter().map(String::from).collect(),
        None => {
            let seen = gitea.my_repositories().await.context(NEEDS_SCOPES)?.into_iter();
            seen.filter(|it| repos.admit(&it.full_name)).map(|it| it.owner.login).collect()
        }
    };
    let mut owners = Vec::new();
    for name in names {
        let is_org = gitea.is_org(&name).await.context(NEEDS_SCOPES)?;
        let listed =
            gitea.repositories_of(&name, is_org).await.none_if_404().context(NEEDS_SCOPES)?;
        let mut repositories = listed.with_context(|| {
            format!("you see no organisation or user named {name}. Correct --repos")
        })?;
        repositories.retain(|it| repos.admit(&it.full_name) && !it.archived);
        let is_managed = is_org
            && (person.is_admin
                || gitea.org_rights(&name, &person.login).await?.level() == Access::Owner);
        let is_whole = is_org && repos.admit_all_of(&name);
        owners.push(Owner { name, repositories, is_org, is_managed, is_whole });
    }
    let seen = owners.iter().flat_map(|it| &it.repositories).map(|it| it.full_name.as_str());
    let unmatched = repos.unmatched(seen).into_iter().find(|it| !it.ends_with("/*"));
    ensure!(
        unmatched.is_none(),
        "you see no repository that matches `{}`. Correct --repos",
        unmatched.unwrap_or_default()
    );
    Ok(owners)
}
