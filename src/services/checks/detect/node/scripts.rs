//! Reads what the scripts of a `package.json` do, following one script into the next.

use std::{cell::Cell, sync::LazyLock};

use regex::Regex;
use serde_json::Value;

use crate::support::patterns::regex;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    /// Checks nothing, never ends, rewrites the code, or uploads a report.
    Unfit,
    Browser,
    Lint,
    Docs,
    /// Tests, builds, and whatever is not recognised.
    Other,
}

/// How a command starts, after any variables and launchers. The first row that matches decides.
#[rustfmt::skip]
const PROGRAMS: &[(Purpose, &str)] = &[
    (Purpose::Unfit, r"coveralls|codecov"),
    (Purpose::Browser, r"karma|cypress|playwright(?:-test)?|wdio|testcafe|nightwatch|protractor|testem|wtr|web-test-runner|airtap|zuul|ng test|vitest .*--browser(?:\.\S+)?"),
    (Purpose::Lint, r"eslint|tslint|jshint|xo|(?:semi|ts-)?standard|prettier|biome|oxlint|oxfmt|dprint|stylelint|markdownlint(?:-cli2)?|remark|cspell|knip|publint|attw|flow|npm(?:@.*)? audit|aud|(?:vue-)?tsc .*--noEmit"),
    (Purpose::Docs, r"vitepress|vuepress|docusaurus|typedoc|jsdoc|mkdocs|docsify|(?:build-)?storybook"),
];

/// Scripts that check nothing, never end, or rewrite the code.
static UNFIT: LazyLock<Regex> = LazyLock::new(|| {
    regex(concat!(
        r"^\s*(?:(?:echo\b[^&;|]*|exit \d|true|:)\s*(?:&&|;|\|\|)?\s*)*$|\|\|\s*(?:true|exit 0)\s*$",
        r"|--(?:watch(?:All)?|fix|write)(?:\s|$)|^nodemon |\b(?:tsc|rollup|webpack|mocha)\b[^&;|]* -w(?:\s|$)",
    ))
});

/// Scripts can call each other in a circle, or fan out without end.
const MAX_CALLS: usize = 100;

/// A script, or one of the commands that a script chains with `&&`.
#[derive(Clone, Debug)]
pub struct Step<'a> {
    /// The script's name, if the step is a whole script.
    pub script: Option<&'a str>,
    pub text: &'a str,
    /// The steps that it consists of. Empty for a single command.
    pub inner: Vec<Step<'a>>,
}

impl<'a> Step<'a> {
    /// The script `name`, with its `pre` and `post` scripts if the package manager runs those.
    pub fn script(package: &'a Value, name: &str, hooks: bool) -> Option<Self> {
        Reader { package, hooks, calls: Cell::new(0) }.script(name)
    }

    /// The single commands, in order.
    pub fn commands(&self) -> Vec<&Self> {
        match self.inner.is_empty() {
            true => vec![self],
            false => self.inner.iter().flat_map(Self::commands).collect(),
        }
    }

    pub fn is_fit(&self) -> bool {
        !UNFIT.is_match(self.text)
    }

    pub fn has(&self, purpose: Purpose) -> bool {
        self.commands().iter().any(|command| purpose_of(command.text) == purpose)
    }

    pub fn is_only(&self, purpose: Purpose) -> bool {
        self.commands().iter().all(|command| purpose_of(command.text) == purpose)
    }

    /// The largest steps that serve only `purpose`.
    pub fn pieces(&self, purpose: Purpose) -> Vec<&Self> {
        match self.is_only(purpose) {
            true => vec![self],
            false => self.inner.iter().flat_map(|step| step.pieces(purpose)).collect(),
        }
    }

    /// Whether this runs every command of `other`.
    pub fn includes(&self, other: &Self) -> bool {
        let own = self.commands();
        other.commands().iter().all(|command| own.iter().any(|it| it.text == command.text))
    }
}

fn purpose_of(command: &str) -> Purpose {
    static STARTS: LazyLock<Vec<Regex>> = LazyLock::new(|| {
        let launchers =
            r"(?:(?:\w+=\S*|cross-env|npx|bunx|pnpm|yarn|exec|xvfb-run|node \S+) +)*(?:\S*/)?";
        PROGRAMS.iter().map(|(_, it)| regex(&format!(r"^{launchers}(?:{it})(?:[\s=]|$)"))).collect()
    });
    // What else a compound command does is not known, so it is never set aside.
    if command.contains([';', '|', '&', '\n']) {
        return Purpose::Other;
    }
    match STARTS.iter().position(|start| start.is_match(command)).map(|row| PROGRAMS[row].0) {
        Some(Purpose::Lint) if UNFIT.is_match(command) => Purpose::Unfit,
        known => known.unwrap_or(Purpose::Other),
    }
}

struct Reader<'a> {
    package: &'a Value,
    hooks: bool,
    calls: Cell<usize>,
}

impl<'a> Reader<'a> {
    fn script(&self, name: &str) -> Option<Step<'a>> {
        let (name, text) = self.package["scripts"].as_object()?.get_key_value(name)?;
        let mut step = Step { script: Some(name), text: text.as_str()?.trim(), inner: Vec::new() };
        if self.calls.replace(self.calls.get() + 1) < MAX_CALLS {
            let hook = |when| self.hooks.then(|| self.script(&format!("{when}{name}"))).flatten();
            let own = chained(step.text).into_iter().flat_map(|command| self.command(command));
            step.inner = hook("pre").into_iter().chain(own).chain(hook("post")).collect();
        }
        Some(step)
    }

    fn command(&self, text: &'a str) -> Vec<Step<'a>> {
        let called = self.called(text).filter(|names| !names.is_empty());
        let scripts = called.and_then(|names| names.iter().map(|name| self.script(name)).collect());
        scripts.unwrap_or_else(|| vec![Step { script: None, text, inner: Vec::new() }])
    }

    /// The scripts that a command runs, if that is all it does.
    fn called(&self, command: &str) -> Option<Vec<String>> {
        let words = shlex::split(command)?;
        let is_harmless = |word: &&str| ["-s", "--silent", "-p", "--parallel"].contains(word);
        let words = Vec::from_iter(words.iter().map(String::as_str).filter(|it| !is_harmless(it)));
        let names = self.package["scripts"].as_object()?.keys();
        let matching = |pattern: &str| {
            let pattern = Regex::new(pattern).ok()?;
            Some(Vec::from_iter(names.clone().filter(|name| pattern.is_match(name)).cloned()))
        };
        match words[..] {
            ["pnpm", "run", pattern] if pattern.starts_with('/') => {
                matching(pattern.trim_matches('/'))
            }
            ["npm" | "pnpm" | "yarn" | "bun", "run" | "run-script", name]
            | ["node", "--run", name]
            | ["pnpm" | "yarn", name]
            | ["npm", name @ "test"] => Some(vec![name.into()]),
            ["run-s" | "run-p" | "npm-run-all", ref globs @ ..] => {
                let each = globs.iter().map(|glob| {
                    let pattern =
                        regex::escape(glob).replace(r"\*\*", ".+").replace(r"\*", "[^:]+");
                    matching(&format!("^{pattern}$")).filter(|names| !names.is_empty())
                });
                Some(each.collect::<Option<Vec<_>>>()?.concat())
            }
            _ => None,
        }
    }
}

/// The commands of `a && b`, or the whole text where they could not run apart.
fn chained(text: &str) -> Vec<&str> {
    let commands = Vec::from_iter(text.split("&&").map(str::trim));
    let stands_alone = |command: &&str| {
        let changes_shell =
            |word: &String| ["cd", "export", "set", ".", "source"].contains(&&**word);
        !command.contains([';', '(', '`', '\n'])
            && !command.contains("||")
            && shlex::split(command)
                .is_some_and(|it| it.first().is_some_and(|it| !changes_shell(it)))
    };
    if commands.iter().all(stands_alone) { commands } else { vec![text] }
}
