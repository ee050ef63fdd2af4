//! Everything that a scenario needs around the real `samovar` program, all on loopback.
//!
//! ```text
//! people ── REST, git ──► forge ── webhook ──► relay ──► bot ──► Telegram
//!                           ▲                             │ └──► scripted agent
//!                           └────────── front ◄───────────┘
//! ```
//!
//! The forge is a stand-in, or the real Gitea that `GITEA_BIN` names. Start at [`World`].

pub mod agent;
pub mod bot;
pub mod browser;
pub mod counter;
pub mod crowd;
pub mod embeddings;
pub mod front;
pub mod issue;
pub mod loopback;
pub mod markdown;
pub mod model;
pub mod person;
pub mod postgres;
pub mod pull;
pub mod real_gitea;
pub mod registry;
pub mod relay;
pub mod repo;
pub mod runner;
pub mod shell;
mod stand_in;
pub mod telegram;
pub mod visitor;
pub mod wait;
pub mod world;

pub use world::World;

/// The number in the variable `name`, which makes a short test a long one.
pub fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |value| value.parse().expect(name))
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}
