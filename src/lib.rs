//! samovar turns labelled Gitea and Forgejo issues into verified pull requests.
//!
//! The product is the `samovar` program. `docs/architecture.md` says what talks to what.

mod adapters;
mod app;
mod engine;
mod inputs;
mod model;
mod services;
mod support;
mod workflows;

/// Runs the command line of this process.
pub fn main() -> std::process::ExitCode {
    adapters::sandbox::intercept().unwrap_or_else(app::cli::main)
}

/// Property tests try the same cases on every run. `CASES` and `SEED` make a long run of one.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(kit::setting("SEED", 1));
    proptest::test_runner::Config {
        cases: kit::setting("CASES", cases.into()) as u32,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
