//! What a user installs: the package, the command line's own help, and the files in `deploy/`.

use std::fs;
use std::path::Path;
use std::process::Command;

use regex::Regex;

use kit::{World, assert_has, shell};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const SAMOVAR: &str = env!("CARGO_BIN_EXE_samovar");

async fn run(program: &str, arguments: &[&str]) -> String {
    let mut command = shell::command(program, Path::new(ROOT), "");
    command.args(arguments);
    shell::run(command).await
}

fn read(path: &str) -> String {
    fs::read_to_string(Path::new(ROOT).join(path)).unwrap()
}

#[tokio::test]
async fn it_tells_its_version_and_first_steps_and_completes_in_bash() {
    assert_eq!(run(SAMOVAR, &["--version"]).await, concat!("samovar ", env!("CARGO_PKG_VERSION")));
    assert_has(&run(SAMOVAR, &["--help"]).await, &["GITEA_TOKEN", "samovar doctor", "Exit status"]);
    let complete = r#"source <("$0" completions bash)
        COMP_WORDS=(samovar doc) COMP_CWORD=1; _samovar samovar doc samovar; echo "${COMPREPLY[@]}""#;
    assert_eq!(run("bash", &["-c", complete, SAMOVAR]).await, "doctor");
    for shell in ["zsh", "fish"] {
        assert_has(&run(SAMOVAR, &["completions", shell]).await, &["dead-letters"]);
    }
}

#[tokio::test]
async fn the_package_holds_all_that_is_compiled_in_and_the_licence() {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(ROOT).args(["package", "--list", "--allow-dirty", "--offline"]);
    let packaged = shell::run(cargo).await;
    let needed = run("find", &["src", "templates", "deploy", "LICENSE", "-type", "f"]).await;
    for file in needed.lines().filter(|file| !file.ends_with("-snap") && !file.ends_with(".env")) {
        assert!(packaged.lines().any(|line| line == file), "{file} is not in the package");
    }
    assert!(read("LICENSE").starts_with("MIT License"));
}

#[tokio::test]
async fn the_variables_in_the_deployment_files_are_valid_settings() {
    let variable = Regex::new(r#"((?:SAMOVAR|GITEA)_[A-Z][A-Z_]+)(?:=|: )"?([^\s"]+)"#).unwrap();
    for file in ["Dockerfile", "compose.yaml", "compose.postgres.yaml", "samovar.service"] {
        let (text, home) = (read(&format!("deploy/{file}")), tempfile::tempdir().unwrap());
        // It reads the settings, and then stops at the missing file.
        let mut import = shell::command(SAMOVAR, home.path(), "");
        import.args(["import", "absent.jsonl"]).env("SAMOVAR_REPOS", "acme/*");
        import.env("GITEA_URL", "http://127.0.0.1:1").env("GITEA_TOKEN", "a-token");
        let set = Vec::from_iter(variable.captures_iter(&text).map(|it| it.extract::<2>().1));
        assert!(!set.is_empty(), "{file}");
        for [name, value] in set.into_iter().filter(|[name, _]| *name != "SAMOVAR_CONFIG") {
            let key = name.trim_start_matches("SAMOVAR_").replace("__", ".").to_lowercase();
            let manual = read("docs/settings.md");
            assert!(manual.contains(&format!("`{key}`")) || manual.contains(name), "{name}");
            import.envs((!value.starts_with('$')).then_some((name, value)));
        }
        let said = String::from_utf8(import.output().unwrap().stderr).unwrap();
        assert!(said.contains("absent.jsonl"), "{file}: {said}");
    }
}

#[tokio::test]
async fn the_image_installs_what_the_detected_set_up_of_node_and_python_calls() {
    let (dockerfile, world) = (read("deploy/Dockerfile"), World::with_repo("calculator").await);
    let orders = Vec::from_iter(dockerfile.lines().filter(|line| !line.starts_with('#')));
    let words = Vec::from_iter(orders.iter().flat_map(|line| line.split([' ', '"', '='])));
    let node = r#"echo '{"scripts": {"test": "x"}}' > package.json"#;
    let python = "touch pyproject.toml test_a.py";
    // pip and npm compile a package that comes without a binary.
    for (project, lock_file, command, packages) in [
        (python, "requirements.txt", "python3 -m venv", "python3-venv python3-dev build-essential"),
        (python, "uv.lock", "uv sync", "uv"),
        (python, "poetry.lock", "poetry install", "poetry"),
        (node, "pnpm-lock.yaml", "pnpm install", "corepack pnpm"),
        (node, ".yarnrc.yml yarn.lock", "yarn install --immutable", "corepack yarn"),
    ] {
        world.repo.push("main", &format!("git rm -rq .; {project}; touch {lock_file}")).await;
        world.labelled_issue().await.plan().await.assert_says(&[command]);
        for package in packages.split(' ') {
            assert!(words.contains(&package), "`{command}` needs {package} in the image");
        }
    }
}

/// Each of these would leave the service running, but with no bubblewrap or no agent.
#[test]
fn the_unit_is_hardened_only_in_ways_that_the_sandbox_survives() {
    let unit = read("deploy/samovar.service");
    let value = |key: &str| unit.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='));
    assert_eq!([value("User"), value("ProtectSystem")], [Some("samovar"), Some("strict")]);
    assert_has(value("RestrictNamespaces").unwrap(), &["user", "mnt", "pid", "ipc", "uts"]);
    assert_has(
        value("SystemCallFilter").unwrap(),
        &["@mount", "seccomp", "landlock_restrict_self"],
    );
    let fatal =
        "ProtectKernelTunables ProtectKernelLogs ProtectHostname ProcSubset MemoryDenyWriteExecute";
    assert_eq!(fatal.split(' ').find(|key| value(key).is_some()), None);
}

#[test]
fn the_readme_lists_every_page_and_every_link_leads_somewhere() {
    let (link, readme) = (Regex::new(r"\]\(([^):#]*)(?:#([^)]*))?\)").unwrap(), read("README.md"));
    let pages = fs::read_dir(Path::new(ROOT).join("docs")).unwrap();
    let pages = pages.map(|page| format!("docs/{}", page.unwrap().file_name().display()));
    for page in pages.filter(|page| page.ends_with(".md")).chain(["README.md".into()]) {
        assert!(
            page == "README.md" || readme.contains(&format!("({page})")),
            "README lacks {page}"
        );
        let here = Path::new(ROOT).join(&page);
        for found in link.captures_iter(&read(&page)) {
            let target =
                if found[1].is_empty() { here.clone() } else { here.with_file_name(&found[1]) };
            assert!(target.exists(), "{page}: {}", &found[0]);
            let Some(anchor) = found.get(2) else { continue };
            let text =
                fs::read_to_string(target).unwrap().to_lowercase().replace(['`', ',', '/'], "");
            let mut headings = text.lines().filter_map(|line| line.split_once("# "));
            let exists = headings.any(|(_, title)| title.replace(' ', "-") == anchor.as_str());
            assert!(exists, "{page}: {}", &found[0]);
        }
    }
}
