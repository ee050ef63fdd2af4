//! Repositories with their settings, and the checks that a change gets.

use insta::assert_snapshot;

use super::*;
use crate::services::repo_settings::RepoSettings;

const WEB: &str = r#"web/package.json={"scripts": {"test": "vitest"}}"#;
const MONOREPO: &[&str] =
    &["api/go.mod", "api/a_test.go", WEB, "web/app.ts", "deploy/run.sh", "README.md"];

fn parts(settings: &str, files: &[&str]) -> Parts {
    let settings = RepoSettings::parse("file", settings.as_bytes(), &[]).unwrap();
    Parts::find(&settings.verify, &ProjectFiles::of(files))
}

fn paths(paths: &str) -> Vec<String> {
    paths.split(' ').map(String::from).collect()
}

fn shown(checks: Vec<Check>) -> String {
    checks.iter().map(|it| format!("{:?} [{}] {}\n", it.name, it.folder, it.command)).collect()
}

/// The folders whose tests run for the change.
fn tested(parts: &Parts, change: &str) -> Vec<String> {
    let checks = parts.for_change(&paths(change)).into_iter();
    checks.filter(|check| check.name == CheckName::Test).map(|check| check.folder).collect()
}

#[test]
fn named_commands_turn_detection_off_unless_it_is_asked_for() {
    let checks = |settings| shown(parts(settings, &["go.mod", "a_test.go"]).all());
    assert_eq!(checks("verify.test = ' make t '"), "Test [] make t\n");
    assert_eq!(checks("verify.test = ''"), "");
    assert_eq!(checks("verify.detect = false"), "");
    assert_snapshot!(checks("verify.setup = 'make deps'"), @r"
    Setup [] make deps
    Build [] go build -o /dev/null ./...
    Test [] go test ./...
    ");
    assert_snapshot!(checks("verify = { detect = true, build = '', lint = 'go vet' }"), @r"
    Setup [] go mod download
    Test [] go test ./...
    Lint [] go vet
    ");
    assert!(!parts("verify.test = 'x'", MONOREPO).detected);
}

#[test]
fn an_ordinary_repository_runs_everything_for_any_change() {
    let parts = parts("", &["go.mod", "a_test.go", "README.md"]);
    assert!(parts.detected && !parts.depend_on_the_change());
    for change in ["README.md", "**/*.go", "new/a.go"].map(paths) {
        assert_eq!(parts.for_change(&change), parts.all());
        assert!(parts.verify(&change) && parts.outside(&change).is_empty());
    }
}

#[test]
fn files_folders_and_globs_choose_their_parts() {
    let parts = parts("", MONOREPO);
    for change in ["api/new.go", "./api/", "api/**", "**/*.go", "a*/new/*.go README.md"] {
        assert_eq!(tested(&parts, change), ["api"], "{change}");
        assert!(parts.verify(&paths(change)), "{change}");
    }
    for change in ["api/a.go web/app.ts", "{api,web}/new.txt", "."] {
        assert_eq!(tested(&parts, change), ["api", "web"], "{change}");
    }
    assert_eq!(tested(&parts, "api-docs/a.go"), [""; 0]);
}

#[test]
fn a_change_outside_every_part_is_not_verified() {
    let parts = parts("verify.setup = 'true'", MONOREPO);
    assert_eq!(parts.outside(&paths("api/a.go deploy README.md")), ["deploy", "README.md"]);
    for change in ["deploy/run.sh", "api/a.go deploy/run.sh", "README.md", "api requirements.txt"] {
        assert!(!parts.verify(&paths(change)), "{change}");
    }
}

#[test]
fn listed_parts_run_after_the_root_which_always_runs() {
    let settings = "verify.lint = 'typos'\nverify.setup = 'sh tools'
        verify.parts = [{ path = './web/' }, { path = 'api', test = 'make t', lint = 'make l' }]";
    let parts = parts(settings, MONOREPO);
    assert_snapshot!(shown(parts.all()), @r"
    Setup [] sh tools
    Setup [web] npm install --no-package-lock
    Test [web] npm test
    Test [api] make t
    Lint [] typos
    Lint [api] make l
    ");
    assert_eq!(shown(parts.for_change(&paths("deploy"))), "Setup [] sh tools\nLint [] typos\n");
    assert!(!parts.verify(&paths("deploy/run.py")) && parts.verify(&paths("README.md")));
}

#[test]
fn listing_a_part_leaves_the_other_folders_alone_unless_detection_is_asked_for() {
    let listed = "verify.parts = [{ path = 'api', test = 'make t' }]";
    assert_eq!(shown(parts(listed, MONOREPO).all()), "Test [api] make t\n");
    assert_snapshot!(shown(parts(&format!("verify.detect = true\n{listed}"), MONOREPO).all()), @r"
    Setup [api] go mod download
    Setup [web] npm install --no-package-lock
    Build [api] go build -o /dev/null ./...
    Test [api] make t
    Test [web] npm test
    ");
}

#[test]
fn another_ecosystem_beside_the_roots_project_is_a_part() {
    let beside_go = parts("", &["go.mod", "a_test.go", WEB]);
    assert_eq!(tested(&beside_go, "a.go"), [""]);
    assert_eq!(tested(&beside_go, "web/app.ts CHANGELOG.md"), ["web"]);
    assert_eq!(tested(&beside_go, "web/app.ts a.go"), ["", "web"]);

    let python = ["pyproject.toml=[tool.ruff]", "api/requirements.txt", "api/test_a.py", WEB];
    assert_eq!(tested(&parts("", &python), "."), ["api", "web"]);
}

#[test]
fn examples_members_and_what_the_root_builds_are_no_parts() {
    let scripts = |folder| WEB.replace("web", folder);
    let (example, docs) = (scripts("examples/shop"), scripts("docs"));
    let projects: [&[&str]; 7] = [
        &["go.mod", "a.go", &example, &docs, "vendor/x/Cargo.toml", "tests/data/pom.xml"],
        &["go.mod", "a.go", "web/package.json={}"],
        &["Cargo.toml", "core/Cargo.toml"],
        &[r#"package.json={"workspaces": ["web"]}"#, WEB],
        &["Makefile=test:\n\tcd web && ./test.sh", WEB],
        &["setup.py=RustExtension('a', 'rust/Cargo.toml')", "test_a.py", "rust/Cargo.toml"],
        &[r#"package.json={"scripts": {"test": "cd api && go test"}}"#, "api/go.mod", "api/a.go"],
    ];
    for files in projects {
        assert!(!parts("", files).depend_on_the_change(), "{files:?}");
    }
}

#[test]
fn a_part_without_its_folder_is_reported() {
    let missing = |path: &str| {
        let files = ["backend/go.mod", "lib", ".gitmodules=[submodule]\n\tpath = lib\n"];
        parts(&format!("verify.parts = [{{ path = '{path}' }}]"), &files).missing()
    };
    assert_eq!([missing("backend/"), missing("lib"), missing(".")], [None, None, None]);
    assert_snapshot!(missing("backnd").unwrap(), @"`verify.parts[0].path` is `backnd`, and there is no such folder. Did you mean `backend`?");
    assert!(missing("backend/go.mod").is_some());
}
