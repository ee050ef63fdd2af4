//! Reads TOML settings as people write them, for both the server and repositories.

pub mod document;
pub mod typography;
pub mod values;

pub use self::document::Problem;
