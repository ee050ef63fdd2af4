//! The preflight guards: the last checks on a change before it is pushed.

mod contents;
mod lock_files;
mod names;
mod passwords;
mod scope;
mod secrets;

use std::{collections::HashSet, fmt};

use serde::Serialize;

use crate::{
    adapters::git::{self, Commit, FileChange, Identity, Oid, Repository},
    model::Finding,
};
pub use contents::large_files;
pub use lock_files::{is_lock_file, is_lock_file_of};
pub use names::is_protected;
pub use scope::PlannedFiles;
pub use secrets::{forms_of, mask, mask_with};

#[derive(Default)]
pub struct Rules<'a> {
    /// Who must have made every commit. `None` allows anyone.
    pub bot: Option<&'a Identity>,
    /// The plan's files, folders and globs. `None` allows any path but the protected ones.
    pub plan: Option<&'a [String]>,
    pub person_approved: bool,
    /// The bot's own tokens and keys.
    pub own_secrets: &'a [String],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Check {
    Author,
    Scope,
    Secret,
    ForbiddenName,
    Size,
    Protected,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Violation {
    pub check: Check,
    /// A file, or `commit <id>` for an author or a message.
    pub path: String,
    pub line: Option<u32>,
    /// What kind of thing is wrong. It never holds a secret.
    pub detail: String,
}

impl Violation {
    fn new(check: Check, path: &str, detail: impl Into<String>) -> Self {
        Self { check, path: path.to_owned(), line: None, detail: detail.into() }
    }
}

impl From<Violation> for Finding {
    fn from(Violation { path, line, detail, .. }: Violation) -> Self {
        Self { path, line, detail }
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.path, self.detail)
    }
}

/// Checks the commits `base..head`. Each is scanned, because a push publishes what a later commit
/// removed too. The plan is held against the change as a whole.
pub async fn check(
    repo: &Repository,
    base: &Oid,
    head: &Oid,
    rules: &Rules<'_>,
) -> Result<Vec<Violation>, git::Error> {
    let (commits, changes) = tokio::try_join!(repo.commits(base, head), repo.changes(base, head))?;
    let scanner = secrets::Scanner::new(rules.own_secrets);
    let mut violations = paths(&changes, rules);
    for commit in &commits {
        violations.extend(rules.bot.and_then(|bot| author(commit, bot)));
        violations.extend(contents::check(repo, commit, &scanner).await?);
    }
    for violation in &mut violations {
        violation.path = scanner.mask(&violation.path);
    }
    let mut seen = HashSet::new();
    violations.retain(|violation| seen.insert(violation.clone()));
    Ok(violations)
}

fn author(commit: &Commit, bot: &Identity) -> Option<Violation> {
    // git trims punctuation from a name.
    let alphanumeric = |name: &str| name.replace(|c: char| !c.is_alphanumeric(), "");
    let is_bot = |who: &Identity| {
        who.email.eq_ignore_ascii_case(&bot.email)
            && alphanumeric(&who.name) == alphanumeric(&bot.name)
    };
    let roles = [("author", &commit.author), ("committer", &commit.committer)];
    let (role, _) = roles.into_iter().find(|(_, who)| !is_bot(who))?;
    Some(Violation::new(Check::Author, &label(commit), format!("its {role} is not the bot")))
}

fn paths(changes: &[FileChange], rules: &Rules) -> Vec<Violation> {
    let changed: Vec<_> = changes.iter().flat_map(FileChange::paths).collect();
    let plan = rules.plan.map(PlannedFiles::new);
    let judge = |path: &str| match &plan {
        _ if is_protected(path) => {
            let missing = match plan.as_ref().is_some_and(|plan| plan.names(path)) {
                false => "the plan does not name this very file",
                true if !rules.person_approved => "no person approved the plan",
                true => return None,
            };
            Some((Check::Protected, format!("it controls CI or the bot, and {missing}")))
        }
        Some(plan) if !plan.allows(path, &changed) => {
            Some((Check::Scope, "not among the plan's files".into()))
        }
        _ => None,
    };
    (changed.iter())
        .filter_map(|path| judge(path).map(|(check, detail)| Violation::new(check, path, detail)))
        .collect()
}

fn label(commit: &Commit) -> String {
    format!("commit {}", commit.id.short())
}
