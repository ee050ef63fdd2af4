//! Lays a repository's file over the server's defaults, and knows where each setting comes from.

use std::collections::BTreeMap;

use toml::{Table, Value};

/// Settings from one place, such as `defaults[0]` or the repository's file.
pub struct Layer<'a> {
    pub origin: String,
    pub table: &'a Table,
}

/// Merges the layers key by key. A later one wins, and a list counts as one value.
pub fn merge(layers: &[Layer]) -> Table {
    let mut merged = Table::new();
    layers.iter().for_each(|layer| lay_over(&mut merged, layer.table));
    merged
}

/// Each dotted key that a layer sets, with the value in force and its origin.
pub fn origins<'a>(layers: &'a [Layer]) -> BTreeMap<String, (&'a Value, &'a str)> {
    let mut all = BTreeMap::new();
    for Layer { origin, table } in layers {
        let mut open = vec![(String::new(), *table)];
        while let Some((prefix, table)) = open.pop() {
            for (key, value) in table {
                match value.as_table() {
                    Some(inner) => open.push((format!("{prefix}{key}."), inner)),
                    None => drop(all.insert(format!("{prefix}{key}"), (value, origin.as_str()))),
                }
            }
        }
    }
    all
}

fn lay_over(below: &mut Table, above: &Table) {
    for (key, value) in above {
        match (below.get_mut(key), value) {
            (Some(Value::Table(below)), Value::Table(above)) => lay_over(below, above),
            _ => drop(below.insert(key.clone(), value.clone())),
        }
    }
}
