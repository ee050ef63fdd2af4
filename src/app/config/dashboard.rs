//! The section `[dashboard]`.

use serde::Deserialize;

use crate::{
    adapters::gitea::Application,
    inputs::web,
    support::settings::{
        Problem,
        document::Document,
        values::{Address, Secret},
    },
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct WrittenDashboard {
    url: Option<Address>,
    client_id: Option<String>,
    client_secret: Option<Secret>,
    gitea_url: Option<Address>,
}

impl WrittenDashboard {
    pub fn complete(self, document: &Document) -> Result<web::Settings, Problem> {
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
        Ok(web::Settings { url, application, gitea_url })
    }
}
