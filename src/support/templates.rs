//! Renders the files of `templates/`, which are compiled in.
//!
//! A value in a comment or a Telegram message is made inert unless a filter has already seen
//! to it, so forgetting a filter cannot let someone's text act.

use std::{sync::LazyLock, time::Duration};

use minijinja::{AutoEscape, Environment, Value, syntax::SyntaxConfig, value::Serde};
use regex::Regex;
use serde::Serialize;

use crate::support::{
    money::Usd,
    text::{self, inert},
};

macro_rules! templates {
    ($($name:literal),* $(,)?) => {
        [$(($name, include_str!(concat!("../../templates/", $name)))),*]
    };
}

static TEMPLATES: LazyLock<Environment> = LazyLock::new(|| {
    let mut env = Environment::new();
    env.set_syntax(SyntaxConfig::builder().trim_blocks(true).lstrip_blocks(true).build().unwrap());
    env.set_auto_escape_callback(|_| AutoEscape::None);
    env.set_formatter(|out, state, value| {
        let text = if value.is_none() { String::new() } else { value.to_string() };
        // A template's own `" (detected)"` needs its space.
        let space = |is_there| if is_there { " " } else { "" };
        let (before, after) = (space(text.starts_with(' ')), space(text.ends_with(' ')));
        Ok(out.write_str(&match state.name() {
            name if value.is_safe() || name.starts_with("prompts/") => text,
            name if name.starts_with("telegram/") => html(&inert::plain(&inert::one_line(&text))),
            _ => format!("{before}{}{after}", inert::line(&text)),
        })?)
    });

    let safe = Value::from_safe_string;
    env.add_filter("prose", move |text: &str| safe(inert::prose(text)));
    env.add_filter("code", move |text: &str| safe(inert::code(text)));
    env.add_filter("cell", move |text: &str| safe(inert::code(text).replace('|', "\\|")));
    env.add_filter("block", move |text: &str| safe(inert::block(text)));
    env.add_filter("mention", move |login: &str| safe(format!("@{login}")));
    env.add_filter("link", move |url: &str| safe(html(url).replace('"', "%22")));
    env.add_filter("clip", |text: &str, limit: usize| text::clip(text, limit).into_owned());
    env.add_filter("usd", move |amount: Serde<Usd>| safe(amount.to_string()));
    env.add_filter("dollars", |amount: Serde<Usd>| amount.dollars().to_string());
    env.add_filter("hundredths", move |share: f64| safe(format!("{share:.2}")));
    env.add_filter("duration", |span: Serde<Duration>| duration(*span));
    env.add_filter("clock", |at: Serde<jiff::Timestamp>| at.strftime("%H:%M:%S UTC").to_string());

    for (name, source) in templates![
        "comments/cancelled.md",
        "comments/card.md",
        "comments/delivered.md",
        "comments/evidence.md",
        "comments/followed-up.md",
        "comments/handovers.md",
        "comments/near-limit.md",
        "comments/next.md",
        "comments/not-attached.md",
        "comments/notice.md",
        "comments/opened.md",
        "comments/patches.md",
        "comments/phrases.md",
        "comments/plan-details.md",
        "comments/plan.md",
        "comments/pull-short.md",
        "comments/pull.md",
        "comments/reply.md",
        "comments/report.md",
        "comments/shortened.md",
        "comments/stopped.md",
        "prompts/contract.md",
        "prompts/earlier-work.md",
        "prompts/feedback.md",
        "prompts/follow-up.md",
        "prompts/implement.md",
        "prompts/issue.md",
        "prompts/lessons.md",
        "prompts/outline.md",
        "prompts/plan.md",
        "prompts/repair-plan.md",
        "prompts/rules.md",
        "prompts/shortened.md",
        "prompts/spec.md",
        "prompts/surroundings.md",
        "telegram/alarm.html",
        "telegram/answer.html",
        "telegram/decision.html",
        "telegram/digest.html",
        "telegram/news.html",
        "telegram/token.html",
    ] {
        env.add_template(name, source).unwrap_or_else(|error| panic!("{error:#}"));
    }
    env
});

/// Panics on a faulty template, which is a bug.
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

/// As `/set` and the settings take it.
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
