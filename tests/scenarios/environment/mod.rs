//! What the agent and the checks run with, and what is found out before the agent is paid.

mod base_first;
mod inspect;
mod parts;
mod secrets;
mod services;
mod speed;
mod tools;

use kit::World;

const UNITTEST: &str = "python3 -m unittest";

/// A world for each way of confining runs, with a bot that has yet to start.
async fn in_each_sandbox() -> [World; 2] {
    let worlds = [World::before_start().await, World::before_start().await];
    for (world, mode) in worlds.iter().zip(["bubblewrap", "landlock"]) {
        world.bot.set("sandbox.mode", mode);
    }
    worlds
}
