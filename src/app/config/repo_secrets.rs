//! The section `[secrets]`: what the operator gives to repositories' runs.

use std::{
    collections::BTreeMap,
    path::{Component, Path},
};

use serde::Deserialize;

use crate::{
    services::{
        environment::secrets::{RepoSecret, Scope},
        forge::Repos,
    },
    support::{
        settings::{
            Problem,
            document::Document,
            values::{Text, is_variable_name},
        },
        text::{self, secrets::SHORTEST},
    },
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct WrittenSecret {
    value: Option<Text>,
    repos: Option<Repos>,
    scope: Scope,
    file: Option<String>,
}

pub(super) fn complete(
    written: BTreeMap<String, WrittenSecret>,
    document: &Document,
    warnings: &mut Vec<String>,
) -> Result<Vec<RepoSecret>, Problem> {
    let complete = |(name, WrittenSecret { value, repos, scope, file }): (String, _)| {
        let problem =
            |key: &str, what: &str| document.problem(&format!("secrets.{name}{key}"), what);
        let value = value.map(|it| text::unix_lines(it.0.trim())).filter(|it| !it.is_empty());
        let value = value
            .ok_or_else(|| problem(".value", "is missing or empty. Set it, or `value_file`."))?;
        let repos = repos.ok_or_else(|| {
            problem(
                ".repos",
                "is missing. List the repositories that get this secret, such as [\"acme/*\"].",
            )
        })?;
        let file = file.map(|path| {
            path.trim().trim_start_matches("~/").trim_start_matches("$HOME/").to_owned()
        });
        match &file {
            Some(path) if !is_in_home(path) => {
                return Err(problem(
                    ".file",
                    "must be a path inside the run's home, such as \".npmrc\". To read the secret from a file, use `value_file`.",
                ));
            }
            None if !is_variable_name(&name) => {
                return Err(problem(
                    "",
                    "is no name for a variable. Use letters, digits and `_`, or set `file`.",
                ));
            }
            _ => {}
        }
        if value.len() < SHORTEST {
            warnings.push(format!("`secrets.{name}` has under {SHORTEST} characters, so it is not masked. Use a longer one."));
        }
        Ok(RepoSecret { name, value: value.into(), repos, scope, file })
    };
    written.into_iter().map(complete).collect()
}

fn is_in_home(path: &str) -> bool {
    let mut parts = Path::new(path).components();
    Path::new(path).file_name().is_some()
        && parts.all(|it| matches!(it, Component::Normal(_) | Component::CurDir))
}
