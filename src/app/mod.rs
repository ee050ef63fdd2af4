//! The program: reads the settings, builds the parts and wires them together.

pub mod cli;
mod config;
mod doctor;
mod init;
mod leader;
mod parts;
mod secrets;
mod serve;
