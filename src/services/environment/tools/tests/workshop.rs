//! A sandboxed machine with a fake `micromamba`, which offers versions of `uv`, `pnpm` and `nodejs`.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use tokio_util::sync::CancellationToken;

use super::super::{Need, Tools, Toolset};
use crate::adapters::sandbox::{Mode, Run, RunFolders, Sandbox, tests::Machine};

/// It notes its calls beside itself, and obeys the files `offline` and `hang` there.
const MICROMAMBA: &str = r##"
here=$(dirname "$0"); for last; do :; done
echo "$*" >> "$here/calls"; env > "$here/env"
[ -e "$here/offline" ] && { echo 'critical libmamba Could not resolve host' >&2; exit 1; }
if [ "$1" = search ]; then
    case $last in uv) all='0.9.1 0.9.7 0.10.2' ;; pnpm) all=10.1.0 ;; nodejs) all=99.1.0 ;; jq9) all=1.7 ;; esac
    for it in $all; do list="$list${list:+,}{\"name\": \"$last\", \"version\": \"$it\"}"; done
    echo "{\"result\": {\"pkgs\": [$list]}}"; exit
fi
while [ "$1" != --prefix ]; do shift; done
prefix=$2 name=${last%==*} version=${last#*==}
[ -e "$prefix" ] && { echo 'critical the prefix exists' >&2; exit 1; }
mkdir -p "$prefix/bin" "$prefix/conda-meta" "$CONDA_PKGS_DIRS/$name"
[ -e "$here/hang" ] && { echo $$ > "$here/pid.new"; mv "$here/pid.new" "$here/pid"; sleep 600; }
case $name in uv) own=uv says="uv $version" ;; nodejs) own=node says=v$version ;; *) own=$name says=$version ;; esac
[ -e "$here/broken" ] && says='no libc; exit 127'
for program in $own dependency; do
    printf '#!/bin/sh\necho %s\n' "$says" > "$prefix/bin/$program"; chmod +x "$prefix/bin/$program"
done
echo "{\"name\": \"$name\", \"version\": \"$version\", \"files\": [\"bin/$own\"]}" > "$prefix/conda-meta/$name.json"
"##;

pub struct Workshop {
    pub machine: Machine,
    pub data: PathBuf,
    /// The operator's home. It comes first on the PATH of runs.
    pub home: PathBuf,
    /// The folder of the fake `micromamba`.
    pub fake: PathBuf,
}

pub fn script(path: &Path, body: &str) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, format!("#!/bin/sh\n{body}\n")).unwrap();
    fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
}

pub fn needs(texts: &[&str]) -> Vec<Need> {
    texts.iter().map(|text| Need::parse(text, "environment.tools").unwrap()).collect()
}

/// The output of a script that runs with `toolset`.
pub async fn run(
    sandbox: &Sandbox,
    folders: &RunFolders,
    toolset: &Toolset,
    script: &str,
) -> String {
    let folders = RunFolders { read: toolset.read.clone(), ..folders.clone() };
    let before = String::from_iter(toolset.path.iter().map(|it| format!("{}:", it.display())));
    let run = Run {
        command: vec!["sh".into(), "-c".into(), format!("PATH=$0$PATH; {script}"), before],
        env: toolset.variables.clone(),
        stdin: Vec::new(),
        timeout: Duration::from_mins(10),
    };
    let (mut said, never) = (Vec::new(), CancellationToken::new());
    sandbox.run(&folders, run, &never, |_, line| said.push(line.to_owned())).await.unwrap();
    said.join("\n")
}

impl Workshop {
    /// Only with the sandbox off can runs use the programs in the home.
    pub async fn start(mode: Mode) -> Self {
        let machine = Machine::start(mode).await;
        let data = machine.folders.checkout.parent().unwrap().to_owned();
        let root = data.ancestors().nth(2).unwrap();
        let (home, fake) = (root.join("operator"), root.join("fake"));
        script(&fake.join("micromamba"), MICROMAMBA);
        Self { machine, data, home, fake }
    }

    /// The tools of a newly started bot.
    pub fn tools(&self, install: bool) -> Tools {
        let variables = [
            ("PATH", format!("{}:/usr/bin:/bin", self.fake.display())),
            ("HOME", self.home.display().to_string()),
            ("GITEA_TOKEN", "decoy-token".into()),
            ("MAMBA_CHANNEL_ALIAS", "https://mirror.example".into()),
        ];
        let variables = variables.map(|(name, value)| (name.into(), value.into())).into();
        Tools { variables: Arc::new(variables), ..Tools::new(&self.data, install) }
    }

    pub async fn provide(&self, tools: &Tools, texts: &[&str]) -> Toolset {
        tools.provide(&self.machine.sandbox, &needs(texts), &|_| ()).await
    }

    pub async fn run(&self, toolset: &Toolset, script: &str) -> String {
        run(&self.machine.sandbox, &self.machine.folders, toolset, script).await
    }

    pub fn set(&self, flag: &str, is_on: bool) {
        let file = self.fake.join(flag);
        if is_on { fs::write(file, "") } else { fs::remove_file(file) }.unwrap();
    }

    /// The calls of `micromamba` that start with `verb`.
    pub fn calls(&self, verb: &str) -> Vec<String> {
        let calls = fs::read_to_string(self.fake.join("calls")).unwrap_or_default();
        calls.lines().filter(|call| call.starts_with(verb)).map(Into::into).collect()
    }
}

/// Each use as `name version: problem`.
pub fn told(toolset: &Toolset) -> String {
    let each = toolset.uses.iter().map(|it| {
        let problem = it.problem.as_ref().map(|problem| format!(": {problem}")).unwrap_or_default();
        format!("{} {}{problem}", it.name, it.version.as_deref().unwrap_or("-"))
    });
    Vec::from_iter(each).join("\n")
}
