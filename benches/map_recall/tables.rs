//! Measures groups of cases, and prints a Markdown table with a row for each.

use anyhow::{Context, Result};

use crate::{
    baseline::Baseline,
    cases::{Case, Group, is_source},
    map::Map,
};

/// How often a fixed file is first, or among the first five, of the source files.
pub fn issues(groups: &[Group]) -> Result<()> {
    let columns = ["BM25 first", "Map first", "BM25 in five", "Map in five"];
    table(groups, columns, |map, baseline, case| {
        let plain = baseline.rank(&case.clone, &case.parent, &case.query)?;
        let mut ours = paths(map, case)?;
        ours.retain(|path| is_source(path));
        let hit = |ranking: &[String], depth| {
            percent(ranking.iter().take(depth).any(|path| case.answer.contains(path)))
        };
        Ok([hit(&plain, 1), hit(&ours, 1), hit(&plain, 5), hit(&ours, 5)])
    })
}

/// How much of the answer is among the first five or ten files. The map's tests and documents
/// take up places.
pub fn commits(groups: &[Group]) -> Result<()> {
    table(groups, ["BM25 @5", "Map @5", "BM25 @10", "Map @10"], |map, baseline, case| {
        let plain = baseline.rank(&case.clone, &case.parent, &case.query)?;
        let ours = paths(map, case)?;
        let recall = |ranking: &[String], depth| {
            let found = ranking.iter().take(depth).filter(|path| case.answer.contains(path));
            Some(100.0 * found.count() as f64 / case.answer.len() as f64)
        };
        Ok([recall(&plain, 5), recall(&ours, 5), recall(&plain, 10), recall(&ours, 10)])
    })
}

/// How large the map in a prompt is, and how often it has a changed file and a changed test.
pub fn outlines(groups: &[Group]) -> Result<()> {
    table(groups, ["Bytes", "Files", "Has the file", "Has the test"], |map, _, case| {
        let outline = map.outline(case)?;
        let listed: Vec<_> = outline.lines().filter(|line| !line.starts_with(' ')).collect();
        let has = |paths: &[String]| percent(paths.iter().any(|it| listed.contains(&it.as_str())));
        let has_test = has(&case.tests).filter(|_| !case.tests.is_empty());
        Ok([Some(outline.len() as f64), Some(listed.len() as f64), has(&case.answer), has_test])
    })
}

/// A case's figures. One that does not apply to it is `None`, and counts in no mean.
type Row = [Option<f64>; 4];

fn table(
    groups: &[Group],
    columns: [&str; 4],
    measure: impl Fn(&Map, &mut Baseline, &Case) -> Result<Row>,
) -> Result<()> {
    if groups.is_empty() {
        return Ok(());
    }
    println!("| Repository | Cases | {} |\n|---|--:|--:|--:|--:|--:|", columns.join(" | "));
    let mut all = Vec::new();
    for Group { name, cases } in groups {
        let (map, mut baseline) = (Map::new()?, Baseline::default());
        let rows = cases.iter().map(|case| measure(&map, &mut baseline, case));
        let rows = rows.collect::<Result<Vec<_>>>().context(name.clone())?;
        print_means(name, &rows);
        all.extend(rows);
    }
    print_means("All", &all);
    println!();
    Ok(())
}

fn print_means(name: &str, rows: &[Row]) {
    let means: [_; 4] = std::array::from_fn(|column| {
        let values: Vec<_> = rows.iter().filter_map(|row| row[column]).collect();
        match values.len() {
            0 => "unknown".to_owned(),
            count => format!("{:.1}", values.iter().sum::<f64>() / count as f64),
        }
    });
    println!("| {name} | {} | {} |", rows.len(), means.join(" | "));
}

fn paths(map: &Map, case: &Case) -> Result<Vec<String>> {
    Ok(map.rank(case)?.into_iter().map(|file| file.path).collect())
}

fn percent(holds: bool) -> Option<f64> {
    Some(if holds { 100.0 } else { 0.0 })
}
