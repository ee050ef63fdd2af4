//! Tells each kind of tool where the proxy is.

use std::{fs, io, path::Path};

use crate::adapters::sandbox::RunFolders;

const NODE_PRELOAD: &str = include_str!("proxy.cjs");
const LOOPBACK: &str = "localhost,127.0.0.1,::1,0.0.0.0";

/// Sets the variables that lead the runs in `folders` to the proxy on `port`.
pub fn lead_to(port: u16, folders: &mut RunFolders, scratch: &Path) -> io::Result<()> {
    let (address, preload) = (format!("http://127.0.0.1:{port}"), scratch.join("proxy.cjs"));
    fs::write(&preload, NODE_PRELOAD)?;
    // Java heeds no variable, and Maven heeds Java's properties only when told to.
    let java =
        ["http", "https"].map(|it| format!("-D{it}.proxyHost=127.0.0.1 -D{it}.proxyPort={port}"));
    folders.java_options =
        format!("{} -Daether.connector.http.useSystemProperties=true", java.join(" "));

    let own = folders.variables.iter().rfind(|(name, _)| name == "NODE_OPTIONS");
    let node = format!("--require {:?} {}", preload, own.map_or("", |(_, options)| options));
    let mut set = |name: &str, value: &str| folders.variables.push((name.into(), value.into()));
    for name in ["HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy", "YARN_HTTPS_PROXY"] {
        set(name, &address);
    }
    ["NO_PROXY", "no_proxy"].into_iter().for_each(|name| set(name, LOOPBACK));
    set("NODE_OPTIONS", node.trim_end());
    folders.read.push(preload);
    Ok(())
}
