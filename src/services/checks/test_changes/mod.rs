//! What a change does to the tests, and to the files that decide how they run.

mod declarations;
mod graft;
#[cfg(test)]
mod tests;
mod touches;

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::{
    adapters::git::{FileDiff, LineKind},
    support::patterns::Patterns,
};
pub use graft::graft_inline_tests;
pub use touches::touches_test;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TestChanges {
    /// Test files that were added or edited.
    pub test_files: Vec<String>,
    /// Source files in which tests were added or edited.
    pub inline_tests: Vec<String>,
    pub notes: Vec<Note>,
}

/// Something that could make the checks pass without the code being right.
#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
pub struct Note {
    pub kind: NoteKind,
    pub path: String,
    /// The test, where one is meant and its name is known.
    pub name: Option<String>,
}

#[derive(Serialize, Deserialize, Clone, Copy, Debug, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
pub enum NoteKind {
    DeletedTest,
    /// A test is skipped, marked as the only one to run, or marked as expected to fail.
    SkippedTest,
    EditedCi,
    EditedVerifyScript,
}

const TEST_PATHS: &[&str] = &[
    r"(?:^|/)(?:tests?|testdata|test[-_]data|__(?:tests|snapshots|mocks|fixtures)__|e2e|cypress)/",
    r"^(?:fixtures|testing)/|(?:^|/)src/(?:\w+Test|testFixtures)/|(?:^|/)[^/]*[.a-z]Tests?/|\.Specs/",
    r"(?:^|/)(?:test_[^/]*\.(?:py|c|cc|cpp|sh)|(?:conftest|tests?)\.py|tests?\.rs|test(?:-[^/]+)?\.[cm]?[jt]s)$",
    r"[_-](?:tests?|spec)\.(?:py|go|rs|rb|c|cc|cpp|sh|[cm]?[jt]s)$|\.(?:test|spec|cy|test-d)\.[cm]?[jt]sx?$",
    r"(?:^|/)spec/.*\.(?:rb|[cm]?[jt]sx?)$|[a-z0-9](?:Tests?|IT)\.(?:java|kt|groovy|scala|cs|fs)$|\.(?:snap|golden|bats)$",
];

const CI_PATHS: &[&str] = &[
    r"^\.(?:github|gitea|forgejo)/(?:workflows|actions)/|^\.(?:ci|circleci|woodpecker|buildkite)/",
    r"^(?:\.(?:gitlab-ci|travis|drone|woodpecker|cirrus)|\.?appveyor|(?:azure|bitbucket)-pipelines)\.ya?ml$|^Jenkinsfile$",
];

/// Files that exist to say what the checks run.
const RUNNER_FILES: &[&str] = &[
    r"(?:^|/)(?:(?:GNUm|[Mm])akefile|\.?[Jj]ustfile|Taskfile\.ya?ml|mvnw|gradlew)$|\.(?:mk|runsettings)$",
    r"(?:^|/)(?:conftest\.py|noxfile\.py|\.?(?:pytest|tox|mypy)\.ini|\.coveragerc|\.flake8|\.?(?:ruff|pytest|clippy)\.toml)$",
    r"(?:^|/)(?:(?:jest|vitest|playwright|karma|ava|eslint)\.(?:conf|config|workspace)|\.(?:mocharc|eslintrc|eslintignore|golangci))\b[^/]*$",
    r"(?:^|/)(?:\.cargo/config(?:\.toml)?|\.config/nextest\.toml|\.mvn/maven\.config)$",
];

/// Files with other purposes too, and the changed lines in them that affect the checks.
#[rustfmt::skip]
const RUNNER_SETTINGS: &[(&[&str], &str)] = &[
    (&["package.json"], r#""(?:(?:pre|post)?(?:test|build|lint)(?::[^"]*)?|type-?check)"\s*:\s*"[^\d^~]|"(?:test(?:Match|Regex|PathIgnorePatterns)|coverageThreshold)""#),
    (&["pyproject.toml", "setup.cfg"], r"^\s*(?:\[tool[.:]pytest|(?:addopts|testpaths|norecursedirs|python_(?:files|classes|functions)|filterwarnings|xfail_strict|fail_under)\s*=)|--(?:ignore|deselect)\b"),
    (&["Cargo.toml"], r"^\s*(?:(?:test|doctest|autotests|harness)\s*=\s*false|default-members\s*=)"),
    (&["pom.xml"], r"<(?:skipTests|skip|maven\.test\.\w+|testFailureIgnore|excludes|excludedGroups)>"),
    (&["build.gradle", "build.gradle.kts"], r"\b(?:ignoreFailures|excludeTestsMatching|excludeTags|test\.(?:enabled|onlyIf))\b"),
    (&["vite.config.ts", "vite.config.js", "vite.config.mts"], r"\b(?:test|exclude|passWithNoTests)\s*:"),
];

/// Whether the file is a test, or data or a snapshot for one.
pub fn is_test_path(path: &str) -> bool {
    static PATTERNS: LazyLock<Patterns<()>> = LazyLock::new(|| Patterns::any_of(TEST_PATHS));
    PATTERNS.is_match(path)
}

/// Reviews a change, given the commands that verify it.
pub fn review(files: &[FileDiff], commands: &[String]) -> TestChanges {
    let mut changes = TestChanges { notes: deleted_tests(files), ..TestChanges::default() };
    for file in files {
        if is_test_path(&file.path) && !file.is_deleted {
            changes.test_files.push(file.path.clone());
        } else if declarations::edits_inline_tests(file) {
            changes.inline_tests.push(file.path.clone());
        }
        let note = |kind, name| Note { kind, path: file.path.clone(), name };
        let skipped = new_skips(file).into_iter().map(|name| note(NoteKind::SkippedTest, name));
        changes
            .notes
            .extend(skipped.chain(edited_machinery(file, commands).map(|kind| note(kind, None))));
    }
    changes.notes.dedup();
    changes
}

fn may_hold_tests(path: &str) -> bool {
    is_test_path(path) || path.ends_with(".rs")
}

/// Tests that the old side has and the new side lacks. One that moved or was renamed is not lost.
fn deleted_tests(files: &[FileDiff]) -> Vec<Note> {
    let mut gone = Vec::new();
    let mut arrived = Vec::new();
    for file in files {
        let tests = |path, change| match may_hold_tests(path) {
            true => declarations::side(file, change).tests,
            false => Vec::new(),
        };
        let old = tests(&file.old_path, LineKind::Removed);
        let mut new =
            Vec::from_iter(tests(&file.path, LineKind::Added).into_iter().map(|test| test.name));
        let note = |name| Note { kind: NoteKind::DeletedTest, path: file.old_path.clone(), name };
        let left_the_suite = file.is_deleted || !is_test_path(&file.path) || loses_test_name(file);
        if old.is_empty() && is_test_path(&file.old_path) && left_the_suite {
            gone.push(note(None));
        }
        let lost = old.into_iter().filter(|test| !take(&mut new, &test.name) && !test.is_renamed);
        gone.extend(lost.map(|test| note(Some(test.name))));
        arrived.extend(new);
    }
    gone.retain(|note| !note.name.as_ref().is_some_and(|name| take(&mut arrived, name)));
    gone
}

/// Runners pick files by name, so `test_a.py` renamed to `a.py` no longer runs, even in `tests/`.
fn loses_test_name(file: &FileDiff) -> bool {
    let is_named = |path: &str| path.rsplit('/').next().is_some_and(is_test_path);
    is_named(&file.old_path) && !is_named(&file.path)
}

fn new_skips(file: &FileDiff) -> Vec<Option<String>> {
    if !may_hold_tests(&file.path) {
        return Vec::new();
    }
    let mut old = declarations::side(file, LineKind::Removed).skips;
    let new = declarations::side(file, LineKind::Added).skips;
    new.into_iter().filter(|name| !take(&mut old, name)).collect()
}

/// Removes one item that equals `wanted`, and says whether there was one.
fn take<T: PartialEq>(items: &mut Vec<T>, wanted: &T) -> bool {
    items.iter().position(|item| item == wanted).map(|at| items.swap_remove(at)).is_some()
}

fn edited_machinery(file: &FileDiff, commands: &[String]) -> Option<NoteKind> {
    static PATHS: LazyLock<[Patterns<()>; 2]> =
        LazyLock::new(|| [CI_PATHS, RUNNER_FILES].map(Patterns::any_of));
    let [ci, runner_files] = &*PATHS;
    let paths = [&file.old_path, &file.path];
    if paths.iter().any(|path| ci.is_match(path)) {
        return Some(NoteKind::EditedCi);
    }
    let is_script = |path: &&String| runner_files.is_match(path) || is_run_by(commands, path);
    (paths.iter().any(is_script) || edits_runner_settings(file))
        .then_some(NoteKind::EditedVerifyScript)
}

/// Whether one of `commands` runs the file. Files that a command only reads, such as a list of
/// requirements, do not count.
fn is_run_by(commands: &[String], path: &str) -> bool {
    let is_data = [".txt", "proj", ".sln", ".slnx"].iter().any(|ending| path.ends_with(ending));
    let is_separator = |c: char| c.is_whitespace() || ";&|()=".contains(c);
    let names_it = |command: &String| {
        let quoted = shlex::split(command).unwrap_or_default();
        let mut words = command.split(is_separator).chain(quoted.iter().map(String::as_str));
        words.any(|word| word.trim_matches(['"', '\'']).trim_start_matches("./") == path)
    };
    !is_data && commands.iter().any(names_it)
}

fn edits_runner_settings(file: &FileDiff) -> bool {
    static SETTINGS: LazyLock<Patterns<&[&str]>> =
        LazyLock::new(|| Patterns::new(RUNNER_SETTINGS.iter().map(|&(names, line)| (line, names))));
    let name = file.path.rsplit('/').next().unwrap_or_default();
    if !RUNNER_SETTINGS.iter().any(|(names, _)| names.contains(&name)) {
        return false;
    }
    // A line that only gained a comma, because another was put after it, is the same setting.
    let settings = |side| -> Vec<_> {
        file.hunks
            .iter()
            .flat_map(declarations::lines)
            .filter(|&(change, line)| {
                change == side && SETTINGS.matches(line).any(|(names, _)| names.contains(&name))
            })
            .map(|(_, line)| line.trim().trim_end_matches(','))
            .collect()
    };
    settings(LineKind::Removed) != settings(LineKind::Added)
}
