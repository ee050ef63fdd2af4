//! Keeps the manual, the example file and the variables in step with the keys that are read.

use std::collections::BTreeSet;

use regex::Regex;

use super::{environment::KEYS, tests::load};
use crate::services::repo_settings::RepoSettings;

const MANUAL: &str = include_str!("../../../docs/settings.md");
const EXAMPLE: &str = include_str!("../../../deploy/samovar.example.toml");

fn quoted(text: &str) -> Vec<String> {
    text.split('`').skip(1).step_by(2).map(Into::into).collect()
}

/// Finds the keys that `read` takes in `section`, from its error about an unknown one.
fn keys(read: &impl Fn(&str) -> Option<String>, section: &str) -> BTreeSet<String> {
    let complaint = read(&format!("{section}qqqqqqqq = 1")).unwrap_or_default();
    let Some((_, known)) = complaint.split_once("use one of") else {
        return [section.trim_end_matches('.').into()].into();
    };
    let inner = |key: String| match key.as_str() {
        "agents" => keys(read, "agents.NAME."),
        "secrets" | "services" => keys(read, &format!("{key}.NAME.")),
        _ => keys(read, &format!("{section}{key}.")),
    };
    quoted(known).into_iter().flat_map(inner).collect()
}

fn server_keys() -> BTreeSet<String> {
    keys(&|file| load(file, &[]).err(), "")
}

/// What the first column names in the first table under `heading`.
fn listed(heading: &str) -> BTreeSet<String> {
    let lines = MANUAL.split_once(heading).unwrap().1.lines();
    let rows = lines.skip_while(|it| !it.starts_with('|')).take_while(|it| it.starts_with('|'));
    rows.flat_map(|row| quoted(row.split('|').nth(1).unwrap())).collect()
}

#[track_caller]
fn assert_same(listed: BTreeSet<String>, read: BTreeSet<String>) {
    let (lacking, stale) = (&read - &listed, &listed - &read);
    assert!(lacking.is_empty() && stale.is_empty(), "add {lacking:?}, and remove {stale:?}");
}

#[test]
fn the_manual_lists_exactly_the_keys() {
    assert_same(listed("## The server"), server_keys());
    let read = |file: &str| {
        RepoSettings::parse("", file.as_bytes(), &[]).err().map(|problem| problem.to_string())
    };
    assert_same(listed("## A repository"), keys(&read, ""));
}

#[test]
fn every_key_has_a_variable() {
    let variables = KEYS.iter().map(|(key, _)| key.trim_end_matches(".*").replace('*', "NAME"));
    assert_same(variables.collect(), server_keys());
}

#[test]
fn the_example_loads_as_it_is_and_with_every_line_turned_on() {
    let token = [("GITEA_TOKEN", "t")];
    assert!(load(EXAMPLE, &token).unwrap().repos.admit("acme/app"));

    let whole = Regex::new(r"(?m)^#([a-z\[])").unwrap().replace_all(EXAMPLE, "$1");
    let mut shown = BTreeSet::new();
    let mut section = String::new();
    for line in whole.lines().filter(|line| !line.starts_with('#')) {
        if line == "[[defaults]]" {
            section = "defaults".into();
        } else if let Some(name) = line.strip_prefix('[') {
            section = name.replace(']', ".");
        } else if section == "defaults" {
            shown.insert(section.clone());
        } else if let Some((key, _)) = line.split_once(" = ") {
            let section = match section.split_once('.') {
                Some((named @ ("agents" | "secrets"), _)) => format!("{named}.NAME."),
                _ => section.clone(),
            };
            shown.insert(format!("{section}{key}"));
        }
    }
    assert_same(shown, server_keys());

    // `[signing]` is not loaded, since it takes only one kind of key and needs its file.
    let (whole, signing) = whole.split_once("[signing]").unwrap();
    assert_eq!(signing.parse::<toml::Table>().unwrap().len(), 3);
    let config = load(whole, &token).unwrap();
    config.build_agents(&super::Environment::new([])).unwrap();
}
