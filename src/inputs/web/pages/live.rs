//! Keeps an open page as a reload would show it.
//!
//! A stream starts with every region, and goes on with those that change. So a page that connects
//! again has missed nothing, whichever node it reaches.

use std::{collections::HashMap, time::Duration};

use axum::response::sse::Event;
use futures::{StreamExt, stream};
use serde_json::json;
use tokio::time::Instant;

use super::{Page, log::Tail, render};
use crate::{
    inputs::web::{Problem, api::media::Events, auth::Viewer, watch::Watch},
    services::store::Notice,
};

/// The pause between two renderings of one page, so that a busy bot is not kept from its work.
const BREATH: Duration = Duration::from_millis(25);

struct Feed {
    watch: Watch,
    page: Page,
    /// The checksum of each region as it was last sent.
    stamps: HashMap<String, String>,
    log: Tail,
    rested: Option<Instant>,
}

/// Streams the page's changes. `cursor` says how much of the log the page already has.
pub fn follow(asked: Result<(Viewer, Page), Problem>, cursor: &str) -> Events {
    let feed = asked.map(|(viewer, page)| Feed {
        watch: Watch::new(viewer),
        page,
        stamps: HashMap::new(),
        log: Tail::after(cursor),
        rested: None,
    });
    let batches = stream::unfold(Some(feed), |feed| async move {
        let problem = match feed? {
            Ok(mut feed) => match feed.next().await {
                Ok(events) => return Some((events, Some(Ok(feed)))),
                Err(problem) => problem,
            },
            Err(problem) => problem,
        };
        // After an outage the page connects again. Otherwise it reloads, and is told why.
        let gone = (problem.status < 500).then(|| Event::default().event("gone").data("gone"));
        Some((Vec::from_iter(gone), None))
    });
    Events(batches.flat_map(stream::iter).boxed())
}

impl Feed {
    async fn next(&mut self) -> Result<Vec<Event>, Problem> {
        let task = if let Page::Task(id) = self.page { Some(id) } else { None };
        let wanted = |notice| match notice {
            Notice::Task(id) => task.is_none_or(|task| task == id),
            Notice::Log(id) => task == Some(id),
            _ => false,
        };
        let news = match self.rested {
            Some(rested) => {
                tokio::time::sleep_until(rested).await;
                self.watch.next(wanted).await?
            }
            None => vec![Notice::Anything],
        };
        self.rested = Some(Instant::now() + BREATH);

        let (viewer, mut events) = (&self.watch.viewer, Vec::new());
        // A job's first lines bring a link to its log.
        let mut is_stale = news.iter().any(|it| !matches!(it, Notice::Log(_)));
        if let Some(task) = task.filter(|_| news.iter().any(|it| !matches!(it, Notice::Task(_)))) {
            for piece in self.log.read_on(&viewer.web().store, task).await? {
                is_stale |= piece.is_first;
                events.push(Event::default().event("log").data(json!(piece).to_string()));
            }
        }
        if is_stale {
            let (template, context) = self.page.fill(viewer).await?;
            let (html, mut changed) = (render::page(template, &context), Vec::new());
            for [id, html] in render::regions(&html) {
                let stamp = render::stamp(html);
                if self.stamps.insert(id.into(), stamp.clone()).as_ref() != Some(&stamp) {
                    changed.push(json!({"id": id, "stamp": stamp, "html": html}));
                }
            }
            // The regions go as one event, so that the buttons always match the plan that is shown.
            let regions = Event::default().event("regions").data(json!(changed).to_string());
            events.extend((!changed.is_empty()).then_some(regions));
        }
        Ok(events)
    }
}
