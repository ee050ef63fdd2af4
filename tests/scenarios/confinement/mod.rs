//! The bounds on a run's network, memory and disk.

mod limits;
mod network;
mod upstream;
