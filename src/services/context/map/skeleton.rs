//! Empties function bodies before a file is parsed: they are most of the work and define nothing.
//!
//! This only guesses, by indentation. The syntax tree then shows whether the guess was right.

/// How a language sets a function's body off.
#[derive(Clone, Copy, PartialEq)]
pub enum Bodies {
    Braced,
    Indented,
}

pub struct Skeleton {
    /// What is left, each line at its old number.
    pub text: String,
    /// Where in `text` each body was.
    pub gaps: Vec<usize>,
}

impl Skeleton {
    pub fn of(source: &str, bodies: Bodies) -> Self {
        let lines: Vec<_> = source.split_inclusive('\n').collect();
        let (mut text, mut gaps) = (String::new(), Vec::new());
        let mut next = 0;
        while let Some(line) = lines.get(next) {
            text.push_str(line);
            let length = body_length(&lines, next, bodies);
            if length > 0 {
                gaps.push(text.len());
                if bodies == Bodies::Indented {
                    text.extend([indentation(line), " pass"]);
                }
                text.extend(std::iter::repeat_n('\n', length));
            }
            next += 1 + length;
        }
        Self { text, gaps }
    }
}

/// How many lines after the one at `head` look like the body of a function.
fn body_length(lines: &[&str], head: usize, bodies: Bodies) -> usize {
    let line = lines[head].trim_ascii();
    let opens = match bodies {
        Bodies::Braced if line == "{" => head > 0 && lines[head - 1].contains(')'),
        Bodies::Braced => line.ends_with('{') && line.contains(')'),
        Bodies::Indented => {
            line.ends_with(':') && ["def ", "async def ", ")"].iter().any(|s| line.starts_with(s))
        }
    };
    if !opens {
        return 0;
    }
    let (depth, rest) = (indentation(lines[head]).len(), &lines[head + 1..]);
    let is_inside = |line: &&&str| indentation(line).len() > depth || line.trim_ascii().is_empty();
    let length = rest.iter().take_while(is_inside).count();
    // A label or a long string may stand further left, in the middle of a body.
    let is_closed = rest.get(length).is_some_and(|line| line.trim_ascii() == "}");
    if is_closed || bodies == Bodies::Indented { length } else { 0 }
}

fn indentation(line: &str) -> &str {
    &line[..line.bytes().take_while(|byte| matches!(byte, b' ' | b'\t')).count()]
}
