//! The branches that a checkout's `.git` shows, so that `origin/main` means what it does in a clone.

use std::{fs, path::Path};

use super::{
    Checkout, Error, Mirror, Oid, Result,
    command::Git,
    error::At,
    git_dir, lossy,
    mirror::{branch_ref, digest},
    survey,
};

/// The folder in a mirror that holds the name of each fetched branch, under the name's digest.
const NAMES: &str = "samovar-branch-names";
/// The remote `origin`: a bare repository inside `.git` that has refs and no objects of its own.
/// Under the name `origin`, git would take its `HEAD` file for the ref `origin/HEAD`.
const ORIGIN: &str = "origin.git";

#[derive(Debug)]
pub(super) struct Branches {
    base: (String, Oid),
    others: Vec<(String, Oid)>,
}

impl Checkout {
    /// Gives the `.git` in the folder, and each staged one, the branch `base` at `commit` and a
    /// remote `origin` with the branches that the mirror has fetched. Call it once, before the
    /// folder is used.
    pub async fn name_branches(&self, base: &str, commit: &Oid) -> Result<()> {
        branch_ref(base).ok_or_else(|| Error::NoSuchBranch(base.into()))?;
        let mut others: Vec<(String, Oid)> = Vec::new();
        for (name, id) in self.top().mirror.fetched_branches().await? {
            // The mirror may still know a `fix` that was deleted to make room for `fix/typo`.
            let is_taken = |other: &str| clash(other, &name);
            if !others.iter().map(|it| it.0.as_str()).chain([base, "HEAD"]).any(is_taken) {
                others.push((name, id));
            }
        }
        (self.top().branches.set(Branches { base: (base.into(), commit.clone()), others }))
            .map_err(|_| Error::Failed("the checkout's branches are named already".into()))?;
        survey::remove(vec![self.path().join(".git")]).await?;
        self.top().seed_clone()
    }
}

impl Mirror {
    pub(super) fn remember_branch(&self, branch: &str) -> Result<()> {
        let folder = self.dir().join(NAMES);
        let file = folder.join(digest(branch));
        if fs::read_to_string(&file).is_ok_and(|known| known == branch) {
            return Ok(());
        }
        fs::create_dir_all(&folder).and_then(|()| fs::write(&file, branch)).at(&file)
    }

    pub(super) fn forget_branch(&self, branch: &str) {
        let _never_fetched = fs::remove_file(self.dir().join(NAMES).join(digest(branch)));
    }

    /// Each branch as it was last fetched.
    async fn fetched_branches(&self) -> Result<Vec<(String, Oid)>> {
        let git = Git::new(self.dir(), "for-each-ref").arg("--sort=-committerdate");
        let git = git.args(["--format=%(objectname) %(refname:lstrip=2)", "refs/branches"]);
        let branch = |line: &str| {
            let (id, key) = line.split_once(' ')?;
            let name = fs::read_to_string(self.dir().join(NAMES).join(key)).ok()?;
            (digest(&name) == key).then_some((name, Oid::parse(id).ok()?))
        };
        Ok(lossy(&git.run().await?).lines().filter_map(branch).collect())
    }
}

impl Branches {
    /// Whether the base leaves room for a local branch of this name.
    pub fn allow(&self, name: &str) -> bool {
        !clash(&self.base.0, name)
    }

    /// What a clone's `config` says of its remote. git takes the path from the top of the checkout.
    pub fn config(&self) -> String {
        let base = self.base.0.replace('"', "\\\"");
        format!(
            "[remote \"origin\"]\nurl = .git/{ORIGIN}\nfetch = +refs/heads/*:refs/remotes/origin/*\n\
             [branch \"{base}\"]\nremote = origin\nmerge = \"refs/heads/{base}\"\n"
        )
    }

    /// Writes the refs and the remote into the git directory `dir`, whose objects `lender` has.
    pub fn write(&self, dir: &Path, lender: &Path, tags: &[u8]) -> Result<()> {
        let (base, commit) = &self.base;
        let refs_below = |prefix: &str| {
            let all = self.others.iter().chain([&self.base]);
            let lines = String::from_iter(all.map(|(name, id)| format!("{id} {prefix}{name}\n")));
            [tags, lines.as_bytes()].concat()
        };
        let (origin, tracking) = (dir.join(ORIGIN), dir.join("refs/remotes/origin"));
        git_dir::create_bare(&origin, commit.is_sha256(), Some(lender))?;
        fs::create_dir_all(&tracking).at(&tracking)?;
        let local = format!("{commit} refs/heads/{base}\n").into_bytes();
        let files = [
            (dir.join("packed-refs"), [refs_below("refs/remotes/origin/"), local].concat()),
            (tracking.join("HEAD"), format!("ref: refs/remotes/origin/{base}\n").into()),
            (origin.join("packed-refs"), refs_below("refs/heads/")),
            (origin.join("HEAD"), format!("ref: refs/heads/{base}\n").into()),
        ];
        files.iter().try_for_each(|(file, content)| fs::write(file, content).at(file))
    }
}

/// Whether git cannot hold both names, since they are equal or one is a folder of the other.
fn clash(one: &str, other: &str) -> bool {
    one.split('/').zip(other.split('/')).all(|(left, right)| left == right)
}
