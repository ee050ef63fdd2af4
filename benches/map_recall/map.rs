//! Asks `samovar inspect map` about a case.

use std::{collections::BTreeMap, fs, process::Command};

use anyhow::{Result, ensure};
use serde::Deserialize;
use tempfile::TempDir;

use crate::cases::Case;

/// The map of one repository, with its cache.
pub struct Map(TempDir);

#[derive(Deserialize)]
pub struct Ranked {
    pub path: String,
    pub score: f64,
    /// The values that are not zero, by the name of their weight.
    #[serde(default)]
    pub signals: BTreeMap<String, f64>,
}

impl Map {
    pub fn new() -> Result<Self> {
        Ok(Self(tempfile::tempdir()?))
    }

    pub fn rank(&self, case: &Case) -> Result<Vec<Ranked>> {
        #[derive(Deserialize)]
        struct Answer {
            files: Vec<Ranked>,
        }
        Ok(serde_json::from_str::<Answer>(&self.inspect(case, "--json")?)?.files)
    }

    /// The map as a prompt has it.
    pub fn outline(&self, case: &Case) -> Result<String> {
        let printed = self.inspect(case, "--outline")?;
        Ok(printed.split("\n\n").next().unwrap_or_default().to_owned())
    }

    fn inspect(&self, case: &Case, format: &str) -> Result<String> {
        let (query, cache) = (self.0.path().join("query"), self.0.path().join("cache"));
        fs::write(&query, &case.query)?;
        let output = Command::new(env!("CARGO_BIN_EXE_samovar"))
            .args(["inspect", "map", format, "--rev", &case.parent])
            .arg(&case.clone)
            .args(["--query-file".as_ref(), &*query, "--cache".as_ref(), &*cache])
            .output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?)
    }
}
