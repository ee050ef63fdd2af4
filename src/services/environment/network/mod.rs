//! Gives a session its network. Where that is confined, its one way out is the bot's proxy.

pub mod blocked;
mod gate;
mod variables;

use std::{
    collections::BTreeMap,
    io,
    path::Path,
    sync::{Arc, Mutex},
};

use futures::FutureExt;
use tokio_util::sync::{CancellationToken, DropGuard};

use self::gate::Gate;
use super::{Requirements, Role};
use crate::adapters::{egress, sandbox::RunFolders};

/// A session's proxy, which serves until this is dropped.
pub struct Egress {
    gate: Arc<Gate>,
    _serving: DropGuard,
}

impl Egress {
    /// Confines the runs in `folders`, unless the network is open. `scratch` is the session's.
    pub async fn open(
        requirements: &Requirements,
        role: Role,
        folders: &mut RunFolders,
        scratch: &Path,
    ) -> io::Result<Option<Self>> {
        let Requirements { node, sandbox, .. } = requirements;
        let Some(network) = sandbox.confined_network().await? else { return Ok(None) };
        let serving = CancellationToken::new();
        let guard = serving.clone().drop_guard();
        let on_loopback = node.allowed_hosts.iter().filter_map(|it| it.on_loopback());
        for (address, host) in BTreeMap::from_iter(on_loopback) {
            let port = address.port();
            match network.is_private() {
                true => egress::forward(network.listen_at(address).await?, host, port, &serving),
                false => network.open_port(port),
            }
        }
        let (learns, seen) = (matches!(role, Role::Base(_)), Mutex::default());
        let gate = Arc::new(Gate { requirements: requirements.clone(), learns, seen });
        let (listener, judge) = (network.listen().await?, gate.clone());
        let port = listener.local_addr()?.port();
        egress::serve(
            listener,
            Arc::new(move |target| judge.clone().connect(target).boxed()),
            &serving,
        );
        variables::lead_to(port, folders, scratch)?;
        folders.network = network;
        Ok(Some(Self { gate, _serving: guard }))
    }

    /// The hosts that were refused since the last call.
    pub fn take_refused(&self) -> Vec<String> {
        std::mem::take(&mut self.gate.seen.lock().unwrap().refused).into_iter().collect()
    }
}
