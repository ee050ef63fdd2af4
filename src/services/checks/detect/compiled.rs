//! Commands for Cargo, Go, Maven, Gradle and .NET.

use super::{Commands, Project, file_name, lookup, quoted};

pub fn cargo(project: &Project) -> Option<Commands> {
    let manifest = project.toml("Cargo.toml");
    // A root package would otherwise be tested without the rest of its workspace.
    let whole = lookup(&manifest, "workspace.members").is_some()
        && lookup(&manifest, "workspace.default-members").is_none();
    let scope = if whole { " --workspace" } else { "" };
    // The build compiles what the tests need, with their features, so nothing is compiled twice.
    // `cargo test` alone may never compile a program as it ships.
    let has_program = manifest.get("bin").is_some()
        || project.paths().any(|path| path.ends_with("src/main.rs") || path.contains("src/bin/"));
    let build = match has_program {
        true => format!("cargo build{scope} --bins --tests"),
        false => format!("cargo test{scope} --no-run"),
    };
    project.has("Cargo.toml").then(|| Commands {
        setup: Some("cargo fetch".into()),
        build: Some(build),
        test: Some(format!("cargo test{scope} --no-fail-fast")),
        lint: None,
    })
}

pub fn go(project: &Project) -> Option<Commands> {
    let is_workspace = project.has("go.work");
    let packages = match is_workspace {
        true => "$(go list -m -f '{{.Path}}/...')",
        false => project.has("go.mod").then_some("./...")?,
    };
    let other_modules: Vec<_> = project
        .paths()
        .filter_map(|path| path.strip_suffix("go.mod"))
        .filter(|folder| folder.ends_with('/') && !is_workspace)
        .collect();
    let is_seen = |path: &str| {
        let is_skipped =
            |part: &str| matches!(part, "vendor" | "testdata") || part.starts_with(['.', '_']);
        !path.split('/').any(is_skipped) && !other_modules.iter().any(|m| path.starts_with(m))
    };
    let has = |ending| project.paths().any(|path| path.ends_with(ending) && is_seen(path));
    has(".go").then(|| Commands {
        setup: (!project.has("vendor/modules.txt")).then(|| "go mod download".into()),
        // Without -o, a module with a single program leaves its binary in the checkout.
        build: Some(format!("go build -o /dev/null {packages}")),
        test: has("_test.go").then(|| format!("go test {packages}")),
        lint: None,
    })
}

/// A project with both Maven and Gradle builds the same code twice, so one is enough.
pub fn jvm(project: &Project) -> Option<Commands> {
    // The wrapper runs through `sh`, because one committed from Windows is not executable.
    let tool = |wrapper: &str, its_file: &str, installed: &str| {
        let is_complete = project.has(wrapper) && project.has(its_file);
        if is_complete { format!("sh ./{wrapper}") } else { installed.to_owned() }
    };
    let gradle_files =
        ["build.gradle", "build.gradle.kts", "settings.gradle", "settings.gradle.kts"];
    let (build, test) = if project.has("pom.xml") {
        let maven = tool("mvnw", ".mvn/wrapper/maven-wrapper.properties", "mvn");
        // Skipped tests still fetch the plugins that run them. `-fae` goes on to the other modules.
        (format!("{maven} -B -DskipTests test"), format!("{maven} -B -fae test"))
    } else if gradle_files.iter().any(|file| project.has(file)) {
        let gradle = tool("gradlew", "gradle/wrapper/gradle-wrapper.jar", "gradle");
        // `assemble` also makes archives and Javadoc, but Android and Kotlin Multiplatform have no
        // `testClasses` to go by.
        let has = |part| project.paths().any(|path| path.contains(part));
        let is_plain = has("src/main/") && !has("AndroidManifest.xml") && !has("src/commonMain/");
        let task = if is_plain { "classes testClasses" } else { "assemble" };
        (format!("{gradle} --no-daemon {task}"), format!("{gradle} --no-daemon test --continue"))
    } else {
        return None;
    };
    let is_test = |path: &str| {
        [".java", ".kt", ".groovy", ".scala"].iter().any(|ending| path.ends_with(ending))
            && path.split('/').any(|folder| matches!(folder, "test" | "tests"))
    };
    let test = project.paths().any(is_test).then_some(test);
    Some(Commands { build: Some(build), test, ..Commands::default() })
}

pub fn dotnet(project: &Project) -> Option<Commands> {
    let with = |endings: &'static [&str]| {
        project.paths().filter(move |path| endings.iter().any(|ending| path.ends_with(ending)))
    };
    let projects = || with(&[".csproj", ".fsproj", ".vbproj"]);
    let is_near_root = |path: &&str| !path.strip_prefix("src/").unwrap_or(path).contains('/');
    let is_test =
        |path: &&str| ["Test", "test", "Specs"].iter().any(|w| file_name(path).contains(w));

    // Visual Studio keeps C++ projects in solutions too.
    projects().next()?;
    let solution = with(&[".sln", ".slnx"]).filter(is_near_root).min_by_key(|path| path.len());
    let (built, tested): (Vec<_>, Vec<_>) = match solution {
        Some(solution) => {
            (vec![solution], projects().find(is_test).map(|_| solution).into_iter().collect())
        }
        None => {
            let is_own = |path: &&str| {
                let top = path.split('/').next().unwrap_or_default();
                matches!(top, "src" | "test" | "tests") || file_name(path).starts_with(top)
            };
            (
                projects().filter(is_own).collect(),
                projects().filter(is_own).filter(is_test).collect(),
            )
        }
    };
    let each = |verb: &str, targets: &[&str]| {
        super::all_of(
            targets.iter().map(|path| format!("dotnet {verb} {}", quoted(&format!("./{path}")))),
        )
    };
    (!built.is_empty()).then(|| Commands {
        setup: each("restore", &built),
        build: each("build", &built),
        test: each("test", &tested),
        lint: None,
    })
}
