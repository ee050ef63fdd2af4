//! Closes Unix sockets to a run where one of them would lead out of the sandbox.
//!
//! Landlock before version 9 does not guard a socket's path. Builds use Unix sockets of their
//! own, so they are forbidden only on machines that have a way out.

use std::{io, path::PathBuf};

use rustix::{fs, process::geteuid};
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};

use super::toolchains::Host;

/// Services that run any program for whoever may write to their socket.
const WAYS_OUT: &[&str] = &[
    "/run/containerd/containerd.sock",
    "/run/crio/crio.sock",
    "/run/docker.sock",
    "/run/podman/podman.sock",
    "/run/systemd/private",
    "/run/user/{uid}/bus",
    "/run/user/{uid}/docker.sock",
    "/run/user/{uid}/podman/podman.sock",
    "/run/user/{uid}/systemd/private",
    "/tmp/tmux-{uid}/default",
    "/var/lib/incus/unix.socket",
    "/var/run/docker.sock",
    "/var/snap/lxd/common/lxd/unix.socket",
];

/// Variables that name such a socket, or one that signs with the operator's keys.
const NAMED_BY: &[&str] = &["CONTAINER_HOST", "DOCKER_HOST", "SSH_AUTH_SOCK"];

/// On x86-64 each system call has a second number, with this bit set.
const X32: i64 = 0x4000_0000;

/// Whether any such socket can be reached. It goes by permissions, and connects to nothing.
pub fn any_leads_out(host: &Host) -> bool {
    let uid = geteuid().as_raw().to_string();
    let known = WAYS_OUT.iter().map(|path| path.replace("{uid}", &uid));
    let named = NAMED_BY.iter().filter_map(|name| host.variable(name)?.to_str());
    let named = named.map(|address| address.trim_start_matches("unix://").to_owned());
    known.chain(named).map(PathBuf::from).any(|path| fs::access(path, fs::Access::WRITE_OK).is_ok())
}

/// Refuses `socket(AF_UNIX)`, and io_uring, which could make one too. `socketpair` still works.
pub fn filter() -> io::Result<BpfProgram> {
    let build = || {
        let family = libc::AF_UNIX as u64;
        let unix = SeccompCondition::new(0, SeccompCmpArgLen::Dword, SeccompCmpOp::Eq, family)?;
        let refused = [
            (libc::SYS_socket, vec![SeccompRule::new(vec![unix])?]),
            (libc::SYS_io_uring_setup, Vec::new()),
        ];
        let refused = (refused.into_iter())
            .flat_map(|(call, rules)| [(call | X32, rules.clone()), (call, rules)]);
        let refusal = SeccompAction::Errno(libc::EACCES as u32);
        let architecture = std::env::consts::ARCH.try_into()?;
        SeccompFilter::new(refused.collect(), SeccompAction::Allow, refusal, architecture)?
            .try_into()
    };
    build().map_err(|error: seccompiler::BackendError| io::Error::other(error))
}
