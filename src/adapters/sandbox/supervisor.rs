//! The process between the bot and a run: starts the program, and ends all that it started.
//!
//! Its standard input is a socket to the bot, which sends the [`Launch`] and the program's input,
//! each after its length. One more byte asks for a stop. The socket's end means that the bot has
//! died or lost interest. The supervisor answers with one [`Report`].

use std::{
    ffi::OsString,
    io::{self, Read, Write},
    net::Shutdown,
    os::{
        fd::AsFd,
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command, ExitCode, Stdio},
    sync::mpsc::{self, Receiver, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{self, DumpableBehavior, Pid, Signal, WaitOptions, WaitStatus};
use serde::{Deserialize, Serialize};

use super::{landlock, processes};

/// The name under which the executable acts as a supervisor, and which `ps` shows.
pub const NAME: &str = "samovar-supervisor";

/// How long an interrupted program has to report and leave.
pub const GRACE: Duration = Duration::from_secs(3);

/// The supervisor counts processes itself, since the kernel's limit is per user and exempts root.
const MAX_PROCESSES: usize = 1024;
/// Runs yield the processor to the bot, so that it answers promptly however busy they are.
const NICENESS: i32 = 4;
const LOW_PRIORITY_NICENESS: i32 = 10;
const CHECK_EVERY: Duration = Duration::from_millis(25);
const COUNT_EVERY: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
pub struct Launch {
    pub command: Vec<OsString>,
    pub env: Vec<(OsString, OsString)>,
    pub folder: OsString,
    pub confinement: Confinement,
    /// Whether what a successful program leaves running may live until the bot lets go.
    pub keeps_background: bool,
    pub low_priority: bool,
    pub largest_file: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub enum Confinement {
    /// The command line already starts with bubblewrap.
    Bubblewrap,
    Landlock(landlock::Rules),
    None,
}

#[derive(Serialize, Deserialize)]
pub enum Report {
    Exited(i32),
    Signalled(i32),
    /// The program has succeeded and left processes, which the supervisor goes on watching.
    LeftBackground,
    NotStarted {
        missing: bool,
        why: String,
    },
}

enum Event {
    Ended(WaitStatus),
    AllGone,
    Stop,
    Abandoned,
}

/// Acts as a supervisor if this process was started as one. Call it before anything else.
pub fn intercept() -> Option<ExitCode> {
    (std::env::args_os().next()? == NAME)
        .then(|| if serve().is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn serve() -> io::Result<()> {
    let mut bot = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    let launch: Launch = serde_json::from_slice(&receive(&mut bot)?)?;
    let input = receive(&mut bot)?;
    let report = match start(&launch) {
        Ok(child) => {
            let _sweep = Sweep;
            let events = listen(child, input, bot.try_clone()?)?;
            let report = events.supervise(&launch);
            if let Report::LeftBackground = report {
                bot.write_all(&serde_json::to_vec(&report)?)?;
                bot.shutdown(Shutdown::Write)?;
                events.supervise(&launch);
                return Ok(());
            }
            report
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => Report::NotStarted {
            missing: true,
            why: format!(
                "the interpreter that `{}` names is missing, or its first line ends in CRLF",
                launch.command[0].display()
            ),
        },
        Err(error) => Report::NotStarted {
            missing: false,
            why: format!("cannot start `{}`: {error}", launch.command[0].display()),
        },
    };
    bot.write_all(&serde_json::to_vec(&report)?)
}

fn receive(bot: &mut UnixStream) -> io::Result<Vec<u8>> {
    let mut length = [0; size_of::<usize>()];
    bot.read_exact(&mut length)?;
    let mut message = vec![0; usize::from_ne_bytes(length)];
    bot.read_exact(&mut message)?;
    Ok(message)
}

fn start(launch: &Launch) -> io::Result<Child> {
    // In its own session, the supervisor survives whatever kills the bot's process group.
    process::setsid()?;
    process::set_child_subreaper(Some(process::getpid()))?;
    // Should memory run out all the same, the kernel is to kill a run, and not the bot.
    let _ = std::fs::write("/proc/self/oom_score_adj", "800");
    process::set_dumpable_behavior(DumpableBehavior::NotDumpable)?;
    withstand_signals();
    close_inherited_files_on_exec();

    let mut command = Command::new(&launch.command[0]);
    command.args(&launch.command[1..]).current_dir(&launch.folder).stdin(Stdio::piped());
    command.env_clear().envs(launch.env.iter().cloned());
    let mut confine = match &launch.confinement {
        Confinement::Landlock(rules) => Some(rules.prepare()?),
        Confinement::Bubblewrap | Confinement::None => None,
    };
    let niceness = if launch.low_priority { LOW_PRIORITY_NICENESS } else { NICENESS };
    let largest_file = launch.largest_file;
    let in_child = move || {
        process::setsid()?;
        // A service manager may forbid this, and the run is sound without it.
        let _ = process::nice(niceness);
        let no_core = process::Rlimit { current: Some(0), maximum: Some(0) };
        process::setrlimit(process::Resource::Core, no_core)?;
        if largest_file.is_some() {
            // A lower limit that the bot has itself is good enough.
            let _ = process::setrlimit(
                process::Resource::Fsize,
                process::Rlimit { current: largest_file, maximum: largest_file },
            );
        }
        confine.as_mut().map_or(Ok(()), |confine| confine())?;
        Ok(process::set_parent_process_death_signal(Some(Signal::KILL))?)
    };
    // SAFETY: this process has one thread so far, so the forked child finds no lock held.
    unsafe { command.pre_exec(in_child) }.spawn()
}

/// Ignores signals with an empty handler, which unlike `SIG_IGN` the program does not inherit.
fn withstand_signals() {
    extern "C" fn carry_on(_: libc::c_int) {}
    for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGPIPE, libc::SIGQUIT, libc::SIGTERM] {
        // SAFETY: the handler does nothing.
        unsafe { libc::signal(signal, carry_on as *const () as libc::sighandler_t) };
    }
}

/// Whatever started the bot may have left files open, and no sandbox guards an open file.
fn close_inherited_files_on_exec() {
    // SAFETY: it only sets a flag. Kernels before 5.11 refuse the call, which changes nothing.
    unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, libc::CLOSE_RANGE_CLOEXEC) };
}

/// What happens to the program, its descendants and the bot.
struct Events {
    program: Pid,
    receiver: Receiver<Event>,
}

impl Events {
    /// Waits for the program to end. Called again, it waits for what the program has left.
    fn supervise(&self, launch: &Launch) -> Report {
        let wrapped = matches!(launch.confinement, Confinement::Bubblewrap);
        let mut thread_count = ThreadCount { counted: Instant::now(), threads: 0 };
        let mut deadline = None;
        while deadline.is_none_or(|deadline| Instant::now() < deadline) {
            match self.receiver.recv_timeout(CHECK_EVERY) {
                // bubblewrap's own first process stays for as long as any other does.
                Ok(Event::Ended(status))
                    if launch.keeps_background
                        && deadline.is_none()
                        && status.exit_status() == Some(0)
                        && processes::descendants().len() > usize::from(wrapped) =>
                {
                    return Report::LeftBackground;
                }
                Ok(Event::Ended(status)) => return report(status, wrapped),
                Ok(Event::Stop) => {
                    interrupt(self.program, wrapped);
                    deadline = Some(Instant::now() + GRACE);
                }
                Ok(Event::AllGone | Event::Abandoned) | Err(RecvTimeoutError::Disconnected) => {
                    break;
                }
                Err(RecvTimeoutError::Timeout) if thread_count.is_over_the_limit() => {
                    processes::kill_descendants();
                    eprintln!("\nsamovar: killed for running more than {MAX_PROCESSES} processes");
                    break;
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
        Report::Signalled(libc::SIGKILL)
    }
}

fn listen(mut child: Child, input: Vec<u8>, mut bot: UnixStream) -> io::Result<Events> {
    let program = Pid::from_child(&child);
    let mut stdin = child.stdin.take().expect("standard input is piped");
    // A program need not read its input, so a failed write is no fault.
    thread::Builder::new().spawn(move || stdin.write_all(&input))?;
    let (ended, receiver) = mpsc::channel();
    let asked = ended.clone();
    thread::Builder::new().spawn(move || {
        while bot.read_exact(&mut [0]).is_ok() {
            asked.send(Event::Stop)?;
        }
        asked.send(Event::Abandoned)
    })?;
    // Orphans are reaped too, or they would count as processes and seem alive to their tests.
    thread::Builder::new().spawn(move || {
        while let Ok(Some((id, status))) =
            rustix::io::retry_on_intr(|| process::wait(WaitOptions::empty()))
        {
            if id == program {
                let _ = ended.send(Event::Ended(status));
            }
        }
        ended.send(Event::AllGone)
    })?;
    Ok(Events { program, receiver })
}

fn report(status: WaitStatus, wrapped: bool) -> Report {
    match status.exit_status() {
        // bubblewrap reports a signal as a shell does: 128 plus its number.
        Some(code @ 129..=192) if wrapped => Report::Signalled(code - 128),
        Some(code) => Report::Exited(code),
        None => Report::Signalled(status.terminating_signal().unwrap_or(libc::SIGKILL)),
    }
}

/// Does what Ctrl-C would. bubblewrap is skipped: it would kill the program before that can report.
fn interrupt(program: Pid, wrapped: bool) {
    let inner = || processes::descendants().into_iter().find(|it| it.parent == program);
    let group = wrapped.then(inner).flatten().map_or(program, |inner| inner.group);
    let _ = process::kill_process_group(group, Signal::INT);
}

struct ThreadCount {
    counted: Instant,
    threads: usize,
}

impl ThreadCount {
    /// Counts the run's processes now and then, and at once when the machine's threads multiply.
    fn is_over_the_limit(&mut self) -> bool {
        let threads = processes::on_the_machine().unwrap_or(0);
        if threads < self.threads + MAX_PROCESSES / 16 && self.counted.elapsed() < COUNT_EVERY {
            return false;
        }
        *self = Self { counted: Instant::now(), threads };
        processes::descendants().len() > MAX_PROCESSES
    }
}

/// When dropped, kills until no child is left, however the supervision ended.
struct Sweep;

impl Drop for Sweep {
    fn drop(&mut self) {
        loop {
            match process::wait(WaitOptions::NOHANG) {
                Err(rustix::io::Errno::CHILD) => return,
                Ok(Some(_)) => {}
                Ok(None) | Err(_) => {
                    processes::kill_descendants();
                    thread::sleep(Duration::from_millis(2));
                }
            }
        }
    }
}
