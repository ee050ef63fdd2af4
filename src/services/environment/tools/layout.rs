//! Turns a freshly installed package into a tool that a run can use.

use std::{
    fs, io,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
};

use super::catalog::{self, TOOLS, Tool};

/// Trust stores that packages bring along, each with the places where systems keep their own.
const TRUST_STORES: &[(&str, &[&str])] = &[
    ("ssl/cacert.pem", &["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt"]),
    ("lib/jvm/lib/security/cacerts", JAVA_STORES),
    ("jre/lib/security/cacerts", JAVA_STORES),
];
const JAVA_STORES: &[&str] = &["/etc/ssl/certs/java/cacerts", "/etc/pki/java/cacerts"];

/// The programs to offer of a package from conda-forge, given its own files.
pub fn conda_programs(tool: Tool, prefix: &Path, own_files: &[String]) -> Vec<PathBuf> {
    let is_own = |program: &PathBuf| {
        let name = file_name(program);
        // pip is a package of its own, and must install for this Python and no other.
        own_files.contains(&format!("bin/{name}"))
            || (tool.name == "python" && name.starts_with("pip"))
    };
    let all = programs(&[prefix.join("bin")]);
    if all.iter().any(is_own) || catalog::known(tool.name).is_some() {
        return all.into_iter().filter(is_own).collect();
    }
    // A package that only gathers others. Their runtimes must not hide the run's own.
    let is_known = |name: &str| {
        name.starts_with("python") || TOOLS.iter().any(|tool| tool.programs.contains(&name))
    };
    all.into_iter().filter(|program| !is_known(&file_name(program))).collect()
}

/// The files in the first of these folders that has any.
pub fn programs(folders: &[PathBuf]) -> Vec<PathBuf> {
    let files = |folder| {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        Vec::from_iter(entries.map(|entry| entry.path()).filter(|path| path.is_file()))
    };
    folders.iter().map(files).find(|files| !files.is_empty()).unwrap_or_default()
}

pub fn link(programs: &[PathBuf], folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    for program in programs {
        symlink(program, folder.join(file_name(program)))?;
    }
    // Bun acts as `bunx` when it is called so, and its package has no such link.
    if folder.join("bun").exists() && !folder.join("bunx").exists() {
        symlink("bun", folder.join("bunx"))?;
    }
    Ok(())
}

/// Has the tool trust what the machine trusts, such as the authority of a company's proxy.
pub fn share_trust(prefix: &Path) -> io::Result<()> {
    for (own, systems) in TRUST_STORES {
        let own = prefix.join(own);
        if let Some(system) = systems.iter().map(Path::new).find(|it| it.is_file())
            && own
                .parent()
                .and_then(|it| it.canonicalize().ok())
                .is_some_and(|it| is_in(&it, prefix))
            && own.exists()
        {
            fs::remove_file(&own)?;
            symlink(system, own)?;
        }
    }
    Ok(())
}

/// A package's link may lead out of its prefix, and nothing out there may be replaced.
fn is_in(real: &Path, prefix: &Path) -> bool {
    prefix.canonicalize().is_ok_and(|prefix| real.starts_with(prefix))
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}
