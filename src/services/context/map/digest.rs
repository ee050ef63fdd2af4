//! Boils blobs down to what the map keeps of them, on several threads.

use std::{borrow::Cow, num::NonZero, sync::Arc, thread};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use futures::future::try_join_all;
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, mpsc};

use super::{
    bag::{Bag, Term},
    kind::{self, Kind},
    languages, off_thread,
    symbols::{Parsers, Symbol},
    words::{Splitter, Terms},
};
use crate::adapters::git::{Entry, Oid, Repository, Result};

/// A larger file is data, whatever its name says.
const LARGEST_FILE: u64 = 4 << 20;
/// Larger files are not parsed: a syntax tree takes some forty times the memory of its text.
const LARGEST_PARSED: usize = 1 << 20;
/// How much of a file that is not source is read for its words.
const TEXT_READ: usize = 256 << 10;
const MOST_THREADS: usize = 6;

/// A blob and the way to read it: the same bytes under another name may give another digest.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Key {
    blob: Oid,
    reading: Reading,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Reading {
    Code { language: Option<usize> },
    Data,
    Prose,
}

impl Key {
    pub fn new(entry: &Entry, kind: Kind) -> Self {
        let extension = kind::extension(&entry.path);
        let reading = if kind == Kind::Document {
            Reading::Prose
        } else if kind::is_source_extension(&extension) {
            Reading::Code { language: languages::by_extension(&extension) }
        } else {
            Reading::Data
        };
        Self { blob: entry.id.clone(), reading }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Digest {
    /// False for what is binary, minified or generated.
    pub hand_written: bool,
    pub terms: Terms,
    pub symbols: Vec<Symbol>,
    /// The names of the symbols.
    pub defined: Bag,
    /// The words of the symbols' names.
    pub defined_words: Bag,
    /// The same words, symbol by symbol, and how many each symbol has.
    symbol_words: Box<[Term]>,
    symbol_lengths: Box<[u8]>,
}

impl Digest {
    /// Stands in for a blob that the clone lacks, so that its file is ranked by path and history.
    pub fn unread() -> Self {
        Self { hand_written: true, ..Self::default() }
    }

    pub fn symbols_with_words(&self) -> impl Iterator<Item = (&Symbol, &[Term])> {
        let mut rest = &*self.symbol_words;
        let words = self.symbol_lengths.iter().map_while(move |&it| rest.split_off(..it.into()));
        self.symbols.iter().zip(words)
    }
}

/// Digests the blobs that the clone has. Only a few are in memory at a time.
pub async fn digest_all(repo: &Repository, keys: Vec<Key>) -> Result<Vec<(Key, Digest)>> {
    if keys.is_empty() {
        return Ok(Vec::new());
    }
    let sizes = repo.sizes_if_present(keys.iter().map(|key| &key.blob)).await?;
    let (mut small, mut large, mut absent) = (Vec::new(), Vec::new(), 0);
    for (key, size) in keys.into_iter().zip(sizes) {
        match size {
            Some(..=LARGEST_FILE) => small.push(key),
            Some(_) => large.push((key, Digest::default())),
            None => absent += 1,
        }
    }
    if absent > 0 {
        tracing::warn!(absent, "the clone lacks files, which the repo map ranks without content");
    }
    let threads = thread::available_parallelism().map_or(1, NonZero::get).min(MOST_THREADS);
    let (sender, receiver) = mpsc::channel::<(Key, Vec<u8>)>(32);
    let receiver = Arc::new(Mutex::new(receiver));
    let workers = std::iter::repeat_n(receiver, threads).map(|receiver| {
        off_thread(move || {
            let mut digester = Digester::default();
            std::iter::from_fn(|| receiver.blocking_lock().blocking_recv())
                .map(|(key, bytes)| {
                    let digest = digester.digest(key.reading, &bytes);
                    (key, digest)
                })
                .collect::<Vec<_>>()
        })
    });
    let feed = async move {
        let mut blobs = repo.blobs(small.iter().map(|key| &key.blob));
        for key in small.iter().cloned() {
            let Some(bytes) = blobs.next().await? else { break };
            if sender.send((key, bytes)).await.is_err() {
                break;
            }
        }
        Ok(())
    };
    let (digests, ()) = tokio::try_join!(try_join_all(workers), feed)?;
    Ok(digests.into_iter().flatten().chain(large).collect())
}

#[derive(Default)]
struct Digester {
    splitter: Splitter,
    parsers: Parsers,
}

impl Digester {
    fn digest(&mut self, reading: Reading, bytes: &[u8]) -> Digest {
        let text = decode(bytes);
        let is_binary = text.as_bytes()[..text.len().min(8000)].contains(&0);
        if is_binary || (reading != Reading::Prose && kind::is_minified(&text)) {
            return Digest::default();
        }
        let (text, language) = match reading {
            Reading::Code { language } => (&*text, language),
            _ => (&text[..text.floor_char_boundary(TEXT_READ)], None),
        };
        let terms = self.splitter.terms(text);
        if kind::is_generated(text) {
            let terms = Terms { names: terms.names, ..Terms::default() };
            return Digest { terms, ..Digest::default() };
        }
        let symbols = (language.filter(|_| text.len() <= LARGEST_PARSED))
            .map(|language| self.parsers.symbols(language, text))
            .unwrap_or_default();
        let words: Vec<_> =
            symbols.iter().map(|it| self.splitter.words_in_order(&it.name)).collect();
        Digest {
            hand_written: true,
            terms,
            defined: symbols.iter().map(|symbol| Term::of(&symbol.name)).collect(),
            defined_words: words.concat().into(),
            symbol_words: words.concat().into(),
            // No name is longer than a signature, so its words are fewer than 256.
            symbol_lengths: words.iter().map(|words| words.len() as u8).collect(),
            symbols,
        }
    }
}

/// Decodes text by its byte order mark, or else as UTF-16, UTF-8 or Latin-1, whichever fits.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let top = &bytes[..bytes.len().min(64)];
    let zeros = |first| top.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let guess = match (zeros(0), zeros(1)) {
        (0, odd) if 4 * odd > top.len() => UTF_16LE,
        (even, 0) if 4 * even > top.len() => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    // A byte order mark overrules the guess.
    guess.decode(bytes).0
}
