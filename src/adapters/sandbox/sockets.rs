//! Closes the kinds of socket that Landlock cannot guard.
//!
//! Of the network it guards only TCP, and before version 9 not a Unix socket's path. Builds use Unix sockets of their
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

/// The bits of a socket's type that are no flags.
const KIND_BITS: u64 = 0xf;

/// Whether any such socket can be reached. It goes by permissions, and connects to nothing.
pub fn any_leads_out(host: &Host) -> bool {
    let uid = geteuid().as_raw().to_string();
    let known = WAYS_OUT.iter().map(|path| path.replace("{uid}", &uid));
    let named = NAMED_BY.iter().filter_map(|name| host.variable(name)?.to_str());
    let named = named.map(|address| address.trim_start_matches("unix://").to_owned());
    known.chain(named).map(PathBuf::from).any(|path| fs::access(path, fs::Access::WRITE_OK).is_ok())
}

/// Refuses Unix sockets, or all of the network but TCP, or both. io_uring could make any socket, so
/// it is refused too. `socketpair` still works.
pub fn filter(no_unix: bool, only_tcp: bool) -> io::Result<Option<BpfProgram>> {
    use SeccompCmpOp::{Eq, MaskedEq, Ne};
    let is = |argument, comparison, value: i32| {
        SeccompCondition::new(argument, SeccompCmpArgLen::Dword, comparison, value as u64)
    };
    let build = || {
        let mut sockets = Vec::from_iter(no_unix.then(|| vec![is(0, Eq, libc::AF_UNIX)]));
        let mut refused = Vec::new();
        if only_tcp {
            let families = [libc::AF_UNIX, libc::AF_NETLINK, libc::AF_INET, libc::AF_INET6];
            sockets.push(families.map(|family| is(0, Ne, family)).into());
            for family in [libc::AF_INET, libc::AF_INET6] {
                for kind in [libc::SOCK_DGRAM, libc::SOCK_RAW, libc::SOCK_SEQPACKET] {
                    sockets.push(vec![is(0, Eq, family), is(1, MaskedEq(KIND_BITS), kind)]);
                }
                sockets.push(vec![is(0, Eq, family), is(2, Ne, 0), is(2, Ne, libc::IPPROTO_TCP)]);
            }
            // TCP Fast Open connects without `connect`, which is what Landlock guards.
            let fast = libc::MSG_FASTOPEN;
            for (call, flags) in
                [(libc::SYS_sendto, 3), (libc::SYS_sendmsg, 2), (libc::SYS_sendmmsg, 3)]
            {
                refused.push((
                    call,
                    vec![SeccompRule::new(vec![is(flags, MaskedEq(fast as u64), fast)?])?],
                ));
            }
        }
        let rule = |conditions: Vec<_>| {
            SeccompRule::new(conditions.into_iter().collect::<Result<_, _>>()?)
        };
        refused.push((libc::SYS_socket, sockets.into_iter().map(rule).collect::<Result<_, _>>()?));
        refused.push((libc::SYS_io_uring_setup, Vec::new()));
        let refused = (refused.into_iter())
            .flat_map(|(call, rules)| [(call | X32, rules.clone()), (call, rules)]);
        // Java asks for a UDP socket to list the interfaces, and gives up on any other error.
        let refusal = SeccompAction::Errno(if only_tcp {
            libc::EPROTONOSUPPORT
        } else {
            libc::EACCES
        } as u32);
        let architecture = std::env::consts::ARCH.try_into()?;
        SeccompFilter::new(refused.collect(), SeccompAction::Allow, refusal, architecture)?
            .try_into()
    };
    let filter = (no_unix || only_tcp).then(build).transpose();
    filter.map_err(|error: seccompiler::BackendError| io::Error::other(error))
}
