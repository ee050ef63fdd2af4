//! Plays the whole job on a sample repository and prints the conversation. It needs no account
//! and no key: `cargo run --example demo`.

use std::path::Path;
use std::process::ExitCode;

use kit::World;
use kit::issue::Issue;
use kit::person::{BOT, MAINTAINER};
use kit::real_gitea::RealGitea;

fn main() -> ExitCode {
    // Cargo builds no binary for an example, so the demo starts itself as the bot. The bot in turn
    // starts itself under another name, with no arguments, to supervise a sandbox.
    let arguments = Vec::from_iter(std::env::args_os());
    if !matches!(&arguments[..], [name] if Path::new(name).ends_with("demo")) {
        return samovar::main();
    }
    play();
    ExitCode::SUCCESS
}

#[tokio::main(flavor = "current_thread")]
async fn play() {
    let world = World::with_repo("calculator").await;
    let forge =
        if RealGitea::program().is_some() { "the Gitea in GITEA_BIN" } else { "a stand-in" };
    println!("The bot, its sandbox, git and the tests here are real. The forge is {forge}.");
    println!("Telegram is a stand-in, and so is the agent: a script that knows the answer.");

    let issue = world.labelled_issue().await;
    let opened = issue.json().await;
    let text = ["title", "body"].map(|field| opened[field].as_str().unwrap()).join("\n\n");
    show(&format!("{MAINTAINER} opens #{} with the label samovar", issue.number), text);
    show(&format!("{BOT} comments"), issue.plan().await);
    show("Telegram", world.telegram.message(0).await.text);

    show(&format!("{MAINTAINER} comments"), "/approve");
    issue.command("/approve").await;
    let pull = issue.pull_request().await;
    let number = pull.conversation.number;
    show(&format!("{BOT} opens #{number}: {}", pull.title), &pull.body);
    for (name, patch) in pull.patches().await.into_iter().take(1) {
        show(&format!("{BOT} attaches {name} and combined.patch"), String::from_utf8_lossy(&patch));
    }
    show(&format!("{BOT} comments on #{}", issue.number), issue.next_bot_comment().await);
    show("Telegram", world.telegram.message(1).await.text);

    pull.merge().await;
    show(
        &format!("{MAINTAINER} merges #{number}, and the status comment reads"),
        last_status(&issue).await,
    );
}

async fn last_status(issue: &Issue) -> String {
    issue.reaches("done").await;
    issue.settle().await;
    issue.bot_comments("status").await.remove(0).to_string()
}

fn show(heading: &str, text: impl ToString) {
    println!("\n┌ {heading}");
    for line in text.to_string().trim_end().lines() {
        println!("│ {line}");
    }
}
