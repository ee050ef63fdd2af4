//! Downloads programs: from conda-forge with `micromamba`, and from the npm registry with `npm`.

mod conda;
mod npm;

use std::{
    collections::BTreeMap,
    ffi::OsString,
    io,
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, Stdio},
    sync::LazyLock,
    time::Duration,
};

use regex::Regex;

pub use self::{
    conda::{Conda, Extent},
    npm::Npm,
};
use crate::support::{death_pipe::DeathPipe, patterns::regex, templates::duration, text};

/// The bot's own environment, of which an installer gets only a part.
pub type Variables = BTreeMap<String, OsString>;

const LIST_TIMEOUT: Duration = Duration::from_mins(5);
const INSTALL_TIMEOUT: Duration = Duration::from_mins(15);

/// What a download needs to get through, in either letter case.
const PASSED_ON: &[&str] = &[
    "ALL_PROXY",
    "CURL_CA_BUNDLE",
    "HTTPS_PROXY",
    "HTTP_PROXY",
    "NODE_EXTRA_CA_CERTS",
    "NO_PROXY",
    "PATH",
    "REQUESTS_CA_BUNDLE",
    "SSL_CERT_DIR",
    "SSL_CERT_FILE",
];

/// The messages hold no login, so they can be shown in a comment.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0} is not installed on the bot's machine")]
    NoProgram(&'static str),
    #[error("{0} did not finish within {limit}", limit = duration(*.1))]
    TimedOut(&'static str, Duration),
    #[error("{0} failed: {1}")]
    Failed(&'static str, String),
}

/// A command with none of the bot's secrets. `is_setting` picks further variables to pass on.
fn clean_command(
    program: &Path,
    home: &Path,
    variables: &Variables,
    is_setting: impl Fn(&str) -> bool,
) -> Command {
    let is_passed = |name: &str| PASSED_ON.contains(&name) || is_setting(name);
    let mut command = Command::new(program);
    command.env_clear().envs(variables.iter().filter(|(name, _)| is_passed(&name.to_uppercase())));
    command.env("HOME", home).env("LANG", "C.UTF-8").current_dir("/");
    command
}

/// Returns the standard output. The program ends with the future, and with the bot.
async fn output(
    name: &'static str,
    mut command: Command,
    timeout: Duration,
) -> Result<String, Error> {
    let failed = |error: io::Error| match error.kind() {
        io::ErrorKind::NotFound => Error::NoProgram(name),
        _ => Error::Failed(name, error.to_string()),
    };
    command.stdin(Stdio::null()).process_group(0);
    let _tether = DeathPipe::tie(&mut command).map_err(failed)?;
    let mut command = tokio::process::Command::from(command);
    let done = tokio::time::timeout(timeout, command.kill_on_drop(true).output()).await;
    let done = done.map_err(|_| Error::TimedOut(name, timeout))?.map_err(failed)?;
    let [out, err] = [&done.stdout, &done.stderr].map(|it| String::from_utf8_lossy(it));
    if done.status.success() {
        return Ok(out.into_owned());
    }
    let said = cause(&err).or_else(|| cause(&out));
    Err(Error::Failed(name, said.unwrap_or_else(|| done.status.to_string())))
}

/// The part of an installer's output that says what went wrong, on one line.
fn cause(output: &str) -> Option<String> {
    static LOGIN: LazyLock<Regex> = LazyLock::new(|| regex(r"(://)[^/\s]*@|(/t/)[^/\s]+"));

    let output = text::without_escapes(output);
    let first_error = ["critical", "error"].iter().find_map(|word| output.find(word));
    let words = Vec::from_iter(output[first_error.unwrap_or(0)..].split_whitespace()).join(" ");
    let words = LOGIN.replace_all(&words, "$1$2");
    (!words.is_empty()).then(|| text::clip(&words, 200).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_starts_at_the_error_and_holds_no_login() {
        let said =
            "warning retrying\ncritical no answer from\n  https://me:pw@mirror.example/t/key/a";
        assert_eq!(cause(said).unwrap(), "critical no answer from https://mirror.example/t//a");
    }

    #[tokio::test(start_paused = true)]
    async fn an_installer_that_hangs_is_given_up() {
        let mut command = Command::new("sleep");
        command.arg("1000");
        let error = output("micromamba", command, INSTALL_TIMEOUT).await.unwrap_err();
        assert_eq!(error.to_string(), "micromamba did not finish within 15m");
    }
}
