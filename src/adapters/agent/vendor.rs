//! The model APIs that the proxy supports, and the variables that hold their keys and addresses.

use url::Url;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vendor {
    Anthropic,
    /// OpenAI, or any server that speaks its API.
    OpenAi,
    Google,
}

pub const SUBSCRIPTION: &str = "CLAUDE_CODE_OAUTH_TOKEN";

impl Vendor {
    /// The variables that may hold the key, in the order in which the vendor's CLI prefers them.
    pub fn key_variables(self) -> &'static [&'static str] {
        match self {
            Self::Anthropic => &["ANTHROPIC_AUTH_TOKEN", "ANTHROPIC_API_KEY", SUBSCRIPTION],
            Self::OpenAi => &["OPENAI_API_KEY"],
            Self::Google => &["GEMINI_API_KEY"],
        }
    }

    pub fn address_variable(self) -> &'static str {
        match self {
            Self::Anthropic => "ANTHROPIC_BASE_URL",
            Self::OpenAi => "OPENAI_BASE_URL",
            Self::Google => "GOOGLE_GEMINI_BASE_URL",
        }
    }

    pub fn default_address(self) -> &'static str {
        match self {
            Self::Anthropic => "https://api.anthropic.com",
            Self::OpenAi => "https://api.openai.com/v1",
            Self::Google => "https://generativelanguage.googleapis.com",
        }
    }

    /// What every path of the API begins with.
    pub fn version(self) -> &'static str {
        match self {
            Self::Anthropic | Self::OpenAi => "/v1",
            Self::Google => "/v1beta",
        }
    }

    /// Joins `base` and `path`, and puts the API's version between them unless `base` has it.
    pub fn url(self, base: &Url, path: &str) -> Url {
        let prefix = base.path().trim_end_matches('/');
        // Servers of OpenAI's kind have versions of their own, as in `/api/paas/v4`.
        let complete =
            prefix.ends_with(self.version()) || (self == Self::OpenAi && !prefix.is_empty());
        let mut url = base.clone();
        url.set_path(&[prefix, if complete { "" } else { self.version() }, path].concat());
        url
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_base_address_may_leave_out_the_version() {
        for (vendor, base, path) in [
            (Vendor::Anthropic, "/gateway", "/gateway/v1/x"),
            (Vendor::Anthropic, "/v1/", "/v1/x"),
            (Vendor::OpenAi, "", "/v1/x"),
            (Vendor::OpenAi, "/v1", "/v1/x"),
            (Vendor::OpenAi, "/api/v4/", "/api/v4/x"),
            (Vendor::Google, "", "/v1beta/x"),
            (Vendor::Google, "/v1beta", "/v1beta/x"),
        ] {
            let base = Url::parse(&format!("https://model.example{base}")).unwrap();
            assert_eq!(vendor.url(&base, "/x").path(), path);
        }
    }
}
