//! Tells what tools leave behind from what people write.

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

/// Whether running tools leaves this file behind, and nobody commits it on purpose.
pub fn is_by_product(path: &str) -> bool {
    let rooted = format!("/{path}");
    let name = file_name(path);
    path.starts_with("target/")
        || path.split('/').any(|part| BY_PRODUCT_FOLDERS.contains(&part))
        || BY_PRODUCT_FILES.contains(&name)
        || BY_PRODUCT_ENDINGS.iter().any(|ending| name.ends_with(ending))
        || BY_PRODUCT_PARTS.iter().any(|part| rooted.contains(part))
}
