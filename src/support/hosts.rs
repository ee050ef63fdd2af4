//! Host names as people list them, and what kind of place an address is.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddrV4},
};

use serde::Deserialize;
use url::Host;

/// A host, or with `*.` all those below one. Without a port it stands for every port.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct HostPattern {
    host: String,
    pub port: Option<u16>,
}

impl HostPattern {
    /// Reads a pattern. A whole address, as people paste it, stands for its host and port.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let text = text.split_once("://").map_or(text, |(_, rest)| rest);
        let authority = text.split_once('/').map_or(text, |(authority, _)| authority);
        let is_range = text.split_once('/').is_some_and(|(host, bits)| {
            host.parse::<IpAddr>().is_ok() && bits.parse::<u8>().is_ok()
        });
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port))
                if authority.parse::<Ipv6Addr>().is_err() && !port.ends_with(']') =>
            {
                (host, Some(port.parse().ok().filter(|port| *port > 0)?))
            }
            _ => (authority, None),
        };
        let host = match host.strip_prefix("*.") {
            Some(parent) => format!(
                "*.{}",
                normal(parent).filter(|it| it.contains('.') && it.parse::<IpAddr>().is_err())?
            ),
            None => normal(host)?,
        };
        (!is_range).then_some(Self { host, port })
    }

    /// `host` must be in its [`normal`] form.
    pub fn matches(&self, host: &str, port: u16) -> bool {
        let fits = match self.host.strip_prefix('*') {
            Some(ending) => host.ends_with(ending),
            None => host == self.host,
        };
        fits && self.port.is_none_or(|own| own == port)
    }

    pub fn is_loopback(&self) -> bool {
        self.host == "localhost" || self.host.parse::<IpAddr>().is_ok_and(|it| it.is_loopback())
    }

    /// The address and port of an entry for the machine's loopback, and the host that it names.
    pub fn on_loopback(&self) -> Option<(SocketAddrV4, &str)> {
        let port = self.port.filter(|_| self.is_loopback())?;
        let address = self.host.parse().unwrap_or(Ipv4Addr::LOCALHOST);
        Some((SocketAddrV4::new(address, port), &self.host))
    }

    /// Whether it may be a public host. Only its resolved address can show that it is one.
    pub fn may_be_public(&self) -> bool {
        match self.host.parse() {
            Ok(address) => Place::of(address, &[]) == Place::Public,
            Err(_) => self.host.contains('.') && !self.host.ends_with(".localhost"),
        }
    }
}

impl TryFrom<String> for HostPattern {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::parse(&text).ok_or(
            "must be a host, such as \"mirror.example\", \"*.cdn.example\" or \"db.example:5432\", with any port from 1 to 65535. List a range of addresses one by one",
        )
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Some(port) => f.write_str(&with_port(&self.host, port)),
            None => f.write_str(&self.host),
        }
    }
}

/// The one spelling of a host: lower-case ASCII with no final dot, or a plain address.
pub fn normal(host: &str) -> Option<String> {
    let parsed = host.parse().map(Host::Ipv6).or_else(|_| Host::parse(host.trim_end_matches('.')));
    match parsed.ok()? {
        Host::Domain(name) => {
            let is_plain = name.chars().all(|it| it.is_ascii_alphanumeric() || "-_.".contains(it));
            (is_plain && name.len() <= 253 && !name.starts_with('.')).then_some(name)
        }
        Host::Ipv4(address) => Some(address.to_string()),
        Host::Ipv6(address) => Some(address.to_canonical().to_string()),
    }
}

pub fn with_port(host: &str, port: u16) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

/// Where an address leads, from the least sensitive to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Public,
    Private,
    /// This machine, or a link-local address such as that of a cloud's metadata.
    Local,
}

/// Clouds' metadata services that lie outside the link-local ranges.
const METADATA: [IpAddr; 3] = [
    IpAddr::V4(Ipv4Addr::new(100, 100, 100, 200)),
    IpAddr::V4(Ipv4Addr::new(168, 63, 129, 16)),
    IpAddr::V6(Ipv6Addr::new(0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x254)),
];

impl Place {
    /// `own` are the addresses of this machine.
    pub fn of(address: IpAddr, own: &[IpAddr]) -> Self {
        if own.contains(&address) || METADATA.contains(&address) || address.is_multicast() {
            return Self::Local;
        }
        match address {
            IpAddr::V4(address) => match address.octets() {
                [0 | 127, ..] | [169, 254, ..] | [255, 255, 255, 255] => Self::Local,
                [100, 64..128, ..] | [192, 0, 0, _] | [198, 18 | 19, ..] | [240..=255, ..] => {
                    Self::Private
                }
                _ if address.is_private() => Self::Private,
                _ => Self::Public,
            },
            IpAddr::V6(address) => match address.segments() {
                // These stand for an IPv4 address: compatible, mapped, NAT64 and 6to4.
                [0, 0, 0, 0, 0, 0 | 0xffff, high, low]
                | [0x64, 0xff9b, 0, 0, 0, 0, high, low]
                | [0x2002, high, low, ..] => {
                    Self::of(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)).into(), own)
                }
                [0xfe80..0xfec0, ..] => Self::Local,
                [0x2000..0x4000, ..] => Self::Public,
                _ => Self::Private,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_judged_by_where_it_leads() {
        let own = ["192.168.1.5", "203.0.113.9"].map(|it| it.parse().unwrap());
        for (place, addresses) in [
            (Place::Public, "203.0.113.10 172.32.0.1 100.128.0.1 2001:db8::1 64:ff9b::cb00:710a"),
            (
                Place::Private,
                "10.1.2.3 172.16.0.1 192.168.1.6 100.64.0.1 fd12::1 ::ffff:10.0.0.1 2002:a00:1::",
            ),
            (
                Place::Local,
                "127.0.0.2 0.0.0.0 :: ::1 192.168.1.5 203.0.113.9 ::ffff:192.168.1.5 224.0.0.1",
            ),
            (
                Place::Local,
                "169.254.169.254 ::ffff:169.254.0.1 64:ff9b::a9fe:1 fe80::1 fd00:ec2::254",
            ),
        ] {
            for address in addresses.split(' ') {
                assert_eq!(Place::of(address.parse().unwrap(), &own), place, "{address}");
            }
        }
    }

    #[test]
    fn a_host_is_read_as_people_write_it() {
        for (written, read) in [
            (" Mirror.Example. ", "mirror.example"),
            ("https://api.example:8443/v1/", "api.example:8443"),
            ("*.CDN.example", "*.cdn.example"),
            ("bücher.example", "xn--bcher-kva.example"),
            ("0x7f.1:5432", "127.0.0.1:5432"),
            ("[::1]:80", "[::1]:80"),
            ("::1", "::1"),
        ] {
            assert_eq!(HostPattern::parse(written).unwrap().to_string(), read);
        }
        for wrong in
            ["", "*", "*.com", "a*.example", "a b", "a.example:x", "u@a.example", "10.0.0.0/8"]
        {
            assert_eq!(HostPattern::parse(wrong), None, "{wrong}");
        }
    }

    #[test]
    fn a_star_stands_for_whole_names_below_a_host() {
        let pattern = HostPattern::parse("*.cdn.example:443").unwrap();
        let tried = [
            ("a.b.cdn.example", 443),
            ("cdn.example", 443),
            ("xcdn.example", 443),
            ("a.cdn.example", 80),
        ];
        assert_eq!(
            tried.map(|(host, port)| pattern.matches(host, port)),
            [true, false, false, false]
        );
    }
}
