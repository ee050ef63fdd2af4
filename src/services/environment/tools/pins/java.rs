//! The JDK that a Maven or Gradle build asks for.

use std::sync::LazyLock;

use regex::Regex;

use super::{Folder, Need};
use crate::{services::environment::tools::version::Version, support::patterns::regex};

const WRAPPER: &str = "gradle/wrapper/gradle-wrapper.properties";
pub const FILES: &[&str] = &["pom.xml", "build.gradle", "build.gradle.kts", WRAPPER];

/// An old release, and the last JDK that compiles for it.
const LAST_COMPILER: &[(u32, u32)] = &[(5, 8), (6, 11), (7, 19)];

/// Gradle before this version does not start on a newer JDK than that.
#[rustfmt::skip]
const LAST_FOR_GRADLE: &[(&str, u32)] = &[
    ("5.0", 10), ("5.4", 11), ("6.0", 12), ("6.3", 13), ("6.7", 14), ("7.0", 15), ("7.3", 16), ("7.5", 17),
    ("7.6", 18), ("8.3", 19), ("8.5", 20), ("8.8", 21), ("8.10", 22), ("8.14", 23), ("9.1", 24),
];

/// What one build file asks for.
struct Level {
    release: u32,
    /// A Gradle toolchain, for which a newer JDK does not do.
    is_exact: bool,
    file: String,
}

/// Reads a name such as `temurin-21.0.2+13` or `17.0.9-tem`. Vendors number their patches
/// differently, so only the major version counts.
pub fn distribution(name: &str, source: &str) -> Need {
    static MAJOR: LazyLock<Regex> =
        LazyLock::new(|| regex(r"^(?:.*(?:java|\.r)|.*?(?:^|-))(?:1\.)?([0-9]+)"));
    let major = MAJOR.captures(name).map(|found| found[1].to_owned());
    Need::meaning("openjdk", name, major.as_deref().unwrap_or(name), source)
}

pub fn pin(folder: &Folder) -> Option<Need> {
    let level = highest(folder, 0).or_else(|| highest(folder, 2));
    // A project with both is built with Maven.
    let gradle = gradle_version(folder).filter(|_| !folder.has("pom.xml"));
    let is_before = |version: &str| gradle.is_some() && gradle < Version::parse(version);
    let first = if gradle.is_some() && !is_before("9") { 17 } else { 0 };
    let last = LAST_FOR_GRADLE.iter().find(|(version, _)| is_before(version)).map(|it| it.1);

    let range = match &level {
        Some(Level { release, is_exact: true, .. })
            if (first..=last.unwrap_or(u32::MAX)).contains(release) =>
        {
            release.to_string()
        }
        _ => {
            // Gradle runs on one JDK, and finds or fetches a toolchain that it cannot run on.
            let release = level.as_ref().filter(|it| !it.is_exact).map_or(0, |it| it.release);
            let compiler = LAST_COMPILER.iter().find(|it| it.0 == release).map(|it| it.1);
            let from = release.max(first);
            match compiler.into_iter().chain(last).min().filter(|last| *last >= from) {
                Some(last) if from == 0 => format!("<={last}"),
                Some(last) => format!(">={from},<={last}"),
                None if from == 0 => return None,
                None => format!(">={from}"),
            }
        }
    };
    let source = level.map_or_else(|| folder.path(WRAPPER), |level| level.file);
    Some(Need::pinned("openjdk", &range, &source))
}

/// The highest level in the build files down to `depth` folders below, where modules are.
fn highest(folder: &Folder, depth: usize) -> Option<Level> {
    let is_maven = folder.has("pom.xml");
    let is_gradle = ["build.gradle", "build.gradle.kts", "settings.gradle", "settings.gradle.kts"]
        .iter()
        .any(|file| folder.has(file));
    let levels = folder.texts.iter().filter_map(|(path, text)| {
        let below = path.strip_prefix(&folder.prefix)?;
        let (release, is_exact) = match below.rsplit('/').next()? {
            _ if below.matches('/').count() > depth || below.starts_with("src/") => None,
            "pom.xml" if is_maven => Some((maven(text)?, false)),
            "build.gradle" | "build.gradle.kts" if is_gradle && !is_maven => gradle(text),
            _ => None,
        }?;
        Some(Level { release, is_exact, file: path.clone() })
    });
    levels.max_by_key(|level| level.release)
}

fn maven(pom: &str) -> Option<u32> {
    // A profile applies only sometimes, often only on the JDK that it is for.
    static IGNORED: LazyLock<Regex> =
        LazyLock::new(|| regex(r"(?s)<!--.*?-->|<profiles>.*?</profiles>"));
    static LEVEL: LazyLock<Regex> = LazyLock::new(|| {
        regex(concat!(
            r"(?:<(?:maven\.compiler\.)?(?:release|source|target|testRelease)>|<java\.version>",
            r"|<requireJavaVersion>\s*<version>\s*\[?)\s*([^<,\s]+)",
        ))
    });

    let pom = IGNORED.replace_all(pom, "");
    let resolve = |value: &str| {
        let mut value = value.to_owned();
        // Bounded, since properties may refer to each other in a circle.
        for _ in 0..5 {
            let Some(name) = value.strip_prefix("${").and_then(|it| it.strip_suffix('}')) else {
                break;
            };
            value = pom.split_once(&format!("<{name}>"))?.1.split('<').next()?.trim().to_owned();
        }
        release(&value)
    };
    LEVEL.captures_iter(&pom).take(50).filter_map(|found| resolve(&found[1])).max()
}

/// The release, and whether it is a toolchain.
fn gradle(script: &str) -> Option<(u32, bool)> {
    static COMMENT: LazyLock<Regex> = LazyLock::new(|| regex(r"(?m)^\s*(?://.*|/\*(?s:.*?)\*/)"));
    static TOOLCHAIN: LazyLock<Regex> =
        LazyLock::new(|| regex(r#"(?:JavaLanguageVersion\.of|jvmToolchain)\s*\(\s*["']?([0-9]+)"#));
    static COMPATIBILITY: LazyLock<Regex> = LazyLock::new(|| {
        regex(concat!(
            r"(?:(?:source|target)Compatibility|options\.release)(?:\.set)?[\s=(]*",
            r#"(?:JavaVersion\.(?:VERSION_|toVersion\())?["']?([0-9][0-9._]*)"#,
        ))
    });

    let script = COMMENT.replace_all(script, "");
    let mut toolchains = TOOLCHAIN.captures_iter(&script).filter_map(|it| release(&it[1]));
    let minimums = COMPATIBILITY.captures_iter(&script).filter_map(|it| release(&it[1]));
    toolchains.next().map(|it| (it, true)).or_else(|| Some((minimums.max()?, false)))
}

fn gradle_version(folder: &Folder) -> Option<Version> {
    let url = folder.lines(WRAPPER).find(|line| line.starts_with("distributionUrl"))?;
    Version::parse(url.rsplit_once("gradle-")?.1)
}

/// Reads `17`, `1.8` or `1_8`.
fn release(text: &str) -> Option<u32> {
    let mut numbers = text.split(['.', '_']).map_while(|it| it.parse().ok());
    numbers.find(|&number| number != 1).filter(|release| (5..100).contains(release))
}
