//! The `[verify]` table of a repository's settings.

use std::time::Duration;

use serde::Deserialize;

use crate::{
    model::report::{Check, CheckName},
    support::settings::{typography::unseen_in_command, values::Span},
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Verify {
    pub setup: Option<String>,
    pub build: Option<String>,
    pub test: Option<String>,
    pub lint: Option<String>,
    pub detect: Option<bool>,
    pub known_failures: KnownFailures,
    pub parts: Vec<VerifyPart>,
    timeout: Option<Span>,
}

/// A folder with checks of its own.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct VerifyPart {
    path: String,
    setup: Option<String>,
    build: Option<String>,
    test: Option<String>,
    lint: Option<String>,
    pub detect: Option<bool>,
}

/// What to do about tests that fail on the base too.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum KnownFailures {
    /// Open the pull request, and list them.
    #[default]
    Tolerate,
    Stop,
}

/// The commands that the settings name. An empty one leaves that check out.
pub type Named<'a> = Vec<(CheckName, &'a str)>;

const KEYS: [(CheckName, &str); 4] = [
    (CheckName::Setup, "setup"),
    (CheckName::Build, "build"),
    (CheckName::Test, "test"),
    (CheckName::Lint, "lint"),
];

impl Verify {
    /// The time limit for each verify command.
    pub fn timeout(&self) -> Duration {
        self.timeout.as_ref().map_or(Duration::from_mins(15), |timeout| timeout.0)
    }

    pub fn named(&self) -> Named<'_> {
        named([&self.setup, &self.build, &self.test, &self.lint])
    }

    /// Whether the settings spell out this check, which is then not a detected one.
    pub fn names(&self, check: &Check) -> bool {
        let mut all = self.parts.iter().flat_map(VerifyPart::named).chain(self.named());
        all.any(|(name, command)| name == check.name && command.trim() == check.command)
    }

    /// The error is a sentence that names the key and the fix.
    pub(super) fn validate(&self) -> Result<(), String> {
        validate_commands("verify", &self.named())?;
        for (index, part) in self.parts.iter().enumerate() {
            let table = format!("verify.parts[{index}]");
            validate_commands(&table, &part.named())?;
            if let Some(mistake) = part.mistake_in_path() {
                return Err(format!("`{table}.path` {mistake}"));
            }
            if let Some(first) =
                self.parts[..index].iter().position(|it| it.folder() == part.folder())
            {
                return Err(format!(
                    "`{table}.path` names the same folder as `verify.parts[{first}].path`. Merge the two parts, or correct one path."
                ));
            }
        }
        Ok(())
    }
}

impl VerifyPart {
    /// The path as git writes it. Empty for the repository's root.
    pub fn folder(&self) -> String {
        Vec::from_iter(self.names().filter(|name| !matches!(*name, "" | "."))).join("/")
    }

    pub fn named(&self) -> Named<'_> {
        named([&self.setup, &self.build, &self.test, &self.lint])
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.path.trim().split(['/', '\\'])
    }

    fn mistake_in_path(&self) -> Option<&'static str> {
        let path = self.path.trim();
        let has_drive = self.names().next().is_some_and(|it| it.len() == 2 && it.ends_with(':'));
        if path.is_empty() {
            Some("is missing. Name the part's folder, as in `path = \"backend\"`.")
        } else if path.starts_with(['/', '\\']) || path.starts_with("~/") || has_drive {
            Some("is absolute. Write it from the repository's root, as in `backend`.")
        } else if self.names().any(|name| name == "..") {
            Some("must not hold `..`. Write it from the repository's root, as in `backend`.")
        } else if path.contains('*') {
            Some("must be one folder, not a pattern. Add a `[[verify.parts]]` for each folder.")
        } else {
            None
        }
    }
}

fn named(commands: [&Option<String>; 4]) -> Named<'_> {
    let pairs = KEYS.iter().zip(commands);
    pairs.filter_map(|((name, _), command)| Some((*name, command.as_deref()?))).collect()
}

fn validate_commands(table: &str, commands: &Named) -> Result<(), String> {
    for (name, key) in KEYS {
        let command = commands.iter().find(|(it, _)| *it == name);
        if let Some(unseen) = command.and_then(|(_, command)| unseen_in_command(command)) {
            return Err(format!(
                "`{table}.{key}` holds {unseen}, which the shell takes for a letter. Type the command anew."
            ));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::services::repo_settings::RepoSettings;

    fn parse(text: &str) -> Result<RepoSettings, String> {
        RepoSettings::parse("file", text.as_bytes(), &[]).map_err(|problem| problem.what)
    }

    #[test]
    fn a_path_is_read_as_people_type_it() {
        for path in ["apps/api", "./apps/api/", r"apps\api\", r".\apps//api "] {
            let settings = parse(&format!("[[verify.parts]]\npath = '{path}'")).unwrap();
            assert_eq!(settings.verify.parts[0].folder(), "apps/api", "{path}");
        }
    }

    #[test]
    fn a_mistake_in_a_part_names_the_key_and_the_fix() {
        for (part, message) in [
            ("test = 'pytest'", "`verify.parts[1].path` is missing. Name"),
            ("path = '/srv/api'", "`verify.parts[1].path` is absolute. Write"),
            (r"path = 'C:\api'", "`verify.parts[1].path` is absolute. Write"),
            ("path = 'a/../../b'", "`verify.parts[1].path` must not hold `..`. Write"),
            ("path = 'apps/*'", "`verify.parts[1].path` must be one folder"),
            ("path = './web/'", "the same folder as `verify.parts[0].path`. Merge"),
            ("path = 'a'\ntests = 'x'", "`verify.parts[1].tests` is not a setting. Did you mean"),
        ] {
            let text = format!("[[verify.parts]]\npath = 'web'\n[[verify.parts]]\n{part}");
            let problem = parse(&text).err().unwrap();
            assert!(problem.contains(message), "{problem}");
        }
    }
}
