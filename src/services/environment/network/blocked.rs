//! Recognises, in a confined run's log, a connection that never got as far as the proxy.

use std::sync::LazyLock;

use regex::Regex;

static LOOK_UP: LazyLock<Regex> = LazyLock::new(|| {
    let signs = "could not resolve host|EAI_AGAIN|ENOTFOUND|ENETUNREACH|network is unreachable|\
        failure in name resolution|UnknownHostException|name or service not known|dial udp";
    Regex::new(&format!("(?i){signs}")).expect("it is valid")
});
static DENIED: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?i)\b(bind|listen|connect|socket)\w*.*(\n.*)?permission denied")
        .expect("it is valid")
});

/// `has_few_ports` is for Landlock, which lets a run use only some of the machine's ports.
pub fn explain(log: &str, has_few_ports: bool) -> Option<&'static str> {
    if has_few_ports && DENIED.is_match(log) {
        return Some(
            "Under Landlock, `sandbox.network = \"confined\"` lets a run use only the ports that `sandbox.allow` names.",
        );
    }
    // The proxy's own failure to look a host up is an outage.
    (LOOK_UP.is_match(log) && !log.contains("samovar: Failed to connect")).then_some(
        "The network is confined, and something tried to go past its proxy. Only HTTP and HTTPS through `HTTPS_PROXY` get out.",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_the_confinement_causes_is_explained() {
        for (log, is_explained) in [
            ("ssh: Could not resolve hostname git.example", [true, true]),
            ("listen tcp 127.0.0.1:0: bind: permission denied", [false, true]),
            (
                "    self.socket.bind(address)\nPermissionError: [Errno 13] Permission denied",
                [false, true],
            ),
            ("open /etc/shadow: permission denied", [false, false]),
            (
                "502 samovar: Failed to connect to a.example: failure in name resolution",
                [false, false],
            ),
        ] {
            assert_eq!([false, true].map(|it| explain(log, it).is_some()), is_explained, "{log}");
        }
    }
}
