//! Fills the files of `templates/pages/`. Every value is escaped, and no filter can forget that.

use std::{sync::LazyLock, time::Duration};

use axum::{
    Extension,
    http::StatusCode,
    response::{Html, IntoResponse, Response},
};
use jiff::Timestamp;
use minijinja::{AutoEscape, Environment, Value, value::Serde};
use regex::{Captures, Regex};
use sha2::{Digest, Sha256};

use crate::{
    inputs::web::{Problem, problem::HtmlError},
    support::{money::Usd, templates},
};

const ASSETS: [&str; 3] = ["app.css", "app.js", "icon.svg"];

/// Matches a part of a page that is sent anew when it changes. Escaped values cannot hold the tags.
static REGION: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?s)<live (\w+)>(.*?)</live>").unwrap());

static PAGES: LazyLock<Environment> = LazyLock::new(|| {
    let mut env = templates::environment("pages/");
    env.set_auto_escape_callback(|name| match name.ends_with(".html") {
        true => AutoEscape::Html,
        false => AutoEscape::None,
    });
    env.set_formatter(|out, state, value| {
        let text = if value.is_none() { String::new() } else { value.to_string() };
        let is_inert = value.is_safe() || !state.name().ends_with(".html");
        Ok(out.write_str(&if is_inert { text } else { escape(&text) })?)
    });

    let safe = Value::from_safe_string;
    env.add_filter("prose", move |text: &str| safe(with_code_spans(&escape(text))));
    env.add_filter("markdown", move |text: &str| safe(super::markdown::html(text)));
    env.add_filter("reason", |code: &str| {
        templates::render("comments/reason.md", &serde_json::json!({"code": code}))
    });
    env.add_filter("web", |url: &str| {
        let is_web = url.starts_with("https://") || url.starts_with("http://");
        String::from(if is_web { url } else { "#" })
    });
    env.add_filter("usd", |dollars: f64| {
        Usd::from_dollars(dollars).unwrap_or_default().to_string()
    });
    env.add_filter("duration", |seconds: f64| {
        templates::duration(Duration::try_from_secs_f64(seconds).unwrap_or_default())
    });
    env.add_filter("time", move |at: Serde<Timestamp>| {
        safe(format!("<time datetime=\"{:.0}\">{}</time>", *at, at.strftime("%b %-d, %H:%M UTC")))
    });
    let version = ASSETS.into_iter().filter_map(asset).fold(Sha256::new(), Sha256::chain_update);
    env.add_global("version", hex::encode(&version.finalize()[..6]));

    env
});

/// A file that is served as it is.
pub fn asset(name: &str) -> Option<&'static str> {
    ASSETS.contains(&name).then(|| templates::source(&format!("pages/{name}")))?
}

/// Renders a template. Panics on a faulty one, which is a bug.
pub fn page(name: &str, context: &serde_json::Value) -> String {
    let rendered = PAGES.get_template(name).and_then(|template| template.render(Serde(context)));
    rendered.unwrap_or_else(|error| panic!("{error:#}")).trim().into()
}

/// Renders a whole page as a response, with the status of `problem` if there is one.
pub fn answer(name: &str, mut context: serde_json::Value, problem: Option<Problem>) -> Response {
    let status = problem.as_ref().and_then(|it| StatusCode::from_u16(it.status).ok());
    context["problem"] = problem.map(|it| it.in_words()).into();
    let html = page(name, &context);
    let html = REGION.replace_all(&html, |found: &Captures| {
        let (id, content) = (&found[1], &found[2]);
        format!("<div id=\"{id}\" data-stamp=\"{}\">{content}</div>", stamp(content))
    });
    (status.unwrap_or_default(), Extension(HtmlError), Html(html.into_owned())).into_response()
}

/// Returns the id and the content of each live region in `html`.
pub fn regions(html: &str) -> impl Iterator<Item = [&str; 2]> {
    REGION.captures_iter(html).map(|found| found.extract().1)
}

pub fn stamp(content: &str) -> String {
    format!("{:x}-{:x}", content.len(), crc32fast::hash(content.as_bytes()))
}

pub(super) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            '\r' => {}
            other => escaped.push(shown(other)),
        }
    }
    escaped
}

/// Replaces a character that would reverse the text, or hide in it, with a visible U+FFFD.
pub fn shown(character: char) -> char {
    match character {
        '\n' | '\t' => character,
        '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{e0000}'..='\u{e007f}' => '\u{fffd}',
        _ if character.is_control() => '\u{fffd}',
        _ => character,
    }
}

fn with_code_spans(escaped: &str) -> String {
    static SPAN: LazyLock<Regex> = LazyLock::new(|| Regex::new("`([^`\n]+)`").unwrap());
    SPAN.replace_all(escaped, "<code>$1</code>").into()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::model::{Reply, TimelineEvent, command::Mistake, samples::variants};

    #[test]
    fn every_timeline_event_has_words() {
        for mut event in variants::<TimelineEvent>("event") {
            (event["at"], event["code"]) = ("2030-01-01T00:00:00Z".into(), "internal".into());
            let html =
                page("timeline.html", &json!({"it": {"timeline": [event], "base_checks": null}}));
            assert!(!html.contains("<span class=\"grow\"></span>"), "{html}");
        }
    }

    #[test]
    fn every_refusal_has_words() {
        let mistakes = variants::<Mistake>("kind").into_iter();
        let mistakes = mistakes.map(|mistake| json!({"code": "mistake", "mistake": mistake}));
        for reply in variants::<Reply>("code").into_iter().chain(mistakes) {
            assert!(!page("refusal.txt", &reply).is_empty(), "{reply}");
        }
    }
}
