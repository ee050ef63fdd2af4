//! One project's row of the table.

use std::time::Duration;

use regex::Regex;

use crate::plain::Plain;

/// The program that marks each ecosystem in a command. One that others call comes after them.
#[rustfmt::skip]
const ECOSYSTEMS: &[(&str, &str)] = &[
    ("pnpm", "pnpm"), ("yarn", "Yarn"), ("bun", "Bun"), ("npm", "npm"),
    ("uv", "uv"), ("poetry", "Poetry"), ("pip", "pip"),
    ("go", "Go"), ("cargo", "Cargo"), ("mvnw?", "Maven"), ("gradlew?", "Gradle"),
    ("dotnet", ".NET"), ("make", "Make"),
];

#[derive(Default)]
pub struct Row {
    pub name: String,
    pub commit: String,
    ecosystem: &'static str,
    tools: String,
    pub outcome: String,
    pub is_verified: bool,
    pub to_pull: Option<Duration>,
    pub plain: Option<Result<Plain, String>>,
}

impl Row {
    pub fn new(name: String, commit: &str) -> Self {
        Self { name, commit: commit.into(), ..Self::default() }
    }

    /// Takes the ecosystem from the commands that the plan lists.
    pub fn read_plan(&mut self, plan: &str) {
        let commands = plan.split_once("(detected)").map_or("", |(_, commands)| commands);
        let is_run =
            |program| Regex::new(&format!(r"[`\s/]{program} ")).unwrap().is_match(commands);
        self.ecosystem = ECOSYSTEMS.iter().find(|it| is_run(it.0)).map_or("none", |it| it.1);
    }

    /// Takes the tools' versions from below the pull request's table of checks.
    pub fn read_pull(&mut self, body: &str) {
        let versions = Regex::new(r"\b[a-z][\w-]* \d+\.\d[\w.+-]*\b(, [a-z][\w-]* \d[\w.+-]*\b)*");
        let versions = versions.unwrap();
        let checks = body.split_once("### Checks").map_or("", |(_, checks)| checks);
        let mut lines = checks.lines().filter(|line| !line.starts_with(['|', '>']));
        self.tools = lines.find_map(|it| versions.find(it)).map_or("", |it| it.as_str()).into();
    }

    /// Notes that the benchmark itself failed, after whatever outcome the task had.
    pub fn broke(&mut self, why: &str) {
        let why = why.lines().next().unwrap_or_default();
        self.outcome = format!("{} (the benchmark failed: {why})", self.outcome).trim().into();
    }

    pub fn header(plain: bool) -> String {
        let mut names = vec!["Project", "Commit", "Ecosystem", "Tools", "Result", "Approval to PR"];
        names.extend(["Plain run", "Ratio"].iter().filter(|_| plain));
        format!("| {} |\n|{}", names.join(" | "), "---|".repeat(names.len()))
    }

    pub fn line(&self, plain: bool) -> String {
        let to_pull = self.to_pull.map(|time| time.as_secs_f64());
        let mut cells = vec![
            self.name.clone(),
            format!("`{}`", self.commit),
            self.ecosystem.into(),
            self.tools.clone(),
            self.outcome.clone(),
            to_pull.map(|seconds| format!("{seconds:.1} s")).unwrap_or_default(),
        ];
        if plain {
            cells.extend(match &self.plain {
                Some(Ok(Plain { seconds, failed })) => {
                    let note = failed.as_ref().map(|check| format!(" ({check} failed)"));
                    let ratio = to_pull.filter(|_| *seconds > 0.0).map(|it| it / seconds);
                    let ratio = ratio.map(|ratio| format!("{ratio:.1}")).unwrap_or_default();
                    [format!("{seconds:.1} s{}", note.unwrap_or_default()), ratio]
                }
                Some(Err(why)) => [why.clone(), String::new()],
                None => Default::default(),
            });
        }
        let cells = Vec::from_iter(cells.iter().map(|cell| cell.replace('|', r"\|")));
        format!("| {} |", cells.join(" | "))
    }
}
