//! The tools that the bot knows. A new one is a row here, and its pin files in `pins`.

use crate::adapters::packages::Extent;

#[derive(Clone, Copy)]
pub struct Tool<'a> {
    /// Its package on conda-forge.
    pub name: &'a str,
    /// What people and version managers also call it.
    pub aliases: &'a [&'a str],
    /// The programs by which a command shows that it needs the tool.
    pub programs: &'a [&'a str],
    /// The files by which a folder shows that it needs the tool.
    pub files: &'a [&'a str],
    /// The tool that it runs on.
    pub runtime: Option<&'a str>,
    /// The program that tells its version, and the argument that asks for it.
    pub probe: (&'a str, &'a str),
    /// What comes right before the version in the answer.
    pub version_after: &'a str,
    /// Whether another version may run inside a checkout than outside.
    pub switches: bool,
    /// How many numbers name a series: one for Node 22, two for Python 3.12.
    pub series: usize,
    /// Older series are taken only where a pin allows no other. A project that supports a very
    /// old version rarely has test tools that still run on it.
    pub preferred_from: &'a str,
    /// Where other versions may be: a version manager, and a pattern for folders of programs.
    pub places: &'a [(Place, &'a str)],
    pub extent: Extent,
}

/// A version manager's folder: the variable that names it, and its usual place in the home.
pub type Place = (&'static str, &'static str);

const ASDF: Place = ("ASDF_DATA_DIR", ".asdf");
const FNM: Place = ("FNM_DIR", ".local/share/fnm");
const MISE: Place = ("MISE_DATA_DIR", ".local/share/mise");
const NVM: Place = ("NVM_DIR", ".nvm");
const PYENV: Place = ("PYENV_ROOT", ".pyenv");
const RUSTUP: Place = ("RUSTUP_HOME", ".rustup");
const SDKMAN: Place = ("SDKMAN_DIR", ".sdkman");
const SYSTEM: Place = ("", "/usr");
const UV: Place = ("UV_PYTHON_INSTALL_DIR", ".local/share/uv/python");
const VOLTA: Place = ("VOLTA_HOME", ".volta");

/// As `preferred_from`, for a tool whose newest release builds all that older ones do.
const NEWEST: &str = "999";

const fn plain(name: &str) -> Tool<'_> {
    Tool {
        name,
        aliases: &[],
        programs: &[],
        files: &[],
        runtime: None,
        probe: (name, "--version"),
        version_after: "",
        switches: false,
        series: 1,
        preferred_from: "0",
        places: &[],
        extent: Extent::Whole,
    }
}

const fn on_node(name: &str) -> Tool<'_> {
    Tool { runtime: Some("nodejs"), switches: true, extent: Extent::Alone, ..plain(name) }
}

/// A runtime comes before the tools that run on it.
#[rustfmt::skip]
pub const TOOLS: &[Tool] = &[
    Tool {
        aliases: &["node", "node.js"], programs: &["node", "npm", "npx", "corepack"],
        files: &["package.json", ".nvmrc", ".node-version"],
        probe: ("node", "--version"), version_after: "v", switches: true, preferred_from: "22",
        places: &[
            (NVM, "versions/node/*/bin"), (FNM, "node-versions/*/installation/bin"), (VOLTA, "tools/image/node/*/bin"),
            (ASDF, "installs/nodejs/*/bin"), (MISE, "installs/node/*/bin"),
        ],
        ..plain("nodejs")
    },
    // It comes with Node, so it is a need of its own only where it is pinned.
    Tool { preferred_from: "10", ..on_node("npm") },
    Tool { programs: &["pnpm", "pnpx"], files: &["pnpm-lock.yaml", "pnpm-workspace.yaml"], preferred_from: "10", ..on_node("pnpm") },
    Tool { programs: &["yarn", "yarnpkg"], files: &["yarn.lock", ".yarnrc.yml"], preferred_from: "4", ..on_node("yarn") },
    Tool {
        programs: &["bun", "bunx"], files: &["bun.lock", "bun.lockb", ".bun-version"], series: 2, preferred_from: NEWEST,
        places: &[(ASDF, "installs/bun/*/bin"), (MISE, "installs/bun/*/bin")],
        ..plain("bun")
    },
    Tool {
        aliases: &["python3", "cpython", "pip"], programs: &["python", "python3", "pip", "pip3", "pytest", "tox"],
        files: &["pyproject.toml", "setup.py", "setup.cfg", "requirements.txt", "Pipfile", ".python-version"],
        probe: ("python3", "--version"), version_after: "Python ", switches: true, series: 2, preferred_from: "3.12",
        places: &[(PYENV, "versions/*/bin"), (UV, "cpython-*/bin"), (ASDF, "installs/python/*/bin"), (MISE, "installs/python/*/bin")],
        ..plain("python")
    },
    Tool {
        programs: &["uv", "uvx"], files: &["uv.lock"], runtime: Some("python"),
        version_after: "uv ", series: 2, preferred_from: NEWEST,
        ..plain("uv")
    },
    Tool {
        programs: &["poetry"], files: &["poetry.lock"], runtime: Some("python"), version_after: "version ", preferred_from: "2",
        ..plain("poetry")
    },
    Tool {
        aliases: &["golang"], programs: &["go", "gofmt"], files: &["go.mod", "go.work", ".go-version"],
        probe: ("go", "version"), version_after: "go version go", switches: true, series: 2, preferred_from: "1.24",
        places: &[(SYSTEM, "lib/go-*/bin"), (ASDF, "installs/golang/*/go/bin"), (MISE, "installs/go/*/bin")],
        // Its dependencies are a C compiler, and the machine's own is the one that finds its libraries.
        extent: Extent::Alone,
        ..plain("go")
    },
    Tool {
        aliases: &["cargo", "rustc"], programs: &["cargo", "rustc", "rustfmt"], files: &["Cargo.toml", "rust-toolchain.toml", "rust-toolchain"],
        probe: ("rustc", "--version"), version_after: "rustc ", switches: true, series: 2, preferred_from: NEWEST,
        places: &[(RUSTUP, "toolchains/*/bin")],
        ..plain("rust")
    },
    Tool {
        aliases: &["java", "jdk"], programs: &["java", "javac", "mvnw", "gradlew"], files: &["mvnw", "gradlew", ".java-version"],
        probe: ("javac", "-version"), version_after: "javac ", preferred_from: "17",
        places: &[(SYSTEM, "lib/jvm/*/bin"), (SDKMAN, "candidates/java/*/bin"), (ASDF, "installs/java/*/bin"), (MISE, "installs/java/*/bin")],
        ..plain("openjdk")
    },
    Tool {
        aliases: &["mvn"], programs: &["mvn"], files: &["pom.xml"], runtime: Some("openjdk"),
        probe: ("mvn", "--version"), version_after: "Apache Maven ", series: 2, preferred_from: "3.9",
        places: &[(SDKMAN, "candidates/maven/*/bin"), (ASDF, "installs/maven/*/bin")], extent: Extent::Alone,
        ..plain("maven")
    },
    Tool {
        programs: &["gradle"], files: &["build.gradle", "build.gradle.kts", "settings.gradle", "settings.gradle.kts"],
        runtime: Some("openjdk"), version_after: "Gradle ", preferred_from: "8",
        places: &[(SDKMAN, "candidates/gradle/*/bin"), (ASDF, "installs/gradle/*/bin")], extent: Extent::Alone,
        ..plain("gradle")
    },
    Tool {
        aliases: &["postgres", "psql"], programs: &["postgres", "initdb", "pg_ctl", "pg_isready", "createdb", "psql"],
        probe: ("postgres", "--version"), version_after: "(PostgreSQL) ", preferred_from: "15",
        places: &[(SYSTEM, "lib/postgresql/*/bin"), (SYSTEM, "pgsql-*/bin")],
        ..plain("postgresql")
    },
    Tool { aliases: &["redis"], programs: &["redis-server", "redis-cli"], version_after: " v=", preferred_from: "7", ..plain("redis-server") },
];

/// The known tool of that name or alias.
pub fn known(name: &str) -> Option<&'static Tool<'static>> {
    TOOLS.iter().find(|tool| tool.name == name || tool.aliases.contains(&name))
}

/// Any other package is taken to have a program of its own name.
pub fn tool(name: &str) -> Tool<'_> {
    let other = Tool { preferred_from: NEWEST, extent: Extent::Untrusted, ..plain(name) };
    known(name).copied().unwrap_or(other)
}

/// Sorts runtimes before the tools that run on them, and unknown tools last.
pub fn rank(name: &str) -> usize {
    TOOLS.iter().position(|tool| tool.name == name).unwrap_or(TOOLS.len())
}

/// The packages in which a tool's own makers publish it on the npm registry.
pub fn npm_packages(name: &str) -> &'static [&'static str] {
    match name {
        "npm" => &["npm"],
        "pnpm" => &["pnpm"],
        "yarn" => &["@yarnpkg/cli-dist", "yarn"],
        "bun" if cfg!(target_arch = "aarch64") => &["@oven/bun-linux-aarch64"],
        "bun" => &["@oven/bun-linux-x64"],
        _ => &[],
    }
}
