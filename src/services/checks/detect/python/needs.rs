//! What a Python project's tests need installed, gathered from wherever the project says so.

use std::sync::LazyLock;

use regex::Regex;

use super::TEST_NAMES;
use crate::{
    services::checks::detect::{Project, lookup},
    support::patterns::regex,
};

/// pytest's plugins, with the options and settings that it refuses or ignores without them.
const PLUGINS: &[(&str, &[&str])] = &[
    ("pytest-asyncio", &["asyncio_mode", "--asyncio-mode"]),
    ("pytest-benchmark", &["--benchmark-"]),
    ("pytest-cov", &["--cov", "--no-cov"]),
    ("pytest-django", &["DJANGO_SETTINGS_MODULE", "--ds=", "--reuse-db"]),
    ("pytest-randomly", &["--randomly-"]),
    ("pytest-rerunfailures", &["--reruns"]),
    ("pytest-socket", &["--disable-socket"]),
    ("pytest-timeout", &["--timeout", "\ntimeout ="]),
    ("pytest-xdist", &["-n auto", "-nauto", "\"-n\"", "--numprocesses", "--dist"]),
];

/// Lists in `pyproject.toml` that other tools install from, and pip does not.
const OTHER_TOOLS_LISTS: &[&str] = &[
    "tool.hatch.envs.hatch-test.extra-dependencies",
    "tool.hatch.envs.test.dependencies",
    "tool.hatch.envs.default.dependencies",
    "tool.pdm.dev-dependencies.test",
    "tool.pdm.dev-dependencies.dev",
    "tool.rye.dev-dependencies",
    "tool.tox.env_run_base.deps",
    "tool.flit.metadata.requires-extra.test",
];

/// Extras and groups that no test needs.
pub const FOR_DOCS: &[&str] = &["doc", "docs", "documentation"];

/// The extra or group in that table which holds what the tests need.
pub fn for_tests<'a>(pyproject: &'a toml::Value, table: &str) -> Option<&'a str> {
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

/// The extra for tests, and the further ones that tox or CI installs to run them.
pub fn extras(project: &Project, pyproject: &toml::Value) -> Vec<String> {
    static IN_CI: LazyLock<Regex> = LazyLock::new(|| {
        regex(r"(?m)^[^#\n]*(?:pip install.*\.\[([\w, -]+)\]|(?:uv|poetry) .*(--all-extras))")
    });
    let tables = ["project.optional-dependencies", "tool.poetry.extras"];
    let declared = tables.iter().filter_map(|table| lookup(pyproject, table)?.as_table());
    let declared = Vec::from_iter(declared.flat_map(|table| table.keys().map(String::as_str)));

    let testing =
        project.workflows().filter(|text| text.contains("pytest") || text.contains(" test"));
    let in_ci = testing.flat_map(|text| IN_CI.captures_iter(text)).flat_map(|found| {
        found.get(1).map_or(declared.clone(), |list| list.as_str().split(',').collect())
    });
    let in_tox = tox_list(project, "extras").into_iter().flat_map(|line| line.split(','));
    // uv refuses to install extras that exclude each other.
    let may_combine = lookup(pyproject, "tool.uv.conflicts").is_none();
    let is_needed = |name: &&str| {
        may_combine && declared.contains(name) && !FOR_DOCS.contains(name) && *name != "dev"
    };
    let further = in_ci.chain(in_tox).map(str::trim).filter(is_needed);

    let own = tables.iter().find_map(|table| for_tests(pyproject, table));
    let mut extras =
        Vec::from_iter(own.or_else(|| setuptools_extra(project)).into_iter().chain(further));
    extras.sort_unstable();
    extras.dedup();
    extras.into_iter().map(String::from).collect()
}

/// pytest, and the plugins that its settings call for.
pub fn pytest(project: &Project) -> Vec<&'static str> {
    static SECTION: LazyLock<Regex> = LazyLock::new(|| {
        regex(r"(?m)^\[(?:tool[.:])?pytest(?:\.ini_options)?\](?:\n(?:[^\[\n].*)?)*")
    });
    let files = ["pyproject.toml", "pytest.ini", "pytest.toml", "setup.cfg", "tox.ini"];
    let sections = files.iter().flat_map(|file| SECTION.find_iter(project.text(file)));
    let lines = sections.flat_map(|section| section.as_str().lines());
    let settings = Vec::from_iter(lines.filter(|line| !line.trim().starts_with('#'))).join("\n");
    let plugins = PLUGINS.iter().filter(|(_, signs)| signs.iter().any(|it| settings.contains(it)));
    ["pytest"].into_iter().chain(plugins.map(|(plugin, _)| *plugin)).collect()
}

/// The packages that tox, Hatch, PDM, Rye or Flit would install for the tests.
pub fn of_other_tools<'a>(project: &'a Project, pyproject: &'a toml::Value) -> Vec<&'a str> {
    static TESTS_REQUIRE: LazyLock<Regex> =
        LazyLock::new(|| regex(r"tests_require\s*=\s*\[([^\[\]#]*)\]"));
    let lists = OTHER_TOOLS_LISTS.iter().map(|key| strings(lookup(pyproject, key)));
    let mut packages = lists.into_iter().find(|list| !list.is_empty()).unwrap_or_default();
    packages.extend(tox_list(project, "deps"));
    if let Some(list) = TESTS_REQUIRE.captures(project.text("setup.py")).and_then(|it| it.get(1)) {
        packages.extend(list.as_str().split(['"', '\'']).skip(1).step_by(2));
    }
    // The others hold only in some environments, or need the tool to fill them in.
    packages.retain(|it| it.starts_with(char::is_alphabetic) && !it.contains([':', '{', '#']));
    packages
}

pub fn strings(list: Option<&toml::Value>) -> Vec<&str> {
    list.and_then(toml::Value::as_array)
        .into_iter()
        .flatten()
        .flat_map(toml::Value::as_str)
        .collect()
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
pub fn requirements(project: &Project) -> Vec<String> {
    let spellings = |name: &&str| {
        [
            format!("requirements-{name}.txt"),
            format!("requirements_{name}.txt"),
            format!("{name}-requirements.txt"),
            format!("{name}_requirements.txt"),
            format!("requirements/{name}.txt"),
            format!("{name}/requirements.txt"),
            format!("requirements.{name}.txt"),
            format!("requirements/requirements-{name}.txt"),
        ]
    };
    let main = ["requirements.txt", "requirements/base.txt"]
        .map(String::from)
        .into_iter()
        .find(|f| project.has(f));
    let tests = TEST_NAMES
        .iter()
        .chain(&["dev", "development", "ci"])
        .flat_map(spellings)
        .find(|file| project.has(file));
    let of_tox = || {
        let files = tox_list(project, "deps").into_iter().filter_map(|it| it.strip_prefix("-r"));
        let mut files = files.map(|file| file.trim().trim_start_matches("{toxinidir}/").to_owned());
        files.find(|file| project.has(file) && main.as_ref() != Some(file))
    };
    let tests = tests.or_else(of_tox);
    main.into_iter().chain(tests).collect()
}

/// The lines of a setting that every tox environment gets.
fn tox_list<'a>(project: &Project<'a>, key: &str) -> Vec<&'a str> {
    let tox = project.text("tox.ini");
    if tox.is_empty() {
        return Vec::new();
    }
    let setting =
        regex(&format!(r"(?m)^\[testenv\]\s*\n(?:[^\[\n].*\n|\n)*?{key}\s*=(.*(?:\n[ \t]+.*)*)"));
    let list = setting.captures(tox).and_then(|found| found.get(1)).map_or("", |it| it.as_str());
    list.lines().map(str::trim).collect()
}
