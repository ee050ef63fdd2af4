//! Pins and the choice of a version are tested as pure functions, and installs in a real sandbox.

mod choice;
mod detection;
mod installing;
mod real;
mod shims;
mod workshop;
