//! The repo map: which files of a commit a task is likely about, and what is in them.
//!
//! `docs/repo-map.md` says how it ranks and how well.

pub mod bag;
mod cache;
mod digest;
mod history;
mod kind;
mod languages;
mod matches;
mod mentions;
mod naming;
mod outline;
mod passages;
mod paths;
mod query;
mod rank;
mod related_tests;
mod relations;
mod shortlist;
mod signals;
mod skeleton;
mod symbols;
#[cfg(test)]
mod tests;
mod weights;
pub mod words;

use std::{path::Path, sync::Arc};

use rustc_hash::FxHashMap;

use self::{
    bag::{Bag, Term},
    cache::Cache,
    digest::{Digest, Key},
    history::{CommitFiles, PastCommit},
    kind::Kind,
    paths::Paths,
    words::Splitter,
};
pub use self::{digest::decode, mentions::Mention, rank::Ranked};
use crate::adapters::git::{Entry, Error, Oid, Repository, Result};

pub struct RepoMap {
    repo: Repository,
    /// The files that are ranked, sorted by path.
    files: Vec<File>,
    /// What is known of generated files.
    unranked: Vec<Arc<Digest>>,
    /// Every path of the tree.
    paths: Paths,
    /// The past commits that changed ranked files, newest first.
    history: Vec<CommitFiles>,
    /// The files that define each name, tests left out.
    definers: FxHashMap<Term, Vec<usize>>,
}

struct File {
    path: String,
    blob: Oid,
    kind: Kind,
    digest: Arc<Digest>,
    /// What a file and its test are both named for.
    topic: Term,
    path_words: Bag,
    /// The words in the messages of the commits that changed the file.
    log_words: Bag,
}

impl RepoMap {
    /// Maps `commit`, knowing nothing of later ones.
    ///
    /// `cache` is a folder for this repository alone, which several tasks may use at once. If it
    /// cannot be read or written, the map only takes longer.
    pub async fn build(repo: &Repository, commit: &Oid, cache: Option<&Path>) -> Result<Self> {
        let folder = cache.map(Path::to_owned);
        let source = folder.clone();
        let (mut cache, (entries, wanted), ancestors) = tokio::try_join!(
            off_thread(move || source.as_deref().map(Cache::load).unwrap_or_default()),
            async {
                let entries = repo.list(commit).await?;
                off_thread(move || {
                    let wanted = worth_reading(&entries);
                    (entries, wanted)
                })
                .await
            },
            async { Ok(history::ancestors(repo, commit).await) },
        )?;
        let (indexes, keys): (Vec<_>, Vec<_>) = wanted.into_iter().unzip();
        let (new_digests, new_commits) = tokio::try_join!(
            digest::digest_all(repo, cache.digests.missing(&keys)),
            history::read(repo, cache.commits.missing(&ancestors)),
        )?;
        let repo = repo.clone();
        off_thread(move || {
            let has_news = !new_digests.is_empty() || !new_commits.is_empty();
            cache.digests.restock(new_digests, &keys);
            cache.commits.restock(new_commits, &ancestors);
            if let Some(folder) = folder.filter(|_| has_news)
                && let Err(error) = cache.save(&folder)
            {
                tracing::warn!(%error, folder = %folder.display(), "cannot cache the repo map");
            }
            let digests = cache.digests.take(&keys);
            let read = indexes.into_iter().zip(digests).map(|((index, kind), digest)| {
                let digest = digest.unwrap_or_else(|| Arc::new(Digest::unread()));
                (&entries[index], kind, digest)
            });
            let paths = Paths::new(entries.iter().map(|entry| entry.path.clone()).collect());
            Self::assemble(repo, paths, read, cache.commits.take(&ancestors).flatten())
        })
        .await
    }

    /// How many files are ranked.
    pub fn file_count(&self) -> usize {
        self.files.len()
    }

    fn assemble<'a>(
        repo: Repository,
        paths: Paths,
        read: impl Iterator<Item = (&'a Entry, Kind, Arc<Digest>)>,
        commits: impl Iterator<Item = Arc<PastCommit>>,
    ) -> Self {
        let mut splitter = Splitter::default();
        let (mut files, mut unranked) = (Vec::new(), Vec::new());
        for (entry, kind, digest) in read {
            if kind == Kind::Generated || !digest.hand_written {
                unranked.push(digest);
                continue;
            }
            let (path, blob) = (entry.path.clone(), entry.id.clone());
            let (topic, path_words) = (Term::of(&kind::topic(&path)), splitter.words(&path));
            files.push(File {
                path,
                blob,
                kind,
                digest,
                topic,
                path_words,
                log_words: Bag::default(),
            });
        }
        files.sort_by(|a, b| a.path.cmp(&b.path));

        let history = history::changes(commits, &files);
        let mut said = vec![Vec::new(); files.len()];
        for past in &history {
            past.files.iter().for_each(|&file| said[file].extend(past.commit.words.terms()));
        }
        let mut definers: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for (index, (file, said)) in files.iter_mut().zip(said).enumerate() {
            file.log_words = said.into();
            for &name in file.digest.defined.terms().iter().filter(|_| file.kind != Kind::Test) {
                definers.entry(name).or_default().push(index);
            }
        }
        Self { repo, files, unranked, paths, history, definers }
    }

    fn index_of(&self, path: &str) -> Option<usize> {
        self.files.binary_search_by(|file| file.path.as_str().cmp(path)).ok()
    }
}

/// The index and kind of each entry whose content matters, and the key of its digest.
fn worth_reading(entries: &[Entry]) -> Vec<((usize, Kind), Key)> {
    (entries.iter().enumerate())
        .filter(|(_, entry)| entry.mode.is_file())
        .filter_map(|(index, entry)| {
            let kind = kind::of(&entry.path)?;
            Some(((index, kind), Key::new(entry, kind)))
        })
        .collect()
}

async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|error| Error::Failed(format!("the repo map could not be built: {error}")))
}
