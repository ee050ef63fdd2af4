//! Commands for npm, pnpm, Yarn and Bun, from the scripts that `package.json` has.

mod manager;
mod scripts;

use serde_json::Value;

use self::{
    manager::Manager,
    scripts::{Purpose, Step},
};
use super::{Commands, Project, all_of, file_name, quoted};
use crate::services::checks::test_changes::is_test_path;

const TEST_SCRIPTS: &[&str] =
    &["test", "test:ci", "test:run", "test:unit", "test:node", "unit", "tests", "tests-only"];
/// Of each row, the first script that exists is run.
const LINT_SCRIPTS: &[&[&str]] = &[&["typecheck", "type-check"], &["lint:check", "lint"]];
const TEST_RUNNERS: &[&str] = &["jest", "vitest", "mocha", "ava", "@playwright/test"];
/// A command with one of these in it is taken to run tests.
const TEST_WORDS: &[&str] =
    &["test", "spec", "jest", "mocha", "ava", "tap", "jasmine", "uvu", "qunit", "borp"];

struct Package<'a> {
    project: &'a Project<'a>,
    json: Value,
    manager: Manager,
}

pub fn commands(project: &Project) -> Vec<Commands> {
    let Some(package) = Package::read(project) else { return Vec::new() };
    let script = package.test_script();
    let tests = script.as_ref().map_or_else(Vec::new, test_steps);
    let test = (package.chain(&tests))
        .or_else(|| package.workspace_tests())
        .or_else(|| package.bun_tests());
    let is_in_tests = |step: &Step| tests.iter().any(|test| test.includes(step));

    let is_needless =
        |build: &Step| is_in_tests(build) || (test.is_some() && build.is_only(Purpose::Docs));
    let build = package.script("build").filter(|build| !is_needless(build));

    let own = LINT_SCRIPTS.iter().filter_map(|row| row.iter().find_map(|it| package.script(it)));
    let chained = script.iter().flat_map(|script| script.pieces(Purpose::Lint)).cloned();
    let mut lints: Vec<Step> = Vec::new();
    for lint in own.chain(chained) {
        if !is_in_tests(&lint) && !lints.iter().any(|earlier| earlier.includes(&lint)) {
            lints.push(lint);
        }
    }
    if build.is_none() && test.is_none() && lints.is_empty() {
        return Vec::new();
    }

    // Installing Cypress downloads a browser of several hundred megabytes.
    let skips_cypress = package.depends_on("cypress")
        && !tests.is_empty()
        && !tests.iter().flat_map(|step| step.commands()).any(|it| it.text.contains("cy"));
    let variables = if skips_cypress { "CYPRESS_INSTALL_BINARY=0 " } else { "" };
    let main = Commands {
        setup: Some(format!("{variables}{}", package.manager.install())),
        build: build.map(|build| package.command(&build)),
        test,
        lint: None,
    };
    let lint = |step| Commands { lint: Some(package.command(step)), ..Commands::default() };
    [main].into_iter().chain(lints.iter().map(lint)).collect()
}

pub fn is_workspace(project: &Project) -> bool {
    Package::read(project).is_some_and(|package| package.is_workspace())
}

/// The commands that the `build` and test scripts come down to, one a line.
pub fn checked_scripts(project: &Project) -> String {
    let Some(package) = Package::read(project) else { return String::new() };
    let scripts = Vec::from_iter(package.script("build").into_iter().chain(package.test_script()));
    scripts.iter().flat_map(Step::commands).flat_map(|command| [command.text, "\n"]).collect()
}

/// The steps of a test script that run as the test: all of it, unless it chains tests with other
/// things. A linter that fails would keep the tests from running, and a sandbox has no browser.
fn test_steps<'s, 'a>(script: &'s Step<'a>) -> Vec<&'s Step<'a>> {
    let steps = script.pieces(Purpose::Other);
    let is_test = |command: &&Step| TEST_WORDS.iter().any(|word| command.text.contains(word));
    let has_tests = steps.iter().any(|step| step.commands().iter().any(is_test));
    if has_tests && !script.has(Purpose::Docs) { steps } else { vec![script] }
}

impl<'a> Package<'a> {
    fn read(project: &'a Project<'a>) -> Option<Self> {
        let json = serde_json::from_str(project.text("package.json")).ok()?;
        Some(Self { manager: Manager::of(project, &json), json, project })
    }

    fn any_script(&self, name: &str) -> Option<Step<'_>> {
        Step::script(&self.json, name, self.manager.runs_hooks())
    }

    fn script(&self, name: &str) -> Option<Step<'_>> {
        self.any_script(name).filter(Step::is_fit)
    }

    fn command(&self, step: &Step) -> String {
        step.script.map_or_else(|| self.manager.exec(step.text), |name| self.manager.run(name))
    }

    /// One command for several steps. Neighbours that are no scripts share one shell.
    fn chain(&self, steps: &[&Step]) -> Option<String> {
        let runs = steps.chunk_by(|one, next| one.script.is_none() && next.script.is_none());
        all_of(runs.filter_map(|run| match run {
            [step] => Some(self.command(step)),
            _ => all_of(run.iter().map(|step| step.text)).map(|text| self.manager.exec(&text)),
        }))
    }

    /// The script with the tests. One that needs a browser is taken only if there is no other.
    fn test_script(&self) -> Option<Step<'_>> {
        let passes_empty =
            |body: &str| body.contains("--passWithNoTests") || body.ends_with(" --test");
        let scripts = TEST_SCRIPTS.iter().filter_map(|name| self.any_script(name));
        scripts
            .filter(|script| test_steps(script).iter().all(|step| step.is_fit()))
            .filter(|script| !passes_empty(script.text) || self.test_files().next().is_some())
            .min_by_key(|script| test_steps(script).iter().any(|step| step.has(Purpose::Browser)))
    }

    fn test_files(&self) -> impl Iterator<Item = &str> {
        let is_script = |path: &str| ["js", "jsx", "ts", "tsx"].iter().any(|it| path.ends_with(it));
        self.project.paths().filter(move |path| is_script(path) && is_test_path(path))
    }

    fn depends_on(&self, name: &str) -> bool {
        ["dependencies", "devDependencies"].iter().any(|table| !self.json[table][name].is_null())
    }

    fn is_workspace(&self) -> bool {
        self.project.has("pnpm-workspace.yaml") || !self.json["workspaces"].is_null()
    }

    fn workspace_tests(&self) -> Option<String> {
        self.test_files().next().filter(|_| self.is_workspace())?;
        let others = self.project.paths().filter(|path| path.ends_with("/package.json"));
        let others = others.filter_map(|path| {
            let json: Value = serde_json::from_str(self.project.text(path)).ok()?;
            let has_tests = json["scripts"]["test"].is_string();
            has_tests.then_some((path.strip_suffix("/package.json")?, json))
        });
        let tested = Vec::from_iter(others);
        let each = |command: fn(String) -> String| {
            let members = tested.iter().filter(|(folder, json)| {
                let script = Step::script(json, "test", false);
                self.is_member(folder)
                    && script.is_some_and(|it| it.is_fit() && !it.has(Purpose::Browser))
            });
            all_of(members.filter_map(|(_, json)| json["name"].as_str()).map(quoted).map(command))
        };
        match self.manager.name {
            _ if tested.is_empty() => None,
            "pnpm" => Some("pnpm --recursive test".into()),
            "npm" => Some("npm test --workspaces --if-present".into()),
            "yarn" => each(|name| format!("yarn workspace {name} run test")),
            _ => each(|name| format!("bun run --filter {name} test")),
        }
    }

    fn is_member(&self, folder: &str) -> bool {
        let listed = &self.json["workspaces"];
        let globs = listed.as_array().or(listed["packages"].as_array()).into_iter().flatten();
        globs.filter_map(Value::as_str).any(|glob| {
            let glob = glob.trim_start_matches("./").trim_end_matches('/');
            let glob = globset::GlobBuilder::new(glob).literal_separator(true).build();
            glob.is_ok_and(|glob| glob.compile_matcher().is_match(folder))
        })
    }

    /// Bun has a runner of its own, so its projects often have no test script.
    fn bun_tests(&self) -> Option<String> {
        let is_found = |path| {
            [".test.", "_test.", ".spec.", "_spec."].iter().any(|it| file_name(path).contains(it))
        };
        let applies = self.manager.name == "bun"
            && !TEST_RUNNERS.iter().any(|runner| self.depends_on(runner))
            && self.test_files().any(is_found);
        applies.then(|| "bun test".into())
    }
}
