//! Issues that the bot opens itself.

mod chores;
mod parts;
