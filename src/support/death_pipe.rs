//! Has the kernel end a process group when the bot dies, however it dies.

use std::{
    io::{self, PipeWriter},
    os::{fd::AsRawFd, unix::process::CommandExt},
    process::Command,
};

/// A constant of Linux that the `libc` crate leaves out for some targets.
const F_SETSIG: libc::c_int = 10;

/// A pipe that nobody writes to. When its writing end closes, the reader's owner gets SIGKILL.
pub struct DeathPipe {
    _writer: PipeWriter,
}

impl DeathPipe {
    /// Ties the program to this process. It must lead its own group, and inherits the reading end.
    pub fn tie(command: &mut Command) -> io::Result<Self> {
        let (reader, _writer) = io::pipe()?;
        // Done by the child, since the bot may die right after the spawn. Until its `exec` the
        // child holds the writing end too, so no death comes too early to be noticed.
        let own_the_pipe = move || {
            let group = -rustix::process::getpid().as_raw_pid();
            let settings = [
                (libc::F_SETFD, 0),
                (libc::F_SETOWN, group),
                (F_SETSIG, libc::SIGKILL),
                (libc::F_SETFL, libc::O_ASYNC),
            ];
            for (setting, value) in settings {
                // SAFETY: the descriptor is open, and each of these takes a plain number.
                unsafe { libc::fcntl(reader.as_raw_fd(), setting, value) };
            }
            Ok(())
        };
        // SAFETY: it makes only system calls, and takes no lock.
        unsafe { command.pre_exec(own_the_pipe) };
        Ok(Self { _writer })
    }
}

#[cfg(test)]
mod tests {
    use std::{
        io::{Read, Write},
        os::unix::{net::UnixStream, process::ExitStatusExt},
    };

    use super::*;

    #[test]
    fn a_death_in_the_middle_of_the_spawn_ends_the_program() {
        let (mut bot, mut child) = UnixStream::pair().unwrap();
        let mut command = Command::new("sleep");
        command.arg("20").process_group(0);
        let await_the_death = move || {
            child.write_all(&[0])?;
            child.read_exact(&mut [0])
        };
        // SAFETY: it makes only system calls.
        unsafe { command.pre_exec(await_the_death) };
        let death_pipe = DeathPipe::tie(&mut command).unwrap();
        let program = std::thread::spawn(move || command.status().unwrap());

        bot.read_exact(&mut [0]).unwrap();
        drop(death_pipe);
        bot.write_all(&[0]).unwrap();
        assert_eq!(program.join().unwrap().signal(), Some(libc::SIGKILL));
    }
}
