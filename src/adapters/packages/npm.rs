//! The npm registry, through the `npm` program. No package's scripts run.

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::Value;

use super::{Error, INSTALL_TIMEOUT, LIST_TIMEOUT, Variables, clean_command, output};

const PROGRAM: &str = "npm";

pub struct Npm<'a> {
    /// Folders to look in for `npm` and `node`, before the bot's PATH.
    pub path: Vec<PathBuf>,
    /// A folder for npm's cache and logs.
    pub home: &'a Path,
    pub variables: &'a Variables,
}

impl Npm<'_> {
    pub async fn versions(&self, package: &str) -> Result<Vec<String>, Error> {
        let mut command = self.command();
        command.args(["view", "--json", package, "versions"]);
        let answer = output(PROGRAM, command, LIST_TIMEOUT).await?;
        Ok(match serde_json::from_str(&answer) {
            Ok(Value::Array(all)) => all.iter().filter_map(Value::as_str).map(Into::into).collect(),
            Ok(Value::String(only)) => vec![only],
            _ => return Err(Error::Failed(PROGRAM, "its answer is unreadable".into())),
        })
    }

    /// Installs into `prefix`. Returns the folders that may hold the package's programs.
    pub async fn install(
        &self,
        package: &str,
        version: &str,
        prefix: &Path,
    ) -> Result<[PathBuf; 2], Error> {
        let mut command = self.command();
        command.args(["install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefix"]);
        command.arg(prefix).arg(format!("{package}@{version}"));
        output(PROGRAM, command, INSTALL_TIMEOUT).await?;
        let modules = prefix.join("node_modules");
        Ok([modules.join(".bin"), modules.join(package).join("bin")])
    }

    fn command(&self) -> Command {
        let is_setting = |name: &str| name == "NPM_CONFIG_REGISTRY";
        let mut command = clean_command(Path::new(PROGRAM), self.home, self.variables, is_setting);
        let own = self.variables.get("PATH").into_iter().flat_map(env::split_paths);
        let path = env::join_paths(self.path.iter().cloned().chain(own));
        command.env("PATH", path.unwrap_or_default()).env("npm_config_update_notifier", "false");
        command
    }
}
