//! The hidden last line by which the bot knows its own comments.

use std::fmt;

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Marker<'a> {
    pub kind: &'a str,
    pub id: &'a str,
}

impl<'a> Marker<'a> {
    /// Reads a comment's marker. Only the last line counts, since others' text may stand above it.
    pub fn of(body: &'a str) -> Option<Self> {
        let last = body.trim_end().lines().next_back()?;
        let (kind, id) =
            last.strip_prefix("<!-- samovar:")?.strip_suffix(" -->")?.split_once(' ')?;
        Some(Self { kind, id })
    }

    pub fn plan_id(number: u32, outbox_id: &str) -> String {
        format!("{number}-{outbox_id}")
    }

    pub fn plan_number(&self) -> Option<u32> {
        self.id.split_once('-').filter(|_| self.kind == "plan")?.0.parse().ok()
    }

    pub fn below(&self, text: &str) -> String {
        format!("{text}\n\n{self}")
    }
}

impl fmt::Display for Marker<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<!-- samovar:{} {} -->", self.kind, self.id)
    }
}
