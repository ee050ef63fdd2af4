//! The sections `[[defaults]]`.

use crate::{
    services::{
        forge::{Defaults, Repos},
        repo_settings::RepoSettings,
    },
    support::settings::{Problem, document::Document},
};

/// Checks each entry as a repository's own file is checked.
pub(super) fn complete(
    written: Vec<toml::Table>,
    document: &Document,
    agents: &[&str],
) -> Result<Defaults, Problem> {
    let read = |(index, mut table): (usize, toml::Table)| {
        let entry = format!("defaults[{index}]");
        let of_repos = |what: &str| document.problem(&format!("{entry}.repos"), what);
        let repos = table.remove("repos").ok_or_else(|| {
            of_repos("is missing. Name the repositories that the entry is for, as in [\"acme/*\"].")
        })?;
        let repos = Repos::try_from(repos).map_err(|must| of_repos(&format!("{must}.")))?;
        let settings = Document::of(&entry, table);
        // Each message begins with its key, which here lies below the entry.
        RepoSettings::read(&settings, Some(agents)).map_err(|problem| Problem {
            what: problem.what.replacen('`', &format!("`{entry}."), 1),
            ..document.problem(&entry, "")
        })?;
        Ok((repos, settings.table))
    };
    written.into_iter().enumerate().map(read).collect::<Result<_, _>>().map(Defaults)
}
