//! The reality signal: how safe is it to start on this issue?
//!
//! Each source reads by itself, and judges once the likely files are known.

pub mod commits;
pub mod names;
pub mod pulls;

use std::sync::LazyLock;

use regex::Regex;

use crate::model::evidence::Observation;

/// A value from 0 to 1 if the source has something to say, and what it saw.
pub type Judgement = (Option<f64>, Observation);

/// The issue that is asked about.
pub struct Subject<'a> {
    /// The repository, as `owner/name`.
    pub repo: &'a str,
    pub number: u64,
    pub title: &'a str,
}

impl Subject<'_> {
    /// Whether `text` links to the issue, as `#7`, `owner/name#7` or by its address.
    fn is_referred_to_in(&self, text: &str) -> bool {
        static REFERENCE: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(
                r"(?:^|[\s(\[,])([\w.-]+/[\w.-]+)?#(\d+)\b|/([\w.-]+/[\w.-]+)/issues/(\d+)\b",
            )
            .unwrap()
        });
        REFERENCE.captures_iter(text).any(|found| {
            let (repo, number) = (found.get(1).or(found.get(3)), found.get(2).or(found.get(4)));
            repo.is_none_or(|repo| repo.as_str().eq_ignore_ascii_case(self.repo))
                && number.is_some_and(|number| number.as_str().parse() == Ok(self.number))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_this_repositorys_issue_of_that_number_counts() {
        let subject = Subject { repo: "acme/app", number: 7, title: "" };
        for text in
            ["#7", "Fixes #7.", "see (Acme/App#7)", "https://a.example/git/acme/app/issues/7#x"]
        {
            assert!(subject.is_referred_to_in(text), "{text}");
        }
        for text in ["#70", "#7a7a7a", "acme/lib#7", "&#7;", "https://a.example/acme/lib/issues/7"]
        {
            assert!(!subject.is_referred_to_in(text), "{text}");
        }
    }
}
