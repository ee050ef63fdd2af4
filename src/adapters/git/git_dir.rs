//! Lays out git directories as plain files: quicker than `git init`, and free of its templates.

use std::{
    fs,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use super::{Oid, Result, branches::Branches, error::At, lfs};

/// Makes a bare repository whose `HEAD` never names a commit. With a `lender`, it sees that
/// repository's objects too.
pub(super) fn create_bare(dir: &Path, sha256: bool, lender: Option<&Path>) -> Result<()> {
    create(dir, sha256, lender, "[core]\nbare = true\n", "unborn")
}

/// What the agent's own `.git` starts from.
pub(super) struct CloneSeed<'a> {
    pub commit: &'a Oid,
    pub mirror: &'a Path,
    pub index: PathBuf,
    /// The tags, as lines of `<id> <ref>`. Builds that ask `git describe` need them.
    pub tags: &'a [u8],
    pub branches: Option<&'a Branches>,
}

impl CloneSeed<'_> {
    /// Writes `dir`, which must not exist. It names no server, and the bot never reads it again.
    pub fn write(&self, dir: &Path) -> Result<()> {
        const CONFIG: &str = "[user]\nname = agent\nemail = agent@samovar.invalid\n\
            [gc]\nauto = 0\n\
            [filter \"lfs\"]\nprocess = git-lfs filter-process\n";
        fs::create_dir(dir).at(dir)?;
        let config = CONFIG.to_owned() + &self.branches.map(Branches::config).unwrap_or_default();
        let head = if self.branches.is_none_or(|it| it.allow("work")) { "work" } else { "task" };
        create(dir, self.commit.is_sha256(), Some(self.mirror), &config, head)?;
        write(&dir.join("refs/heads").join(head), format!("{}\n", self.commit))?;
        match self.branches {
            Some(branches) => branches.write(dir, self.mirror, self.tags)?,
            None => write(&dir.join("packed-refs"), self.tags)?,
        }
        // git tells by the index's own time which entries are too fresh to trust.
        let copy = dir.join("index");
        fs::copy(&self.index, &copy).at(&copy)?;
        let written = fs::metadata(&self.index).and_then(|index| index.modified());
        written.and_then(|time| fs::File::open(&copy)?.set_modified(time)).at(&copy)
    }
}

fn create(dir: &Path, sha256: bool, lender: Option<&Path>, config: &str, head: &str) -> Result<()> {
    for folder in ["objects/info", "refs/heads", lfs::EMPTY_FOLDER] {
        fs::create_dir_all(dir.join(folder)).at(dir)?;
    }
    let format = if sha256 { "1\n[extensions]\nobjectFormat = sha256" } else { "0" };
    write(&dir.join("config"), format!("[core]\nrepositoryFormatVersion = {format}\n{config}"))?;
    if let Some(lender) = lender {
        write(&dir.join("objects/info/alternates"), lender.join("objects").as_os_str().as_bytes())?;
    }
    write(&dir.join("HEAD"), format!("ref: refs/heads/{head}\n"))
}

fn write(file: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    fs::write(file, content).at(file)
}
