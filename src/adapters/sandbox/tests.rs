//! Real runs in every mode, on a decoy home and data folder.

use std::{
    fs,
    os::unix::fs::{PermissionsExt, symlink},
};

use futures::future::join_all;

use super::*;

/// Lets the test program be its own supervisor, as `main` lets the real one.
#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = {
    extern "C" fn supervise() {
        if let Some(code) = intercept() {
            std::process::exit(i32::from(code != std::process::ExitCode::SUCCESS));
        }
    }
    supervise
};

const CONFINING: &[Mode] = &[Mode::Bubblewrap, Mode::Landlock];
const ALL: &[Mode] = &[Mode::Bubblewrap, Mode::Landlock, Mode::Off];
const LONG: Duration = Duration::from_secs(120);

/// A machine with an operator's home, and a readable folder `etc` that holds the bot's files.
pub struct Machine {
    root: tempfile::TempDir,
    pub sandbox: Sandbox,
    pub folders: RunFolders,
}

impl Machine {
    /// Fails the test where the mode does not work.
    pub async fn start(mode: Mode) -> Self {
        let root = tempfile::Builder::new().prefix("sand box é").tempdir().unwrap();
        let folder = |name: &str| {
            fs::create_dir_all(root.path().join(name)).unwrap();
            root.path().join(name)
        };
        let folders = RunFolders {
            checkout: folder("etc/data/checkout"),
            writable: true,
            home: folder("etc/data/home"),
            temp: folder("etc/data/temp"),
            cache: folder("etc/data/cache"),
            read: vec![folder("etc/data/mirror")],
            ..RunFolders::default()
        };
        folder("operator/.cargo/bin");
        folder("operator/.local/bin");
        let home = folder("operator").display().to_string();
        let variables = [
            ("PATH", format!("{home}:/usr/bin:/bin")),
            ("DOCKER_HOST", format!("unix://{home}/docker.sock")),
            ("HOME", home),
            ("GITEA_TOKEN", "decoy-token".into()),
            ("PIP_INDEX_URL", "https://user:decoy-token@index.example".into()),
        ];
        let host = Host::survey(variables.map(|(name, value)| (name.into(), value.into())).into());
        let hidden = [folder("etc/data"), root.path().join("etc/samovar.toml")];
        let settings = Settings {
            mode,
            read: vec![folder("etc")],
            hidden: hidden.into(),
            ..Settings::default()
        };
        let sandbox = Sandbox::on(host, &settings).await;
        Self { sandbox: sandbox.unwrap_or_else(|error| panic!("{error}")), root, folders }
    }

    async fn each(modes: &[Mode]) -> Vec<Self> {
        join_all(modes.iter().map(|&mode| Self::start(mode))).await
    }

    /// Writes a file. One that starts with `#!` is made executable.
    pub fn write(&self, name: &str, text: &str) -> PathBuf {
        let path = self.root.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        let mode = if text.starts_with("#!") { 0o755 } else { 0o644 };
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
        path
    }

    fn shell(&self, script: &str) -> Run {
        let env = vec![("ROOT".into(), self.root.path().display().to_string())];
        Run {
            command: vec!["sh".into(), "-c".into(), script.into()],
            env,
            stdin: vec![],
            timeout: LONG,
        }
    }

    /// Stops the run when it prints `stop me`.
    async fn run(&self, run: Run) -> io::Result<(Ending, Vec<String>)> {
        let (stop, mut lines) = (CancellationToken::new(), Vec::new());
        let on_line = |_, line: &str| match line {
            "stop me" => stop.cancel(),
            line => lines.push(line.chars().take(500).collect()),
        };
        let exit = self.sandbox.run(&self.folders, run, &stop, on_line).await?;
        Ok((exit.ending, lines))
    }

    async fn sh(&self, script: &str) -> (Ending, Vec<String>) {
        self.run(self.shell(script)).await.unwrap()
    }

    async fn can(&self, script: &str) -> bool {
        self.sh(script).await.0 == Ending::Exited(0)
    }

    /// Whether a process of `LEAVE_CHILDREN` still holds its lock.
    fn has_survivors(&self) -> bool {
        fs::File::open(self.folders.temp.join("lock")).unwrap().try_lock().is_err()
    }
}

const LEAVE_CHILDREN: &str = r#"exec 9>"$TMPDIR/lock"; flock 9; trap '' INT TERM HUP
    sleep 300 & (setsid sleep 300 &); (setsid sh -c 'sleep 300 & sleep 300' >/dev/null 2>&1 &)"#;

#[tokio::test]
async fn input_output_and_endings_come_through() {
    for machine in Machine::each(ALL).await {
        let run = Run { stdin: b"one\r\n\n\xfftwo".into(), ..machine.shell("cat; exit 3") };
        let (ending, lines) = machine.run(run).await.unwrap();
        assert_eq!(ending, Ending::Exited(3));
        assert_eq!(lines, ["one", "", "\u{fffd}two"]);
        assert_eq!(machine.sh("kill -SEGV $$").await.0, Ending::Signalled(libc::SIGSEGV));

        let unread = Run { stdin: vec![b'x'; 8 << 20], ..machine.shell("true") };
        assert_eq!(machine.run(unread).await.unwrap().0, Ending::Exited(0));

        let missing = Run { command: vec!["no-such-agent".into()], ..machine.shell("") };
        let error = machine.run(missing).await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::NotFound);
        assert_eq!(error.to_string(), "`no-such-agent` is not installed, or not on the bot's PATH");
    }
}

#[tokio::test]
async fn the_environment_holds_nothing_of_the_bot() {
    for machine in Machine::each(ALL).await {
        let (_, env) = machine.sh("env").await;
        assert!(!env.concat().contains("decoy-token"), "{env:?}");
        assert!(env.contains(&format!("HOME={}", machine.folders.home.display())));
        assert!(env.contains(&format!("CARGO_HOME={}/cargo", machine.folders.cache.display())));
    }
    for machine in Machine::each(CONFINING).await {
        assert!(!machine.can(&format!("cat /proc/{}/environ", std::process::id())).await);
        assert!(machine.can("grep -q '^CapEff:.0*$' /proc/self/status").await);
    }
}

#[tokio::test]
async fn only_what_was_granted_is_readable() {
    let files = [
        ("etc/other.conf", true),
        ("etc/data/mirror/object", true),
        ("operator/.cargo/bin/tool", true),
        ("operator/.rustup/settings.toml", true),
        ("etc/samovar.toml", false),
        ("etc/data/admin-token", false),
        ("etc/data/other-checkout/file", false),
        ("operator/.cargo/credentials.toml", false),
        ("operator/.local/share/keyring", false),
        ("operator/notes", false),
    ];
    for machine in Machine::each(CONFINING).await {
        for (name, _) in files {
            machine.write(name, "decoy");
        }
        machine.write("operator/.local/lib/library", "");
        for (name, readable) in files {
            let read = machine.can(&format!(r#"grep decoy "$ROOT/{name}""#)).await;
            assert_eq!(read, readable, "{name} in {}", machine.sandbox.name());
        }
        symlink("samovar.toml", machine.root.path().join("etc/link")).unwrap();
        assert!(!machine.can(r#"grep decoy "$ROOT/etc/link""#).await);
    }
}

#[tokio::test]
async fn only_the_runs_folders_are_writable() {
    for mut machine in Machine::each(CONFINING).await {
        assert!(machine.can(r#"touch new "$HOME/a" "$TMPDIR/a" ../cache/a && mv new ~"#).await);
        for place in ["etc", "etc/data", "etc/data/mirror", "operator", "operator/.cargo/bin"] {
            assert!(!machine.can(&format!(r#"echo >"$ROOT/{place}/new""#)).await, "{place}");
        }
        machine.folders.writable = false;
        assert!(machine.can("ls").await);
        assert!(!machine.can("echo >new").await);
    }
}

#[tokio::test]
async fn a_program_linked_into_the_home_starts_without_opening_the_home() {
    for machine in Machine::each(CONFINING).await {
        let script = "#!/bin/sh\ncat \"$ROOT/operator/tools/node_modules/part\" \"$ROOT/operator/tools/key\"";
        let real = machine.write("operator/tools/node_modules/agent/cli", script);
        machine.write("operator/tools/node_modules/part", "started\n");
        machine.write("operator/tools/key", "decoy\n");
        let link = machine.root.path().join("agent");
        symlink(&real, &link).unwrap();
        let run =
            |path: &Path| Run { command: vec![path.display().to_string()], ..machine.shell("") };
        let (_, lines) = machine.run(run(&link)).await.unwrap();
        assert!(lines.contains(&"started".into()) && !lines.contains(&"decoy".into()), "{lines:?}");

        // A link that a run could have planted opens nothing.
        symlink(&real, machine.folders.checkout.join("planted")).unwrap();
        let result = machine.run(run(Path::new("./planted"))).await;
        assert!(!result.is_ok_and(|(_, lines)| lines.contains(&"started".into())));
    }
}

#[tokio::test]
async fn a_socket_that_leads_out_is_closed() {
    let connect = r#"perl -MIO::Socket::UNIX -e 'IO::Socket::UNIX->new($ARGV[0]) or exit 7' \
        "$ROOT/operator/docker.sock""#;
    for machine in Machine::each(ALL).await {
        let path = machine.root.path().join("operator/docker.sock");
        let _decoy = std::os::unix::net::UnixListener::bind(path).unwrap();
        let expected = if machine.sandbox.method == Method::Off { 0 } else { 7 };
        assert_eq!(machine.sh(connect).await.0, Ending::Exited(expected));
    }
}

#[tokio::test]
async fn no_process_outlives_its_run() {
    let endings = [
        ("exit 0", LONG, Ending::Exited(0)),
        ("echo stop me; wait", LONG, Ending::Stopped),
        ("wait", Duration::from_secs(2), Ending::TimedOut),
    ];
    let checks = endings.map(async |(last, timeout, expected)| {
        join_all(Machine::each(ALL).await.into_iter().map(async |machine| {
            let run = Run { timeout, ..machine.shell(&format!("{LEAVE_CHILDREN}; {last}")) };
            assert_eq!(machine.run(run).await.unwrap().0, expected);
            assert!(!machine.has_survivors(), "{last} in {}", machine.sandbox.name());
        }))
        .await
    });
    join_all(checks).await;
}

#[tokio::test]
async fn dropping_a_run_ends_it() {
    for machine in Machine::each(ALL).await {
        let (started, never) = (CancellationToken::new(), CancellationToken::new());
        let run = machine.shell(&format!("{LEAVE_CHILDREN}; echo started; wait"));
        let run = machine.sandbox.run(&machine.folders, run, &never, |_, _| {
            assert!(machine.has_survivors());
            started.cancel();
        });
        assert!(started.run_until_cancelled(run).await.is_none());
        let deadline = Instant::now() + LONG;
        while machine.has_survivors() {
            assert!(Instant::now() < deadline, "survivors in {}", machine.sandbox.name());
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

#[tokio::test]
async fn a_stopped_program_gets_the_last_word() {
    for machine in Machine::each(ALL).await {
        let script = "trap 'echo cost; exit' INT; echo stop me; while :; do sleep 0.1; done";
        assert_eq!(machine.sh(script).await, (Ending::Stopped, vec!["cost".into()]));
    }
}

#[tokio::test]
#[ignore = "a load test, which starts thousands of processes"]
async fn output_and_processes_are_limited() {
    let machine = Machine::start(Mode::Off).await;
    assert_eq!(machine.sh("yes >&2").await.0, Ending::TooMuchOutput);
    assert_eq!(machine.sh("cat /dev/zero").await.0, Ending::TooMuchOutput);
    let checks = Machine::each(ALL).await.into_iter().map(async |machine| {
        let (ending, lines) = machine.sh("for _ in $(seq 1100); do sleep 300 & done; wait").await;
        assert_eq!(ending, Ending::Signalled(libc::SIGKILL));
        assert_eq!(lines.last().unwrap(), "samovar: killed for running more than 1024 processes");
    });
    join_all(checks).await;
}
