//! `samovar doctor`, with each mistake made on purpose.

mod forge;
mod machine;
mod models;
mod webhooks;

use std::process::Command;

use kit::{World, assert_has, postgres};

/// What the doctor printed.
struct Findings(String);

/// Runs the doctor with the bot's settings, and these variables over them.
async fn doctor(world: &World, variables: &[(&str, &str)]) -> Findings {
    let mut command: Command = world.bot.operator(&["doctor"]);
    command.envs(variables.iter().copied());
    let done = tokio::process::Command::from(command).output().await.unwrap();
    let printed = String::from_utf8([done.stdout, done.stderr].concat()).unwrap();
    assert_eq!(done.status.code(), Some(printed.contains("FAULT").into()), "{printed}");
    let given = variables.iter().filter(|(name, _)| name.contains("TOKEN") || name.contains("KEY"));
    for secret in given.map(|(_, value)| *value).chain(world.secrets()).chain([postgres::PASSWORD])
    {
        assert!(!printed.contains(secret), "a secret is in:\n{printed}");
    }
    Findings(printed)
}

impl Findings {
    /// There are exactly these faults, each with these words in it or in its fix.
    #[track_caller]
    fn faults(&self, expected: &[&[&str]]) -> &Self {
        let lines = Vec::from_iter(self.0.lines());
        let faults = Vec::from_iter(lines.windows(2).filter(|it| it[0].starts_with("FAULT")));
        assert_eq!(faults.len(), expected.len(), "{}", self.0);
        for (fault, words) in faults.into_iter().zip(expected) {
            assert!(fault[1].trim().starts_with("fix: "), "{}", self.0);
            assert_has(&fault.join("\n"), words);
        }
        self
    }

    #[track_caller]
    fn says(&self, words: &[&str]) {
        assert_has(&self.0, words);
    }
}

fn unused_url() -> String {
    format!("http://127.0.0.1:{}", postgres::unused_port())
}
