//! Projects as people lay them out, and the commands that they get.

use insta::assert_snapshot;

use super::*;

/// The commands detected for `files`, each of which is a path or `path=text`.
fn detected(files: &[&str]) -> String {
    let files = files.iter().map(|file| file.split_once('=').unwrap_or((file, "")));
    let mut manifests: BTreeMap<_, _> =
        files.map(|(path, text)| (path.to_owned(), text.to_owned())).collect();
    let paths: Vec<_> = manifests.keys().cloned().collect();
    manifests.retain(|path, _| MANIFESTS.contains(&path.as_str()));
    let Commands { setup, build, test, lint } = detect(&paths, &manifests);
    let steps = [("setup", setup), ("build", build), ("test", test), ("lint", lint)];
    steps
        .into_iter()
        .filter_map(|(step, command)| Some(format!("{step}: {}\n", command?)))
        .collect()
}

#[test]
fn cargo_tests_the_whole_workspace_unless_it_chose_its_members() {
    assert_snapshot!(detected(&["Cargo.toml=[package]\n[workspace]\nmembers=['a']"]), @r"
    setup: cargo fetch
    build: cargo build --workspace
    test: cargo test --workspace --no-fail-fast
    ");
    assert!(
        !detected(&["Cargo.toml=[workspace]\nmembers=['a']\ndefault-members=['a']"])
            .contains("--workspace")
    );
}

#[test]
fn go_tests_only_where_go_would_find_tests() {
    assert_snapshot!(detected(&["go.mod", "a.go", "a_test.go"]), @r"
    setup: go mod download
    build: go build -o /dev/null ./...
    test: go test ./...
    ");
    assert_snapshot!(detected(&["go.mod", "a.go", "vendor/modules.txt", "vendor/x/x_test.go", "tool/go.mod", "tool/t_test.go"]), @"build: go build -o /dev/null ./...");
    assert!(detected(&["go.work", "a/go.mod", "a/a_test.go"]).contains("go test $(go list -m"));
}

#[test]
fn node_uses_the_projects_own_installer() {
    let package = r#"package.json={"scripts": {"test": "jest"}}"#;
    let modern_yarn =
        r#"package.json={"packageManager": "yarn@4.1.0", "scripts": {"test": "jest"}}"#;
    for (files, setup) in [
        (&[package][..], "npm install --no-package-lock"),
        (&[package, "package-lock.json"], "npm ci"),
        (&[package, "pnpm-lock.yaml"], "pnpm install --frozen-lockfile"),
        (&[package, "yarn.lock"], "yarn install --frozen-lockfile"),
        (&[modern_yarn, "yarn.lock", "package-lock.json"], "yarn install --immutable"),
    ] {
        let tool = setup.split(' ').next().unwrap();
        assert_eq!(detected(files), format!("setup: {setup}\ntest: {tool} test\n"));
    }
}

#[test]
fn node_runs_only_scripts_that_check_something_and_end() {
    for script in [
        r#"echo \"Error: no test specified\" && exit 1"#,
        "exit 0",
        "jest || true",
        "jest --watchAll",
        "jest --passWithNoTests",
        "node --test",
    ] {
        let package = format!(
            r#"package.json={{"scripts": {{"test": "{script}", "lint": "eslint --fix ."}}}}"#
        );
        assert_eq!(detected(&[&package, "index.js"]), "", "{script}");
    }
    let package = "package.json=\u{feff}{\"scripts\": {\"build\": \"tsc\", \"lint\": \"eslint .\", \"test\": \"echo go && node --test\"}}";
    assert_snapshot!(detected(&[package, "a.test.js"]), @r"
    setup: npm install --no-package-lock
    build: npm run build
    test: npm test
    lint: npm run lint
    ");
}

#[test]
fn python_installs_what_the_tests_need() {
    let test = "tests/test_a.py";
    let extras = "pyproject.toml=[build-system]\n[project.optional-dependencies]\ndocs=['sphinx']\ntests=['pytest']";
    let groups = "pyproject.toml=[project]\ndependencies=['attrs>=23']\n[dependency-groups]\ndev=['ruff']\nqa=['pytest']";
    let poetry = "pyproject.toml=[tool.poetry.group.test.dependencies]\npytest = '*'";
    let tox = "tox.ini=[testenv]\r\ndeps =\r\n  mock\r\n  py27: enum34\r\ncommands = pytest\r\n";
    let projects: [&[&str]; 6] = [
        &[extras, test],
        &[groups, test],
        &[groups, "uv.lock", test],
        &[poetry, "poetry.lock", test],
        &["requirements.txt", "requirements-dev.txt", test, "examples/test_demo.py"],
        &["setup.py", tox, test],
    ];
    assert_snapshot!(projects.map(detected).join("\n"), @r"
    setup: python3 -m venv .venv && .venv/bin/pip install -q -e '.[tests]' pytest
    test: . .venv/bin/activate && python -m pytest

    setup: python3 -m venv .venv && .venv/bin/pip install -q -U pip && .venv/bin/pip install -q 'attrs>=23' pytest --group qa
    test: . .venv/bin/activate && python -m pytest

    setup: uv sync --frozen --group qa
    test: uv run --no-sync python -m pytest

    setup: POETRY_VIRTUALENVS_IN_PROJECT=true poetry install --with test
    test: poetry run python -m pytest

    setup: python3 -m venv .venv && .venv/bin/pip install -q -r requirements.txt -r requirements-dev.txt pytest
    test: . .venv/bin/activate && python -m pytest --ignore=examples

    setup: python3 -m venv .venv && .venv/bin/pip install -q -e . mock pytest
    test: . .venv/bin/activate && python -m pytest
    ");
}

#[test]
fn python_finds_unittest_and_django_tests_and_invents_none() {
    assert!(detected(&["calc.py", "tests.py"]).ends_with("python -m pytest -- tests.py\n"));
    assert!(
        detected(&["requirements.txt", "manage.py", "shop/tests.py"]).ends_with("manage.py test\n")
    );
    assert_eq!(detected(&["pyproject.toml=[build-system]", "calc.py"]), "");
    assert!(!detected(&["Cargo.toml", "tools/test_release.py"]).contains("pytest"));
}

#[test]
fn java_prefers_a_complete_wrapper() {
    let test = "core/src/test/java/CalcTest.java";
    assert_snapshot!(detected(&["pom.xml", "mvnw", ".mvn/wrapper/maven-wrapper.properties", test]), @r"
    build: sh ./mvnw -B test-compile
    test: sh ./mvnw -B test
    ");
    assert_snapshot!(detected(&["settings.gradle.kts", "gradlew", test]), @r"
    build: gradle --no-daemon assemble
    test: gradle --no-daemon test --continue
    ");
    assert_eq!(detected(&["pom.xml"]), "build: mvn -B test-compile\n");
}

#[test]
fn dotnet_names_its_solution_or_projects() {
    let projects = ["src/Calc/Calc.csproj", "tests/Calc.Tests/Calc.Tests.csproj"];
    assert_snapshot!(detected(&["My Calc; 2.sln", projects[0], projects[1]]), @r"
    setup: dotnet restore './My Calc; 2.sln'
    build: dotnet build './My Calc; 2.sln'
    test: dotnet test './My Calc; 2.sln'
    ");
    assert!(
        detected(&projects).ends_with("test: dotnet test ./tests/Calc.Tests/Calc.Tests.csproj\n")
    );
    assert!(!detected(&["Calc.csproj"]).contains("test"));
    assert_eq!(detected(&["native.sln", "native.vcxproj"]), "");
}

#[test]
fn make_runs_only_targets_that_do_something() {
    assert_eq!(detected(&["Makefile=.PHONY: test\ntest := 1\nlint:\nall: help\ncheck: X=1\n"]), "");
    assert_eq!(
        detected(&[
            "Makefile=calc: a.o\r\n\tcc a.o\r\ntest: \\\r\n calc\r\n\t./run\r\n",
            "test/a.c"
        ]),
        "build: make\ntest: make -B test\n"
    );
}

#[test]
fn ecosystems_combine_and_make_only_fills_a_gap() {
    let make = "Makefile=test:\n\t./run\nlint:\n\tgolangci-lint run\n";
    let package = r#"package.json={"scripts": {"test": "vitest"}}"#;
    assert_snapshot!(detected(&["go.mod", "a_test.go", package, make]), @r"
    setup: go mod download && npm install --no-package-lock
    build: go build -o /dev/null ./...
    test: go test ./... && npm test
    ");
    assert!(detected(&["go.mod", "a.go", make]).ends_with("test: make test\n"));
    assert_eq!(detected(&["README.md", "package.json=not json"]), "");
}

#[test]
fn by_products_are_told_from_sources() {
    for path in [
        "a/__pycache__/a.pyc",
        ".venv/bin/python",
        "src/a.egg-info/PKG-INFO",
        "target/debug/a",
        "web/node_modules/x/i.js",
        "Calc/obj/Debug/a.dll",
    ] {
        assert!(is_by_product(path), "{path}");
    }
    for path in [
        "src/target/mod.rs",
        "bin/run",
        "build/make.sh",
        "dist/index.js",
        ".coveragerc",
        "Cargo.lock",
        "a.snap",
    ] {
        assert!(!is_by_product(path), "{path}");
    }
}
