//! The tools and pins that are found in a repository's files and commands.

use super::super::{needs, reads};

type Files<'a> = &'a [(&'a str, &'a str)];

/// The needs as `name pin, name pin`. An unreadable pin ends in a question mark.
fn found_in(files: Files, folder: &str, command: &str) -> String {
    let paths = Vec::from_iter(files.iter().map(|(path, _)| path.to_string()));
    let read = files.iter().filter(|(path, _)| reads(path));
    let texts = read.map(|(path, text)| (path.to_string(), text.to_string())).collect();
    let each = needs(&paths, &texts, folder, &[command]).into_iter().map(|need| {
        let doubt = if need.is_readable() { "" } else { "?" };
        need.name + &need.pin.map(|pin| format!(" {}{doubt}", pin.version)).unwrap_or_default()
    });
    Vec::from_iter(each).join(", ")
}

#[track_caller]
fn check(cases: &[(Files, &str)]) {
    for (files, expected) in cases {
        assert_eq!(found_in(files, "", ""), *expected, "{files:?}");
    }
}

#[test]
#[rustfmt::skip]
fn node_projects() {
    check(&[
        (&[(".nvmrc", "\u{feff}# ours\r\nv22.3.0 # now\r\n")], "nodejs v22.3.0"),
        (&[(".node-version", "banana")], "nodejs banana?"),
        (&[("package.json", "{ broken")], "nodejs"),
        (&[("package.json", r#"{"engines": {"node": ">=18"}}"#), (".nvmrc", "lts/iron")], "nodejs lts/iron"),
        (&[("package.json", r#"{"engines": {"node": ">=18"}, "volta": {"node": "20.1.0"}}"#)], "nodejs 20.1.0"),
        (&[("package.json", r#"{"devEngines": {"runtime": {"name": "node", "version": "^24"}}}"#)], "nodejs ^24"),
        (&[("package.json", r#"{"packageManager": "pnpm@9.1.0+sha512.ab"}"#), ("yarn.lock", "")], "nodejs, pnpm 9.1.0"),
        (&[("pnpm-lock.yaml", "lockfileVersion: '6.0'\n")], "nodejs, pnpm 8"),
        (&[("pnpm-lock.yaml", "lockfileVersion: '9.0'\n"), ("package.json", r#"{"engines": {"pnpm": "^9.4"}}"#)], "nodejs, pnpm ^9.4"),
        (&[("yarn.lock", "# yarn lockfile v1\n"), ("package.json", r#"{"engines": {"yarn": ">=1.22"}}"#)], "nodejs, yarn 1"),
        (&[("yarn.lock", "# generated\n\n__metadata:\n  version: 8\n")], "nodejs, yarn >=4"),
        (&[("bun.lock", ""), (".bun-version", "1.2.3")], "bun 1.2.3"),
    ]);
}

#[test]
#[rustfmt::skip]
fn python_go_and_rust_projects() {
    check(&[
        (&[(".python-version", "3.12\n3.11\n"), ("uv.lock", "")], "python 3.12, uv"),
        (&[("pyproject.toml", "[project]\nrequires-python = '>=3.9,<3.12'")], "python >=3.9,<3.12"),
        (&[("pyproject.toml", "[tool.poetry.dependencies]\npython = '^3.10'"), ("poetry.lock", "")], "python ^3.10, poetry"),
        (&[("setup.py", "setup(\n  python_requires='>=3.8, <4',\n)")], "python >=3.8, <4"),
        (&[("go.mod", "module a\r\n\r\ngo 1.22 // old\r\ntoolchain go1.23.4\r\n")], "go >=1.23.4"),
        (&[("Cargo.toml", "[workspace.package]\nrust-version = '1.80'")], "rust >=1.80"),
        (&[("rust-toolchain.toml", "[toolchain]\nchannel = '1.85.0'")], "rust 1.85.0"),
        (&[("rust-toolchain.toml", "[toolchain]\ncomponents = ['clippy']")], "rust"),
        (&[("rust-toolchain", "nightly-2025-01-01\n")], "rust nightly-2025-01-01?"),
        (&[(".tool-versions", "golang 1.24.1 # a\nterraform 1.9\npostgres 16")], "go 1.24.1"),
        (&[("mise.toml", "[tools]\nnode = ['22', '20']\npython = { version = '3.12' }\nuv = 'latest'")], "nodejs 22, python 3.12, uv latest"),
    ]);
}

#[test]
#[rustfmt::skip]
fn java_projects() {
    let wrapper = |version| format!("distributionUrl=https\\://a.example/gradle-{version}-bin.zip");
    let (old, new) = (wrapper("7.4.2"), wrapper("9.1.0"));
    let with = |properties| [("gradlew", ""), ("gradle/wrapper/gradle-wrapper.properties", properties)];
    let pom = "<jdk>21</jdk><!-- <release>25</release> --><maven.compiler.release>${jdk}</maven.compiler.release>\
        <profiles><release>24</release></profiles>";
    check(&[
        (&[("pom.xml", pom)], "openjdk >=21, maven"),
        (&[("pom.xml", "<source>1.7</source>"), ("mvnw", "")], "openjdk >=7,<=19"),
        (&[("pom.xml", "<release>${release}</release>")], "openjdk, maven"),
        (&[("pom.xml", "<source>8</source><requireJavaVersion><version>[17,)</version>")], "openjdk >=17, maven"),
        (&[("settings.gradle.kts", ""), ("app/build.gradle.kts", "languageVersion = JavaLanguageVersion.of(21)")], "openjdk 21, gradle"),
        (&[&with(old.as_str())[..], &[("build.gradle", "sourceCompatibility = JavaVersion.VERSION_1_8")]].concat(), "openjdk >=8,<=17"),
        (&[&with(new.as_str())[..], &[("build.gradle", "kotlin { jvmToolchain(11) }")]].concat(), "openjdk >=17"),
    ]);
    for (name, version) in [
        ("temurin-21.0.2+13", "21.0.9"), ("17.0.9-tem", "17.0.1"), ("1.8", "8.0.472"),
        ("openjdk64-11.0.2", "11.0.30"), ("graalvm-22.3.0+java17", "17.0.1"),
    ] {
        for (file, start) in [(".tool-versions", "java "), (".sdkmanrc", "java="), (".java-version", "")] {
            let texts = [(file.to_owned(), format!("{start}{name}\n"))].into();
            let found = needs(&[file.into()], &texts, "", &[]);
            assert!(found[0].accepts(version) && !found[0].accepts("25.0.1"), "{file}: {name}");
        }
    }
}

#[test]
fn a_command_needs_the_programs_that_it_starts() {
    for (command, expected) in [
        ("make node && pytest-ish tests/go", ""),
        ("CI=1 timeout 60 pnpm test | tee log", "nodejs, pnpm"),
        ("cd a; sh ./gradlew test", "openjdk"),
        ("sh -c 'go test $(cargo run)'", "go, rust"),
        ("python3.13 -m venv .venv && .venv/bin/uv sync", "python 3.13"),
    ] {
        assert_eq!(found_in(&[], "", command), expected, "{command}");
    }
}

#[test]
fn a_part_takes_versions_from_above_but_no_tools() {
    let files = [
        (".tool-versions", "nodejs 22.1.0\npython 3.12.1"),
        ("package.json", r#"{"packageManager": "pnpm@9.1.0"}"#),
        ("api/pyproject.toml", "[project]\nrequires-python = '>=3.9'"),
        ("new/pyproject.toml", "[project]\nrequires-python = '>=3.13'"),
        ("apps/web/package.json", "{}"),
    ];
    assert_eq!(found_in(&files, "api", "pytest"), "python 3.12.1");
    assert_eq!(found_in(&files, "./new/", "pytest"), "python >=3.13");
    assert_eq!(found_in(&files, "apps/web", "pnpm test"), "nodejs 22.1.0, pnpm 9.1.0");
}
