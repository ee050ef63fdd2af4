//! How much of a prompt each part may take. All of a prompt is paid for again in every turn.

use serde::Serialize;
use serde_json::Value;

use crate::support::text;

struct Limit {
    /// Where the part is in the template's context. It is a text or a list.
    pointer: &'static str,
    name: &'static str,
    bytes: usize,
    keeps_newest: bool,
}

const fn limit(pointer: &'static str, name: &'static str, bytes: usize) -> Limit {
    Limit { pointer, name, bytes, keeps_newest: false }
}

const LIMITS: [Limit; 11] = [
    Limit { keeps_newest: true, ..limit("/guidance", "What the maintainers ask", 30_000) },
    // Answers go by a point's number, so the list must keep its start.
    limit("/asked/points", "The reviewers' points", 60_000),
    limit("/asked/red", "The failed CI jobs", 60_000),
    limit("/asked/merge/1", "The files that conflict", 10_000),
    limit("/feedback/paths", "The files to mend", 10_000),
    limit("/question", "The question", 30_000),
    limit("/focus", "The focus", 30_000),
    limit("/diff/left_out", "The files that the diff leaves out", 10_000),
    Limit { keeps_newest: true, ..limit("/earlier", "The earlier reviews", 20_000) },
    limit("/plan", "The plan", 60_000),
    limit("/previous", "The plan to revise", 60_000),
];

/// What a part has lost.
#[derive(Serialize)]
pub struct Cut {
    name: &'static str,
    /// How many list entries are left out. Zero means that only text was shortened.
    entries: usize,
    keeps_newest: bool,
}

pub fn apply(context: &mut Value) -> Vec<Cut> {
    let cut = |limit: &Limit| {
        let entries = match context.pointer_mut(limit.pointer)? {
            Value::Array(list) => cut_list(list, limit)?,
            text => clip(text, limit.bytes).then_some(0)?,
        };
        Some(Cut { name: limit.name, entries, keeps_newest: limit.keeps_newest })
    };
    LIMITS.iter().filter_map(cut).collect()
}

/// Cuts a list to its limit. Returns how many entries it dropped, or `None` if the list fits.
fn cut_list(list: &mut Vec<Value>, limit: &Limit) -> Option<usize> {
    let size = |entry: &Value| entry.to_string().len();
    if list.iter().map(size).sum::<usize>() <= limit.bytes {
        return None;
    }
    // Long entries are shortened first, so that one leaves room for others.
    for words in list.iter_mut().filter_map(|entry| entry.get_mut("text")) {
        clip(words, limit.bytes / 2);
    }
    let mut sizes = Vec::from_iter(list.iter().map(size));
    if limit.keeps_newest {
        sizes.reverse();
    }
    let mut used = 0;
    let fitting = sizes.iter().take_while(|size| {
        used += **size;
        used <= limit.bytes
    });
    let dropped = list.len() - fitting.count().max(1);
    if limit.keeps_newest {
        list.drain(..dropped);
    } else {
        list.truncate(list.len() - dropped);
    }
    Some(dropped)
}

/// Shortens `value` if it is a text of more than `bytes`, and says whether it did.
fn clip(value: &mut Value, bytes: usize) -> bool {
    let Value::String(words) = value else { return false };
    let is_long = words.len() > bytes;
    *words = text::clip_middle(words, bytes).into();
    is_long
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_part_is_bounded_and_each_cut_is_reported() {
        let list = Vec::from_iter((0..5000).map(|n| json!({"text": format!("entry {n:20}")})));
        let long = "ё".repeat(100_000);
        let mut context = json!({
            "guidance": list, "plan": long, "previous": long, "feedback": {"paths": list},
            "asked": {"points": list, "red": list, "merge": ["main", list]},
            "question": long, "focus": long, "diff": {"left_out": list}, "earlier": list,
        });
        assert_eq!(apply(&mut context).len(), LIMITS.len());
        for Limit { pointer, bytes, .. } in LIMITS {
            let size = context.pointer(pointer).unwrap().to_string().len();
            assert!(size > bytes / 2 && size < bytes * 11 / 10, "{pointer} has {size} bytes");
        }
        assert_eq!(context["guidance"].as_array().unwrap().last(), list.last());
        assert_eq!(context["asked"]["points"][0], list[0]);
    }
}
