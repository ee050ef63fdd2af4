//! Takes an issue to a pull request: describes it, plans it, implements it and follows it up.

mod evidence;
pub mod implement;
pub mod plan;
pub mod spec;
