//! One folder for each thing that the bot can do.

pub mod change;
