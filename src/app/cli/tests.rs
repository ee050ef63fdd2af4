use std::collections::{BTreeMap, BTreeSet};

use clap::{Command, CommandFactory};

use super::Cli;

/// Lists each command that can be run, with its full name.
fn commands(words: &str, command: &Command) -> Vec<(String, Command)> {
    let words = format!("{words} {}", command.get_name());
    let own =
        (!command.is_subcommand_required_set()).then(|| (words.trim().into(), command.clone()));
    own.into_iter().chain(command.get_subcommands().flat_map(|it| commands(&words, it))).collect()
}

#[test]
fn every_command_and_argument_has_help() {
    for (words, command) in commands("", &Cli::command()) {
        assert!(command.get_about().is_some(), "`{words}` has no help");
        for argument in command.get_arguments() {
            assert!(
                argument.get_help().is_some(),
                "`{words}` has no help for {}",
                argument.get_id()
            );
        }
    }
}

#[test]
fn the_manual_lists_exactly_the_commands_and_their_options() {
    let options = |command: &Command| {
        BTreeSet::from_iter(
            command.get_arguments().filter_map(|it| it.get_long().map(String::from)),
        )
    };
    let real = commands("", &Cli::command()).into_iter().map(|(words, it)| (words, options(&it)));

    let (name, option) = ("^\\| `(samovar( [a-z][a-z-]*)+)[ `]", "--([a-z-]+)");
    let [name, option] = [name, option].map(|it| regex::Regex::new(it).unwrap());
    let listed = include_str!("../../../docs/commands.md").lines().filter_map(|row| {
        let options = option.captures_iter(row).map(|it| it[1].to_owned());
        Some((name.captures(row)?[1].to_owned(), BTreeSet::from_iter(options)))
    });
    assert_eq!(BTreeMap::from_iter(listed), BTreeMap::from_iter(real));
}
