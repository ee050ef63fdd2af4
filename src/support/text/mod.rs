//! Text that comes from, or goes to, people and programs that the bot does not control.

pub mod inert;
pub mod markdown;
pub mod secrets;
pub mod visible;

use std::{borrow::Cow, sync::LazyLock};

use regex::Regex;

/// Reads a file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark.
/// `None` when it is neither.
pub fn decode(bytes: &[u8]) -> Option<String> {
    let (encoding, mark) = encoding_rs::Encoding::for_bom(bytes).unwrap_or((encoding_rs::UTF_8, 0));
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..])?;
    (!text.contains('\0')).then(|| unix_lines(&text))
}

/// A program's output without its colours and other terminal control codes.
pub fn without_escapes(output: &str) -> Cow<'_, str> {
    static ESCAPE: LazyLock<Regex> = LazyLock::new(|| {
        let pattern = concat!(
            r"\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|\x1b[()][0-9A-B]",
            r"|[\x00-\x08\x0b-\x1f\x7f\u{feff}]",
        );
        Regex::new(pattern).unwrap()
    });
    ESCAPE.replace_all(output, "")
}

pub fn unix_lines(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// A file's path as a part of an address, safe inside a Markdown link.
pub fn url_path(path: &str) -> String {
    let encode =
        |part: &str| String::from_iter(url::form_urlencoded::byte_serialize(part.as_bytes()));
    Vec::from_iter(path.split('/').map(encode)).join("/").replace('+', "%20")
}

/// Cuts `text` to `limit` characters, the last an ellipsis if something was cut.
pub fn clip(text: &str, limit: usize) -> Cow<'_, str> {
    if text.chars().nth(limit).is_none() {
        return text.into();
    }
    let kept: String = text.chars().take(limit.saturating_sub(1)).collect();
    format!("{}…", kept.trim_end()).into()
}

/// Keeps about `limit` bytes from the two ends of `text`, where a long text says most.
pub fn clip_middle(text: &str, limit: usize) -> Cow<'_, str> {
    if text.len() <= limit {
        return text.into();
    }
    let head = text.floor_char_boundary(limit * 2 / 3);
    let tail = text.ceil_char_boundary(text.len() - limit / 3);
    format!("{}\n[… {} bytes left out …]\n{}", &text[..head], tail - head, &text[tail..]).into()
}

/// The word among `known` that `typed` is most likely a typo of.
pub fn nearest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let slips = |word: &str| strsim::damerau_levenshtein(&typed, &word.to_lowercase());
    let best = known.into_iter().min_by_key(|word| slips(word))?;
    (slips(best) <= if best.len() < 6 { 1 } else { 2 }).then_some(best)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_decode_as_editors_save_them() {
        let utf16: Vec<u8> = "\u{feff}é\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(decode(&utf16).unwrap(), "é\n");
        assert_eq!(decode("\u{feff}é\r\n".as_bytes()).unwrap(), "é\n");
        assert_eq!(decode(b"caf\xe9"), None);
        assert_eq!(decode(b"a\0b\0"), None);
    }

    #[test]
    fn clipping_respects_characters() {
        assert_eq!(clip("ёжик", 4), "ёжик");
        assert_eq!(clip("ёжики", 4), "ёжи…");
        assert_eq!(clip_middle("ёёёёёёё", 7), "ёё\n[… 8 bytes left out …]\nё");
    }
}
