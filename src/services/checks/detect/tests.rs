//! Projects as people lay them out, and the commands that they get.

use insta::assert_snapshot;

use super::*;

/// The commands detected for `files`, each of which is a path or `path=text`.
fn detected(files: &[&str]) -> String {
    let checks = in_folder(&ProjectFiles::of(files), "");
    let line = |check: &Check| {
        format!("{}: {}\n", format!("{:?}", check.name).to_lowercase(), check.command)
    };
    checks.iter().map(line).collect::<String>().replace(" --continue-on-collection-errors", "")
}

/// The commands after the set-up, for a `package.json` with these scripts.
fn for_scripts(scripts: &str, lock_file: &str) -> String {
    let commands = detected(&[&format!(r#"package.json={{"scripts": {{{scripts}}}}}"#), lock_file]);
    commands.split_once('\n').unwrap().1.into()
}

#[test]
fn cargo_tests_the_whole_workspace_unless_it_chose_its_members() {
    assert_snapshot!(detected(&["Cargo.toml=[package]\n[workspace]\nmembers=['a']"]), @r"
    setup: cargo fetch
    build: cargo test --workspace --no-run
    test: cargo test --workspace --no-fail-fast
    ");
    assert!(
        !detected(&["Cargo.toml=[workspace]\nmembers=['a']\ndefault-members=['a']"])
            .contains("--workspace")
    );
    assert!(detected(&["Cargo.toml", "src/main.rs"]).contains("build: cargo build --bins --tests"));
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
        (&[package, "yarn.lock"], "yarn install --frozen-lockfile --ignore-engines"),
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
fn node_runs_the_linters_in_a_test_script_apart_and_once() {
    assert_snapshot!(for_scripts(r#""test": "xo && ava && tsd""#, ""), @r"
    test: npm exec -c 'ava && tsd'
    lint: npm exec -c xo
    ");
    let chain = r#""test": "pnpm lint && vitest run", "lint": "eslint . && prettier -c src""#;
    assert_snapshot!(for_scripts(chain, "pnpm-lock.yaml"), @r"
    test: pnpm exec sh -c 'vitest run'
    lint: pnpm run lint
    ");
    let glob = r#""pretest": "standard --fix", "test": "run-s test:*", "test:a": "tape t.js", "test:b": "tsc --noEmit""#;
    assert_snapshot!(for_scripts(glob, "yarn.lock"), @r"
    test: yarn run test:a
    lint: yarn run test:b
    ");
}

#[test]
fn node_keeps_a_test_script_whole_where_it_cannot_be_taken_apart() {
    for script in [
        "standard",
        "eslint . && tsc",
        "cd lib && eslint . && mocha",
        "eslint . ; mocha",
        "sh -c 'eslint . && mocha'",
        "karma start",
        "npm test && npm test",
    ] {
        assert_eq!(
            for_scripts(&format!(r#""test": "{script}""#), ""),
            "test: npm test\n",
            "{script}"
        );
    }
}

#[test]
fn node_leaves_out_browsers_docs_and_a_second_build() {
    for (scripts, expected) in [
        (r#""test": "npm run a && npm run b", "a": "mocha", "b": "X=1 karma start""#, "run a"),
        (r#""test": "playwright test", "test:unit": "vitest""#, "run test:unit"),
        (r#""test": "jest", "build": "vitepress build docs""#, "test"),
        (r#""pretest": "npm run build", "test": "jest", "build": "tsc""#, "test"),
    ] {
        assert_eq!(for_scripts(scripts, ""), format!("test: npm {expected}\n"));
    }
    assert_eq!(for_scripts(r#""build": "vitepress build""#, ""), "build: npm run build\n");
}

#[test]
fn node_finds_tests_without_a_test_script() {
    assert!(detected(&["package.json={}", "bun.lock", "a.test.ts"]).ends_with("test: bun test\n"));
    assert_eq!(detected(&["package.json={}", "bun.lock", "a.ts"]), "");
    let member = r#"libs/a/package.json={"name": "a", "scripts": {"test": "jest"}}"#;
    let files =
        [r#"package.json={"workspaces": ["libs/*"]}"#, "yarn.lock", member, "libs/a/a.test.js"];
    assert!(detected(&files).ends_with("test: yarn workspace a run test\n"));
}

#[test]
fn python_follows_plugins_workspaces_and_what_ci_installs() {
    let ci = ".github/workflows/ci.yml=run: uv sync --all-extras\nrun: uv run pytest";
    let projects: [&[&str]; 6] = [
        &[
            "setup.py=tests_require=['mock']",
            "tox.ini=[pytest]\naddopts = --cov=a\n# -n auto\n[x]\n--reruns",
        ],
        &["requirements.txt=a==1 --hash=sha256:0"],
        &["pyproject.toml=[build-system]\n[tool.hatch.envs.test]\ndependencies=['trio']"],
        &["pyproject.toml=[tool.uv.workspace]\n[tool.tox]\ncommands=['pytest']"],
        &[
            "pyproject.toml=[project.optional-dependencies]\nyaml=[]\ndocs=[]\ntest=['pytest']",
            "uv.lock",
            ci,
        ],
        &[
            "pyproject.toml=[project]\nname='shop'\n[tool.poetry.group]\ndocs={}\ndev.dependencies.pytest='*'",
        ],
    ];
    let setup = |files: &[&str]| {
        detected(&[files, &["test_a.py"]].concat()).lines().next().unwrap().to_owned()
    };
    assert_snapshot!(projects.map(setup).join("\n"), @r"
    setup: python3 -m venv .venv && .venv/bin/pip install -q -e . mock pytest pytest-cov
    setup: python3 -m venv .venv && .venv/bin/pip install -q -r requirements.txt && .venv/bin/pip install -q pytest
    setup: python3 -m venv .venv && .venv/bin/pip install -q -e . trio pytest
    setup: uv sync --all-packages && uv pip install pytest
    setup: uv sync --frozen --extra test --extra yaml
    setup: POETRY_VIRTUALENVS_IN_PROJECT=true poetry install --with dev --without docs --no-root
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
    build: sh ./mvnw -B -DskipTests test
    test: sh ./mvnw -B -fae test
    ");
    assert_snapshot!(detected(&["settings.gradle.kts", "gradlew", test]), @r"
    build: gradle --no-daemon assemble
    test: gradle --no-daemon test --continue
    ");
    assert!(detected(&["build.gradle", "src/main/java/A.java"]).contains("classes testClasses"));
    assert_eq!(detected(&["pom.xml"]), "build: mvn -B -DskipTests test\n");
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
    setup: go mod download
    setup: npm install --no-package-lock
    build: go build -o /dev/null ./...
    test: go test ./...
    test: npm test
    ");
    assert!(detected(&["go.mod", "a.go", make]).ends_with("test: make test\n"));
    assert_eq!(detected(&["README.md", "package.json=not json"]), "");
}

#[test]
fn by_products_are_told_from_sources() {
    let names = ByProductNames::among([]);
    for path in [
        "a/__pycache__/a.pyc",
        ".venv/bin/python",
        "src/a.egg-info/PKG-INFO",
        "target/debug/a",
        "web/node_modules/x/i.js",
        "Calc/obj/Debug/a.dll",
    ] {
        assert!(names.cover(path), "{path}");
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
        assert!(!names.cover(path), "{path}");
    }
}

#[test]
fn a_folder_with_tracked_files_holds_sources_whatever_its_name() {
    let names = ByProductNames::among(["target/arm/cpu.c", "ui/TestResults/List.tsx"]);
    assert!(!names.cover("target/riscv/cpu.c") && !names.cover("ui/TestResults/Row.tsx"));
    assert!(names.cover("target/arm/__pycache__/a") && names.cover("tests/TestResults/a.trx"));
}
