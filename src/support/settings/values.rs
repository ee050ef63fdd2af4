//! Single settings, read as people write them. Each error completes "`key` …".

use std::{
    net::{SocketAddr, ToSocketAddrs},
    path::PathBuf,
    time::Duration,
};

use jiff::{civil::Time, tz::TimeZone};
use secrecy::SecretString;
use serde::{Deserialize, Deserializer, de::Error};
use url::Url;

use super::typography::is_invisible;
use crate::support::money::Usd;

/// Defines a setting that `$read` makes from any TOML value.
macro_rules! setting {
    ($(#[$doc:meta])* $name:ident($inner:ty), $must:literal, $read:expr) => {
        $(#[$doc])*
        pub struct $name(pub $inner);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let read: fn(&str) -> Option<$inner> = $read;
                let text = match toml::Value::deserialize(from)? {
                    toml::Value::String(text) => Some(text),
                    toml::Value::Integer(number) => Some(number.to_string()),
                    toml::Value::Float(number) => Some(number.to_string()),
                    toml::Value::Boolean(flag) => Some(flag.to_string()),
                    _ => None,
                };
                text.and_then(|text| read(text.trim())).map(Self).ok_or_else(|| D::Error::custom($must))
            }
        }
    };
}

setting!(
    Span(Duration),
    "must be a length of time with its unit, such as \"30s\", \"15m\" or \"1h\"",
    |text| {
        let span = humantime::parse_duration(text).ok()?;
        (!span.is_zero()).then_some(span.min(Duration::from_hours(24 * 365)))
    }
);

setting!(Dollars(Usd), "must be an amount of dollars above zero, such as 5.0", |text| {
    Usd::from_dollars(text.trim_start_matches('$').parse().ok()?)
        .filter(|amount| *amount > Usd::ZERO)
});

setting!(Count(u32), "must be a whole number above zero", |text| text
    .parse()
    .ok()
    .filter(|n| *n > 0));

setting!(
    Megabytes(u32),
    "must be a number of megabytes, such as 4096, or a size such as \"4GB\"",
    |text| {
        let text = text.to_lowercase();
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let factor = match unit {
            "" | "m" | "mb" | "mib" => 1,
            "g" | "gb" | "gib" => 1024,
            _ => return None,
        };
        number.trim().parse::<u32>().ok()?.checked_mul(factor).filter(|size| *size > 0)
    }
);

setting!(Listen(SocketAddr), "must be an address and a port, such as \"127.0.0.1:8420\"", |text| {
    let everywhere = if text.starts_with(':') { "0.0.0.0" } else { "" };
    format!("{everywhere}{text}").to_socket_addrs().ok()?.next()
});

setting!(Secret(SecretString), "must be one line of text, and not empty", |text| {
    (!text.is_empty() && !text.contains(char::is_control)).then(|| text.into())
});

setting!(
    /// A secret that travels in a header or an address.
    Token(SecretString),
    "must be one line of ASCII text, and not empty. Copy it again",
    |text| (!text.is_empty() && text.chars().all(|it| matches!(it, ' '..='~'))).then(|| text.into())
);

setting!(
    Database(SecretString),
    "must be an address such as \"postgres://samovar:password@db.example/samovar\", with any `/`, `#` or `?` in the password percent-encoded",
    |text| {
        let is_postgres = ["postgres", "postgresql"].contains(&Url::parse(text).ok()?.scheme());
        is_postgres.then(|| text.into())
    }
);

setting!(
    /// Whether the log is JSON.
    LogFormat(bool),
    "must be \"text\" or \"json\"",
    |text| ["text", "json"].iter().position(|it| it.eq_ignore_ascii_case(text)).map(|it| it == 1)
);

setting!(Chat(String), "must be a chat's number, such as -100123, or a channel's @name", |text| {
    (text.parse::<i64>().is_ok() || text.starts_with('@')).then(|| text.into())
});

setting!(
    /// A web address that ends in a slash, so that paths can be joined to it.
    Address(Url),
    "must be a web address with no user name or password, such as \"https://git.example\"",
    |text| {
        let mut url = web_address(text)?;
        let path = url.path().trim_end_matches('/');
        let path = format!("{}/", path.strip_suffix("/api/v1").unwrap_or(path));
        url.set_path(&path);
        url.set_query(None);
        url.set_fragment(None);
        Some(url)
    }
);

setting!(
    /// The embeddings endpoint. People may give it in full, as the API's root or as the server.
    EmbeddingsAddress(Url),
    "must be a web address with no user name or password, such as \"http://localhost:11434/v1\"",
    |text| {
        let mut url = web_address(text)?;
        let root = match url.path().trim_end_matches('/') {
            "" => "/v1",
            path => path.trim_end_matches("/embeddings"),
        };
        url.set_path(&format!("{root}/embeddings"));
        Some(url)
    }
);

setting!(Hours((Time, Time)), "must be two times of day, such as \"22:00-06:00\"", |text| {
    let time = |text: &str| format!("{:0>5}", text.trim().replace("24:00", "00:00")).parse().ok();
    let (start, end) = text.split_once(['-', '–'])?;
    Some((time(start)?, time(end)?))
});

setting!(Zone(TimeZone), "must name a time zone, such as \"Europe/Berlin\"", |text| TimeZone::get(
    text
)
.ok());

setting!(Switch(bool), "must be `true` or `false`", |text| text.to_lowercase().parse().ok());

/// Text that is taken exactly as it is. A number or a switch counts as it is written.
pub struct Text(pub String);

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(from)? {
            toml::Value::String(text) if !text.contains('\0') => Ok(Self(text)),
            toml::Value::String(_) | toml::Value::Array(_) | toml::Value::Table(_) => {
                Err(D::Error::custom("must be text in quotes"))
            }
            other => Ok(Self(other.to_string())),
        }
    }
}

/// A login as people write it, perhaps with an `@`.
pub fn login(written: &str) -> &str {
    written.trim_matches(|it: char| it.is_whitespace() || is_invisible(it)).trim_start_matches('@')
}

pub fn is_variable_name(name: &str) -> bool {
    name.starts_with(|it: char| !it.is_ascii_digit())
        && name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_')
}

fn web_address(text: &str) -> Option<Url> {
    let url = Url::parse(text).ok()?;
    let plain = url.username().is_empty() && url.password().is_none();
    (plain && ["http", "https"].contains(&url.scheme())).then_some(url)
}

/// Reads a leading `~` as a shell would.
pub fn in_home(path: PathBuf) -> PathBuf {
    match (path.strip_prefix("~"), dirs::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => path,
    }
}
