//! The section `[dashboard]`.

use serde::Deserialize;
use url::Url;

use crate::{
    adapters::gitea::Application,
    support::settings::{
        Problem,
        document::Document,
        values::{Address, Secret},
    },
};

pub struct DashboardSettings {
    /// Where browsers reach the bot. There is one if there is an `application`.
    pub url: Option<Url>,
    pub application: Option<Application>,
    /// Where browsers reach Gitea, if not where Gitea itself says.
    pub gitea_url: Option<Url>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct WrittenDashboard {
    url: Option<Address>,
    client_id: Option<String>,
    client_secret: Option<Secret>,
    gitea_url: Option<Address>,
}

impl WrittenDashboard {
    pub fn complete(self, document: &Document) -> Result<DashboardSettings, Problem> {
        let lacks = |key, what| Err(document.missing(key, what));
        let application = match (self.client_id, self.client_secret) {
            (None, None) => None,
            (None, _) => return lacks("dashboard.client_id", "the OAuth2 application's client ID"),
            (_, None) => return lacks("dashboard.client_secret", "that application's secret"),
            _ if self.url.is_none() => {
                return lacks("dashboard.url", "the address at which browsers reach the bot");
            }
            (Some(id), Some(secret)) => Some(Application { id, secret: secret.0 }),
        };
        let [url, gitea_url] = [self.url, self.gitea_url].map(|it| it.map(|it| it.0));
        Ok(DashboardSettings { url, application, gitea_url })
    }
}
