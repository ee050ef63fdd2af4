//! Finds keys and tokens in text.

use std::{ops::Range, sync::OnceLock};

use base64::{Engine, prelude::BASE64_STANDARD_NO_PAD};
use regex::bytes::{Regex, RegexBuilder};

use super::passwords;

/// A kind of secret, text that every one contains, and a pattern whose first group is the secret.
#[rustfmt::skip]
const TOKENS: &[(&str, &[&str], &str)] = &[
    ("a private key", &["PRIVATE KEY"],
        r#"-----BEGIN [A-Z0-9 ]*PRIVATE KEY(?: BLOCK)?-----(?:\\[nr]|[\s"'`+,.#/*>\\]|[A-Za-z-]+: [^\n\\]*)*?([A-Za-z0-9+/]{20}(?:[A-Za-z0-9+/=\s"'`,#*>]|\\[nr]?)*)"#),
    ("a private key", &["AGE-SECRET-KEY-1"], r"(AGE-SECRET-KEY-1[0-9A-Z]{58})"),
    ("an Anthropic key", &["sk-ant-"], r"(sk-ant-[\w-]{20,})"),
    ("an OpenAI key", &["sk-proj-", "sk-svcacct-", "sk-admin-", "sk-or-v1-"],
        r"(sk-(?:proj|svcacct|admin|or-v1)-[\w-]{32,})"),
    ("an OpenAI key", &["sk-"], r"(?:\b|\\n)(sk-[A-Za-z0-9]{32,})"),
    ("an AWS access key", &["AKIA", "ASIA"], r"(?:\b|_|\\n)((?:AKIA|ASIA)[A-Z0-9]{16})\b"),
    ("a GitHub token", &["ghp_", "gho_", "ghu_", "ghs_", "ghr_"], r"(gh[pousr]_[A-Za-z0-9]{30,})"),
    ("a GitHub token", &["github_pat_"], r"(github_pat_\w{40,})"),
    ("a GitLab token", &["glpat-", "gldt-", "glrt-", "glptt-"], r"(gl(?:pat|dt|rt|ptt)-[\w.-]{20,})"),
    ("a Slack token", &["xox", "xapp-"], r"((?:xox[abeprs]|xapp)-[0-9]+-[A-Za-z0-9-]{10,})"),
    ("a Slack webhook", &["hooks.slack.com"], r"hooks\.slack\.com/(?:services|workflows|triggers)/([\w/]{30,})"),
    ("a Google key", &["AIza"], r"(?:\b|_|\\n)(AIza[\w-]{35,})"),
    ("a Google key", &["GOCSPX-", "ya29."], r"((?:GOCSPX-|ya29\.)[\w.-]{24,})"),
    ("a Stripe key", &["k_live_", "k_test_", "whsec_"], r"((?:[sr]k_(?:live|test)|whsec)_[A-Za-z0-9]{20,})"),
    ("a Telegram bot token", &[":A"], r"([0-9]{6,}:A[\w-]{33,})"),
    ("an npm token", &["npm_"], r"(npm_[A-Za-z0-9]{36,})"),
    ("a PyPI token", &["pypi-AgE"], r"(pypi-AgE[\w-]{50,})"),
    ("a Hugging Face token", &["hf_"], r"\b(hf_[A-Za-z0-9]{34})\b"),
    ("a SendGrid key", &["SG."], r"\b(SG\.[\w-]{22}\.[\w-]{43})"),
];

/// Signs of a made-up token. No real one has these in it, in any letter case.
const MADE_UP: &[&str] =
    &["example", "xxxxxx", "placeholder", "redacted", "-your", "_your", "your-", "your_"];

/// A shorter secret of the bot's is not searched for, since it is likely an ordinary word.
const SHORTEST_OWN_SECRET: usize = 8;

pub(super) struct Secret {
    pub kind: &'static str,
    pub range: Range<usize>,
}

impl Secret {
    pub fn line(&self, text: &str) -> u32 {
        1 + text[..self.range.start].matches('\n').count() as u32
    }
}

pub(super) struct Scanner {
    /// Each of the bot's secrets, as it is and in Base64.
    own: Vec<String>,
}

impl Scanner {
    pub fn new(own_secrets: &[String]) -> Self {
        Self { own: forms_of(own_secrets) }
    }

    /// The secrets in `text`, in order, none overlapping. `path` tells source code from the rest.
    pub fn find(&self, text: &str, path: &str) -> Vec<Secret> {
        let own = self.own.iter().flat_map(|own| text.match_indices(own)).map(|(start, own)| {
            Secret { kind: "one of the bot's own secrets", range: start..start + own.len() }
        });
        let mut secrets: Vec<_> =
            own.chain(tokens(text)).chain(passwords::find(text, path)).collect();
        secrets.sort_by_key(|secret| secret.range.start);
        secrets.dedup_by(|next, first| {
            let overlap = next.range.start < first.range.end;
            if overlap {
                first.range.end = first.range.end.max(next.range.end);
            }
            overlap
        });
        secrets
    }

    pub fn mask(&self, text: &str) -> String {
        let (mut masked, mut done) = (String::new(), 0);
        for Secret { range, .. } in self.find(text, "") {
            masked.extend([&text[done..range.start], "[redacted]"]);
            done = range.end;
        }
        masked + &text[done..]
    }
}

/// `text` with every secret that preflight would find replaced by `[redacted]`.
pub fn mask(text: &str) -> String {
    mask_with(&[], text)
}

/// Like [`mask`], but also redacts `own_secrets`, as they are and in Base64.
pub fn mask_with(own_secrets: &[String], text: &str) -> String {
    Scanner::new(own_secrets).mask(&crate::support::text::without_escapes(text))
}

fn tokens(text: &str) -> Vec<Secret> {
    static COMPILED: [OnceLock<Regex>; TOKENS.len()] = [const { OnceLock::new() }; TOKENS.len()];
    let mut secrets = Vec::new();
    for (&(kind, signs, pattern), compiled) in TOKENS.iter().zip(&COMPILED) {
        // Most patterns are never needed, and compiling them all takes longer than a usual scan.
        if !signs.iter().any(|sign| text.contains(sign)) {
            continue;
        }
        for found in compiled.get_or_init(|| compile(pattern)).captures_iter(text.as_bytes()) {
            let range = found.get(1).expect("each pattern has a group").range();
            let value = text[range.clone()].trim_end();
            let first_line = value.lines().next().unwrap_or_default().to_ascii_lowercase();
            if !MADE_UP.iter().any(|sign| first_line.contains(sign)) {
                secrets.push(Secret { kind, range: range.start..range.start + value.len() });
            }
        }
    }
    secrets
}

/// Compiles a pattern with ASCII classes and `\b`, which compile and match much faster.
pub(super) fn compile(pattern: &str) -> Regex {
    RegexBuilder::new(pattern).unicode(false).build().expect("built-in patterns are valid")
}

/// Each secret that is long enough to look for, as it is and in Base64.
pub fn forms_of(secrets: &[String]) -> Vec<String> {
    let usable = secrets.iter().map(|it| it.trim()).filter(|it| it.len() >= SHORTEST_OWN_SECRET);
    usable.flat_map(|secret| in_base64(secret).chain([secret.into()])).collect()
}

/// The digits that `secret` turns into inside Base64, at each of its three alignments.
fn in_base64(secret: &str) -> impl Iterator<Item = String> {
    (0..3).map(|skip| {
        let rest = &secret.as_bytes()[skip..];
        BASE64_STANDARD_NO_PAD.encode(&rest[..rest.len() / 3 * 3])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn masking_keeps_all_but_the_secrets() {
        let token = ["ghp", "_", &"a1B2c3".repeat(6)].concat();
        let password = ["Super", "Secret", "123"].concat();
        let key = ["-----BEGIN RSA PRIVATE", " KEY-----"].concat();
        let body = "MIIEowIBAAKCAQEA7q".repeat(3);
        let log = format!(
            "é token={token}\nfetch https://ci:{password}@db.internal/x\n{key}\n{body}\n{body}\n-----END\nok"
        );
        assert_eq!(
            mask(&log),
            format!(
                "é token=[redacted]\nfetch https://ci:[redacted]@db.internal/x\n{key}\n[redacted]\n-----END\nok"
            )
        );
    }

    proptest::proptest! {
        #[test]
        fn masking_never_panics(text in "(password|token|://|[=:@\"' <>;\n]|é|😀|[a-zA-Z0-9]{1,9}){0,30}") {
            mask(&text);
        }
    }
}
