//! Commit statuses.

use std::sync::LazyLock;

use regex::Regex;
use reqwest::Method;
use serde::Deserialize;

use super::*;

#[derive(Clone, Debug, Deserialize)]
pub struct CommitStatus {
    pub context: String,
    pub status: String,
    #[serde(default)]
    pub description: String,
    #[serde(default)]
    pub(super) target_url: String,
}

impl CommitStatus {
    pub fn has_failed(&self) -> bool {
        self.is_red() && !self.was_cancelled()
    }

    pub fn has_passed(&self) -> bool {
        !self.is_red() && !self.is_pending()
    }

    pub fn is_pending(&self) -> bool {
        self.status == "pending"
    }

    fn is_red(&self) -> bool {
        matches!(self.status.as_str(), "failure" | "error")
    }

    /// Gitea has no cancelled state, so Actions, Woodpecker and Drone report a failure in these
    /// words.
    fn was_cancelled(&self) -> bool {
        static WORDS: LazyLock<Regex> = LazyLock::new(|| {
            let of_actions = r"Has been cancelled|Canceled after \S+";
            Regex::new(&format!("^(?:{of_actions}|Pipeline was canceled|Build was killed)$"))
                .unwrap()
        });
        WORDS.is_match(self.description.trim())
    }
}

impl RepoApi<'_> {
    /// The commit's latest status for each context.
    pub async fn statuses(self, commit: &str) -> Result<Vec<CommitStatus>> {
        #[derive(Deserialize)]
        struct Combined {
            #[serde(default, deserialize_with = "types::or_default")]
            statuses: Vec<CommitStatus>,
        }
        let request = || self.request(Method::GET, &["commits", commit, "status"]);
        Ok(all_pages_of(request, |page: Combined| page.statuses).await?.items)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cancelled_run_has_neither_failed_nor_passed() {
        for (description, has_failed) in [
            ("Has been cancelled", false),
            ("Canceled after 1m3s", false),
            ("Pipeline was canceled", false),
            ("Build was killed", false),
            ("Failing after 1m3s", true),
            ("test_order_has_been_cancelled fails", true),
        ] {
            let status = serde_json::json!({"context": "ci", "status": "failure", "description": description});
            let status: CommitStatus = serde_json::from_value(status).unwrap();
            assert_eq!(
                (status.has_failed(), status.has_passed()),
                (has_failed, false),
                "{description}"
            );
        }
    }
}
