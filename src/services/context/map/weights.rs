//! Reads `weights.txt`. A weight is in log-odds: one point more makes a file e times as likely.

const TABLE: &str = include_str!("weights.txt");

/// Each signal's name and weight.
pub fn all() -> impl Iterator<Item = (&'static str, f32)> {
    TABLE.lines().filter(|line| !line.starts_with('#')).filter_map(|line| {
        let mut columns = line.split_whitespace();
        Some((columns.next()?, columns.next()?.parse().ok()?))
    })
}

pub fn of(signal: &str) -> f32 {
    all().find(|&(name, _)| name == signal).map_or(0.0, |(_, weight)| weight)
}
