//! Enforces a view of the file system with Landlock, on a process without privileges.

use std::{ffi::OsString, fs, io, path::Path};

use landlock::{
    ABI, Access as _, AccessFs, AccessNet, BitFlags, CompatLevel, Compatible, NetPort, PathBeneath,
    PathFd, Ruleset, RulesetAttr, RulesetCreated, RulesetCreatedAttr, RulesetError, Scope,
};
use rustix::thread::{
    CapabilitySet, CapabilitySets, remove_capability_from_bounding_set, set_capabilities,
};
use serde::{Deserialize, Serialize};

use super::{
    Network, sockets,
    toolchains::Host,
    view::{Access, View},
};

/// Before this version (Linux 6.2), a confined program can still empty any file of its user.
const OLDEST: ABI = ABI::V3;
const NEWEST: ABI = ABI::V9;

/// What bubblewrap would provide privately. Terminals are left out: they are the operator's.
const KERNEL_FILES: &[(&str, Right)] = &[
    ("/proc", Right::Read),
    ("/dev/full", Right::Write),
    ("/dev/null", Right::Write),
    ("/dev/random", Right::Write),
    ("/dev/tty", Right::Write),
    ("/dev/urandom", Right::Write),
    ("/dev/zero", Right::Write),
    ("/dev/shm", Right::Semaphores),
];

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Right {
    List,
    Read,
    Write,
    /// Using files by name, without listing them. Python's `multiprocessing` needs this.
    Semaphores,
}

#[derive(Serialize, Deserialize)]
pub struct Rules {
    paths: Vec<(OsString, Right)>,
    forbid_unix_sockets: bool,
    /// The only TCP ports to use. With these, no other protocol is allowed.
    ports: Option<Vec<u16>>,
}

impl Rules {
    pub fn new(view: &View, host: &Host, network: &Network) -> Self {
        let mut rules = Self {
            paths: KERNEL_FILES.iter().map(|&(path, right)| (path.into(), right)).collect(),
            forbid_unix_sockets: !guards_unix_sockets() && sockets::any_leads_out(host),
            ports: match network {
                Network::Ports(ports) => Some(ports.lock().unwrap().clone()),
                Network::Open | Network::Private(_) => None,
            },
        };
        for (path, access) in &view.rules {
            match access {
                Access::Hidden => {}
                Access::Read => rules.allow(path, Right::Read, view),
                Access::Write => rules.allow(path, Right::Write, view),
            }
        }
        rules
    }

    /// Landlock can only allow, so a folder with something hidden in it is allowed entry by entry.
    fn allow(&mut self, path: &Path, right: Right, view: &View) {
        let hidden: Vec<_> = (view.rules.range(path.to_owned()..))
            .take_while(|(inner, _)| inner.starts_with(path))
            .filter(|(_, access)| **access == Access::Hidden)
            .collect();
        if hidden.is_empty() {
            return self.paths.push((path.into(), right));
        }
        if !hidden.iter().any(|(inner, _)| inner.is_dir()) {
            self.paths.push((path.into(), Right::List));
        }
        for entry in fs::read_dir(path).into_iter().flatten().flatten() {
            // A rule on a link would be a rule on its target.
            if !entry.path().is_symlink() && !view.rules.contains_key(&entry.path()) {
                self.allow(&entry.path(), right, view);
            }
        }
    }

    /// Returns a function that confines the process which calls it.
    pub fn prepare(&self) -> io::Result<impl FnMut() -> io::Result<()> + use<>> {
        let ruleset = self.ruleset().map_err(|error| {
            io::Error::other(format!("this kernel lacks Landlock 3 or forbids its use ({error})"))
        })?;
        let filter = sockets::filter(self.forbid_unix_sockets, self.ports.is_some())?;
        Ok(move || {
            drop_capabilities()?;
            // This also sets no_new_privs, so root does not get its capabilities back.
            ruleset.try_clone()?.restrict_self().map_err(io::Error::other)?;
            filter.as_deref().map_or(Ok(()), seccompiler::apply_filter).map_err(io::Error::other)
        })
    }

    fn ruleset(&self) -> Result<RulesetCreated, RulesetError> {
        let mut ruleset = Ruleset::default()
            .set_compatibility(CompatLevel::HardRequirement)
            .handle_access(AccessFs::from_all(OLDEST))?
            .set_compatibility(CompatLevel::BestEffort)
            .handle_access(AccessFs::from_all(NEWEST))?
            .scope(Scope::from_all(NEWEST))?;
        let tcp = AccessNet::BindTcp | AccessNet::ConnectTcp;
        if self.ports.is_some() {
            ruleset = ruleset.handle_access(tcp)?;
        }
        let mut ruleset = ruleset.create()?;
        for port in self.ports.iter().flatten() {
            ruleset = ruleset.add_rule(NetPort::new(*port, tcp))?;
        }
        for (path, right) in &self.paths {
            // What cannot be opened gets no rule, and stays closed.
            if let Ok(opened) = PathFd::new(path) {
                ruleset = ruleset.add_rule(PathBeneath::new(opened, right.flags()))?;
            }
        }
        Ok(ruleset)
    }
}

impl Right {
    fn flags(self) -> BitFlags<AccessFs> {
        use AccessFs::{MakeReg, ReadDir, ReadFile, RemoveFile, Truncate, WriteFile};
        match self {
            Self::List => ReadDir.into(),
            Self::Read => AccessFs::from_read(NEWEST),
            Self::Write => AccessFs::from_all(NEWEST),
            Self::Semaphores => MakeReg | ReadFile | WriteFile | Truncate | RemoveFile,
        }
    }
}

/// What a run can still do with the network when Landlock has closed all that it can.
pub fn network_gaps() -> &'static str {
    let strict = Ruleset::default().set_compatibility(CompatLevel::HardRequirement);
    match strict.handle_access(AccessNet::ConnectTcp) {
        Ok(_) => {
            "Landlock limits TCP by port and not by address, so a run can reach any host on the ports of its proxies, its services and `sandbox.allow`, and can be connected to"
        }
        Err(_) => "this kernel's Landlock cannot limit TCP, so a run can reach any host",
    }
}

fn guards_unix_sockets() -> bool {
    let strict = Ruleset::default().set_compatibility(CompatLevel::HardRequirement);
    strict.handle_access(AccessFs::ResolveUnix).is_ok()
}

/// With its capabilities, a child of root could read the bot's environment in spite of Landlock.
fn drop_capabilities() -> io::Result<()> {
    for capability in CapabilitySet::all().iter() {
        // Only the privileged may do this, and only they need to.
        let _ = remove_capability_from_bounding_set(capability);
    }
    let none = CapabilitySet::empty();
    Ok(set_capabilities(
        None,
        CapabilitySets { effective: none, permitted: none, inheritable: none },
    )?)
}
