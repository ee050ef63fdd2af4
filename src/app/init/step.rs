//! The things that setting up consists of: how each is told, done, and done by hand.

use secrecy::SecretString;

use super::{files, setup::Setup};
use crate::{
    adapters::gitea::{self, Login, Repository, SCOPES, Team},
    app::secrets,
    inputs::sync::HOOK_EVENTS,
    services::forge::labels,
};

/// The name of the bot's team, and of its OAuth2 application.
pub const NAME: &str = "samovar";

pub enum Step {
    Account,
    Token,
    /// The bot joins a team that writes everywhere, which is made unless it exists.
    WriteAccess {
        org: String,
    },
    Collaborator(Box<Repository>),
    /// Gitea tells only a team's members who is in it.
    Join {
        org: String,
        team: Team,
    },
    Labels {
        org: String,
    },
    WebhookSecret,
    OrgWebhook {
        org: String,
    },
    RepoWebhook(Box<Repository>),
    /// A webhook is there from an earlier installation. Only people can change its secret.
    ChangeSecret {
        page: String,
    },
    Application,
    Settings,
}

/// The step needs an account that does not exist.
#[derive(Debug, thiserror::Error)]
#[error("the bot has no account yet")]
struct NoAccount;

/// Whether the error only leaves the step to people.
pub fn is_refusal(error: &anyhow::Error) -> bool {
    error.is::<NoAccount>() || error.downcast_ref().and_then(gitea::Error::refusal).is_some()
}

impl Step {
    /// Continues "I will".
    pub fn describe(&self, setup: &Setup) -> String {
        let Setup { bot, files, .. } = setup;
        let hook = setup.webhook_url().map(String::from).unwrap_or_default();
        match self {
            Self::Account => format!("create the account {bot}"),
            Self::Token => format!(
                "create a token for {bot} with the scopes {}, and keep it in {}",
                SCOPES.join(", "),
                files.path(files::TOKEN).display()
            ),
            Self::WriteAccess { org } => {
                format!("give {bot} write access to all of {org}, through the team {NAME}")
            }
            Self::Collaborator(it) => format!("give {bot} write access to {}", it.full_name),
            Self::Join { org, team } => {
                format!(
                    "add {bot} to {org}'s team {}, so that it can tell writers from readers",
                    team.name
                )
            }
            Self::Labels { org } => format!("create the bot's labels in {org}"),
            Self::WebhookSecret => format!(
                "make a secret for webhooks, and keep it in {}",
                files.path(files::WEBHOOK_SECRET).display()
            ),
            Self::OrgWebhook { org } => format!("add a webhook to {org}, for {hook}"),
            Self::RepoWebhook(it) => format!("add a webhook to {}, for {hook}", it.full_name),
            Self::ChangeSecret { page } => format!("change the secret of the webhook of {page}"),
            Self::Application => format!(
                "create an OAuth2 application, to sign in with Gitea at {}",
                setup.dashboard_url()
            ),
            Self::Settings => format!(
                "write {}, with the network confined and {} as the operator",
                files.settings.display(),
                setup.person.login
            ),
        }
    }

    /// The same as an instruction for somebody who may.
    pub fn by_hand(&self, setup: &Setup) -> String {
        let Setup { url, bot, files, .. } = setup;
        let secret = match setup.config.webhook_secret {
            _ if files.secret(files::WEBHOOK_SECRET).is_some() => {
                format!("in {}", files.path(files::WEBHOOK_SECRET).display())
            }
            Some(_) => "of `gitea.webhook_secret`".into(),
            None => format!("in {}", setup.config.data_dir.join("webhook_secret").display()),
        };
        let hook = |page: String| {
            let target = setup.webhook_url().map(String::from).unwrap_or_default();
            format!(
                "At {url}{page}/settings/hooks, add a webhook of the type Gitea for {target}, with the secret {secret}, for all issue and pull request events and statuses."
            )
        };
        match self {
            Self::Account => format!(
                "Have an admin create the account {bot} at {url}-/admin/users/new, or register it at {url}user/sign_up."
            ),
            Self::Token => format!(
                "Signed in as {bot}, create a token at {url}user/settings/applications with the scopes {}. Put it in {}, and run this command again.",
                SCOPES.join(", "),
                files.path(files::TOKEN).display()
            ),
            Self::WriteAccess { org } => format!(
                "As an owner of {org}, set up the team {NAME} at {url}org/{org}/teams: all repositories, with Write for Code, Issues and Pull Requests, and Read for Actions. Add {bot} to it."
            ),
            Self::Collaborator(it) => {
                format!(
                    "At {url}{}/settings/collaboration, add {bot} with Write access.",
                    it.full_name
                )
            }
            Self::Join { org, team } => {
                format!("At {url}org/{org}/teams/{}, add {bot}.", team.name)
            }
            Self::Labels { org } => format!(
                "Run this command again with write access to organization, to have the labels once for {org}. Otherwise the bot creates them in each repository."
            ),
            Self::OrgWebhook { org } => hook(format!("org/{org}")),
            Self::RepoWebhook(it) => hook(it.full_name.clone()),
            Self::ChangeSecret { page } => format!(
                "At {url}{page}/settings/hooks, the bot's webhook has an earlier secret. Give it the one {secret}, or delete it and run this command again."
            ),
            Self::Application => format!(
                "At {url}user/settings/applications, create a confidential OAuth2 application with the redirect URI {}. Under [dashboard] in {}, set `url = \"{}\"`, `client_id` and `client_secret`.",
                redirect(setup),
                files.settings.display(),
                setup.dashboard_url()
            ),
            // Gitea has no say in these.
            Self::WebhookSecret | Self::Settings => self.describe(setup),
        }
    }

    pub async fn perform(&self, setup: &mut Setup) -> anyhow::Result<()> {
        let Setup { gitea, bot, files, .. } = &*setup;
        let needs_the_account = matches!(
            self,
            Self::Token | Self::WriteAccess { .. } | Self::Collaborator(_) | Self::Join { .. }
        );
        anyhow::ensure!(setup.bot_exists || !needs_the_account, NoAccount);
        let hook = setup.webhook_url().zip(setup.webhook_secret());
        match (self, hook) {
            (Self::Account, _) => {
                // The fixed part meets every rule of complexity that an admin can set.
                let password = SecretString::from(format!("Aa1!{}", secrets::random()));
                gitea.create_user(Login { name: bot, password: &password }).await?;
                (setup.bot_exists, setup.password) = (true, Some(password));
            }
            (Self::Token, _) => {
                let login = match &setup.password {
                    Some(password) => Login { name: bot, password },
                    None => Login { name: &setup.person.login, password: &setup.person_token },
                };
                let name = format!("{NAME} {:.0}", jiff::Timestamp::now());
                files.keep(files::TOKEN, &gitea.create_token(bot, &name, login).await?)?;
            }
            (Self::WriteAccess { org }, _) => {
                let team = match gitea.org_teams(org).await?.into_iter().find(is_the_bots) {
                    Some(team) => team,
                    None => gitea.create_team(org, NAME).await?,
                };
                gitea.add_to_team(team.id, bot).await?;
            }
            (Self::Collaborator(repository), _) => gitea.repo(repository).add_writer(bot).await?,
            (Self::Join { team, .. }, _) => gitea.add_to_team(team.id, bot).await?,
            (Self::Labels { org }, _) => {
                for label in labels::missing(&gitea.org_labels(org).await?) {
                    gitea.create_org_label(org, label).await?;
                }
            }
            (Self::WebhookSecret, _) => {
                files.keep(files::WEBHOOK_SECRET, &secrets::random().into())?
            }
            (Self::OrgWebhook { org }, Some((url, secret))) => {
                gitea.create_org_hook(org, url.as_str(), &secret, &HOOK_EVENTS).await?;
            }
            (Self::RepoWebhook(repository), Some((url, secret))) => {
                gitea.repo(repository).create_hook(url.as_str(), &secret, &HOOK_EVENTS).await?;
            }
            (Self::OrgWebhook { .. } | Self::RepoWebhook(_), None) => {
                anyhow::bail!("it has no secret")
            }
            (Self::ChangeSecret { .. }, _) => anyhow::bail!("Gitea's API cannot do that"),
            (Self::Application, _) => {
                let application = gitea.create_application(NAME, &redirect(setup)).await?;
                files.keep(files::CLIENT_SECRET, &application.secret)?;
                files.keep(files::CLIENT_ID, &application.id.into())?;
            }
            (Self::Settings, _) => {
                // An empty file has the right mode when somebody puts the token in.
                if setup.as_bot.is_none() && !files.path(files::TOKEN).exists() {
                    files.keep(files::TOKEN, &"".into())?;
                }
                files.write_settings(&setup.settings())?;
            }
        }
        Ok(())
    }
}

pub fn is_the_bots(team: &Team) -> bool {
    team.name.eq_ignore_ascii_case(NAME)
}

fn redirect(setup: &Setup) -> String {
    format!("{}login/callback", setup.dashboard_url())
}
