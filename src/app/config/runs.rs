//! The section `[sandbox]`: what confines the agent and the checks.

use std::path::PathBuf;

use serde::Deserialize;

use crate::{
    adapters::sandbox::{self, Mode, NetworkMode},
    services::environment::{self, Limits, secrets::RepoSecret},
    support::{
        hosts::HostPattern,
        settings::{
            Problem,
            document::Document,
            values::{Megabytes, in_home},
        },
    },
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct WrittenSandbox {
    mode: Mode,
    read: Vec<PathBuf>,
    network: NetworkMode,
    allow: Vec<HostPattern>,
    max_memory_mb: Option<Megabytes>,
    max_disk_mb: Option<Megabytes>,
}

impl WrittenSandbox {
    pub fn complete(
        self,
        document: &Document,
        secrets: Vec<RepoSecret>,
    ) -> Result<(sandbox::Settings, environment::Settings), Problem> {
        let Self { mode, read, network, allow, max_memory_mb, max_disk_mb } = self;
        if (mode, network) == (Mode::Off, NetworkMode::Confined) {
            let what = "cannot be \"confined\" while `sandbox.mode` is \"off\". Set the mode to \"auto\", or the network to \"open\".";
            return Err(document.problem("sandbox.network", what));
        }
        if let Some(at) = allow.iter().position(|it| it.is_loopback() && it.port.is_none()) {
            let what = "names this machine but no port. Add one, as in \"127.0.0.1:5432\".";
            return Err(document.problem(&format!("sandbox.allow[{at}]"), what));
        }
        let read = read.into_iter().map(in_home).collect();
        let limits =
            Limits { memory_mb: max_memory_mb.map(|it| it.0), disk_mb: max_disk_mb.map(|it| it.0) };
        Ok((
            sandbox::Settings { mode, network, read, hidden: Vec::new() },
            environment::Settings { secrets, allowed_hosts: allow, limits },
        ))
    }
}
