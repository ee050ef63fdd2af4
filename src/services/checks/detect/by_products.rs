//! Tells what tools leave behind from what people write.

use std::collections::HashSet;

use super::file_name;

/// Folders that tools make, at any depth.
#[rustfmt::skip]
const BY_PRODUCT_FOLDERS: &[&str] = &[
    "__pycache__", ".pytest_cache", ".mypy_cache", ".ruff_cache", ".hypothesis", ".tox", ".nox",
    ".venv", ".eggs", "node_modules", ".pnpm-store", ".nyc_output", ".turbo", ".next", ".gradle",
];
#[rustfmt::skip]
const BY_PRODUCT_FILES: &[&str] = &[
    ".coverage", ".eslintcache", ".DS_Store", "npm-debug.log", "yarn-error.log", "project.assets.json",
];
const BY_PRODUCT_ENDINGS: &[&str] = &[".pyc", ".tsbuildinfo", ".snap.new", ".pending-snap"];
/// Output folders whose first name alone would also fit a folder of sources.
#[rustfmt::skip]
const BY_PRODUCT_PARTS: &[&str] = &[
    ".egg-info/", "/obj/Debug/", "/obj/Release/", "/bin/Debug/", "/bin/Release/", "proj.nuget.",
    "/obj/project.nuget.cache", "/TestResults/", "/.yarn/install-state.gz",
    "/target/classes/", "/target/test-classes/", "/target/surefire-reports/", "/target/maven-status/",
    "/build/classes/", "/build/test-results/", "/build/reports/tests/",
];

/// Knows by-products by their names, in one repository.
pub struct ByProductNames {
    /// The folders that are named like a tool's, and hold tracked files.
    tracked: HashSet<String>,
}

impl ByProductNames {
    pub fn among<'a>(tracked: impl IntoIterator<Item = &'a str>) -> Self {
        let named_so = tracked.into_iter().filter(|path| is_by_product(path));
        Self { tracked: named_so.filter_map(tools_folder).map(String::from).collect() }
    }

    pub fn cover(&self, path: &str) -> bool {
        match tools_folder(path).filter(|folder| self.tracked.contains(*folder)) {
            Some(folder) => is_by_product(&format!("./{}", &path[folder.len()..])),
            None => is_by_product(path),
        }
    }
}

/// The outermost folder of `path` that is named like a tool's.
fn tools_folder(path: &str) -> Option<&str> {
    path.match_indices('/').map(|(at, _)| &path[..=at]).find(|folder| is_by_product(folder))
}

/// Whether running tools leaves this file behind, and nobody commits it on purpose.
fn is_by_product(path: &str) -> bool {
    let rooted = format!("/{path}");
    let name = file_name(path);
    path.starts_with("target/")
        || path.split('/').any(|part| BY_PRODUCT_FOLDERS.contains(&part))
        || BY_PRODUCT_FILES.contains(&name)
        || BY_PRODUCT_ENDINGS.iter().any(|ending| name.ends_with(ending))
        || BY_PRODUCT_PARTS.iter().any(|part| rooted.contains(part))
}
