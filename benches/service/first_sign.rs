//! From a label's webhook to the first thing that people see on the issue.

use std::time::{Duration, Instant};

use kit::{
    World,
    front::{Call, Fault},
    relay::Delivery,
    wait::wait_for,
};

use crate::measure::{forge_of, median, quiet, row};

const RUNS: usize = 11;
/// Added to each call, so that those which run side by side overlap beyond doubt.
const DISTANCE: Duration = Duration::from_millis(50);

pub async fn run() {
    let world = World::before_start().await;
    world.add_webhook("json").await;
    world.relay.set(Delivery::Withheld);
    world.bot.set("poll_interval", "1h");
    world.bot.start().await;
    // The pause keeps a job's calls apart from those that are counted.
    world.bot.control(&["pause"]).await;
    world.front.spoil_all("", Fault::Slow(DISTANCE));

    let (mut shares, mut sequences) = (Vec::new(), Vec::new());
    for _ in 0..RUNS {
        let issue = world.maintainer().open_issue("Division by zero crashes").await;
        issue.label("samovar").await;
        let is_it = async || {
            world.relay.withheld().into_iter().find(|webhook| {
                let body: serde_json::Value = serde_json::from_slice(&webhook.body).unwrap();
                body["action"] == "label_updated" && body["number"] == issue.number
            })
        };
        let webhook = wait_for("the label's webhook", is_it).await;
        quiet(&world).await;

        let start = Instant::now();
        world.relay.deliver(webhook).await;
        quiet(&world).await;
        let calls = Vec::from_iter(world.front.calls("").into_iter().filter(|it| it.at > start));
        let (share, sequence) = path_to_sign(start, &calls);
        shares.push(share);
        sequences.push(sequence);
    }

    let (share, sequence) = (median(shares), sequences.into_iter().max().unwrap());
    let work = format!("Label's webhook to the first sign ({})", forge_of(&world));
    row(&work, &format!("the bot's own share is {share:.1?}"));
    row(&work, &format!("{sequence} calls in sequence"));
}

/// Goes back from the first write, through the calls that each waited for. Gives the time between
/// them, and their number.
fn path_to_sign(start: Instant, calls: &[Call]) -> (Duration, usize) {
    let mut at = calls.iter().find(|call| call.line.starts_with("POST")).expect("a sign").at;
    let (mut between, mut sequence) = (Duration::ZERO, 1);
    let spans = || calls.iter().filter_map(|call| Some((call.answered?, call.at)));
    while let Some((answered, asked)) = spans().filter(|(answered, _)| *answered < at).max() {
        between += at - answered;
        (at, sequence) = (asked, sequence + 1);
    }
    (between + (at - start), sequence)
}
