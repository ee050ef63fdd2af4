//! Lock files, which a tool writes from a manifest.

/// Each lock file, with the manifests that a tool writes it from.
const LOCK_FILES: &[(&[&str], &[&str])] = &[
    (&["Cargo.lock"], &["Cargo.toml"]),
    (&["go.sum", "go.work.sum"], &["go.mod", "go.work"]),
    (&["package-lock.json", "npm-shrinkwrap.json", "yarn.lock"], &["package.json"]),
    (&["pnpm-lock.yaml", "bun.lock", "bun.lockb"], &["package.json", "pnpm-workspace.yaml"]),
    (&["deno.lock"], &["deno.json", "deno.jsonc", "package.json"]),
    (&["uv.lock", "poetry.lock", "pdm.lock", "pylock.toml"], &["pyproject.toml"]),
    (&["pixi.lock"], &["pixi.toml", "pyproject.toml"]),
    (&["Pipfile.lock"], &["Pipfile"]),
    (&["Gemfile.lock"], &["Gemfile", ".gemspec"]),
    (&["composer.lock"], &["composer.json"]),
    (&["gradle.lockfile"], &["build.gradle", "build.gradle.kts", "libs.versions.toml"]),
    (&["packages.lock.json"], &[".csproj", ".fsproj", ".vbproj", "Directory.Packages.props"]),
    (&["mix.lock"], &["mix.exs"]),
    (&["pubspec.lock"], &["pubspec.yaml"]),
    (&["Package.resolved"], &["Package.swift"]),
    (&["Podfile.lock"], &["Podfile"]),
    (&["flake.lock"], &["flake.nix"]),
];

pub fn is_lock_file(path: &str) -> bool {
    manifests_beside(path).next().is_some()
}

/// Whether `lock` is written from `manifest`, which lies beside it or, in a workspace, below it.
pub fn is_lock_file_of(lock: &str, manifest: &str) -> bool {
    let ((folder, _), (_, name)) = (split(lock), split(manifest));
    let is_it = |known: &&str| name == *known || known.starts_with('.') && name.ends_with(known);
    manifest.starts_with(folder) && manifest_names(lock).iter().any(is_it)
}

/// The paths at which the lock file's own folder may have its manifest.
pub(super) fn manifests_beside(lock: &str) -> impl Iterator<Item = String> {
    manifest_names(lock).iter().map(move |name| format!("{}{name}", split(lock).0))
}

/// A name that starts with a dot is an ending.
fn manifest_names(lock: &str) -> &'static [&'static str] {
    LOCK_FILES.iter().find(|(locks, _)| locks.contains(&split(lock).1)).map_or(&[], |row| row.1)
}

/// The folder, with its last slash, and the name.
fn split(path: &str) -> (&str, &str) {
    path.split_at(path.rfind('/').map_or(0, |slash| slash + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_file_belongs_to_the_manifests_beside_and_below_it() {
        for (lock, manifest, belongs) in [
            ("Cargo.lock", "Cargo.toml", true),
            ("Cargo.lock", "crates/a/Cargo.toml", true),
            ("app/packages.lock.json", "app/App.csproj", true),
            ("web/yarn.lock", "package.json", false),
            ("web/yarn.lock", "website/package.json", false),
            ("yarn.lock", "old-package.json", false),
            ("uv.lock", "package.json", false),
        ] {
            assert_eq!(is_lock_file_of(lock, manifest), belongs, "{lock} {manifest}");
        }
    }
}
