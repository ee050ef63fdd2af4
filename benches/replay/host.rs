//! What the bot gets of this machine: its toolchains and certificates, and nothing else.

use std::{env, process::Command};

use kit::{World, shell};

/// Each toolchain's variable, and its usual folder in the home, which the bot does not share.
const TOOLCHAINS: &[(&str, Option<&str>)] = &[
    ("ASDF_DATA_DIR", Some(".asdf")),
    ("BUN_INSTALL", Some(".bun")),
    ("CARGO_HOME", Some(".cargo")),
    ("DOTNET_ROOT", None),
    ("GOROOT", None),
    ("JAVA_HOME", None),
    ("MISE_DATA_DIR", Some(".local/share/mise")),
    ("NVM_DIR", Some(".nvm")),
    ("PNPM_HOME", Some(".local/share/pnpm")),
    ("PYENV_ROOT", Some(".pyenv")),
    ("RUSTUP_HOME", Some(".rustup")),
    ("SDKMAN_DIR", Some(".sdkman")),
    ("VOLTA_HOME", Some(".volta")),
];

const CERTIFICATES: &[&str] = &[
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

/// Gives a command of the bot's the toolchains and certificates.
pub fn with_toolchains(world: &World, mut command: Command) -> Command {
    let links = world.agent.program.with_file_name("host").join("bin");
    command.env("PATH", shell::without_agents(&env::var("PATH").unwrap_or_default(), &links));
    for (name, usual) in TOOLCHAINS {
        let in_home = || Some(env::home_dir()?.join((*usual)?)).filter(|folder| folder.is_dir());
        command.envs(env::var_os(name).or_else(|| Some(in_home()?.into())).map(|it| (name, it)));
    }
    command.envs(CERTIFICATES.iter().filter_map(|name| Some((name, env::var_os(name)?))));
    command
}
