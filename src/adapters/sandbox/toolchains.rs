//! Finds the programs and toolchains that the operator has installed.

use std::{
    collections::BTreeMap,
    env,
    ffi::{OsStr, OsString},
    fs,
    io::{self, Read},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use super::{environment::CERTIFICATES, view::SYSTEM};

struct Toolchain {
    /// The variable that names its folder.
    variable: Option<&'static str>,
    /// Whether a run gets that variable. It does not if the variable also names a cache.
    exported: bool,
    /// The usual folder, in the operator's home unless absolute.
    usual: &'static str,
    /// What is readable in it; `""` is all of it.
    parts: &'static [&'static str],
    /// Where its programs are. `*` is each entry, the highest version first.
    programs: Option<&'static str>,
}

const fn named(variable: &'static str, usual: &'static str) -> Toolchain {
    Toolchain { variable: Some(variable), exported: true, ..at(usual) }
}

const fn at(usual: &'static str) -> Toolchain {
    Toolchain { variable: None, exported: false, usual, parts: &[""], programs: None }
}

impl Toolchain {
    const fn programs(self, programs: &'static str) -> Self {
        Self { programs: Some(programs), ..self }
    }

    const fn only(self, parts: &'static [&'static str]) -> Self {
        Self { parts, exported: false, ..self }
    }
}

const TOOLCHAINS: &[Toolchain] = &[
    named("RUSTUP_HOME", ".rustup"),
    named("CARGO_HOME", ".cargo").only(&["bin"]).programs("bin"),
    named("NVM_DIR", ".nvm").programs("versions/node/*/bin"),
    named("VOLTA_HOME", ".volta").programs("bin"),
    named("FNM_DIR", ".local/share/fnm").programs("aliases/default/bin"),
    named("PNPM_HOME", ".local/share/pnpm").only(&[""]).programs(""),
    named("BUN_INSTALL", ".bun").only(&["bin", "install/global"]).programs("bin"),
    named("DENO_INSTALL", ".deno").only(&["bin"]).programs("bin"),
    named("PYENV_ROOT", ".pyenv").programs("shims"),
    named("UV_PYTHON_INSTALL_DIR", ".local/share/uv/python").only(&[""]),
    named("UV_TOOL_DIR", ".local/share/uv/tools").only(&[""]),
    named("RBENV_ROOT", ".rbenv").programs("shims"),
    named("ASDF_DATA_DIR", ".asdf"),
    named("MISE_DATA_DIR", ".local/share/mise"),
    named("GOROOT", "/usr/local/go").only(&[""]).programs("bin"),
    named("GOPATH", "go").only(&["bin"]).programs("bin"),
    named("JAVA_HOME", "").programs("bin"),
    named("SDKMAN_DIR", ".sdkman").only(&["candidates"]).programs("candidates/*/current/bin"),
    named("DOTNET_ROOT", "").programs(""),
    at(".dotnet")
        .only(&["dotnet", "host", "packs", "sdk", "sdk-manifests", "shared", "tools"])
        .programs(""),
    at(".local").only(&["bin", "lib", "pipx/venvs", "share/pipx/venvs"]).programs("bin"),
];

/// A folder that holds one of these beside its `bin` is an installation, needed as a whole.
const SIGNS_OF_AN_INSTALLATION: &[&str] =
    &["Cellar", "conda-meta", "include", "lib", "libexec", "pkg/tool", "pyvenv.cfg"];

/// Folders on the PATH with these names hold programs only. Of others, just the programs show.
const PROGRAM_FOLDERS: &[&str] = &[".bin", "bin", "sbin", "shims"];
const MAX_LOOSE_PROGRAMS: usize = 50;

const USUAL_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

/// The operator's side of the machine.
pub struct Host {
    variables: BTreeMap<OsString, OsString>,
    /// `None` for a system user whose home is a system folder.
    pub home: Option<PathBuf>,
    /// The bot's PATH, then the toolchains that a service's short PATH leaves out.
    pub path: OsString,
}

impl std::fmt::Debug for Host {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        // The variables hold the bot's secrets.
        f.debug_struct("Host").field("path", &self.path).finish_non_exhaustive()
    }
}

impl Host {
    pub fn survey(variables: BTreeMap<OsString, OsString>) -> Self {
        let mut host = Self { variables, home: None, path: OsString::new() };
        let home = host.variable("HOME").map(PathBuf::from).or_else(dirs::home_dir);
        host.home = home.filter(|home| {
            let shared = ["/", "/tmp", "/usr/sbin", "/var/tmp"].iter().chain(SYSTEM);
            home.is_absolute() && !shared.map(Path::new).any(|folder| folder == home)
        });

        let own = env::split_paths(host.variable("PATH").unwrap_or(USUAL_PATH.as_ref()));
        let found = host.installed().flat_map(|(toolchain, folder)| {
            toolchain.programs.map(|pattern| expand(&folder, pattern)).unwrap_or_default()
        });
        let mut folders = Vec::new();
        for folder in own.chain(found) {
            let usable = folder.is_absolute() && env::join_paths([&folder]).is_ok();
            if usable && !folders.contains(&folder) {
                folders.push(folder);
            }
        }
        host.path = env::join_paths(folders).unwrap_or_default();
        host
    }

    pub fn variable(&self, name: &str) -> Option<&OsStr> {
        self.variables.get(OsStr::new(name)).map(OsString::as_os_str).filter(|it| !it.is_empty())
    }

    /// The variables through which toolchains find themselves under another HOME.
    pub fn toolchain_variables(&self) -> impl Iterator<Item = (&'static str, PathBuf)> {
        let exported = self.installed().filter(|(toolchain, _)| toolchain.exported);
        exported.filter_map(|(toolchain, folder)| Some((toolchain.variable?, folder)))
    }

    /// Everything that a run may read besides the system.
    pub fn toolchains(&self) -> Vec<PathBuf> {
        let mut paths = Vec::new();
        for (toolchain, folder) in self.installed() {
            paths.extend(toolchain.parts.iter().map(|part| folder.join(part)));
        }
        paths.extend(
            CERTIFICATES.iter().filter_map(|it| self.variable(it)).flat_map(env::split_paths),
        );
        for folder in env::split_paths(&self.path) {
            let common = ["/bin", "/sbin", "/usr/bin", "/usr/sbin"].map(Path::new);
            if common.contains(&folder.as_path()) || self.is_too_wide(&folder) {
                continue;
            }
            let entries = fs::read_dir(&folder).into_iter().flatten().flatten();
            let programs = entries.map(|entry| entry.path()).filter(|path| is_program(path));
            if PROGRAM_FOLDERS.iter().any(|name| folder.ends_with(name)) {
                paths.extend(self.installation(&folder));
                paths.push(folder);
                for link in programs.filter(|path| path.is_symlink()) {
                    paths.extend(self.with_installation(link));
                }
            } else {
                paths.extend(programs.take(MAX_LOOSE_PROGRAMS));
            }
        }
        paths.retain(|path| !self.is_too_wide(path));
        paths
    }

    /// What must be readable for `program` to start, wherever it is installed.
    pub fn needs_of(&self, program: &Path) -> Vec<PathBuf> {
        let programs = [program.to_owned()].into_iter().chain(interpreter(program));
        programs.flat_map(|program| self.with_installation(program)).collect()
    }

    fn with_installation(&self, program: PathBuf) -> Vec<PathBuf> {
        let real = program.canonicalize().ok();
        let folder = real.as_deref().and_then(Path::parent);
        folder.and_then(|folder| self.installation(folder)).into_iter().chain([program]).collect()
    }

    /// The installation that a folder of programs is part of.
    fn installation(&self, folder: &Path) -> Option<PathBuf> {
        let packages = folder.ancestors().filter(|path| path.ends_with("node_modules")).last();
        let prefix = folder.parent().filter(|prefix| {
            folder.ends_with("bin")
                && SIGNS_OF_AN_INSTALLATION.iter().any(|sign| prefix.join(sign).exists())
                // A project has `bin` and `lib` too, and beside them its `.env`.
                && (!prefix.join(".git").exists() || prefix.join("libexec").exists())
        });
        let partly_private = |path: &Path| {
            self.installed().any(|(tool, folder)| tool.parts != [""] && is_same(&folder, path))
        };
        let whole = packages.or(prefix)?;
        (!self.is_too_wide(whole) && !partly_private(whole)).then(|| whole.to_owned())
    }

    /// Whether reading `path` would mean reading the whole home or machine.
    fn is_too_wide(&self, path: &Path) -> bool {
        let Ok(real) = path.canonicalize() else { return false };
        let home = self.home.as_ref().and_then(|home| home.canonicalize().ok());
        real.parent().is_none() || home.is_some_and(|home| home.starts_with(real))
    }

    fn installed(&self) -> impl Iterator<Item = (&'static Toolchain, PathBuf)> {
        TOOLCHAINS.iter().filter_map(|toolchain| {
            let folder = match toolchain.variable.and_then(|name| self.variable(name)) {
                Some(folder) => PathBuf::from(folder),
                None if toolchain.usual.is_empty() => return None,
                None => self.home.as_deref().unwrap_or(Path::new("/")).join(toolchain.usual),
            };
            (folder.is_absolute() && folder.is_dir()).then_some((toolchain, folder))
        })
    }
}

/// Looks `name` up as a shell in `folder` would.
pub fn find_program(name: &str, path: &OsStr, folder: &Path) -> io::Result<PathBuf> {
    let (found, problem) = if name.contains('/') {
        (Some(folder.join(name)).filter(|it| is_program(it)), "does not exist or is not executable")
    } else {
        let mut candidates = env::split_paths(path).map(|entry| folder.join(entry).join(name));
        (candidates.find(|it| is_program(it)), "is not installed, or not on the bot's PATH")
    };
    let missing = || io::Error::new(io::ErrorKind::NotFound, format!("`{name}` {problem}"));
    found.ok_or_else(missing)
}

fn is_program(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

fn is_same(one: &Path, other: &Path) -> bool {
    one.canonicalize().ok() == other.canonicalize().ok()
}

/// The program that a script's first line names.
fn interpreter(script: &Path) -> Option<PathBuf> {
    Some(PathBuf::from(first_line(script)?.first()?)).filter(|path| is_program(path))
}

/// For a script that begins with `#!/usr/bin/env NAME`, that program on `path` and its arguments.
pub fn interpreter_on(path: &OsStr, script: &Path) -> Vec<OsString> {
    let words = first_line(script).unwrap_or_default();
    let mut words = words.iter().filter(|word| *word != "-S");
    let name = words.next().filter(|env| env.ends_with("/env")).and(words.next());
    let Some(Ok(program)) = name.map(|name| find_program(name, path, Path::new("/"))) else {
        return Vec::new();
    };
    [program.into()].into_iter().chain(words.map(OsString::from)).collect()
}

/// The words after a script's `#!`.
fn first_line(script: &Path) -> Option<Vec<String>> {
    let mut start = Vec::new();
    fs::File::open(script).ok()?.take(256).read_to_end(&mut start).ok()?;
    let text = String::from_utf8_lossy(start.strip_prefix(b"#!")?);
    Some(text.lines().next()?.split_whitespace().map(String::from).collect())
}

fn expand(folder: &Path, pattern: &str) -> Vec<PathBuf> {
    let Some((before, after)) = pattern.split_once("/*/") else {
        return vec![folder.join(pattern)];
    };
    let entries = fs::read_dir(folder.join(before)).into_iter().flatten().flatten();
    let mut entries: Vec<_> = entries.collect();
    entries.sort_by_cached_key(|entry| {
        let name = entry.file_name().to_string_lossy().into_owned();
        let numbers = name.split(|c: char| !c.is_ascii_digit()).filter_map(|it| it.parse().ok());
        std::cmp::Reverse(numbers.collect::<Vec<u32>>())
    });
    entries.iter().map(|entry| entry.path().join(after)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn toolchains_are_found_with_the_short_path_of_a_service() {
        let home = tempfile::tempdir().unwrap();
        let node = |version| home.path().join(format!(".nvm/versions/node/{version}/bin"));
        let folders = [home.path().join(".cargo/bin"), node("v22.1.0"), node("v8.17.0")];
        folders.iter().for_each(|folder| fs::create_dir_all(folder).unwrap());
        let variables = [("HOME", home.path().as_os_str()), ("PATH", ".:/usr/bin".as_ref())];
        let host = Host::survey(variables.map(|(name, value)| (name.into(), value.into())).into());

        let path: Vec<_> = env::split_paths(&host.path).collect();
        assert_eq!(path[0], Path::new("/usr/bin"));
        assert_eq!(path[1..4], folders);
        let exported: Vec<_> = host.toolchain_variables().collect();
        assert_eq!(exported, [("NVM_DIR", home.path().join(".nvm"))]);
    }
}
