//! `templates/` is compiled in as a whole folder, which Cargo would not watch by itself.

fn main() {
    println!("cargo::rerun-if-changed=templates");
}
