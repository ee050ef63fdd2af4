//! Renders the files of `templates/`, which are compiled in.
//!
//! A value in a comment or a Telegram message is made inert unless a filter has already seen
//! to it, so forgetting a filter cannot let someone's text act.

use std::{sync::LazyLock, time::Duration};

use include_dir::{Dir, include_dir};
use minijinja::{
    AutoEscape, Environment, UndefinedBehavior, Value, syntax::SyntaxConfig, value::Serde,
};
use regex::Regex;
use serde::Serialize;

use crate::support::{
    money::Usd,
    text::{self, inert},
};

static FILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/templates");

/// The text of a file below `templates/`.
pub fn source(path: &str) -> Option<&'static str> {
    FILES.get_file(path)?.contents_utf8()
}

/// An environment that loads from `folder`, and in which an undefined name is an error.
pub fn environment(folder: &'static str) -> Environment<'static> {
    let mut env = Environment::new();
    env.set_syntax(SyntaxConfig::builder().trim_blocks(true).lstrip_blocks(true).build().unwrap());
    env.set_undefined_behavior(UndefinedBehavior::Strict);
    env.set_loader(move |name| Ok(source(&format!("{folder}{name}")).map(String::from)));
    env
}

static TEMPLATES: LazyLock<Environment> = LazyLock::new(|| {
    let mut env = environment("");
    env.set_auto_escape_callback(|_| AutoEscape::None);
    env.set_formatter(|out, state, value| {
        let text = if value.is_none() { String::new() } else { value.to_string() };
        // A template's own `" (detected)"` needs its space.
        let space = |is_there| if is_there { " " } else { "" };
        let (before, after) = (space(text.starts_with(' ')), space(text.ends_with(' ')));
        Ok(out.write_str(&match state.name() {
            name if value.is_safe()
                || name.starts_with("prompts/")
                || name.starts_with("terminal/") =>
            {
                text
            }
            name if name.starts_with("telegram/") => html(&inert::plain(&inert::one_line(&text))),
            _ => format!("{before}{}{after}", inert::line(&text)),
        })?)
    });

    let safe = Value::from_safe_string;
    env.add_filter("prose", move |text: &str| safe(inert::prose(text)));
    env.add_filter("document", move |text: &str| safe(inert::document(text)));
    env.add_filter("code", move |text: &str| safe(inert::code(text)));
    env.add_filter("cell", move |text: &str| safe(inert::code(text).replace('|', "\\|")));
    env.add_filter("block", move |text: &str| safe(inert::block(text)));
    env.add_filter("mention", move |login: &str| safe(format!("@{login}")));
    env.add_filter("link", move |url: &str| safe(html(url).replace('"', "%22")));
    env.add_filter("url_path", move |path: &str| safe(text::url_path(path)));
    env.add_filter("clip", |text: &str, limit: usize| text::clip(text, limit).into_owned());
    env.add_filter("usd", move |amount: Serde<Usd>| safe(amount.to_string()));
    env.add_filter("dollars", |amount: Serde<Usd>| amount.dollars().to_string());
    env.add_filter("hundredths", move |share: f64| safe(format!("{share:.2}")));
    env.add_filter("duration", |span: Serde<Duration>| duration(*span));
    env.add_filter("clock", |at: Serde<jiff::Timestamp>| at.strftime("%H:%M:%S UTC").to_string());

    env
});

/// Renders the template `name`. Panics on a faulty template, which is a bug.
pub fn render(name: &str, context: &impl Serialize) -> String {
    static GAPS: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?ms)^```.*?^```+$|\n\n(\n+)").unwrap());

    let rendered =
        TEMPLATES.get_template(name).and_then(|template| template.render(Serde(context)));
    let text = rendered.unwrap_or_else(|error| panic!("{error:#}"));
    // Parts that are left out leave their blank lines behind.
    let tidy = |found: &regex::Captures| found.get(1).map_or(&found[0], |_| "\n\n").to_owned();
    GAPS.replace_all(text.trim(), tidy).into_owned()
}

fn html(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// Formats a duration as `/set` and the settings accept it, such as `1h30m`.
pub fn duration(span: Duration) -> String {
    let seconds = span.as_secs();
    match (seconds / 3600, seconds / 60 % 60, seconds % 60) {
        (0, 0, 0..10) if span.subsec_nanos() > 0 => format!("{:.1}s", span.as_secs_f32()),
        (0, 0, seconds) => format!("{seconds}s"),
        (0, minutes, 0) => format!("{minutes}m"),
        (0, minutes, seconds) => format!("{minutes}m{seconds}s"),
        (hours, 0, _) => format!("{hours}h"),
        (hours, minutes, _) => format!("{hours}h{minutes}m"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_template_parses() {
        let files = FILES.dirs().flat_map(Dir::files).filter_map(|file| file.path().to_str());
        let is_asset = |name: &&str| [".css", ".js", ".svg"].iter().any(|end| name.ends_with(end));
        let names: Vec<_> = files.filter(|name| !is_asset(name)).collect();
        assert!(names.contains(&"pages/task.html"), "{names:?}");
        for name in names {
            TEMPLATES.get_template(name).unwrap_or_else(|error| panic!("{error:#}"));
        }
    }

    #[test]
    fn a_mistyped_name_is_an_error() {
        for typo in ["{{ plna }}", "{{ plan.stesp }}", "{% if plan.stesp %}{% endif %}"] {
            let rendered = TEMPLATES.render_str(typo, Serde(json!({"plan": {"steps": []}})));
            assert_eq!(rendered.unwrap_err().kind(), minijinja::ErrorKind::UndefinedError);
        }
    }
}
