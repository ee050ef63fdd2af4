//! Gitea's address, certificate and version, and the token with its scopes.

use url::{Host, Url};

use super::Report;
use crate::adapters::gitea::{Error, Gitea, SCOPES, Settings, User};

/// The oldest supported Gitea: the first whose tokens have read and write scopes.
const OLDEST: (u32, u32) = (1, 20);

/// Checks the connection. Returns the client and its account, if they are fit for use.
pub async fn check(settings: &Settings, report: &mut Report) -> Option<(Gitea, User)> {
    let gitea = Gitea::new(settings)
        .inspect_err(|error| {
            let fix = "Set `gitea.ca_file` to the CA's certificate, or take it out.";
            report.fault("Gitea", &format!("{error:#}"), fix)
        })
        .ok()?;
    let url = &settings.url;
    let signed_in = async {
        version(&gitea.version().await?, url, report);
        let lacking = gitea.lacking_scopes().await?;
        if !lacking.is_empty() {
            let found = format!("it lacks {}", lacking.join(", "));
            report.fault("token", &found, &new_token(url));
            return Ok(None);
        }
        gitea.me().await.map(Some)
    };
    let me = signed_in.await.inspect_err(|error| explain(error, url, report)).ok()??;
    report.ok("token", &format!("it is {}'s, and has all four scopes", me.login));
    Some((gitea, me))
}

fn version(version: &str, url: &Url, report: &mut Report) {
    // Forgejo has its own version numbers, and appends that of the Gitea it is compatible with.
    let like = version.rsplit("+gitea-").next().and_then(release);
    if like.is_some_and(|release| release < OLDEST) {
        let fix = format!("Upgrade to Gitea {}.{} or later.", OLDEST.0, OLDEST.1);
        report.fault("Gitea", &format!("version {version} is too old"), &fix);
    } else {
        report.ok("Gitea", &format!("version {version} at {url}"));
    }
    match url.scheme() {
        "https" => report.ok("TLS", "its certificate is trusted"),
        _ if is_loopback(url) => report.ok("TLS", "none, and none is needed on loopback"),
        _ => report.warning(
            "TLS",
            "there is none, so the token travels in the clear",
            "Unless you trust that network, set `gitea.url` to an https:// address.",
        ),
    }
}

fn explain(error: &Error, url: &Url, report: &mut Report) {
    let address = "`gitea.url` (GITEA_URL)";
    let (part, fix) = match error {
        Error::TokenRefused { status: 401, .. } => ("token", new_token(url)),
        Error::TokenRefused { .. } | Error::Refused { status: 403, .. } => (
            "token",
            "Sign in as the bot once: its account must be active, allowed to sign in, and not due to change its password. If it is, let the bot through the proxy in front of Gitea.".into(),
        ),
        Error::Unreachable(why) if why.contains("certificate") => (
            "TLS",
            format!("For a private CA, set `gitea.ca_file` to its certificate. Otherwise renew Gitea's, or use a name that it covers in {address}."),
        ),
        Error::Unreachable(why) if why.contains("corrupt message") => {
            ("TLS", format!("That port speaks no TLS. Begin {address} with http://."))
        }
        Error::Moved(to) => {
            let to = url.join(to).map_or(to.clone(), String::from);
            let fix = match to.strip_suffix("api/v1/version") {
                Some(base) => format!("Set {address} to {base}."),
                None => format!("Set {address} to an address that no sign-in page stands before."),
            };
            ("Gitea", fix)
        }
        Error::Unreachable(_) | Error::Server { .. } | Error::CircuitOpen(_) => {
            ("Gitea", format!("Start Gitea, or correct {address}, which is {url}."))
        }
        _ => (
            "Gitea",
            format!("Set {address}, which is {url}, to the address of Gitea's front page, with any sub-path."),
        ),
    };
    report.fault(part, &error.to_string(), &fix);
}

fn new_token(url: &Url) -> String {
    format!(
        "Signed in as the bot, create a token at {url}user/settings/applications with the scopes {}, and set `gitea.token` (GITEA_TOKEN) to it.",
        SCOPES.join(", ")
    )
}

/// The first two numbers of a version.
pub fn release(version: &str) -> Option<(u32, u32)> {
    let found = regex::Regex::new(r"(\d+)\.(\d+)").ok()?.captures(version)?;
    Some((found[1].parse().ok()?, found[2].parse().ok()?))
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}
