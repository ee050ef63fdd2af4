//! Moves the inline tests of a Rust file onto its old code, to see whether they fail there.

use std::ops::Range;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The old file with the new file's tests in place of its own. `None` if the new file has no
/// tests at its top level, or either is not Rust.
pub fn graft_inline_tests(old_source: &str, new_source: &str) -> Option<String> {
    let [old, new] = [old_source, new_source].map(|source| source.trim_start_matches('\u{feff}'));
    let (old_tests, new_tests) = (test_items(old), test_items(new));
    // The lexer would otherwise keep every text that this thread ever gave it.
    proc_macro2::extra::invalidate_current_thread_spans();

    let mut grafted = old.to_owned();
    for item in old_tests?.into_iter().rev() {
        grafted.replace_range(item, "");
    }
    let tests: Vec<_> = new_tests?.into_iter().map(|item| &new[item]).collect();
    (!tests.is_empty()).then(|| format!("{}\n\n{}\n", grafted.trim_end(), tests.join("\n\n")))
}

/// Where the top-level items are that exist only in tests, with their attributes and comments.
fn test_items(source: &str) -> Option<Vec<Range<usize>>> {
    let mut tokens = source.parse::<TokenStream>().ok()?.into_iter().peekable();
    let is = |token: &TokenTree, mark| matches!(token, TokenTree::Punct(p) if p.as_char() == mark);
    let mut items = Vec::new();
    let (mut start, mut for_tests) = (None, false);
    while let Some(token) = tokens.next() {
        let range = token.span().byte_range();
        if is(&token, '#') && tokens.next_if(|next| is(next, '!')).is_some() {
            // An inner attribute belongs to the file.
            tokens.next();
            continue;
        }
        let item_start = *start.get_or_insert(range.start);
        for_tests |= is(&token, '#') && tokens.peek().is_some_and(is_test_attribute);
        let is_body = matches!(&token, TokenTree::Group(g) if g.delimiter() == Delimiter::Brace);
        if is(&token, ';') || (is_body && !tokens.peek().is_some_and(|next| is(next, ';'))) {
            items.extend(for_tests.then_some(item_start..range.end));
            (start, for_tests) = (None, false);
        }
    }
    Some(items)
}

fn is_test_attribute(attribute: &TokenTree) -> bool {
    let text = attribute.to_string().replace(' ', "");
    let name = text.split(['(', ']']).next().unwrap_or_default();
    let among_all =
        text.starts_with("[cfg(all(") && (text.contains("all(test,") || text.ends_with(",test))]"));
    text == "[cfg(test)]" || among_all || name == "[test" || name.ends_with("::test")
}
