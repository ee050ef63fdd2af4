//! Tells a failure that may be chance from one that is the work's own.

use std::collections::BTreeMap;

use super::Candidate;
use crate::{
    engine::Halt,
    model::report::{CheckFailure, CheckName, KnownFailure},
    services::checks::test_changes,
    workflows::change::implement::check_runner::CheckRunner,
};

/// Returns what to call flaky if the checks pass at a second try. `None` if they get none, as
/// when the work added or edited a failing test.
pub async fn suspect(
    candidate: &Candidate<'_>,
    runner: &CheckRunner<'_>,
    failure: &CheckFailure,
    on_base: Option<&CheckFailure>,
) -> Result<Option<KnownFailure>, Halt> {
    let CheckFailure { check, hard, cut_short, port_in_use, failing_tests, .. } = failure;
    let is_new = |name: &&String| on_base.is_none_or(|old| !old.failing_tests.contains(*name));
    let tests = Vec::from_iter(failing_tests.iter().filter(is_new).cloned());
    if check.name != CheckName::Test
        || *hard
        || *cut_short
        || *port_in_use
        || !failure.refused_hosts.is_empty()
        || !runner.is_of_base(failure)
        || on_base.is_some() && tests.is_empty()
    {
        return Ok(None);
    }

    let (assignment, git) = (candidate.assignment, candidate.assignment.git());
    let diff = git.diff(&assignment.old_tree, candidate.tree()).await?;
    let changes = test_changes::review(&diff, &[]);
    let mut texts = BTreeMap::new();
    for path in changes.test_files.iter().chain(&changes.inline_tests) {
        let content = git.read(candidate.tree(), path).await?.unwrap_or_default();
        texts.insert(path.clone(), String::from_utf8_lossy(&content).into_owned());
    }
    let is_own = match tests.is_empty() {
        true => !texts.is_empty(),
        false => tests.iter().any(|name| test_changes::touches_test(&diff, &texts, name)),
    };
    Ok((!is_own).then(|| KnownFailure { check: check.clone(), tests }))
}
