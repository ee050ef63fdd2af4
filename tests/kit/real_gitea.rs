//! A real Gitea of a scenario's own, on loopback.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use tokio::sync::OnceCell;

use super::person::{ACCOUNTS, BOT, PASSWORD, Tokens};
use super::postgres::unused_port;
use super::wait::wait_until;
use super::world::Site;
use super::{loopback, shell};

pub const BOT_SCOPES: &str = "write:issue,write:repository,read:user,read:organization";

/// A database that holds the accounts, made once: it takes most of a start-up.
static SEED: OnceCell<(Vec<u8>, Tokens)> = OnceCell::const_new();

pub struct RealGitea {
    process: Child,
    program: PathBuf,
    dir: PathBuf,
    pub address: String,
    pub tokens: Tokens,
}

impl RealGitea {
    pub fn program() -> Option<PathBuf> {
        let program = std::env::var_os("GITEA_BIN").filter(|path| !path.is_empty())?;
        Some(fs::canonicalize(program).expect("GITEA_BIN names a file"))
    }

    pub async fn start(program: &Path, dir: &Path, root_url: &str, site: &Site) -> Self {
        let (database, tokens) = SEED.get_or_init(|| seed(program)).await;
        fs::write(dir.join("gitea.db"), database).unwrap();
        let port = unused_port();
        configure(dir, port, root_url, site);
        let log = File::create(dir.join("log.txt")).unwrap();
        let mut web = gitea(program, dir, "web");
        let process = web.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap();
        let mut this = Self {
            process,
            program: program.into(),
            dir: dir.into(),
            address: format!("http://127.0.0.1:{port}"),
            tokens: tokens.clone(),
        };
        wait_until("Gitea to start", async || {
            let log = || fs::read_to_string(dir.join("log.txt")).unwrap();
            assert!(this.process.try_wait().unwrap().is_none(), "Gitea stopped:\n{}", log());
            let answer =
                loopback::client().get(format!("{}/api/v1/version", this.address)).send().await;
            answer.is_ok_and(|answer| answer.status().is_success())
        })
        .await;
        this
    }

    pub async fn bot_token(&self, scopes: &str) -> String {
        let name = uuid::Uuid::new_v4();
        let create = format!(
            "admin user generate-access-token --raw --username {BOT} --token-name {name} --scopes {scopes}"
        );
        let printed = shell::run(gitea(&self.program, &self.dir, &create)).await;
        printed.lines().last().unwrap().into()
    }

    /// Creates the site's admin, `root`, and returns a token of theirs.
    pub async fn add_admin(&self) -> String {
        create_user(&self.program, &self.dir, "root", "all --admin").await
    }

    /// Only a password may manage tokens.
    pub async fn revoke(&self, token: &str) {
        let call = async |method, path: &str| {
            let url = format!("{}/api/v1/users/{BOT}/tokens{path}", self.address);
            let request = loopback::client().request(method, url).basic_auth(BOT, Some(PASSWORD));
            request.send().await.unwrap().error_for_status().unwrap()
        };
        let all: Vec<serde_json::Value> =
            call(reqwest::Method::GET, "").await.json().await.unwrap();
        let found = all.iter().find(|it| token.ends_with(it["token_last_eight"].as_str().unwrap()));
        call(reqwest::Method::DELETE, &format!("/{}", found.unwrap()["id"])).await;
    }
}

impl Drop for RealGitea {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        if std::thread::panicking() {
            let log = fs::read_to_string(self.dir.join("log.txt")).unwrap_or_default();
            let errors = log.lines().filter(|line| line.contains("[E]"));
            eprintln!("──── the errors of Gitea\n{}", Vec::from_iter(errors).join("\n"));
        }
    }
}

async fn seed(program: &Path) -> (Vec<u8>, Tokens) {
    let dir = tempfile::tempdir().unwrap();
    configure(dir.path(), 0, "http://127.0.0.1/", &Site::default());
    shell::run(gitea(program, dir.path(), "migrate")).await;
    let mut tokens = Tokens::new();
    for login in ACCOUNTS {
        let scopes = if login == BOT { BOT_SCOPES } else { "all" };
        tokens.insert(login, create_user(program, dir.path(), login, scopes).await);
    }
    (fs::read(dir.path().join("gitea.db")).unwrap(), tokens)
}

/// Returns the account's token. Further options may follow the scopes.
async fn create_user(program: &Path, dir: &Path, login: &str, scopes: &str) -> String {
    let create = format!(
        "admin user create --username {login} --email {login}@example.test --password {PASSWORD} \
         --must-change-password=false --access-token --access-token-scopes {scopes}"
    );
    let printed = shell::run(gitea(program, dir, &create)).await;
    let token = printed.split_whitespace().find(|it| it.len() == 40 && hex::decode(it).is_ok());
    token.expect("Gitea prints the token").into()
}

fn gitea(program: &Path, dir: &Path, arguments: &str) -> Command {
    let mut command = shell::command(program, dir, "gitea");
    command.arg("--work-path").arg(dir).arg("--config").arg(dir.join("app.ini"));
    // It lives for seconds, so memory is cheaper than collecting garbage.
    command.args(arguments.split_whitespace()).env("GOGC", "400");
    command
}

fn configure(dir: &Path, port: u16, root_url: &str, site: &Site) {
    let allowed_hosts = if site.refuses_loopback { "external" } else { "loopback" };
    let largest_page = site.largest_page.unwrap_or(50);
    let database = dir.join("gitea.db");
    let database = database.display();
    let settings = format!(
        "I_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true
        [server]
        HTTP_ADDR = 127.0.0.1
        HTTP_PORT = {port}
        ROOT_URL = {root_url}
        OFFLINE_MODE = true
        DISABLE_SSH = true
        LFS_START_SERVER = true
        [database]
        DB_TYPE = sqlite3
        PATH = {database}
        SQLITE_TIMEOUT = 20000
        [security]
        INSTALL_LOCK = true
        PASSWORD_HASH_ALGO = pbkdf2$1$50
        [oauth2]
        JWT_SIGNING_ALGORITHM = HS256
        [api]
        MAX_RESPONSE_ITEMS = {largest_page}
        [queue]
        TYPE = channel
        ; A channel can lose an entry that it still counts as queued, and no merge works after that.
        [queue.pr_patch_checker]
        TYPE = level
        [indexer]
        ISSUE_INDEXER_TYPE = db
        [webhook]
        ALLOWED_HOST_LIST = {allowed_hosts}
        [cron.update_checker]
        ENABLED = false
        [i18n]
        LANGS = en-US
        NAMES = English
        [log]
        LEVEL = Warn"
    );
    fs::write(dir.join("app.ini"), settings.replace("\n        ", "\n")).unwrap();
}
