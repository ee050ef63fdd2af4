//! Versions, and the ranges that npm, Python, Cargo and conda write.

use std::sync::LazyLock;

use regex::Regex;

use crate::support::patterns::regex;

/// The numbers of a version, filled up with zeros.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version([u32; 4]);

impl Version {
    /// Reads the leading numbers, and ignores what follows them.
    pub fn parse(text: &str) -> Option<Self> {
        Self::with_length(text).map(|(version, _)| version)
    }

    /// Also says how many numbers were written.
    fn with_length(text: &str) -> Option<(Self, usize)> {
        let digits = text.split(|it: char| !it.is_ascii_digit() && it != '.').next()?;
        let written = Vec::from_iter(digits.split('.').map_while(|it| it.parse().ok()).take(4));
        let mut numbers = [0; 4];
        numbers[..written.len()].copy_from_slice(&written);
        (!written.is_empty()).then_some((Self(numbers), written.len()))
    }

    /// Keeps the first `length` numbers.
    pub fn series(mut self, length: usize) -> Self {
        self.0[length..].fill(0);
        self
    }

    /// The first version that does not share the first `length` numbers.
    fn next(self, length: usize) -> Self {
        let mut next = self.series(length);
        next.0[length - 1] = next.0[length - 1].saturating_add(1);
        next
    }

    /// A place on a line, on which an earlier number outweighs all later ones.
    fn position(self) -> u128 {
        self.0.iter().fold(0, |sum, &number| (sum << 32) + u128::from(number))
    }
}

pub fn is_stable(version: &str) -> bool {
    static PREVIEW: LazyLock<Regex> = LazyLock::new(|| regex(r"-|rc|dev|alpha|beta|\d[ab]\d"));
    !PREVIEW.is_match(version)
}

/// The versions that lie in any of these ranges.
#[derive(Clone, Debug, PartialEq)]
pub struct Requirement(Vec<Range>);

#[derive(Clone, Copy, Debug, PartialEq)]
struct Range {
    from: Version,
    below: Version,
}

const START: Version = Version([0; 4]);
const END: Version = Version([u32::MAX; 4]);
/// More than any real pin has. It bounds the work that a hostile one can cause.
const LONGEST: usize = 200;

/// `>3.8` and `<=3.8` are about 3.8.0 in Python, and about every 3.8.x elsewhere.
#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Python,
    Other,
}

impl Requirement {
    pub fn any() -> Self {
        Self(vec![Range { from: START, below: END }])
    }

    /// `None` if the text is no range, or one that no version can meet.
    pub fn parse(text: &str, dialect: Dialect) -> Option<Self> {
        static HYPHEN: LazyLock<Regex> = LazyLock::new(|| regex(r"(\S+)\s+-\s+(\S+)"));

        if text.len() > LONGEST {
            return None;
        }
        let text = HYPHEN.replace_all(text, ">=$1 <=$2").replace("||", "|");
        let each = text.split('|').map(|part| Self::all_of(part.trim(), dialect));
        let ranges = each.collect::<Option<Vec<_>>>()?.into_iter().flat_map(|it| it.0);
        Some(Self(ranges.collect())).filter(|it| !it.0.is_empty())
    }

    fn all_of(mut text: &str, dialect: Dialect) -> Option<Self> {
        static COMPARISON: LazyLock<Regex> = LazyLock::new(|| {
            regex(concat!(
                r"^(\^|~[=>]?|[<>!]=|[<>]|={1,3})?\s*[vV]?",
                r"([xX*]|[0-9]+(?:\.[0-9]+)*)(?:\.?\*|\.[xX])*",
                r"(?:[-+][\w.+-]*|\.?(?:a|b|rc|dev|post)[0-9]+)?(?:\s*,\s*|\s+|$)",
            ))
        });

        let mut all = (!text.is_empty()).then(Self::any)?;
        while !text.is_empty() {
            let found = COMPARISON.captures(text)?;
            if !["x", "X", "*"].contains(&&found[2]) {
                let operator = found.get(1).map_or("", |it| it.as_str());
                all = all.and(&Self::comparison(operator, &found[2], dialect)?);
            }
            text = &text[found[0].len()..];
        }
        Some(all)
    }

    fn comparison(operator: &str, numbers: &str, dialect: Dialect) -> Option<Self> {
        let (version, length) = Version::with_length(numbers)?;
        let after = version.next(if dialect == Dialect::Python { length.max(3) } else { length });
        let first_nonzero = version.0.iter().position(|&it| it > 0).map_or(length, |at| at + 1);
        let range = |from, below| Range { from, below };
        Some(Self(match operator {
            ">=" => vec![range(version, END)],
            ">" => vec![range(after, END)],
            "<=" => vec![range(START, after)],
            "<" => vec![range(START, version)],
            "!=" => vec![range(START, version), range(version.next(length), END)],
            "^" => vec![range(version, version.next(first_nonzero))],
            "~" => vec![range(version, version.next(length.min(2)))],
            "~=" | "~>" => vec![range(version, version.next(length.max(2) - 1))],
            _ => vec![range(version, version.next(length))],
        }))
    }

    pub fn and(&self, other: &Self) -> Self {
        let pairs = self.0.iter().flat_map(|one| other.0.iter().map(move |other| (one, other)));
        let both =
            pairs.map(|(a, b)| Range { from: a.from.max(b.from), below: a.below.min(b.below) });
        Self(both.filter(|range| range.from < range.below).collect())
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        !self.and(other).0.is_empty()
    }

    pub fn allows(&self, version: Version) -> bool {
        self.0.iter().any(|range| (range.from..range.below).contains(&version))
    }

    /// Whether an allowed version shares its first `length` numbers with this one.
    pub fn allows_series_of(&self, version: Version, length: usize) -> bool {
        let series = Range { from: version.series(length), below: version.next(length) };
        self.overlaps(&Self(vec![series]))
    }

    /// How far a version is from being allowed. Only the order of distances means anything.
    pub fn distance(&self, version: Version) -> u128 {
        let to = |range: &Range| version.clamp(range.from, range.below).position();
        self.0.iter().map(|range| to(range).abs_diff(version.position())).min().unwrap_or(0)
    }
}
