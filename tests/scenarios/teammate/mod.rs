//! Questions, reviews and fixes, and what the bot makes of people's own words.

mod answering;
mod durability;
mod fixing;
mod listening;
mod reviewing;

use serde_json::{Value, json};

use kit::World;
use kit::person::OUTSIDER;
use kit::pull::Pull;

/// Adds a function that fails on an empty list, in line 2 of its file.
const ADD_MEAN: &str = "printf 'def mean(xs):\\n    return sum(xs) / len(xs)\\n' > src/mean.py";
const PROOF: &str = "test ! -e src/mean.py || python3 -c 'from src.mean import mean; mean([])'";

/// The maintainer's pull request from the branch `mean`.
async fn persons_pull(world: &World) -> Pull {
    world.repo.push("mean", ADD_MEAN).await;
    Pull::open(&world.maintainer(), "mean", "Adds a mean.").await
}

/// The outsider's pull request from a fork, as the maintainer sees it.
async fn forks_pull(world: &World, script: &str) -> Pull {
    world.repo.fork(OUTSIDER).await.push("mean", script).await;
    let pull = Pull::open(&world.outsider(), &format!("{OUTSIDER}:mean"), "From a fork.").await;
    Pull::load(
        &world.maintainer(),
        &world.maintainer().get(&format!("pulls/{}", pull.conversation.number)).await,
    )
    .await
}

fn finding(line: u32, body: &str, proof: Option<&str>) -> Value {
    json!({"path": "src/mean.py", "line": line, "severity": "high", "body": body, "proof": proof})
}

/// A snippet that answers with a review.
fn review_with(findings: &[Value]) -> String {
    format!("cat <<'END'\n{}\nEND", json!({"summary": "Not ready.", "findings": findings}))
}
