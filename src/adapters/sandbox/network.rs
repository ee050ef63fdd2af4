//! The network that runs share: the machine's, one of their own, or a few of the machine's ports.

use std::{
    fs::File,
    io::{self, IoSlice, IoSliceMut},
    mem::MaybeUninit,
    net::{Ipv4Addr, SocketAddrV4},
    os::{
        fd::{AsFd, OwnedFd},
        unix::net::UnixStream,
    },
    path::Path,
    process::Stdio,
    sync::{Arc, Mutex},
};

use rustix::{
    net::{
        self, AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags,
        SendAncillaryBuffer, SendAncillaryMessage, SendFlags, SocketFlags, SocketType,
    },
    thread::{LinkNameSpaceType, move_into_link_name_space},
};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    net::TcpListener,
    process::Command,
};

#[derive(Clone, Default)]
pub enum Network {
    #[default]
    Open,
    /// A loopback of its own, and nothing else.
    Private(Arc<Namespaces>),
    /// The machine's network, in which Landlock allows only TCP on these ports.
    Ports(Arc<Mutex<Vec<u16>>>),
}

/// A network namespace, and the user namespace that owns it. They last while these are open.
pub struct Namespaces {
    user: OwnedFd,
    net: OwnedFd,
}

impl Network {
    /// Has bubblewrap make the namespaces, since AppArmor may let no other program do so.
    pub(super) async fn private(bwrap: &Path) -> io::Result<Self> {
        let mut holder = Command::new(bwrap)
            .args(["--unshare-user", "--unshare-net", "--die-with-parent", "--ro-bind", "/", "/"])
            .args(["/bin/sh", "-c", "echo $$; read _"])
            .env_clear()
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        let mut pid = String::new();
        BufReader::new(holder.stdout.take().expect("it is piped")).read_line(&mut pid).await?;
        let open = |name| File::open(format!("/proc/{}/ns/{name}", pid.trim())).map(OwnedFd::from);
        let namespaces = open("user").and_then(|user| Ok(Namespaces { user, net: open("net")? }));
        let said = holder.wait_with_output().await?.stderr;
        let explain = |error| match String::from_utf8_lossy(&said).trim() {
            "" => io::Error::other(format!("cannot make a private network: {error}")),
            said => io::Error::other(said.to_owned()),
        };
        Ok(Self::Private(namespaces.map_err(explain)?.into()))
    }

    pub fn is_private(&self) -> bool {
        matches!(self, Self::Private(_))
    }

    /// Lets runs use this TCP port, where they are limited to some.
    pub fn open_port(&self, port: u16) {
        if let Self::Ports(ports) = self {
            ports.lock().unwrap().push(port);
        }
    }

    /// Listens where the runs find it, on a free port of their `127.0.0.1`.
    pub async fn listen(&self) -> io::Result<TcpListener> {
        self.listen_at(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0)).await
    }

    /// Listens at any address of the runs' loopback.
    pub async fn listen_at(&self, address: SocketAddrV4) -> io::Result<TcpListener> {
        let listener = match self {
            Self::Private(namespaces) => listen_inside(namespaces.clone(), address).await?,
            Self::Open | Self::Ports(_) => TcpListener::bind(address).await?,
        };
        self.open_port(listener.local_addr()?.port());
        Ok(listener)
    }
}

impl Namespaces {
    /// Moves this process in. It must have one thread, as between `fork` and `exec`.
    pub(super) fn enter(&self) -> io::Result<()> {
        move_into_link_name_space(self.user.as_fd(), Some(LinkNameSpaceType::User))?;
        Ok(move_into_link_name_space(self.net.as_fd(), Some(LinkNameSpaceType::Network))?)
    }
}

/// A socket stays in the network that it was made in. So a child makes one there and hands it over.
async fn listen_inside(
    namespaces: Arc<Namespaces>,
    address: SocketAddrV4,
) -> io::Result<TcpListener> {
    const SPACE: usize = rustix::cmsg_space!(ScmRights(1));
    let (ours, theirs) = UnixStream::pair()?;
    let hand_over = move || {
        namespaces.enter()?;
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let socket = net::socket_with(AddressFamily::INET, SocketType::STREAM, flags, None)?;
        net::bind(&socket, &address)?;
        net::listen(&socket, 1024)?;
        let (sockets, mut space) = ([socket.as_fd()], [MaybeUninit::uninit(); SPACE]);
        let mut message = SendAncillaryBuffer::new(&mut space);
        message.push(SendAncillaryMessage::ScmRights(&sockets));
        net::sendmsg(&theirs, &[IoSlice::new(&[0])], &mut message, SendFlags::empty())?;
        Ok(())
    };
    let mut child = Command::new("/bin/sh");
    // SAFETY: the function only makes system calls, and allocates nothing.
    unsafe { child.args(["-c", ":"]).env_clear().pre_exec(hand_over) }.status().await?;

    let mut space = [MaybeUninit::uninit(); SPACE];
    let (mut message, flags) =
        (RecvAncillaryBuffer::new(&mut space), RecvFlags::CMSG_CLOEXEC | RecvFlags::DONTWAIT);
    net::recvmsg(&ours, &mut [IoSliceMut::new(&mut [0])], &mut message, flags)?;
    let socket = message.drain().find_map(|part| match part {
        RecvAncillaryMessage::ScmRights(mut sockets) => sockets.next(),
        _ => None,
    });
    TcpListener::from_std(socket.ok_or(io::Error::other("no socket was handed over"))?.into())
}
