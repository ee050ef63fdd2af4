//! The operator's secrets for repositories, such as a registry's login.

use std::sync::LazyLock;

use base64::{Engine, prelude::BASE64_STANDARD};
use regex::Regex;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

use crate::{services::forge::Repos, support::patterns::regex};

#[derive(Clone)]
pub struct RepoSecret {
    pub name: String,
    pub value: SecretString,
    pub repos: Repos,
    pub scope: Scope,
    /// A path in the run's home. With it the secret is that file, and no variable.
    pub file: Option<String>,
}

/// How far a secret reaches. Each scope includes the ones before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    #[default]
    Setup,
    Checks,
    All,
}

/// Where a login stands in an address or in a tool's settings file. The first group has it.
static LOGINS: LazyLock<[Regex; 4]> = LazyLock::new(|| {
    [
        r"://(?:[^/\s:@]*:)?([^/\s@]+)@",
        r#"(?im)(?:token|password|passphrase|secret|auth|authident|key)["']?\s*[=:]\s*["']?(?:(?:Bearer|Basic) )?([^\s"']+)"#,
        r"(?m)(?:^|\s)password\s+([^\s=:]\S*)",
        r"<(?:password|passphrase|value)>\s*(?:(?:Bearer|Basic) )?([^<]*[^<\s])",
    ]
    .map(regex)
});

impl RepoSecret {
    /// The texts that give the secret away: the whole, and each login in it, as a tool may print it.
    pub fn parts(&self) -> Vec<String> {
        let value = self.value.expose_secret().trim();
        let logins = LOGINS.iter().flat_map(|pattern| pattern.captures_iter(value));
        let mut parts = Vec::from_iter(logins.map(|found| found[1].to_owned()));
        // `${NPM_TOKEN}` refers to a secret, and is none.
        parts.retain(|part| !part.starts_with('$') && !is_ordinary(part));
        if parts.is_empty() && !value.contains('$') {
            parts.extend(value.lines().map(str::trim).filter(|it| is_opaque(it)).map(String::from));
        }
        let decoded = Vec::from_iter(parts.iter().flat_map(|part| decoded(part)));
        parts.extend(decoded.into_iter().chain([value.to_owned()]));
        parts.sort();
        parts.dedup();
        parts
    }

    /// Changes whenever the secret does, and does not reveal it.
    pub(super) fn digest(&self) -> String {
        super::digest((&self.name, self.value.expose_secret(), self.scope, &self.file))
    }
}

/// Whether a login is a word that any file may hold, such as `postgres` or `application/json`.
/// Looking for it would remove those files.
fn is_ordinary(login: &str) -> bool {
    login
        .split('/')
        .all(|word| word.len() <= 12 && word.chars().all(|it| it.is_ascii_lowercase() || it == '-'))
}

/// Whether a line could be a key or a piece of one, and is no markup or prose around it.
fn is_opaque(line: &str) -> bool {
    line.len() >= 16 && !line.contains([' ', '<', '[', '{']) && !line.contains("://")
}

/// What a login stands for, if it is percent-encoded or is `user:password` in Base64.
fn decoded(login: &str) -> impl Iterator<Item = String> {
    let query = login.replace('+', "%2B").replace('&', "%26").replace('=', "%3D");
    let unescaped = url::form_urlencoded::parse(query.as_bytes()).next().map(|it| it.0.into());
    let text = BASE64_STANDARD.decode(login).ok().and_then(|it| String::from_utf8(it).ok());
    let password = text.as_deref().map(|it| it.split_once(':').map_or(it, |it| it.1).to_owned());
    unescaped.into_iter().chain(password)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts_of(value: &str) -> Vec<String> {
        let repos = Repos::try_from(toml::Value::from("acme/*")).unwrap();
        let (name, scope) = ("LOGIN".into(), Scope::Setup);
        let mut parts = RepoSecret { name, value: value.into(), repos, scope, file: None }.parts();
        assert!(parts.contains(&value.trim().to_owned()));
        parts.retain(|part| part != value.trim());
        parts
    }

    #[test]
    fn the_login_is_found_in_each_tools_file() {
        let basic = BASE64_STANDARD.encode("ci:k3y-Value");
        for file in [
            "registry=https://npm.example/\n//npm.example/:_authToken=k3y-Value\n",
            "[global]\r\nindex-url = https://ci:k3y-Value@pypi.example/simple\r\n",
            "https://k3y-Value@pypi.example/simple",
            "machine go.example login ci password k3y-Value",
            "[registries.acme]\ntoken = \"Bearer k3y-Value\"",
            "<server><id>acme</id><username>ci</username><password>k3y-Value</password></server>",
        ] {
            assert_eq!(parts_of(file), ["k3y-Value"], "{file}");
        }
        assert_eq!(parts_of(&format!("//npm.example/:_auth={basic}")), [&basic, "k3y-Value"]);
        assert_eq!(parts_of("https://ci:a%2Fb+c@pypi.example"), ["a%2Fb+c", "a/b+c"]);
    }

    #[test]
    fn a_reference_is_no_secret_and_a_key_is_one_line_by_line() {
        assert_eq!(parts_of("postgresql://ci:postgres@db.example"), [""; 0]);
        assert_eq!(parts_of("//npm.example/:_authToken=${NPM_TOKEN}"), [""; 0]);
        assert_eq!(
            parts_of("--- BEGIN ---\n!abcdefghijklmnopq\n--- END ---"),
            ["!abcdefghijklmnopq"]
        );
    }
}
