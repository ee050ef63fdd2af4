//! Chooses a repository's verify commands, and runs one.

use std::{collections::BTreeMap, io, path::Path, time::Duration};

use tokio_util::sync::CancellationToken;

use super::{
    detect::{self, Commands},
    preflight,
};
use crate::{
    adapters::{
        git::{self, Oid, Repository},
        sandbox::{Ending, Run, RunFolders, Sandbox},
    },
    model::report::{Check, CheckFailure, CheckName, CheckRun},
    services::repo_settings::Verify,
    support::{
        classify::{Severity, classify},
        text::{self, secrets::Secrets},
    },
};

pub struct Checks {
    /// The checks, in the order that they run.
    pub list: Vec<Check>,
    pub detected: bool,
}

impl Checks {
    /// Takes the checks from the settings. If those name none but a set-up, detects them from
    /// `files`.
    pub async fn choose(
        settings: &Verify,
        repository: &Repository,
        commit: &Oid,
        files: &[git::Entry],
    ) -> git::Result<Self> {
        let Verify { setup, build, test, lint, .. } = settings;
        let mut commands = Commands {
            setup: setup.clone(),
            build: build.clone(),
            test: test.clone(),
            lint: lint.clone(),
        };
        let detected = [build, test, lint].iter().all(|command| command.is_none());
        if detected {
            let paths: Vec<_> = files.iter().map(|file| file.path.clone()).collect();
            let mut manifests = BTreeMap::new();
            for path in paths.iter().filter(|path| detect::MANIFESTS.contains(&path.as_str())) {
                let content = repository.read(commit, path).await?.unwrap_or_default();
                let text = text::decode(&content)
                    .unwrap_or_else(|| String::from_utf8_lossy(&content).into());
                manifests.insert(path.clone(), text);
            }
            let found = detect::detect(&paths, &manifests);
            commands = Commands { setup: commands.setup.or(found.setup), ..found };
        }
        let Commands { setup, build, test, lint } = commands;
        let named = [
            (CheckName::Setup, setup),
            (CheckName::Build, build),
            (CheckName::Test, test),
            (CheckName::Lint, lint),
        ];
        let list = named.into_iter().filter_map(|(name, command)| {
            Some(Check { name, command: command?.trim().to_owned(), folder: String::new() })
                .filter(|check| !check.command.is_empty())
        });
        Ok(Self { list: list.collect(), detected })
    }
}

pub enum CheckOutcome {
    Passed(CheckRun),
    Failed(Box<CheckFailure>),
    Stopped,
}

pub struct Runner<'a> {
    pub sandbox: &'a Sandbox,
    pub secrets: &'a Secrets,
    pub timeout: Duration,
    pub stop: &'a CancellationToken,
}

impl Runner<'_> {
    /// Runs one check in the sandbox, and diagnoses a failure. Only exit status 0 passes.
    pub async fn run(
        &self,
        check: &Check,
        folders: &RunFolders,
        mut log: impl FnMut(&str) + Send,
    ) -> io::Result<CheckOutcome> {
        let command = in_shell(&check.command);
        let run = Run { command, env: Vec::new(), stdin: Vec::new(), timeout: self.timeout };
        let mut output = String::new();
        let checkout = format!("{}/", folders.checkout.display());
        let on_line = |_, line: &str| {
            log(line);
            output.extend([&line.replace(&checkout, ""), "\n"]);
        };
        let exit = self.sandbox.run(folders, run, self.stop, on_line).await?;
        let ending = match exit.ending {
            Ending::Exited(0) => {
                return Ok(CheckOutcome::Passed(CheckRun {
                    check: check.clone(),
                    took: exit.took,
                }));
            }
            Ending::Stopped => return Ok(CheckOutcome::Stopped),
            Ending::Exited(status) => format!("exited with status {status}"),
            Ending::Signalled(signal) => format!("was killed by signal {signal}"),
            Ending::TimedOut => {
                format!("timed out after {}", humantime::format_duration(self.timeout))
            }
            Ending::TooMuchOutput => "printed without end".into(),
        };

        let cut_short = matches!(exit.ending, Ending::TimedOut | Ending::TooMuchOutput);
        let secrets = self.secrets.clone();
        let diagnosis =
            tokio::task::spawn_blocking(move || classify(&secrets.redact(&output))).await?;
        let mut failure = CheckFailure {
            check: check.clone(),
            class: diagnosis.class.into(),
            hard: diagnosis.severity == Severity::Hard,
            hint: preflight::mask(&diagnosis.hint),
            finding: preflight::mask(&diagnosis.finding),
            excerpt: preflight::mask(&diagnosis.excerpt),
            errors: diagnosis.errors,
            tests: None,
            cut_short,
            ending,
        };
        // A log that was cut short ends at a chance point, so its errors cannot be compared.
        if cut_short {
            failure.hint =
                format!("The command {}. Look for a hang or an endless loop.", failure.ending);
            (failure.hard, failure.errors) = (false, [failure.ending.clone()].into());
        }
        Ok(CheckOutcome::Failed(failure.into()))
    }
}

/// Wraps `command` in a shell that does not pass over a failure on an early line or before a pipe.
fn in_shell(command: &str) -> Vec<String> {
    // `-e` alone lets `a && b` and `! a` fail unless they come last. So each complete command
    // goes through `eval`, whose own status it does heed.
    const LINE_BY_LINE: &str = r#"
        mapfile samovar_lines <<<"$1"; shift
        for samovar_line in "${samovar_lines[@]}"; do
            samovar_part+=$samovar_line
            [[ $samovar_line != *\\$'\n' && -z $("$BASH" -nc "$samovar_part" 2>&1) ]] || continue
            eval "$samovar_part"; samovar_part=
        done
        eval "$samovar_part""#;

    // Both outputs go into one stream, because what a line means depends on what came before it.
    let joined = |script: &str| format!("exec 2>&1; {script}");
    // A script that reads exit statuses runs whole: the loop would change what it reads.
    let minds_its_own_status =
        ["set +", "$?", "${?", "PIPESTATUS"].iter().any(|sign| command.contains(sign));
    let bash = ["/bin/bash", "-eo", "pipefail", "-c"].map(String::from);
    if !Path::new("/bin/bash").exists() {
        vec!["/bin/sh".into(), "-ec".into(), joined(command)]
    } else if command.contains('\n') && !minds_its_own_status {
        [&bash[..], &[joined(LINE_BY_LINE), "bash".into(), text::unix_lines(command)]].concat()
    } else {
        [&bash[..], &[joined(command)]].concat()
    }
}
