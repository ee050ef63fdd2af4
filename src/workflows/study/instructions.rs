//! Keeps a pull request from instructing the agent that reads it.

use crate::adapters::git::{self, Oid, Repository};

/// The files and folders, at any depth, that agent CLIs obey by themselves.
const OBEYED: [&str; 14] = [
    "agents.md",
    "agents.override.md",
    "claude.md",
    "claude.local.md",
    "gemini.md",
    "context.md",
    "opencode.json",
    "opencode.jsonc",
    ".mcp.json",
    ".agents",
    ".claude",
    ".codex",
    ".gemini",
    ".opencode",
];

/// The tree of `head` with those files as `base` has them, unless they are the same in both.
pub async fn as_on_base(git: &Repository, head: &Oid, base: &Oid) -> git::Result<Option<Oid>> {
    let changes = git.changes(base, head).await?;
    let is_obeyed = |path: &&str| path.split('/').any(|it| OBEYED.contains(&&*it.to_lowercase()));
    let paths = changes.iter().flat_map(|change| change.paths()).filter(is_obeyed);
    let paths = Vec::from_iter(paths.map(String::from));
    if paths.is_empty() { Ok(None) } else { git.overlay(head, base, &paths).await.map(Some) }
}
