//! The bot's own secrets, kept out of all that it writes.

use std::sync::Arc;

/// Shorter secrets are not redacted, since they would match ordinary words.
pub const SHORTEST: usize = 8;

#[derive(Clone, Default)]
pub struct Secrets(Arc<[String]>);

impl Secrets {
    pub fn new(values: impl IntoIterator<Item = String>) -> Self {
        let mut values: Vec<_> = values.into_iter().filter(|it| it.len() >= SHORTEST).collect();
        // Longest first, so that one secret inside another leaves no rest.
        values.sort_by_key(|value| std::cmp::Reverse(value.len()));
        Self(values.into())
    }

    pub fn values(&self) -> &[String] {
        &self.0
    }

    pub fn redact(&self, text: &str) -> String {
        let hide = |text: &str| {
            self.0.iter().fold(text.to_owned(), |text, secret| text.replace(secret, "[redacted]"))
        };
        let hidden = hide(text);
        // Colours can split a secret, and whoever takes them out would join it up.
        let plain = hidden.contains('\x1b').then(|| super::without_escapes(&hidden));
        let split = plain.filter(|plain| self.0.iter().any(|secret| plain.contains(secret)));
        split.map(|plain| hide(&plain)).unwrap_or(hidden)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_inside_another_leaves_nothing() {
        let secrets = Secrets::new(["abcdefgh", "abcdefgh-ijk", "is"].map(String::from));
        assert_eq!(secrets.redact("it is abcdefgh-ijk"), "it is [redacted]");
        assert_eq!(secrets.redact("it is \x1b[31mabc\x1b[m\x1b[Kdefgh"), "it is [redacted]");
    }
}
