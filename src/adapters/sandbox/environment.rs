//! The environment of a run: built from nothing, so that no secret of the bot can be in it.

use std::{
    collections::BTreeMap,
    ffi::{OsStr, OsString},
    fs,
    sync::LazyLock,
};

use regex::Regex;

use super::{Network, RunFolders, toolchains::Host};
use crate::support::patterns::regex;

const FIXED: &[(&str, &str)] = &[
    ("CI", "true"),
    ("DOTNET_CLI_TELEMETRY_OPTOUT", "1"),
    ("GIT_TERMINAL_PROMPT", "0"),
    // Go makes its module cache read-only otherwise, and the bot could not prune it.
    ("GOFLAGS", "-modcacherw"),
    ("LANG", "C.UTF-8"),
    // Root without capabilities cannot give files away.
    ("TAR_OPTIONS", "--no-same-owner"),
    ("TERM", "dumb"),
];

/// Variables for CA certificates. They are passed on, and what they name is made readable.
pub const CERTIFICATES: &[&str] = &[
    "CARGO_HTTP_CAINFO",
    "CURL_CA_BUNDLE",
    "GIT_SSL_CAINFO",
    "NIX_SSL_CERT_FILE",
    "NODE_EXTRA_CA_CERTS",
    "PIP_CERT",
    "REQUESTS_CA_BUNDLE",
    "SSL_CERT_DIR",
    "SSL_CERT_FILE",
];

/// Proxy variables, passed on in both letter cases. Without them nothing could be downloaded.
const PROXIES: &[&str] = &["ALL_PROXY", "HTTPS_PROXY", "HTTP_PROXY"];

/// Variables that are passed on unless they hold a URL with a login.
const PREFERENCES: &[&str] = &[
    "COREPACK_DEFAULT_TO_LATEST",
    "COREPACK_NPM_REGISTRY",
    "GONOSUMDB",
    "GOPRIVATE",
    "GOPROXY",
    "GOSUMDB",
    "GOTOOLCHAIN",
    "LANG",
    "LC_ALL",
    "NPM_CONFIG_REGISTRY",
    "PIP_INDEX_URL",
    "PYENV_VERSION",
    "RUSTUP_TOOLCHAIN",
    "TZ",
    "UV_DEFAULT_INDEX",
    "UV_INDEX_URL",
    "npm_config_registry",
];

/// Variables that name a package registry or its login. Only those among [`PREFERENCES`] go on.
static REGISTRY_VARIABLES: LazyLock<Regex> = LazyLock::new(|| {
    regex(concat!(
        r"(?i)^(?:(?:NPM|NODE_AUTH|BUN_CONFIG)_TOKEN|(?:NPM|BUN)_CONFIG_.*(?:REGISTRY|AUTH).*",
        r"|YARN_(?:NPM_)?(?:REGISTRY|AUTH).*|COREPACK_NPM_(?:TOKEN|USERNAME|PASSWORD)",
        r"|(?:PIP|UV)_EXTRA_INDEX_URL|UV_INDEX(?:_.+)?|POETRY_(?:HTTP_BASIC|REPOSITORIES)_.+",
        r"|CARGO_REGISTR(?:Y|IES)_.+|GOAUTH|MVNW_(?:REPOURL|USERNAME|PASSWORD))$",
    ))
});

/// Variables that send downloads to the repository's cache. Build output stays in the checkout.
const CACHES: &[(&str, &str)] = &[
    ("BUN_INSTALL_CACHE_DIR", "bun"),
    ("CARGO_HOME", "cargo"),
    ("COREPACK_HOME", "corepack"),
    ("GOCACHE", "go-build"),
    ("GOMODCACHE", "go-modules"),
    ("GRADLE_USER_HOME", "gradle"),
    ("MAVEN_USER_HOME", "maven"),
    ("NUGET_PACKAGES", "nuget"),
    ("PIP_CACHE_DIR", "pip"),
    ("UV_CACHE_DIR", "uv"),
    ("UV_PYTHON_INSTALL_DIR", "uv-python"),
    ("XDG_CACHE_HOME", "other"),
    ("YARN_CACHE_FOLDER", "yarn"),
    ("YARN_GLOBAL_FOLDER", "yarn-global"),
    ("npm_config_cache", "npm"),
    ("npm_config_store_dir", "pnpm"),
    ("pnpm_config_store_dir", "pnpm"),
];

pub fn clean(
    host: &Host,
    folders: &RunFolders,
    extra: Vec<(String, String)>,
) -> BTreeMap<OsString, OsString> {
    let mut env = BTreeMap::new();
    let mut set = |name: &str, value: &dyn AsRef<OsStr>| {
        env.insert(OsString::from(name), value.as_ref().to_owned());
    };
    let inherited = |name: &str| Some((name.to_owned(), host.variable(name)?));

    FIXED.iter().for_each(|(name, value)| set(name, value));
    CACHES.iter().for_each(|(name, folder)| set(name, &folders.cache.join(folder)));
    host.toolchain_variables().for_each(|(name, folder)| set(name, &folder));
    let preferences = PREFERENCES.iter().filter_map(|name| inherited(name));
    let preferences = preferences.filter(|(_, value)| !has_login(value));
    let proxies: Vec<_> = (PROXIES.iter())
        .flat_map(|name| [inherited(name), inherited(&name.to_lowercase())])
        .flatten()
        .collect();
    // A confined run has the bot's proxy, and must not see the login of the operator's.
    let proxies = if matches!(folders.network, Network::Open) { proxies } else { Vec::new() };
    if !proxies.is_empty() {
        // The model-key proxy and the servers that tests start are on this machine.
        let direct = host.variable("NO_PROXY").or(host.variable("no_proxy")).unwrap_or_default();
        let direct = format!("localhost,127.0.0.1,{}", direct.display());
        ["NO_PROXY", "no_proxy"].iter().for_each(|name| set(name, &direct.trim_end_matches(',')));
    }
    let certificates = CERTIFICATES.iter().filter_map(|name| inherited(name));
    certificates.chain(preferences).chain(proxies).for_each(|(name, value)| set(&name, &value));

    set("PATH", &host.path);
    set("HOME", &folders.home);
    set("TMPDIR", &folders.temp);
    // Java heeds neither HOME nor TMPDIR.
    let java = format!(
        r#"-Duser.home="{}" -Djava.io.tmpdir="{}" -Dmaven.repo.local="{}""#,
        folders.home.display(),
        folders.temp.display(),
        folders.cache.join("maven/repository").display(),
    );
    // Programs from `pip install --user` look for their modules under HOME.
    if let Some(local) = host.home.as_ref().map(|home| home.join(".local")) {
        let mut libraries = fs::read_dir(local.join("lib")).into_iter().flatten().flatten();
        if libraries.any(|entry| entry.file_name().to_string_lossy().starts_with("python")) {
            set("PYTHONUSERBASE", &local);
        }
    }
    folders.variables.iter().chain(&extra).for_each(|(name, value)| set(name, value));
    let own = folders.variables.iter().chain(&extra).rfind(|(name, _)| name == "JAVA_TOOL_OPTIONS");
    let options = [&java, &folders.java_options].into_iter().chain(own.map(|(_, it)| it));
    let options = Vec::from_iter(options.map(String::as_str).filter(|it| !it.is_empty()));
    set("JAVA_TOOL_OPTIONS", &options.join(" "));
    env
}

/// Says of each registry variable in the bot's environment that no run gets, why not and what to
/// do instead.
pub fn dropped_variables<'a>(variables: impl Iterator<Item = (&'a str, &'a str)>) -> Vec<String> {
    let explain = |(name, value): (&str, &str)| {
        let why = match PREFERENCES.contains(&name) {
            true => has_login(value.as_ref()).then_some("it holds a login")?,
            false => REGISTRY_VARIABLES.is_match(name).then_some("it may hold a login")?,
        };
        Some(format!(
            "{name} does not reach a repository's set-up or checks, since {why}. \
             To give it to them, name it as [secrets.{name}] in the settings."
        ))
    };
    variables.filter_map(explain).collect()
}

fn has_login(value: &OsStr) -> bool {
    let value = value.to_string_lossy();
    value.contains("://") && value.contains('@')
}
