//! Checks submodules out, and keeps them as their commits have them.

use std::{
    collections::{BTreeSet, HashMap},
    fs,
    path::PathBuf,
};

use futures::{FutureExt, future::BoxFuture};

use super::{
    ChangeKind, Entry, Error, Ignored, Mode, Oid, Result,
    command::records,
    error::At,
    lossy,
    survey::{self, RawPath, below},
    worktree::Worktree,
};

/// The most levels of submodules, which ends one that contains itself.
const DEEPEST: usize = 8;

/// A worktree with the submodules that its commit names.
#[derive(Debug)]
pub(super) struct WorktreeWithSubmodules {
    pub top: Worktree,
    submodules: HashMap<RawPath, WorktreeWithSubmodules>,
}

impl WorktreeWithSubmodules {
    /// Checks out the submodules of `top`. As with git, one stays empty if `.gitmodules` lacks it
    /// or says `update = none`.
    pub fn gather(top: Worktree, depth: usize) -> BoxFuture<'static, Result<Self>> {
        async move {
            let addresses =
                if top.mirror.has_submodules { addresses(&top).await? } else { HashMap::new() };
            let mut submodules = HashMap::new();
            for entry in top.entries.iter().filter(|entry| entry.mode == Mode::Submodule) {
                let Some(address) = addresses.get(&entry.path) else { continue };
                let dir = top.repository.git_dir().join(format!("modules/{}", submodules.len()));
                let submodule = Self::child(&top, entry, address, dir, depth).await;
                let context = format!("cannot check out the submodule `{}`", entry.path);
                submodules
                    .insert(entry.raw_path.clone(), submodule.map_err(|e| e.within(&context))?);
            }
            Ok(Self { top, submodules })
        }
        .boxed()
    }

    async fn child(
        top: &Worktree,
        entry: &Entry,
        address: &str,
        dir: PathBuf,
        depth: usize,
    ) -> Result<Self> {
        if depth == DEEPEST {
            return Err(Error::Failed(format!("submodules nest more than {DEEPEST} deep")));
        }
        let origin = top.mirror.address.last_known().submodule(address)?;
        let anonymous = !origin.has_token();
        let mirror =
            top.mirror.submodule(origin, &entry.id).await.map_err(|error| {
                match error {
            Error::Rejected(_) if anonymous => Error::Rejected(
                "it is missing or private, and the bot's token is used only for repositories of \
                 the same owner. Make it public, or set `update = none` for it in .gitmodules"
                    .into(),
            ),
            other => other,
        }
            })?;
        let folder = below(&top.folder, &entry.raw_path);
        // A malformed tree can hold a link and a folder of one name.
        if fs::canonicalize(&folder).at(&folder)? != folder {
            return Err(Error::Failed("its path leads through a link".into()));
        }
        Self::gather(Worktree::create(mirror, entry.id.clone(), folder, dir).await?, depth + 1)
            .await
    }

    /// The tree of the top folder. No commit there can carry a change inside a submodule, so an
    /// edit is an error, and new files (what a build leaves) are removed before a check sees them.
    pub fn snapshot<'a>(&'a self, left_out: &'a BTreeSet<String>) -> BoxFuture<'a, Result<Oid>> {
        async move {
            let (tree, present) = self.top.snapshot(left_out).await?;
            for path in &present {
                let context = format!("in the submodule `{}`", lossy(path));
                match self.submodules.get(path) {
                    Some(submodule) => {
                        submodule.keep_pristine().await.map_err(|e| e.within(&context))?
                    }
                    None => self.empty(path).await?,
                }
            }
            Ok(tree)
        }
        .boxed()
    }

    async fn keep_pristine(&self) -> Result<()> {
        let Worktree { repository, commit, folder, .. } = &self.top;
        let tree = self.snapshot(&BTreeSet::new()).await?;
        let changes = repository.changes_by_path(commit, &tree).await?;
        if let Some(edit) = changes.iter().find(|change| change.kind != ChangeKind::Added) {
            return Err(Error::Uncommittable(format!(
                "`{}` was changed, but it belongs to another repository; undo that change",
                edit.path
            )));
        }
        if !changes.is_empty() {
            tracing::info!(folder = %folder.display(), "removing new files from a submodule");
            self.restore(commit, Ignored::Keep).await?;
        }
        Ok(())
    }

    pub fn restore<'a>(&'a self, tree: &'a Oid, ignored: Ignored) -> BoxFuture<'a, Result<()>> {
        async move {
            for path in self.top.restore(tree, ignored).await? {
                match self.submodules.get(&path) {
                    Some(submodule) => {
                        submodule.restore(&submodule.top.commit, ignored).await?;
                        submodule.top.seed_clone()?;
                    }
                    None => self.empty(&path).await?,
                }
            }
            Ok(())
        }
        .boxed()
    }

    async fn empty(&self, path: &[u8]) -> Result<()> {
        let folder = below(&self.top.folder, path);
        survey::remove(vec![folder.clone()]).await?;
        fs::create_dir(&folder).at(&folder)
    }

    /// The object folders that the agent's `.git` directories borrow from.
    pub fn alternates(&self) -> Vec<PathBuf> {
        let own = [self.top.mirror.dir().join("objects"), self.top.repository.lfs_objects.clone()];
        let own = own.into_iter().filter(|folder| folder.is_dir());
        own.chain(self.submodules.values().flat_map(Self::alternates)).collect()
    }
}

/// The address for each path, from the committed `.gitmodules`.
async fn addresses(top: &Worktree) -> Result<HashMap<String, String>> {
    let file = top.entries.iter().find(|entry| entry.path == ".gitmodules" && entry.mode.is_file());
    let Some(file) = file else { return Ok(HashMap::new()) };
    let content = top.repository.git("cat-file").args(["blob", file.id.as_str()]).run().await?;
    let git = top.repository.git("config").args(["--no-includes", "-z", "--list", "--file", "-"]);
    let listing =
        git.input(content).run().await.map_err(|e| e.within("cannot read .gitmodules"))?;
    let settings: HashMap<_, _> = records(&listing)
        .filter_map(|record| str::from_utf8(record).ok()?.split_once('\n'))
        .collect();
    let address = |(key, path): (&&str, &&str)| {
        let section = key.strip_suffix(".path")?;
        let setting = |name| settings.get(&*format!("{section}.{name}")).copied();
        let url = setting("url").filter(|_| setting("update") != Some("none"))?;
        Some((path.trim_end_matches('/').to_owned(), url.to_owned()))
    };
    Ok(settings.iter().filter_map(address).collect())
}
