//! Likeness by shared words, the rarer the better.

use std::collections::HashMap;

use crate::{
    model::past_task::PastTask,
    services::context::map::{
        bag::{Bag, Term},
        words::Splitter,
    },
};

/// Words that any request may have. A young memory has too few tasks to learn that.
const COMMONPLACE: &str = "add allow bug change doesn error fail feature fix issue make new no not please problem remove support update use work wrong";

/// The likeness of each past task, from 0 to 1: the mean of the cosines of the titles and of the
/// whole texts.
pub fn likeness(title: &str, body: &str, past_tasks: &[PastTask]) -> Vec<f64> {
    let mut splitter = Splitter::default();
    let commonplace = splitter.words(COMMONPLACE);
    let mut words = |text: &str| -> Bag {
        splitter
            .words(text)
            .terms()
            .iter()
            .copied()
            .filter(|term| !commonplace.contains(*term))
            .collect()
    };
    let asked = [words(title), words(&format!("{title}\n{body}"))];
    let known = Vec::from_iter(past_tasks.iter().map(|past_task| {
        let summary = past_task.plan.as_ref().map_or("", |plan| &plan.summary);
        let whole =
            [&past_task.title, &past_task.text, summary, &past_task.files.join(" ")].join("\n");
        [words(&past_task.title), words(&whole)]
    }));

    let mut holders = HashMap::<Term, f64>::new();
    for term in known.iter().chain([&asked]).flat_map(|[_, whole]| whole.terms()) {
        *holders.entry(*term).or_default() += 1.0;
    }
    let texts = known.len() as f64 + 1.0;
    let square = |term: &Term| (1.0 + texts / holders[term]).ln().powi(2);
    let length = |bag: &Bag| bag.terms().iter().map(square).sum::<f64>().sqrt();
    let cosine = |a: &Bag, b: &Bag| {
        let shared: f64 = a.shared(b).map(|(index, _)| square(&a.terms()[index])).sum();
        if shared > 0.0 { shared / length(a) / length(b) } else { 0.0 }
    };
    known
        .iter()
        .map(|[title, whole]| cosine(&asked[0], title).midpoint(cosine(&asked[1], whole)))
        .collect()
}
