//! Starts a repository's services, and waits until each is ready.

use std::{
    collections::VecDeque,
    fs, io,
    net::TcpListener,
    path::Path,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::tools::Need;
use crate::{
    adapters::sandbox::{Background, Ending, Exit, Run, RunFolders, Sandbox, in_shell},
    services::repo_settings::{Service, ServiceKind},
};

const LOG_LINES: usize = 60;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const FOR_EVER: Duration = Duration::from_hours(24 * 365);

/// How the bot runs a kind of service. Its commands get the variables, and `SERVICE_PORT`.
struct Recipe {
    tool: &'static str,
    run: &'static str,
    ready: &'static str,
    /// `{port}` and `{password}` stand for those of one start.
    variables: &'static [(&'static str, &'static str)],
}

const POSTGRESQL: Recipe = Recipe {
    tool: "postgresql",
    run: r#"printf %s "$PGPASSWORD" >password
        initdb -D data -U "$PGUSER" --pwfile=password -A scram-sha-256 -E UTF8 --no-sync >/dev/null
        echo "create database $PGDATABASE" | postgres --single -F -D data postgres >/dev/null
        exec postgres -F -D data -h 127.0.0.1 -p "$SERVICE_PORT" -k '' -c shared_memory_type=mmap -c dynamic_shared_memory_type=mmap"#,
    ready: "psql -Xqc 'select 1'",
    variables: &[
        ("DATABASE_URL", "postgresql://postgres:{password}@127.0.0.1:{port}/test"),
        ("PGHOST", "127.0.0.1"),
        ("PGPORT", "{port}"),
        ("PGUSER", "postgres"),
        ("PGPASSWORD", "{password}"),
        ("PGDATABASE", "test"),
    ],
};

const REDIS: Recipe = Recipe {
    tool: "redis-server",
    run: r#"exec redis-server --bind 127.0.0.1 --port "$SERVICE_PORT" --save ''"#,
    ready: r#"redis-cli -p "$SERVICE_PORT" ping | grep PONG"#,
    variables: &[("REDIS_URL", "redis://127.0.0.1:{port}")],
};

fn recipe(service: &Service) -> Option<&'static Recipe> {
    service.kind.map(|kind| match kind {
        ServiceKind::Postgresql => &POSTGRESQL,
        ServiceKind::Redis => &REDIS,
    })
}

pub fn need(service: &Service) -> Option<Need> {
    recipe(service).map(|recipe| Need::any(recipe.tool))
}

pub fn variable_names(service: &Service) -> impl Iterator<Item = &'static str> {
    recipe(service).into_iter().flat_map(|it| it.variables).map(|(name, _)| *name)
}

/// A service that did not come up, or has died.
#[derive(Clone)]
pub struct NotReady {
    pub name: String,
    /// Its `run`, or the name of its kind.
    pub command: String,
    /// What became of it, such as "exited with status 1".
    pub ending: String,
    pub log: String,
    pub has_exited: bool,
    /// Whether it is the repository's own program.
    pub is_own: bool,
}

type Running = JoinHandle<io::Result<(Exit, Option<Background>)>>;

/// One service of a session. Dropping it kills it.
pub struct Server {
    name: String,
    service: Service,
    port: u16,
    /// What the session's runs need to reach it.
    pub variables: Vec<(String, String)>,
    log: Arc<Mutex<VecDeque<String>>>,
    running: Option<Running>,
    /// What a `run` that returns at once has left running.
    background: Option<Background>,
    stop: CancellationToken,
}

impl Server {
    /// Picks the address of the service, and starts nothing yet.
    pub fn plan(name: &str, service: &Service) -> io::Result<Self> {
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let password = uuid::Uuid::new_v4().simple().to_string();
        let fill = |(name, value): &(&str, &str)| {
            let value = value.replace("{port}", &port.to_string()).replace("{password}", &password);
            (name.to_string(), value)
        };
        let variables = recipe(service).iter().flat_map(|it| it.variables).map(fill).collect();
        let (log, running, background, stop) = Default::default();
        let (name, service) = (name.into(), service.clone());
        Ok(Self { name, service, port, variables, log, running, background, stop })
    }

    /// Whether it is the repository's own program, which runs in the checkout.
    pub fn is_own(&self) -> bool {
        self.service.kind.is_none()
    }

    /// The ports that it listens on, as far as its commands show them.
    pub fn ports(&self) -> Vec<u16> {
        let commands = [&self.service.run, &self.service.ready].into_iter().flatten();
        let words = commands.flat_map(|it| it.split(|c: char| !c.is_alphanumeric() && c != '.'));
        let named = words.filter_map(|it| it.parse().ok()).filter(|port| *port >= 1024);
        named.chain((!self.is_own()).then_some(self.port)).collect()
    }

    pub fn is_started(&self) -> bool {
        self.running.is_some() || self.background.is_some()
    }

    /// Starts the service and waits for it. One of a known kind keeps its files under `scratch`.
    pub async fn start(
        &mut self,
        sandbox: &Arc<Sandbox>,
        mut folders: RunFolders,
        scratch: &Path,
        stop: &CancellationToken,
    ) -> io::Result<Result<(), NotReady>> {
        let (run, ready) = match recipe(&self.service) {
            Some(recipe) => {
                let own = scratch.join(&self.name);
                fs::create_dir_all(&own)?;
                let port = ("SERVICE_PORT".into(), self.port.to_string());
                let variables = self.variables.iter().cloned().chain([port]).collect();
                let RunFolders { checkout, home, temp, cache, .. } = RunFolders::all_in(&own);
                folders = RunFolders {
                    checkout,
                    home,
                    temp,
                    cache,
                    cache_alias: None,
                    variables,
                    ..folders
                };
                (recipe.run.to_owned(), recipe.ready.to_owned())
            }
            None => {
                let Service { run, ready, .. } = self.service.clone();
                (run.unwrap_or_default(), ready.unwrap_or_default())
            }
        };
        self.log.lock().unwrap().clear();
        self.running = Some(tokio::spawn({
            let (sandbox, folders) = (sandbox.clone(), folders.clone());
            let (log, stop) = (self.log.clone(), self.stop.clone());
            async move {
                let keep = |_, line: &str| keep_line(&mut log.lock().unwrap(), line);
                sandbox.run_keeping_background(&folders, shell(&run, FOR_EVER), &stop, keep).await
            }
        }));

        let (deadline, mut pause) = (Instant::now() + self.service.timeout(), FIRST_PAUSE);
        loop {
            tokio::time::sleep(pause).await;
            let (time_left, mut said) =
                (deadline.saturating_duration_since(Instant::now()), VecDeque::new());
            let ask = shell(&ready, time_left.max(LONGEST_PAUSE));
            let asked =
                sandbox.run(&folders, ask, stop, |_, line| keep_line(&mut said, line)).await?;
            match (self.death().await?, asked.ending) {
                (_, Ending::Stopped) => return Err(io::ErrorKind::Interrupted.into()),
                (Some(death), _) => return Ok(Err(death)),
                (None, Ending::Exited(0)) => return Ok(Ok(())),
                (None, _) if Instant::now() >= deadline => {
                    let waited = humantime::format_duration(self.service.timeout());
                    let mut failure = self.failure(format!("was not ready after {waited}"), false);
                    failure.log += &format!("\n$ {ready}\n{}", Vec::from(said).join("\n"));
                    return Ok(Err(failure));
                }
                (None, _) => pause = (pause * 3 / 2).min(LONGEST_PAUSE),
            }
        }
    }

    /// Says how the service has ended, if it has. A `run` that succeeds may only have started it.
    pub async fn death(&mut self) -> io::Result<Option<NotReady>> {
        if self.background.take_if(|it| !it.is_alive()).is_some() {
            return Ok(Some(self.failure("has ended".into(), true)));
        }
        let Some(running) = self.running.take_if(|it| it.is_finished()) else { return Ok(None) };
        let (exit, background) = running.await??;
        self.background = background;
        Ok((!self.is_started()).then(|| self.failure(exit.ending.describe(FOR_EVER), true)))
    }

    /// Stops the service, and returns once its processes are gone.
    pub async fn end(&mut self) -> io::Result<()> {
        self.stop.cancel();
        if let Some(running) = self.running.take() {
            self.background = running.await??.1;
        }
        match self.background.take() {
            Some(background) => background.end().await,
            None => Ok(()),
        }
    }

    fn failure(&self, ending: String, has_exited: bool) -> NotReady {
        let kind = recipe(&self.service).map(|it| it.tool.to_owned());
        NotReady {
            name: self.name.clone(),
            command: kind.or(self.service.run.clone()).unwrap_or_default(),
            ending,
            log: Vec::from_iter(self.log.lock().unwrap().iter().cloned()).join("\n"),
            has_exited,
            is_own: self.is_own(),
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.running.iter().for_each(JoinHandle::abort);
    }
}

fn shell(script: &str, timeout: Duration) -> Run {
    // Python holds its output back unless told otherwise, and the log would be empty.
    let env = vec![("PYTHONUNBUFFERED".into(), "1".into())];
    Run { command: in_shell(script), env, stdin: Vec::new(), timeout }
}

fn keep_line(log: &mut VecDeque<String>, line: &str) {
    // A longer line is dropped whole, since a secret that is cut in two would not be masked.
    log.push_back(if line.len() > 2000 { "[a long line]" } else { line }.into());
    log.drain(..log.len().saturating_sub(LOG_LINES));
}
