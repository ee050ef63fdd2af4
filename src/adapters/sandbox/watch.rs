//! The bot's side of a run: starts a supervisor, reads the output and asks for the stop.

use std::{
    io,
    os::fd::{AsFd, OwnedFd},
    pin::pin,
    process::Stdio,
    time::Duration,
};

use rustix::process::Pid;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    net::UnixStream,
    process::{Child, Command},
    time::{Instant, sleep},
};
use tokio_util::sync::CancellationToken;

use super::{
    Ending, Network, RunFolders, Stream,
    group::Member,
    output::Output,
    supervisor::{self, Launch, Report},
};

/// A supervisor that takes longer to end a run is stuck, and must not hold a worker for ever.
const STOP_TIMEOUT: Duration = supervisor::GRACE.saturating_mul(10);

/// How long to read on after the supervisor has failed. A process that escaped by killing it could
/// keep the output open.
const LAST_OUTPUT: Duration = Duration::from_secs(2);

/// The processes that a run has left. Dropping this kills them.
pub struct Background {
    supervisor: Child,
    socket: UnixStream,
    _member: Option<Member>,
}

impl Background {
    pub fn is_alive(&mut self) -> bool {
        matches!(self.supervisor.try_wait(), Ok(None))
    }

    /// Kills the processes, and returns once they are gone.
    pub async fn end(mut self) -> io::Result<()> {
        drop(self.socket);
        let ended = tokio::time::timeout(STOP_TIMEOUT, self.supervisor.wait()).await;
        ended.map_err(|_| io::Error::other("the run's processes do not end"))?.map(drop)
    }
}

pub async fn run(
    (launch, folders): (&Launch, &RunFolders),
    stdin: &[u8],
    timeout: Duration,
    stop: &CancellationToken,
    on_line: impl FnMut(Stream, &str) + Send,
) -> io::Result<(Ending, Option<Background>)> {
    let (mut child, mut socket) = start_supervisor(&folders.network)?;
    // The supervisor starts nothing before it has read the launch.
    let supervisor = child.id().and_then(|id| Pid::from_raw(id as i32));
    let member =
        folders.group.as_ref().zip(supervisor).map(|(group, id)| group.admit(id)).transpose()?;
    for message in [&serde_json::to_vec(launch)?, stdin] {
        socket.write_all(&message.len().to_ne_bytes()).await?;
        socket.write_all(message).await?;
    }
    let mut stdout = child.stdout.take().expect("standard output is piped");
    let mut stderr = child.stderr.take().expect("standard error is piped");
    let (mut from_stdout, mut from_stderr) = (vec![0; 1 << 16], vec![0; 1 << 16]);
    let mut output = Output::new(on_line);
    let (mut running, mut stdout_open, mut stderr_open) = (true, true, true);
    let (mut report, mut socket_open, mut cut_short) = (Vec::new(), true, None);
    let mut alarm = pin!(sleep(timeout));

    while running || stdout_open || stderr_open || socket_open {
        let mut reason = None;
        tokio::select! {
            count = stdout.read(&mut from_stdout), if stdout_open => match count? {
                0 => stdout_open = false,
                count => output.take(Stream::Stdout, &from_stdout[..count]),
            },
            count = stderr.read(&mut from_stderr), if stderr_open => match count? {
                0 => stderr_open = false,
                count => output.take(Stream::Stderr, &from_stderr[..count]),
            },
            count = socket.read_buf(&mut report), if socket_open => {
                socket_open = count.is_ok_and(|count| count > 0);
                if !socket_open && matches!(serde_json::from_slice(&report), Ok(Report::LeftBackground)) {
                    output.take(Stream::Stdout, &read_and_let_go(stdout).await?);
                    output.take(Stream::Stderr, &read_and_let_go(stderr).await?);
                    break;
                }
            }
            status = child.wait(), if running => {
                running = false;
                let wait = if status?.success() { STOP_TIMEOUT } else { LAST_OUTPUT };
                alarm.as_mut().reset(Instant::now() + wait);
            }
            () = stop.cancelled(), if running && cut_short.is_none() => {
                reason = Some(Ending::Stopped);
            }
            () = &mut alarm => match (running, cut_short) {
                (true, None) => reason = Some(Ending::TimedOut),
                (true, Some(_)) => return Err(io::Error::other("the run's processes do not end")),
                (false, _) => break,
            },
        }
        reason = reason.or(output.is_too_much().then_some(Ending::TooMuchOutput));
        if cut_short.is_none() && reason.is_some() {
            cut_short = reason;
            alarm.as_mut().reset(Instant::now() + STOP_TIMEOUT);
            // The supervisor may have finished meanwhile.
            let _ = socket.write_all(&[0]).await;
        }
    }
    output.flush(Stream::Stdout);
    output.flush(Stream::Stderr);
    let ending = cut_short.map_or_else(|| ending_of(&report), Ok)?;
    let mut background = Background { supervisor: child, socket, _member: member };
    if ending == Ending::Exited(0) && background.is_alive() {
        return Ok((ending, Some(background)));
    }
    background.end().await.map(|()| (ending, None))
}

/// Returns what the pipe holds now. What comes later is discarded, so that no writer blocks or dies.
async fn read_and_let_go(
    mut pipe: impl AsyncRead + AsFd + Unpin + Send + 'static,
) -> io::Result<Vec<u8>> {
    let mut held = vec![0; rustix::io::ioctl_fionread(&pipe)? as usize];
    pipe.read_exact(&mut held).await?;
    tokio::spawn(async move { tokio::io::copy(&mut pipe, &mut tokio::io::sink()).await });
    Ok(held)
}

fn start_supervisor(network: &Network) -> io::Result<(Child, UnixStream)> {
    let (ours, theirs) = std::os::unix::net::UnixStream::pair()?;
    ours.set_nonblocking(true)?;
    // This path still leads to the running program after an upgrade has replaced its file.
    let mut command = Command::new("/proc/self/exe");
    if let Network::Private(namespaces) = network.clone() {
        // SAFETY: the function only makes system calls.
        unsafe { command.pre_exec(move || namespaces.enter()) };
    }
    let child = command
        .arg0(supervisor::NAME)
        .env_clear()
        .stdin(OwnedFd::from(theirs))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(|error| io::Error::other(format!("cannot start a supervisor: {error}")))?;
    Ok((child, UnixStream::from_std(ours)?))
}

fn ending_of(report: &[u8]) -> io::Result<Ending> {
    match serde_json::from_slice(report) {
        Ok(Report::LeftBackground) => Ok(Ending::Exited(0)),
        Ok(Report::Exited(code)) => Ok(Ending::Exited(code)),
        Ok(Report::Signalled(signal)) => Ok(Ending::Signalled(signal)),
        Ok(Report::NotStarted { missing: true, why }) => {
            Err(io::Error::new(io::ErrorKind::NotFound, why))
        }
        Ok(Report::NotStarted { why, .. }) => Err(io::Error::other(why)),
        Err(_) => Err(io::Error::other("the run's supervisor was killed")),
    }
}
