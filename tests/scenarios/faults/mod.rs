//! Whatever dies, and whenever, nothing is lost and nothing is seen twice.

mod crashes;
mod damaged_records;
mod dead_letters;
mod full_disk;
mod limits;
mod long_comments;
mod long_prompts;
mod pruning;
mod shutdown;
mod sick_forge;
