//! Opens repositories with libgit2, which reads their objects without starting a process.

use std::{path::Path, sync::OnceLock};

use git2::{ConfigLevel, ErrorClass, ErrorCode, RepositoryOpenFlags, opts};

use super::{Error, Oid, Repository, Result};

/// How much of the pack files is mapped at once. Mapped pages count as the bot's own memory.
const MAPPED_BYTES: usize = 8 << 20;
const WINDOW_BYTES: usize = 1 << 20;
const CACHE_BYTES: isize = 8 << 20;
const LARGEST_CACHED_TREE: usize = 1 << 20;

impl Repository {
    /// Runs `read` on a thread that may block. The repository is opened anew for each call, so
    /// that no pack stays mapped while the bot rests, or after `git gc` has deleted it.
    pub(super) async fn in_process<T: Send + 'static>(
        &self,
        read: impl FnOnce(&git2::Repository) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let git_dir = self.common_dir.clone();
        super::blocking(move || read(&open(&git_dir)?)).await
    }
}

pub(super) fn open(git_dir: &Path) -> Result<git2::Repository> {
    configure()?;
    let exactly_here =
        RepositoryOpenFlags::NO_SEARCH | RepositoryOpenFlags::NO_DOTGIT | RepositoryOpenFlags::BARE;
    Ok(git2::Repository::open_ext(git_dir, exactly_here, None::<&Path>)?)
}

/// Sets libgit2's options for the whole process. Call it before any other use of libgit2.
pub(super) fn configure() -> Result<()> {
    static OUTCOME: OnceLock<Result<(), String>> = OnceLock::new();
    let set_options = || -> Result<(), git2::Error> {
        // git checks each object as it arrives, and hashing it on every read doubles the time.
        opts::strict_hash_verification(false);
        // SAFETY: these calls change globals, and every user of libgit2 waits here until they end.
        unsafe {
            for level in [ConfigLevel::System, ConfigLevel::XDG, ConfigLevel::Global] {
                opts::set_search_path(level, "")?;
            }
            // git checks the owner because settings can run programs. libgit2 runs none.
            opts::set_verify_owner_validation(false)?;
            // People's clones may use these, and neither changes how an object is read.
            opts::set_extensions(&["partialclone", "refstorage"])?;
            opts::set_mwindow_size(WINDOW_BYTES)?;
            opts::set_mwindow_mapped_limit(MAPPED_BYTES)?;
            opts::set_cache_max_size(CACHE_BYTES)?;
            opts::set_cache_object_limit(git2::ObjectType::Tree, LARGEST_CACHED_TREE)
        }
    };
    (OUTCOME.get_or_init(|| set_options().map_err(|error| error.message().into())).clone())
        .map_err(|cause| Error::Failed(format!("cannot set up libgit2: {cause}")))
}

impl From<git2::Error> for Error {
    fn from(error: git2::Error) -> Self {
        let is_missing = (error.class(), error.code()) == (ErrorClass::Odb, ErrorCode::NotFound);
        let cause = if is_missing { "an object is missing" } else { "cannot read the repository" };
        Self::Failed(format!("{cause}: {}", error.message()))
    }
}

impl From<git2::Oid> for Oid {
    fn from(id: git2::Oid) -> Self {
        Self(hex::encode(id.as_bytes()))
    }
}

impl Oid {
    pub(super) fn raw(&self) -> git2::Oid {
        let bytes = hex::decode(&self.0).expect("an id holds only hex digits");
        git2::Oid::from_bytes(&bytes).expect("an id is as long as a SHA-1 or a SHA-256")
    }
}

/// The tree that `id` is, or that the commit `id` has.
pub(super) fn tree(repository: &git2::Repository, id: git2::Oid) -> Result<git2::Tree<'_>> {
    // Peeling a commit would hide that its tree is missing behind an error about types.
    Ok(match repository.find_object(id, None)?.into_commit() {
        Ok(commit) => commit.tree()?,
        Err(object) => object.peel_to_tree()?,
    })
}
