//! Commands for Python: uv, Poetry, or pip in a virtual environment.
//!
//! pytest also runs `unittest` tests, and unlike `unittest` it fails when it finds none.

use super::{Commands, Project, file_name, lookup, quoted};
use crate::support::patterns::regex;

const TEST_NAMES: &[&str] = &["test", "tests", "testing"];
/// Test files in these folders are not the project's own suite.
#[rustfmt::skip]
const OTHER_FOLDERS: &[&str] = &[
    "benchmarks", "doc", "docs", "example", "examples", "fixtures", "node_modules", "testdata", "third_party", "vendor",
];

pub fn with_manifest(project: &Project) -> Option<Commands> {
    let manifests = ["pyproject.toml", "setup.py", "setup.cfg", "tox.ini", "pytest.ini"];
    let declared =
        manifests.iter().any(|file| project.has(file)) || !requirements(project).is_empty();
    declared.then(|| commands(project))?
}

/// The commands for a project with Python tests, even a few scripts that have no manifest.
pub fn commands(project: &Project) -> Option<Commands> {
    let tests = test_arguments(project)?;
    let pyproject = project.toml("pyproject.toml");
    let extra = for_tests(&pyproject, "project.optional-dependencies");
    let group = for_tests(&pyproject, "dependency-groups");
    let flag = |flag: &str, name: Option<&str>| {
        name.map(|name| format!(" {flag} {}", quoted(name))).unwrap_or_default()
    };
    let or_else_install = |installer: &str| {
        let declared =
            regex(r#"(?m)["']pytest\b|^pytest\s*="#).is_match(project.text("pyproject.toml"));
        if declared { String::new() } else { format!(" && {installer} install pytest") }
    };

    let (setup, python) = if project.has("uv.lock") {
        let options = flag("--extra", extra) + &flag("--group", group);
        (
            format!("uv sync --frozen{options}{}", or_else_install("uv pip")),
            "uv run --no-sync python",
        )
    } else if project.has("poetry.lock") || lookup(&pyproject, "tool.poetry.dependencies").is_some()
    {
        let group = for_tests(&pyproject, "tool.poetry.group").or(group);
        let options =
            flag("--extras", extra) + &flag("--with", group) + &or_else_install("poetry run pip");
        (format!("POETRY_VIRTUALENVS_IN_PROJECT=true poetry install{options}"), "poetry run python")
    } else {
        // Only a recent pip knows dependency groups.
        let upgrade = if group.is_some() { ".venv/bin/pip install -q -U pip && " } else { "" };
        let packages = pip_packages(project, &pyproject, extra, group.is_some()).join(" ");
        let install = format!(".venv/bin/pip install -q {packages}{}", flag("--group", group));
        // The environment is activated, so that tests find the project's own programs.
        (format!("python3 -m venv .venv && {upgrade}{install}"), ". .venv/bin/activate && python")
    };
    Some(Commands {
        setup: Some(setup),
        test: Some(format!("{python} {tests}")),
        ..Commands::default()
    })
}

/// What follows `python` in the test command, if there are tests.
fn test_arguments(project: &Project) -> Option<String> {
    let is_configured = project.has("pytest.ini")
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
        return (is_configured && sources().any(in_test_folder)).then(|| "-m pytest".into());
    }
    if is_configured {
        return Some("-m pytest".into());
    }
    if project.has("manage.py") && !sources().any(|path| file_name(path) == "conftest.py") {
        return Some("manage.py test".into());
    }
    if collected.is_empty() {
        return Some(format!("-m pytest -- {}", named.join(" ")));
    }
    let mut ignored: Vec<_> = sources()
        .filter(is_collected)
        .filter_map(|path| path.split_once('/').map(|(top, _)| top))
        .filter(|top| OTHER_FOLDERS.contains(top))
        .map(|top| format!(" --ignore={top}"))
        .collect();
    ignored.dedup();
    Some(format!("-m pytest{}", ignored.concat()))
}

fn in_test_folder(path: &str) -> bool {
    path.split_once('/').is_some_and(|(top, _)| TEST_NAMES.contains(&top))
}

/// The extra or group in that table which holds what the tests need.
fn for_tests<'a>(pyproject: &'a toml::Value, table: &str) -> Option<&'a str> {
    let groups = lookup(pyproject, table)?.as_table()?;
    let rank = |(name, packages): (&'a String, &toml::Value)| {
        let is_named = TEST_NAMES.contains(&name.as_str());
        let has_pytest = packages.to_string().contains("pytest");
        let is_dev = name == "dev";
        (is_named || has_pytest || is_dev)
            .then_some(((has_pytest, is_named, is_dev), name.as_str()))
    };
    groups.iter().filter_map(rank).max().map(|(_, name)| name)
}

fn pip_packages(
    project: &Project,
    pyproject: &toml::Value,
    extra: Option<&str>,
    has_group: bool,
) -> Vec<String> {
    let extra = extra.or_else(|| setuptools_extra(project));
    // Without a build system, loose folders are an application that cannot be installed.
    let is_package = project.has("setup.py")
        || pyproject.get("build-system").is_some()
        || lookup(pyproject, "tool.setuptools").is_some()
        || (pyproject.get("project").is_some() && project.has_folder("src"));
    let mut packages = Vec::new();
    if is_package {
        let target = extra.map_or(".".to_owned(), |extra| format!(".[{extra}]"));
        packages.push(format!("-e {}", quoted(&target)));
    } else {
        let of_extra =
            extra.and_then(|extra| lookup(pyproject, "project.optional-dependencies")?.get(extra));
        let lists = [lookup(pyproject, "project.dependencies"), of_extra].into_iter().flatten();
        packages.extend(
            lists
                .flat_map(toml::Value::as_array)
                .flatten()
                .flat_map(toml::Value::as_str)
                .map(quoted),
        );
    }
    packages.extend(requirements(project).iter().map(|file| format!("-r {file}")));
    if extra.is_none() && !has_group {
        packages.extend(tox_dependencies(project.text("tox.ini")).map(quoted));
    }
    if !packages.iter().any(|package| package == "pytest") {
        packages.push("pytest".into());
    }
    packages
}

fn setuptools_extra(project: &Project) -> Option<&'static str> {
    let extras =
        ["setup.py", "setup.cfg"].map(|file| project.text(file).split_once("extras_require"));
    TEST_NAMES.iter().chain(&["dev"]).copied().find(|name| {
        let key = regex(&format!(r#"(?m)["']{name}["']\s*:|^\s*{name}\s*="#));
        extras.iter().flatten().any(|(_, rest)| key.is_match(rest))
    })
}

/// The project's requirements file, and the one for its tests.
fn requirements(project: &Project) -> Vec<String> {
    let spellings = |name: &&str| {
        [
            format!("requirements-{name}.txt"),
            format!("requirements_{name}.txt"),
            format!("{name}-requirements.txt"),
            format!("{name}_requirements.txt"),
            format!("requirements/{name}.txt"),
            format!("{name}/requirements.txt"),
        ]
    };
    let main = ["requirements.txt", "requirements/base.txt"]
        .map(String::from)
        .into_iter()
        .find(|f| project.has(f));
    let tests =
        TEST_NAMES.iter().chain(&["dev"]).flat_map(spellings).find(|file| project.has(file));
    main.into_iter().chain(tests).collect()
}

/// The packages that every tox environment gets.
fn tox_dependencies(tox: &str) -> impl Iterator<Item = &str> {
    let deps = regex(r"(?m)^\[testenv\]\s*\n(?:[^\[\n].*\n|\n)*?deps\s*=(.*(?:\n[ \t]+.*)*)");
    let list = deps.captures(tox).and_then(|found| found.get(1)).map_or("", |list| list.as_str());
    let is_plain =
        |line: &&str| line.starts_with(char::is_alphabetic) && !line.contains([':', '{', '#']);
    list.lines().map(str::trim).filter(is_plain)
}
