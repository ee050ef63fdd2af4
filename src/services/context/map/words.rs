//! Cuts code and prose into the same terms, so that `retryLimits` meets "retry limit".

use std::sync::LazyLock;

use rust_stemmers::{Algorithm, Stemmer};
use rustc_hash::FxHashMap;

use super::bag::{Bag, Term};

/// Anything longer is a hash or encoded data.
const LONGEST_NAME: usize = 100;
const REMEMBERED_NAMES: usize = 100_000;
const FILLERS: &str = "a also an and are as at be been but by can could did do does for from had \
    has have he how i if in into is it its just me my of on or our s should so some such t than \
    that the their them then there these they this those to us was we were what when which while \
    who why will with would you your";

/// A text, seen in three ways.
#[derive(Default, serde::Serialize, serde::Deserialize)]
pub struct Terms {
    /// Identifiers, exactly as written.
    pub names: Bag,
    /// The stems of the identifiers' parts.
    pub words: Bag,
    /// Words that follow each other in a line. They find a quoted message.
    pub phrases: Bag,
}

/// Cuts text into terms. It remembers the names that it has seen, because stemming is slow.
#[derive(Default)]
pub struct Splitter {
    seen: FxHashMap<Box<str>, (Term, Vec<Term>)>,
}

impl Splitter {
    pub fn terms(&mut self, text: &str) -> Terms {
        let (mut exact, mut words, mut phrases) = (Vec::new(), Vec::new(), Vec::new());
        for line in text.lines() {
            let start = words.len();
            names(line).for_each(|name| exact.push(self.split(name, &mut words)));
            phrases.extend(words[start..].windows(2).map(|pair| pair[0].then(pair[1])));
        }
        Terms { names: exact.into(), words: words.into(), phrases: phrases.into() }
    }

    pub fn words(&mut self, text: &str) -> Bag {
        self.words_in_order(text).into()
    }

    pub fn words_in_order(&mut self, text: &str) -> Vec<Term> {
        let mut words = Vec::new();
        for name in names(text) {
            self.split(name, &mut words);
        }
        words
    }

    /// Adds the words of `name` to `words` and gives its own term.
    fn split(&mut self, name: &str, words: &mut Vec<Term>) -> Term {
        if let Some((term, stems)) = self.seen.get(name) {
            words.extend(stems);
            return *term;
        }
        if self.seen.len() == REMEMBERED_NAMES {
            self.seen.clear();
        }
        let (term, stems) = (Term::of(name), stems(name));
        words.extend(&stems);
        self.seen.insert(name.into(), (term, stems));
        term
    }
}

/// The identifiers and prose words of a text.
pub fn names(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|name| {
        let fits = name.len() <= LONGEST_NAME || name.starts_with(is_ideograph);
        fits && name.contains(char::is_alphabetic)
    })
}

/// Replaces Chinese and Japanese characters with spaces, since code in such prose has none around
/// it.
pub fn without_ideographs(text: &str) -> String {
    text.replace(is_ideograph, " ")
}

/// Whether a name is put together like `snake_case` or `camelCase`.
pub fn is_compound(name: &str) -> bool {
    parts(name).len() > 1
}

/// Whether this lower-case word is one of those that hold an English sentence together.
pub fn is_filler(word: &str) -> bool {
    static TERMS: LazyLock<Bag> = LazyLock::new(|| FILLERS.split(' ').map(Term::of).collect());
    TERMS.contains(Term::of(word))
}

fn stems(name: &str) -> Vec<Term> {
    let stemmer = Stemmer::create(Algorithm::English);
    (parts(name).into_iter().map(str::to_lowercase))
        .filter(|part| !is_filler(part))
        .map(|part| Term::of(&stemmer.stem(&part)))
        .collect()
}

/// `parseHTTPHeader_v2` is `parse`, `HTTP`, `Header` and `v2`.
fn parts(name: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    for piece in name.split('_').filter(|piece| !piece.is_empty()) {
        let (mut start, mut before) = (0, ' ');
        for (at, this) in piece.char_indices() {
            let rest = &piece[at + this.len_utf8()..];
            let ends_acronym = rest.starts_with(char::is_lowercase) && rest != "s";
            let hump = this.is_uppercase() && (!before.is_uppercase() || ends_acronym);
            if at > 0 && (hump || is_ideograph(this) || is_ideograph(before)) {
                parts.push(&piece[start..at]);
                start = at;
            }
            before = this;
        }
        parts.push(&piece[start..]);
    }
    parts
}

/// Chinese and Japanese have no spaces, so each sign is a word and phrases do the rest.
fn is_ideograph(c: char) -> bool {
    matches!(c, '\u{3040}'..='\u{9fff}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_fall_into_their_parts() {
        assert_eq!(parts("parseHTTPHeader_v2"), ["parse", "HTTP", "Header", "v2"]);
        assert_eq!(parts("__userIDs"), ["user", "IDs"]);
        assert_eq!(parts("ÜberGröße"), ["Über", "Größe"]);
        assert_eq!(parts("登录api"), ["登", "录", "api"]);
    }

    #[test]
    fn code_and_prose_meet() {
        assert_eq!(stems("retryLimits"), [stems("Retries"), stems("the"), stems("limit")].concat());
    }
}
