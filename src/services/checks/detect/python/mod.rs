//! Commands for Python: uv, Poetry, or pip in a virtual environment.
//!
//! pytest also runs `unittest` tests, and unlike `unittest` it fails when it finds none.

mod install;
mod needs;

use super::{Commands, Project, file_name, lookup, quoted};

const TEST_NAMES: &[&str] = &["test", "tests", "testing"];
/// Test files in these folders are not the project's own suite.
#[rustfmt::skip]
const OTHER_FOLDERS: &[&str] = &[
    "benchmarks", "doc", "docs", "example", "examples", "fixtures", "node_modules", "testdata", "third_party", "vendor",
];

/// Without the flag, one file that cannot be imported keeps every test from running.
const PYTEST: &str = "-m pytest --continue-on-collection-errors";

pub fn with_manifest(project: &Project) -> Option<Commands> {
    let manifests = ["pyproject.toml", "setup.py", "setup.cfg", "tox.ini", "pytest.ini"];
    let declared =
        manifests.iter().any(|file| project.has(file)) || !needs::requirements(project).is_empty();
    declared.then(|| commands(project))?
}

/// Whether the folder declares a project, and not merely the settings of a formatter or a linter.
pub fn is_project(project: &Project) -> bool {
    let pyproject = project.toml("pyproject.toml");
    let keys = ["project", "build-system", "tool.poetry", "tool.pytest", "tool.uv.workspace"];
    keys.iter().any(|key| lookup(&pyproject, key).is_some())
        || ["setup.py", "tox.ini", "pytest.ini"].iter().any(|file| project.has(file))
        || !needs::requirements(project).is_empty()
}

/// The commands for a project with Python tests, even a few scripts that have no manifest.
pub fn commands(project: &Project) -> Option<Commands> {
    let tests = test_arguments(project)?;
    let (setup, python) = install::setup_and_python(project);
    Some(Commands {
        setup: Some(setup),
        test: Some(format!("{python} {tests}")),
        ..Commands::default()
    })
}

/// What follows `python` in the test command, if there are tests.
fn test_arguments(project: &Project) -> Option<String> {
    let is_configured = project.has("pytest.ini")
        || project.has("pytest.toml")
        || project.text("pyproject.toml").contains("[tool.pytest")
        || project.text("setup.cfg").contains("[tool:pytest]")
        || project.text("tox.ini").contains("[pytest]");
    let sources = || project.paths().filter(|path| path.ends_with(".py"));
    let is_own = |path: &&str| {
        !path.split('/').any(|part| OTHER_FOLDERS.contains(&part) || part.starts_with('.'))
    };
    let is_collected =
        |path: &&str| file_name(path).starts_with("test_") || path.ends_with("_test.py");
    // unittest also finds names such as tests.py, which pytest takes only when told.
    let is_unittest = |path: &&str| {
        matches!(file_name(path), "test.py" | "tests.py")
            || (in_test_folder(path) && file_name(path).starts_with("test"))
    };
    let collected: Vec<_> = sources().filter(is_own).filter(is_collected).collect();
    let named: Vec<_> = sources().filter(is_own).filter(is_unittest).map(quoted).collect();

    if collected.is_empty() && named.is_empty() {
        return (is_configured && sources().any(in_test_folder)).then(|| PYTEST.into());
    }
    if is_configured {
        return Some(PYTEST.into());
    }
    if project.has("manage.py") && !sources().any(|path| file_name(path) == "conftest.py") {
        return Some("manage.py test".into());
    }
    if collected.is_empty() {
        return Some(format!("{PYTEST} -- {}", named.join(" ")));
    }
    let mut ignored: Vec<_> = sources()
        .filter(is_collected)
        .filter_map(|path| path.split_once('/').map(|(top, _)| top))
        .filter(|top| OTHER_FOLDERS.contains(top))
        .map(|top| format!(" --ignore={top}"))
        .collect();
    ignored.dedup();
    Some(format!("{PYTEST}{}", ignored.concat()))
}

fn in_test_folder(path: &str) -> bool {
    path.split_once('/').is_some_and(|(top, _)| TEST_NAMES.contains(&top))
}
