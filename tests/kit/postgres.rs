//! A real PostgreSQL of a test's own, on loopback, with a password and TLS.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

pub const PASSWORD: &str = "stand-in-database-password";
/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

pub struct Postgres {
    programs: PathBuf,
    port: u16,
    process: Option<Child>,
    dir: TempDir,
}

pub struct PgBouncer {
    pub url: String,
    process: Child,
}

/// A port for a server that cannot pick its own. It lies below those that the system hands out, so
/// no other server of the kit takes it meanwhile.
pub fn unused_port() -> u16 {
    let ports =
        std::iter::repeat_with(|| 10_000 + (uuid::Uuid::new_v4().as_u128() % 20_000) as u16);
    ports.take(100).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

impl Postgres {
    /// Starts the PostgreSQL in `POSTGRES_BIN`, or else Debian's or one on `PATH`.
    pub fn start() -> Self {
        let debian = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
        let path = std::env::var_os("PATH").unwrap_or_default();
        let mut usual = debian.map(|it| it.path().join("bin")).chain(std::env::split_paths(&path));
        let named = std::env::var_os("POSTGRES_BIN").map(PathBuf::from);
        let programs = named.or_else(|| usual.find(|it| it.join("initdb").exists()));
        Self::start_from(programs.expect("install PostgreSQL, or set POSTGRES_BIN"))
    }

    /// Starts the PostgreSQL whose programs are in this folder.
    pub fn start_from(programs: PathBuf) -> Self {
        let dir = tempfile::Builder::new().prefix("samovar-postgres-").tempdir().unwrap();
        let mut this = Self { programs, port: unused_port(), process: None, dir };
        this.write_certificates();
        this.write("password", PASSWORD);
        this.hand_over(this.dir.path());
        let mut initdb = this.command("initdb");
        initdb.args("-D data -U samovar -A scram-sha-256 --pwfile password -E UTF8 -N".split(' '));
        let made = initdb.output().unwrap();
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
        this.resume();
        this
    }

    pub fn url(&self) -> String {
        url_at(self.port)
    }

    pub fn ca_file(&self) -> PathBuf {
        self.dir.path().join("ca.pem")
    }

    /// What it printed, or the error.
    pub fn sql(&self, sql: &str) -> Result<String, String> {
        let done = self.command("psql").args(["-XqAt", &self.url(), "-c", sql]).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).trim().into();
        if done.status.success() { Ok(text(&done.stdout)) } else { Err(text(&done.stderr)) }
    }

    /// Stops the server as a crash does: no client is told, and the next start must recover.
    pub fn halt(&mut self) {
        if let Some(mut process) = self.process.take() {
            kill_process(Pid::from_child(&process), Signal::QUIT).unwrap();
            process.wait().unwrap();
        }
    }

    pub fn resume(&mut self) {
        let (mut server, log) = (self.command("postgres"), self.dir.path().join("log.txt"));
        server.args(["-D", "data", "-F", "-l", "-h", "127.0.0.1", "-k", "", "-B", "2048"]);
        server.args(["-c", "ssl_cert_file=../server.pem", "-c", "ssl_key_file=../server.key"]);
        server.arg(format!("-p{}", self.port)).stderr(fs::File::create(&log).unwrap());
        self.process = Some(server.spawn().unwrap());
        wait_for_line(&log, "ready to accept connections");
    }

    /// A PgBouncer before it, with the default settings but for `pool_mode`. The program is the one
    /// that `PGBOUNCER_BIN` names, or else Debian's or one on `PATH`.
    pub fn pooler(&self, mode: &str) -> PgBouncer {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let folders = std::env::split_paths(&path).chain(["/usr/sbin".into()]);
        let usual = || folders.map(|it| it.join("pgbouncer")).find(|it| it.exists());
        let program = std::env::var_os("PGBOUNCER_BIN").map(PathBuf::from).or_else(usual);
        let program = program.expect("install PgBouncer, or set PGBOUNCER_BIN");

        let (port, log) = (unused_port(), self.dir.path().join(format!("pooler-{mode}.txt")));
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={}\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = scram-sha-256\nauth_file = users.txt\npool_mode = {mode}\n",
            self.port
        );
        self.write("users.txt", &format!("\"samovar\" \"{PASSWORD}\"\n"));
        self.write("pooler.ini", &settings);
        let mut command = self.command(program);
        let process = command.arg("pooler.ini").stderr(fs::File::create(&log).unwrap()).spawn();
        let pooler = PgBouncer { url: url_at(port), process: process.unwrap() };
        wait_for_line(&log, "process up");
        pooler
    }

    fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(self.programs.join(program));
        command.env_clear().current_dir(&self.dir).stdin(Stdio::null());
        if geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    fn write_certificates(&self) {
        let mut ca = CertificateParams::default();
        ca.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        ca.distinguished_name.push(DnType::CommonName, "A test database's CA");
        let ca = CertifiedIssuer::self_signed(ca, KeyPair::generate().unwrap()).unwrap();
        let (key, names) = (KeyPair::generate().unwrap(), ["127.0.0.1".into()]);
        let certificate = CertificateParams::new(names).unwrap().signed_by(&key, &ca).unwrap();
        self.write("ca.pem", &ca.pem());
        self.write("server.pem", &certificate.pem());
        self.write("server.key", &key.serialize_pem());
    }

    fn write(&self, name: &str, content: &str) {
        let path = self.dir.path().join(name);
        fs::write(&path, content).unwrap();
        fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).unwrap();
        self.hand_over(&path);
    }

    fn hand_over(&self, path: &Path) {
        if geteuid().is_root() {
            chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
        }
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.halt();
    }
}

impl Drop for PgBouncer {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

fn url_at(port: u16) -> String {
    format!("postgres://samovar:{PASSWORD}@127.0.0.1:{port}/postgres")
}

fn wait_for_line(log: &Path, words: &str) {
    let (start, said) = (Instant::now(), || fs::read_to_string(log).unwrap());
    while !said().contains(words) {
        assert!(start.elapsed().as_secs() < 60, "the server did not start:\n{}", said());
        std::thread::sleep(Duration::from_millis(20));
    }
}
