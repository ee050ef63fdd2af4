//! Connects to a host: directly, or through the operator's own proxy.

use std::{
    io,
    net::{IpAddr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use hyper::{Uri, header::HeaderValue};
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

use super::Target;
use crate::support::hosts::with_port;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_ANSWER: usize = 16 << 10;

pub struct Connection {
    pub stream: TcpStream,
    /// Set if the stream leads to the operator's proxy, which takes a request in plain HTTP. It
    /// holds the login for that, if any.
    pub upstream_login: Option<Option<HeaderValue>>,
}

/// Knows the operator's proxy from `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY` and `NO_PROXY`.
pub struct Dialer(Matcher);

impl Dialer {
    pub fn from_environment() -> Self {
        Self(Matcher::from_env())
    }

    /// The target's addresses. There may be none where only the operator's proxy can know them.
    pub async fn resolve(&self, target: &Target) -> io::Result<Vec<SocketAddr>> {
        match tokio::net::lookup_host((target.host.as_str(), target.port)).await {
            Err(_) if self.has_upstream(target) => Ok(Vec::new()),
            found => Ok(found?.collect()),
        }
    }

    /// Connects to one of `addresses`, which are never looked up again. The operator's proxy gets
    /// the host's name instead, since its own rules go by that.
    pub async fn connect(
        &self,
        target: &Target,
        addresses: &[SocketAddr],
    ) -> io::Result<Connection> {
        let Some(upstream) = self.upstream(target) else {
            return Ok(Connection {
                stream: first_that_answers(addresses).await?,
                upstream_login: None,
            });
        };
        let (uri, login) = (upstream.uri(), upstream.basic_auth());
        if uri.scheme_str() != Some("http") {
            return Err(io::Error::other("the bot's own proxy must have an http:// address"));
        }
        let proxy = format!("{}:{}", uri.host().unwrap_or_default(), uri.port_u16().unwrap_or(80));
        let mut stream =
            first_that_answers(&Vec::from_iter(tokio::net::lookup_host(proxy).await?)).await?;
        if !target.is_tunnel {
            return Ok(Connection { stream, upstream_login: Some(login.cloned()) });
        }
        timeout(CONNECT_TIMEOUT * 3, ask_for_tunnel(&mut stream, target, login)).await??;
        Ok(Connection { stream, upstream_login: None })
    }

    pub fn has_upstream(&self, target: &Target) -> bool {
        self.upstream(target).is_some()
    }

    fn upstream(&self, Target { host, port, is_tunnel }: &Target) -> Option<Intercept> {
        let is_loopback =
            host == "localhost" || host.parse::<IpAddr>().is_ok_and(|it| it.is_loopback());
        let scheme = if *is_tunnel { "https" } else { "http" };
        let uri: Uri = format!("{scheme}://{}", with_port(host, *port)).parse().ok()?;
        self.0.intercept(&uri).filter(|_| !is_loopback)
    }
}

async fn first_that_answers(addresses: &[SocketAddr]) -> io::Result<TcpStream> {
    let mut last = io::Error::other("it has no address");
    for address in addresses {
        match timeout(CONNECT_TIMEOUT, TcpStream::connect(address))
            .await
            .map_err(io::Error::from)
            .flatten()
        {
            Ok(stream) => return stream.set_nodelay(true).map(|()| stream),
            Err(error) => last = error,
        }
    }
    Err(last)
}

async fn ask_for_tunnel(
    proxy: &mut TcpStream,
    target: &Target,
    login: Option<&HeaderValue>,
) -> io::Result<()> {
    let place = with_port(&target.host, target.port);
    let login =
        login.and_then(|it| it.to_str().ok()).map(|it| format!("Proxy-Authorization: {it}\r\n"));
    let request =
        format!("CONNECT {place} HTTP/1.1\r\nHost: {place}\r\n{}\r\n", login.unwrap_or_default());
    proxy.write_all(request.as_bytes()).await?;
    // Read byte by byte, since what follows the head is the tunnel's.
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") && head.len() < LONGEST_ANSWER {
        head.push(proxy.read_u8().await?);
    }
    match String::from_utf8_lossy(&head)
        .split_whitespace()
        .nth(1)
        .and_then(|it| it.parse::<u16>().ok())
    {
        Some(200..300) => Ok(()),
        status => Err(io::Error::other(format!(
            "the bot's own proxy answered {}",
            status.unwrap_or_default()
        ))),
    }
}

/// The addresses of this machine's network interfaces.
pub fn own_addresses() -> io::Result<Vec<IpAddr>> {
    let (mut first, mut found) = (std::ptr::null_mut(), Vec::new());
    // SAFETY: the list is read only until it is freed, and each address as the type of its family.
    unsafe {
        if libc::getifaddrs(&raw mut first) != 0 {
            return Err(io::Error::last_os_error());
        }
        for entry in std::iter::successors(first.as_ref(), |entry| entry.ifa_next.as_ref()) {
            match entry.ifa_addr.as_ref().map(|it| i32::from(it.sa_family)) {
                Some(libc::AF_INET) => {
                    let address = entry.ifa_addr.cast::<libc::sockaddr_in>().read_unaligned();
                    found.push(address.sin_addr.s_addr.to_ne_bytes().into());
                }
                Some(libc::AF_INET6) => {
                    let address = entry.ifa_addr.cast::<libc::sockaddr_in6>().read_unaligned();
                    found.push(Ipv6Addr::from(address.sin6_addr.s6_addr).into());
                }
                _ => {}
            }
        }
        libc::freeifaddrs(first);
    }
    Ok(found)
}
