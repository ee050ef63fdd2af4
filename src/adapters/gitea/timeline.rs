//! Reads the timeline of an issue or a pull request to its true end.
//!
//! Gitea cuts a page first, and then hides inline comments and references from private
//! repositories. It gives no count, so even an empty page may not be the last. Other lists tell
//! whether something lies behind one.

use std::collections::BTreeMap;

use reqwest::Method;

use super::*;

/// How many empty pages are read in search of an entry that another list names.
const MOST_EMPTY_PAGES: usize = 400;

/// An issue, and the timeline entries that were fetched just before it.
pub struct Timeline {
    pub issue: Issue,
    /// The entries, oldest first.
    pub entries: Vec<TimelineEntry>,
    /// All of a pull request's reviews.
    pub reviews: Vec<Review>,
}

struct Pages<'a> {
    issue: IssueApi<'a>,
    since: Option<Timestamp>,
    entries: BTreeMap<u64, TimelineEntry>,
    /// The last page that had entries. New ones appear on it or behind it.
    last_filled: usize,
    /// Whether the page from which the reading goes on was full.
    was_full: bool,
}

impl IssueApi<'_> {
    /// The entries written or edited `since` then, or all.
    pub async fn timeline(self, since: Option<Timestamp>) -> Result<Timeline> {
        let mut pages = Pages::of(self, since);
        let is_short = pages.read_first().await?;
        let mut issue = self.get().await?;
        // A pull request's page may be short only because its inline comments are hidden.
        if !is_short || issue.pull_request.is_some() {
            let before = pages.newest_id();
            pages.read_through(0).await?;
            if pages.newest_id() > before {
                issue = self.get().await?;
            }
        }
        let reviews = match issue.pull_request {
            Some(_) => self.as_pull().reviews().await?,
            None => Vec::new(),
        };
        if let Some(hidden) = pages.entry_behind_a_gap(&issue, &reviews).await? {
            pages.read_through(hidden).await?;
            issue = self.get().await?;
        }
        Ok(Timeline { issue, entries: pages.entries.into_values().collect(), reviews })
    }

    /// The same for an issue in one call, or `None` if there may be more than that gives.
    pub async fn short_timeline(self, since: Timestamp) -> Result<Option<Vec<TimelineEntry>>> {
        let mut pages = Pages::of(self, Some(since));
        Ok(pages.read_first().await?.then(|| pages.entries.into_values().collect()))
    }

    async fn timeline_page(
        self,
        since: Option<Timestamp>,
        page: usize,
    ) -> Result<Vec<Option<TimelineEntry>>> {
        let request = self.request(Method::GET, &["timeline"]).since(since).page(page);
        self.unless_missing(with_gaps(request).await).await
    }
}

impl<'a> Pages<'a> {
    fn of(issue: IssueApi<'a>, since: Option<Timestamp>) -> Self {
        Self { issue, since, entries: BTreeMap::new(), last_filled: 1, was_full: false }
    }

    /// Reads the first page, and returns whether it is a short one.
    async fn read_first(&mut self) -> Result<bool> {
        let page = self.issue.timeline_page(self.since, 1).await?;
        let is_short = self.issue.repo.gitea.is_short_page(page.len());
        self.was_full = self.add(page);
        Ok(is_short)
    }

    /// Reads on until the first empty page behind the entry `wanted`.
    async fn read_through(&mut self, wanted: u64) -> Result<()> {
        let (issue, since, mut page) = (self.issue, self.since, self.last_filled);
        if wanted > 0 {
            self.was_full = self.add(issue.timeline_page(since, page).await?);
        }
        let mut was_full = self.was_full;
        loop {
            page += 1;
            let current = issue.timeline_page(since, page).await?;
            if !current.is_empty() {
                // The page before may have filled up since it was read.
                if !was_full {
                    self.add(issue.timeline_page(since, page - 1).await?);
                }
                self.last_filled = page;
            } else if self.newest_id() >= wanted {
                return Ok(());
            } else if page - self.last_filled >= MOST_EMPTY_PAGES {
                tracing::warn!("the timeline does not show its entry {wanted}");
                return Ok(());
            }
            was_full = self.add(current);
        }
    }

    /// Adds a page's entries, and returns whether it was full.
    fn add(&mut self, page: Vec<Option<TimelineEntry>>) -> bool {
        let is_full = page.len() >= PAGE;
        self.entries.extend(page.into_iter().flatten().map(|entry| (entry.id, entry)));
        is_full
    }

    fn newest_id(&self) -> u64 {
        self.entries.keys().next_back().copied().unwrap_or(0)
    }

    /// The newest entry that is known to exist, if the pages have not shown it.
    async fn entry_behind_a_gap(&self, issue: &Issue, reviews: &[Review]) -> Result<Option<u64>> {
        let read_until = self.entries.values().map(|entry| entry.created_at).max().max(self.since);
        // Every entry, hidden or not, moves the issue's time.
        let has_moved_on = issue.updated_at > read_until.unwrap_or(issue.created_at);
        let is_pull = issue.pull_request.is_some();
        let mut known = Vec::new();
        if has_moved_on {
            let last_second = self.issue.timeline_page(Some(issue.updated_at), 1).await?;
            known.extend(last_second.iter().flatten().map(|entry| entry.id));
        }
        if has_moved_on || is_pull {
            known.extend(self.issue.comments(read_until).await?.iter().map(|comment| comment.id));
        }
        let recent = reviews.iter().filter(|review| Some(review.updated_at) >= read_until);
        known.extend(recent.filter_map(Review::timeline_entry));
        Ok(known.into_iter().max().filter(|id| *id > self.newest_id()))
    }
}
