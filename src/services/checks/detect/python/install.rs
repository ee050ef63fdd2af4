//! The set-up of a Python project: with uv, with Poetry, or with pip in a virtual environment.

use super::needs::{self, FOR_DOCS, for_tests, strings};
use crate::services::checks::detect::{Project, is_within, lookup, quoted};

struct Install<'a> {
    project: &'a Project<'a>,
    pyproject: &'a toml::Value,
    extras: Vec<String>,
    group: Option<&'a str>,
}

/// The set-up command, and the command that then starts the project's Python.
pub fn setup_and_python(project: &Project) -> (String, &'static str) {
    let pyproject = &project.toml("pyproject.toml");
    let (extras, group) =
        (needs::extras(project, pyproject), for_tests(pyproject, "dependency-groups"));
    let install = Install { project, pyproject, extras, group };
    let has_any = |keys: &[&str]| keys.iter().any(|key| install.has(key));

    // pip knows none of these keys, so it would install the wrong packages or too few.
    let needs_uv = has_any(&["tool.uv.sources", "tool.uv.workspace", "tool.uv.dev-dependencies"]);
    let needs_poetry =
        has_any(&["tool.poetry.dependencies", "tool.poetry.group", "tool.poetry.dev-dependencies"]);
    if project.has("uv.lock") || (needs_uv && !project.has("poetry.lock")) {
        (install.uv(), "uv run --no-sync python")
    } else if project.has("poetry.lock") || needs_poetry {
        (install.poetry(), "poetry run python")
    } else {
        // The environment is activated, so that tests find the project's own programs.
        (install.pip(), ". .venv/bin/activate && python")
    }
}

impl Install<'_> {
    fn has(&self, key: &str) -> bool {
        lookup(self.pyproject, key).is_some()
    }

    fn uv(&self) -> String {
        let frozen = if self.project.has("uv.lock") { " --frozen" } else { "" };
        let members = if self.has("tool.uv.workspace") { " --all-packages" } else { "" };
        let options = flags("--extra", &self.extras) + &flags("--group", self.group);
        format!("uv sync{frozen}{members}{options}{}", self.then_pytest("uv pip", self.group))
    }

    fn poetry(&self) -> String {
        let group = for_tests(self.pyproject, "tool.poetry.group").or(self.group);
        let for_docs = FOR_DOCS.iter().filter(|name| {
            let key = format!("tool.poetry.group.{name}");
            group != Some(**name) && self.has(&key) && !self.has(&format!("{key}.optional"))
        });
        let options = [
            flags("--extras", &self.extras),
            flags("--with", group),
            flags("--without", for_docs),
            if self.poetry_lacks_its_package() { " --no-root".into() } else { String::new() },
            self.then_pytest("poetry run pip", group),
        ];
        format!("POETRY_VIRTUALENVS_IN_PROJECT=true poetry install{}", options.concat())
    }

    /// Poetry 2 fails on an application that has no package of the project's name.
    fn poetry_lacks_its_package(&self) -> bool {
        let name = ["project.name", "tool.poetry.name"].map(|key| lookup(self.pyproject, key));
        let Some(name) = name.into_iter().flatten().find_map(toml::Value::as_str) else {
            return false;
        };
        let module = name.to_lowercase().replace(['-', '.'], "_");
        let is_its_file = |path: &str| {
            let path = path.strip_prefix("src/").unwrap_or(path).to_lowercase();
            is_within(path.trim_end_matches(".py"), &module)
        };
        let backend = lookup(self.pyproject, "build-system.build-backend");
        backend.and_then(toml::Value::as_str).is_none_or(|backend| backend.starts_with("poetry"))
            && !self.has("tool.poetry.packages")
            && !self.project.paths().any(is_its_file)
    }

    /// Installs pytest and its plugins, unless the lists that were installed name them.
    fn then_pytest(&self, installer: &str, group: Option<&str>) -> String {
        let group = group.unwrap_or("dev");
        let mut keys =
            vec![format!("dependency-groups.{group}"), format!("tool.poetry.group.{group}")];
        keys.extend(self.extras.iter().map(|it| format!("project.optional-dependencies.{it}")));
        keys.extend(["tool.uv.dev-dependencies", "tool.poetry.dev-dependencies"].map(String::from));
        let lists = keys.iter().filter_map(|key| lookup(self.pyproject, key));
        let installed = String::from_iter(lists.map(toml::Value::to_string));
        let mut missing = needs::pytest(self.project);
        missing.retain(|package| !installed.contains(package));
        match missing.is_empty() {
            true => String::new(),
            false => format!(" && {installer} install {}", missing.join(" ")),
        }
    }

    fn pip(&self) -> String {
        const INSTALL: &str = ".venv/bin/pip install -q";
        let mut commands = vec!["python3 -m venv .venv".to_owned()];
        // Only a recent pip knows dependency groups.
        commands.extend(self.group.map(|_| format!("{INSTALL} -U pip")));

        let mut packages = self.own_packages();
        for file in needs::requirements(self.project) {
            let option = format!("-r {}", quoted(&file));
            // One hash makes pip ask for the hash of everything else in that command.
            match self.project.text(&file).contains("--hash=") {
                true => commands.push(format!("{INSTALL} {option}")),
                false => packages.push(option),
            }
        }
        let is_for_tests = |extra: &String| extra == "dev" || extra.starts_with("test");
        if self.group.is_none() && !self.extras.iter().any(is_for_tests) {
            let others = needs::of_other_tools(self.project, self.pyproject);
            packages.extend(others.into_iter().map(quoted));
        }
        for package in needs::pytest(self.project) {
            if !packages.iter().any(|known| known == package) {
                packages.push(package.into());
            }
        }
        commands.push(format!("{INSTALL} {}{}", packages.join(" "), flags("--group", self.group)));
        commands.join(" && ")
    }

    /// The project itself, or its dependencies where it cannot be installed.
    fn own_packages(&self) -> Vec<String> {
        // Without a build system, loose folders are an application that cannot be installed.
        let is_package = self.project.has("setup.py")
            || self.has("build-system")
            || self.has("tool.setuptools")
            || (self.has("project") && self.project.has_folder("src"));
        if is_package {
            let extras = self.extras.join(",");
            let target = if extras.is_empty() { ".".into() } else { format!(".[{extras}]") };
            return vec![format!("-e {}", quoted(&target))];
        }
        let optional = lookup(self.pyproject, "project.optional-dependencies");
        let of_extras = self.extras.iter().map(|extra| optional?.get(extra));
        let lists = [lookup(self.pyproject, "project.dependencies")].into_iter().chain(of_extras);
        lists.flat_map(strings).map(quoted).collect()
    }
}

fn flags(flag: &str, values: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    values.into_iter().map(|value| format!(" {flag} {}", quoted(value.as_ref()))).collect()
}
