//! The program: reads the settings, builds the parts and wires them together.

pub mod bot;
pub mod cli;
pub mod config;
mod doctor;
mod leader;
mod serve;
