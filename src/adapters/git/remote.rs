//! Where repositories are on the network, and which addresses get the token.

use std::{
    env, fs,
    path::{self, PathBuf},
    sync::Arc,
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::{Certificate, Client, RequestBuilder};
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::{Error, Result, Source, command::Git, error::At};

/// The user name for HTTP. With a token as the password, Gitea takes any.
const USER: &str = "samovar";

const NETWORK_VARIABLES: &[&str] = &[
    "http_proxy",
    "HTTP_PROXY",
    "https_proxy",
    "HTTPS_PROXY",
    "all_proxy",
    "ALL_PROXY",
    "no_proxy",
    "NO_PROXY",
    "SSL_CERT_FILE",
    "SSL_CERT_DIR",
    "GIT_SSL_CAINFO",
    "GIT_SSL_CAPATH",
];

/// The Gitea server.
#[derive(Clone, Debug)]
pub struct Remote {
    /// Gitea's base URL as the bot reaches it, ending in `/`.
    pub url: Url,
    pub token: SecretString,
    pub ca_file: Option<PathBuf>,
    pub longest_stall: Duration,
}

#[derive(Debug)]
struct Server {
    remote: Remote,
    /// What Gitea calls itself (`ROOT_URL`), which the bot may be unable to reach.
    public_url: Url,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Trust {
    /// The task's repository.
    Task,
    /// Another repository of the same owner.
    Sibling,
    /// Anything else. It is read without the token.
    Stranger,
}

/// The address of one repository.
#[derive(Clone, Debug)]
pub(super) struct Origin {
    server: Arc<Server>,
    url: Url,
    trust: Trust,
    /// The owner of the task's repository.
    owner: String,
}

impl Origin {
    pub fn new(remote: &Remote, source: &Source) -> Result<Self> {
        let public_url = Url::parse(source.html_url.trim_end_matches('/'))
            .and_then(|page| page.join(".."))
            .unwrap_or_else(|_| remote.url.clone());
        Self::on(Server { remote: remote.clone(), public_url }.into(), &source.full_name)
    }

    /// The task's repository under another `owner/name`.
    pub fn renamed(&self, name: &str) -> Result<Self> {
        Self::on(self.server.clone(), name)
    }

    fn on(server: Arc<Server>, name: &str) -> Result<Self> {
        let (owner, url) = locate(&server.remote.url, name)
            .ok_or_else(|| Error::Failed(format!("{name:?} is not a repository's name")))?;
        Ok(Self { url, trust: Trust::Task, owner: owner.into(), server })
    }

    pub fn url(&self) -> &str {
        self.url.as_str()
    }

    /// The `owner/name` of a repository on the server.
    pub fn name(&self) -> &str {
        let path = self.url().strip_prefix(self.server.remote.url.as_str()).unwrap_or(self.url());
        path.strip_suffix(".git").unwrap_or(path)
    }

    pub fn has_token(&self) -> bool {
        self.trust != Trust::Stranger
    }

    /// Where a submodule of this repository is. A repository could name any other that the bot
    /// can read, so only those of the same owner get the token.
    pub fn submodule(&self, address: &str) -> Result<Self> {
        let (Server { remote, public_url }, owner) = (&*self.server, &self.owner);
        let mut url = self.absolute(address).ok_or_else(|| {
            Error::Rejected("its address is not relative, HTTP, HTTPS or SSH".into())
        })?;
        let over_http = url.scheme().starts_with("http");
        let on_gitea = [&remote.url, public_url].into_iter().find_map(|base| {
            let same_port = url.port() == base.port();
            let path = match over_http {
                true => url.path().strip_prefix(base.path()).filter(|_| same_port)?,
                false => url.path().trim_start_matches('/'),
            };
            let path = path.trim_end_matches('/');
            let same_host = url.host_str()?.eq_ignore_ascii_case(base.host_str()?);
            locate(&remote.url, path.strip_suffix(".git").unwrap_or(path)).filter(|_| same_host)
        });
        let mut trust = Trust::Stranger;
        if let Some((its_owner, reachable)) = on_gitea {
            if self.has_token() && its_owner.eq_ignore_ascii_case(owner) {
                trust = Trust::Sibling;
            }
            url = reachable;
        } else {
            // The bot has no SSH key, and passes on nobody's password.
            let host = url.host_str().unwrap_or_default();
            let site = match over_http {
                true => url.origin().ascii_serialization(),
                false => format!("https://{host}"),
            };
            url = Url::parse(&format!("{site}{}", url.path()))
                .map_err(|error| Error::Rejected(format!("its address is invalid: {error}")))?;
        }
        Ok(Self { url, trust, ..self.clone() })
    }

    fn absolute(&self, address: &str) -> Option<Url> {
        let url = if address.starts_with("./") || address.starts_with("../") {
            Url::parse(&format!("{}/", self.url().trim_end_matches('/'))).ok()?.join(address)
        } else if address.contains("://") {
            Url::parse(address)
        } else {
            let (host, path) = address.split_once(':').filter(|_| !address.contains("::"))?;
            Url::parse(&format!("ssh://{host}/{}", path.trim_start_matches('/')))
        };
        url.ok().filter(|url| matches!(url.scheme(), "http" | "https" | "ssh" | "git"))
    }

    /// Lets `git` fetch from and push to this repository.
    pub fn connect(&self, git: Git) -> Git {
        // git would take the token along a redirect, maybe to a repository of another owner.
        let redirects = if self.has_token() { "false" } else { "initial" };
        self.authorize(git, self.server.remote.url.as_str())
            .config("http.followRedirects", redirects)
            .config("http.lowSpeedLimit", "1")
            .config(
                "http.lowSpeedTime",
                self.server.remote.longest_stall.as_secs().max(1).to_string(),
            )
    }

    /// Lets the git-lfs that `git` starts download this repository's files.
    pub fn connect_lfs(&self, git: Git) -> Git {
        let (remote, api) = (&self.server.remote, self.lfs_api());
        // The answer to a batch call brings its own header for each transfer. With ours as well
        // there would be two, which proxies refuse.
        let mut git = self.authorize(git, &format!("{api}/objects/batch"));
        for alias in self.aliases() {
            git = git.config(format!("url.{}.insteadOf", remote.url), alias.as_str());
        }
        git.config("remote.origin.url", self.url())
            .config("lfs.url", api)
            .config("lfs.transfer.enableHrefRewrite", "true")
            .config("lfs.transfer.maxRetries", "3")
            .config("lfs.activityTimeout", "120")
    }

    pub fn lfs_api(&self) -> String {
        let repository = self.url().trim_end_matches('/');
        format!("{}.git/info/lfs", repository.strip_suffix(".git").unwrap_or(repository))
    }

    /// An address that Gitea gave for itself, as the bot can reach it.
    pub fn reachable(&self, address: &str) -> String {
        match self.aliases().find_map(|alias| address.strip_prefix(alias.as_str())) {
            Some(rest) => format!("{}{rest}", self.server.remote.url),
            None => address.to_owned(),
        }
    }

    /// The other base URLs that Gitea gives for itself: its `ROOT_URL`, and from 1.26 the host that
    /// it was called at with the sub-path of `ROOT_URL`.
    fn aliases(&self) -> impl Iterator<Item = Url> {
        let Server { remote, public_url } = &*self.server;
        let mut as_called = remote.url.clone();
        as_called.set_path(public_url.path());
        [public_url.clone(), as_called]
            .into_iter()
            .filter(|it| !self.url().starts_with(it.as_str()))
    }

    pub fn http_client(&self) -> Result<Client> {
        let failed = |error| Error::Failed(format!("cannot set up HTTPS: {error}"));
        let mut builder = Client::builder();
        if let Some(file) = &self.server.remote.ca_file {
            let authorities = Certificate::from_pem_bundle(&fs::read(file).at(file)?);
            for authority in authorities.map_err(failed)? {
                builder = builder.add_root_certificate(authority);
            }
        }
        builder.build().map_err(failed)
    }

    /// Adds the token to a request for this repository.
    pub fn sign(&self, request: RequestBuilder) -> RequestBuilder {
        request.basic_auth(USER, Some(self.server.remote.token.expose_secret()))
    }

    /// Lets `git` use the network, and adds the token to requests under `scope`.
    fn authorize(&self, git: Git, scope: &str) -> Git {
        let remote = &self.server.remote;
        let mut git = git.env("GIT_ALLOW_PROTOCOL", "http:https");
        if let Some(bundle) = env::var_os("SSL_CERT_FILE") {
            git = git.env("GIT_SSL_CAINFO", bundle);
        }
        git = git.inherit(NETWORK_VARIABLES);
        if let Some(file) = &remote.ca_file
            && self.url.origin() == remote.url.origin()
        {
            git = git.env("GIT_SSL_CAINFO", path::absolute(file).unwrap_or_else(|_| file.clone()));
        }
        if !self.has_token() {
            return git;
        }
        let token = remote.token.expose_secret();
        let login = BASE64_STANDARD.encode(format!("{USER}:{token}"));
        git.config(format!("http.{scope}.extraHeader"), format!("Authorization: Basic {login}"))
            .hiding(token)
            .hiding(&login)
    }
}

/// Returns the owner and the URL of `owner/name`, or `None` if that is not a valid name.
fn locate<'a>(base: &Url, full_name: &'a str) -> Option<(&'a str, Url)> {
    let plain = |part: &str| {
        !matches!(part, "" | "." | "..")
            && part.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
    };
    let (owner, _) =
        full_name.split_once('/').filter(|&(owner, name)| plain(owner) && plain(name))?;
    Some((owner, base.join(&format!("{full_name}.git")).ok()?))
}
