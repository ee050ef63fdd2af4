//! One bot for many repositories.

mod defaults;
mod init;
mod lightness;
