//! Finds an agent's model key and the address that it is for.

use std::collections::BTreeMap;

use anyhow::{Context, ensure};
use axum::http::{HeaderName, HeaderValue, header::AUTHORIZATION};
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::{
    Kind, Settings, opencode,
    vendor::{SUBSCRIPTION, Vendor},
};

/// The placeholder key for a server that needs none, since the CLIs require one.
const NO_KEY: &str = "none";

/// A shorter value is a placeholder such as `ollama`, and masking it would garble ordinary text.
const SHORTEST_SECRET: usize = 12;
const SECRET_NAMES: &[&str] = &["CREDENTIAL", "KEY", "PASSWORD", "SECRET", "TOKEN"];

#[derive(Debug)]
pub struct Credentials {
    pub vendor: Vendor,
    /// The variable that held the key.
    pub variable: &'static str,
    key: SecretString,
    pub base_url: Url,
}

impl Credentials {
    /// Moves the key out of `settings.env`. If there is none, the inner error says what to set.
    pub fn take(
        settings: &mut Settings,
        environment: impl Fn(&str) -> Option<String>,
    ) -> anyhow::Result<Result<Self, String>> {
        let known = match settings.kind {
            Kind::Claude | Kind::Command => Some(Vendor::Anthropic),
            Kind::Codex => Some(Vendor::OpenAi),
            Kind::Gemini => Some(Vendor::Google),
            Kind::Opencode => opencode::Model::of(settings)?.vendor,
        };
        let vendor = known.unwrap_or(Vendor::OpenAi);
        let (names, address_variable) = (vendor.key_variables(), vendor.address_variable());
        let own_address = tidy(settings.env.get(address_variable).cloned());
        // The bot's key for OpenAI is not for whatever other server an agent names.
        let inherits = settings.kind != Kind::Command && (known.is_some() || own_address.is_none());
        let address = own_address.or_else(|| tidy(environment(address_variable)));
        ensure!(
            known.is_some() || address.is_some(),
            "the provider in `model` needs its address: set {address_variable} in `env`, as in \
             \"http://localhost:11434/v1\", and OPENAI_API_KEY if it asks for a key"
        );

        let own = names.iter().filter_map(|&name| Some((name, tidy(settings.env.remove(name))?)));
        let own = Vec::from_iter(own);
        let inherited = (names.iter().filter(|_| inherits))
            .filter_map(|&name| Some((name, tidy(environment(name))?)));
        let keyless = vendor == Vendor::OpenAi && address.is_some();
        let placeholder = keyless.then(|| (names[0], NO_KEY.to_owned()));
        let mut keys = own.into_iter().chain(inherited).chain(placeholder);
        // A subscription token works only with Claude Code.
        let usable = |name| name != SUBSCRIPTION || settings.kind != Kind::Opencode;
        let Some((variable, key)) = keys.find(|&(name, _)| usable(name)) else {
            return Ok(Err(match (settings.kind, vendor) {
                (Kind::Claude, _) => {
                    format!("ANTHROPIC_API_KEY, or {SUBSCRIPTION} from `claude setup-token`,")
                }
                (_, Vendor::Anthropic) => "ANTHROPIC_API_KEY".into(),
                _ => names[0].into(),
            }));
        };
        ensure!(
            key.bytes().all(|byte| byte.is_ascii_graphic()),
            "{variable} holds a space or a character that no key has: copy the key again"
        );
        settings.env.remove(address_variable);
        let usual = vendor.default_address();
        let base_url = Url::parse(address.as_deref().unwrap_or(usual))
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .with_context(|| format!("{address_variable} must be an address such as {usual}"))?;
        Ok(Ok(Self { vendor, variable, key: key.into(), base_url }))
    }

    pub fn is_billed(&self) -> bool {
        self.variable != SUBSCRIPTION
    }

    /// Whether there is a real key, and not the placeholder for a server that needs none.
    pub fn has_key(&self) -> bool {
        self.key.expose_secret() != NO_KEY
    }

    pub fn secret(&self) -> Option<&str> {
        Some(self.key.expose_secret()).filter(|key| key.len() >= SHORTEST_SECRET)
    }

    pub fn header(&self) -> (HeaderName, HeaderValue) {
        self.header_with(self.key.expose_secret())
    }

    /// The header that would carry `key`, which is printable ASCII.
    pub fn header_with(&self, key: &str) -> (HeaderName, HeaderValue) {
        let (name, value) = match self.variable {
            "ANTHROPIC_API_KEY" => (HeaderName::from_static("x-api-key"), key.to_owned()),
            "GEMINI_API_KEY" => (HeaderName::from_static("x-goog-api-key"), key.to_owned()),
            _ => (AUTHORIZATION, format!("Bearer {key}")),
        };
        let mut value = HeaderValue::try_from(value).expect("the key is printable ASCII");
        value.set_sensitive(true);
        (name, value)
    }

    /// The API's URL for `path`, which is given without the API's version.
    pub fn url(&self, path: &str, query: Option<&str>) -> Url {
        let mut url = self.vendor.url(&self.base_url, path);
        url.set_query(query);
        url
    }
}

/// The values whose names say that they are secret.
pub fn secrets_among(env: &BTreeMap<String, String>) -> impl Iterator<Item = &str> {
    let secret = |name: &str| SECRET_NAMES.iter().any(|word| name.to_uppercase().contains(word));
    let values = env.iter().filter(move |(name, _)| secret(name)).map(|(_, value)| value.trim());
    values.filter(|value| value.len() >= SHORTEST_SECRET)
}

fn tidy(value: Option<String>) -> Option<String> {
    Some(value?.trim_start_matches('\u{feff}').trim().to_owned()).filter(|it| !it.is_empty())
}
