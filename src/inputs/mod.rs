//! Turns what happens outside into events for the tasks.

pub mod commands;
pub mod night;
pub mod schedule;
pub mod sync;
pub mod telegram;
pub mod web;
