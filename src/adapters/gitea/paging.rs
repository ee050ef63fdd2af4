//! Reads every page of a list.
//!
//! From Gitea 1.26 a call without `page` gives the first page only. An admin can lower the size of
//! a page, and `Link` points under ROOT_URL, so neither a short page nor that header tells the end.

use super::*;

/// The most entries that Gitea gives on one page, unless its admin says otherwise.
pub const PAGE: usize = 50;

/// All pages of a list.
pub struct Listing<T> {
    pub items: Vec<T>,
    /// Gitea's own time when it returned the first page.
    pub at: Timestamp,
}

/// Reads all pages of a list that comes as an array.
pub(super) async fn all_pages<'a, T: DeserializeOwned>(
    request: impl Fn() -> Call<'a>,
) -> Result<Listing<T>> {
    let Listing { items, at } =
        all_pages_of(request, |page: Option<Vec<Option<T>>>| page.unwrap_or_default()).await?;
    Ok(Listing { items: items.into_iter().flatten().collect(), at })
}

/// Reads all pages of a list that `unwrap` takes out of each answer.
pub(super) async fn all_pages_of<'a, Page: DeserializeOwned, T>(
    request: impl Fn() -> Call<'a>,
    unwrap: impl Fn(Page) -> Vec<T>,
) -> Result<Listing<T>> {
    let (mut items, mut at, mut page_size) = (Vec::new(), None, 1);
    for page in 1.. {
        let response = send(request().page(page)).await?;
        let total = header(&response, "x-total-count").and_then(|total| total.parse().ok());
        at.get_or_insert_with(|| date(&response));
        let more = unwrap(decode(response).await?);
        page_size = page_size.max(more.len());
        // The count includes what Gitea hides after it has cut a page, such as draft reviews.
        let is_last = total.map_or(more.is_empty(), |total: usize| page * page_size >= total);
        items.extend(more);
        if is_last {
            break;
        }
    }
    Ok(Listing { items, at: at.unwrap_or_else(Timestamp::now) })
}

/// Reads a list that Gitea never cuts into pages.
pub(super) async fn unpaged<T: DeserializeOwned>(request: Call<'_>) -> Result<Vec<T>> {
    Ok(with_gaps(request).await?.into_iter().flatten().collect())
}

/// Reads a list and keeps its gaps. Gitea writes `null` for an empty list, and for an item that it
/// fails to load.
pub(super) async fn with_gaps<T: DeserializeOwned>(request: Call<'_>) -> Result<Vec<Option<T>>> {
    Ok(json::<Option<_>>(request).await?.unwrap_or_default())
}

impl Gitea {
    /// Asks how long a page can be. Until that is known, no page is taken for the last.
    pub async fn learn_page_size(&self) {
        let limits = json::<serde_json::Value>(self.get(&["settings", "api"])).await;
        if let Some(most) = limits.ok().and_then(|it| it["max_response_items"].as_u64()) {
            self.connection.page_size.get_or_init(|| PAGE.min(most as usize));
        }
    }

    /// Whether a page is so short that hardly more can follow, even if Gitea has hidden some of it.
    pub(super) fn is_short_page(&self, entries: usize) -> bool {
        self.connection.page_size.get().is_some_and(|most| entries < most / 2)
    }
}

impl Call<'_> {
    pub(super) fn page(self, number: usize) -> Self {
        self.query(&[("page", number), ("limit", PAGE)])
    }

    /// Asks only for what was written or edited at that time or later.
    pub(super) fn since(self, time: Option<Timestamp>) -> Self {
        self.query(&Vec::from_iter(time.map(|time| ("since", format!("{time:.0}")))))
    }
}
