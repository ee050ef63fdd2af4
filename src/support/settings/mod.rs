//! Reads a settings file as people write it, whoever's settings it holds.

pub mod document;
pub mod typography;
pub mod values;

pub use self::document::Problem;
