//! How a repository writes its commits and pull requests.

use serde::Serialize;

use super::guides::{Guide, Shelf};
use crate::{
    adapters::git::{self, Identity},
    support::text::{self, inert},
};

const COMMITS_READ: usize = 60;
const SUBJECTS_SHOWN: usize = 15;

#[derive(Serialize)]
pub struct Conventions {
    /// Of people's recent commits, the newest first.
    subjects: Vec<String>,
    /// Whether nearly all of those are signed off.
    pub signs_off: bool,
    template: Option<Guide>,
}

impl Conventions {
    pub async fn read(shelf: Shelf<'_>, bot: &Identity) -> git::Result<Self> {
        let mut commits = shelf.repository.newest_commits(shelf.commit, COMMITS_READ).await?;
        commits.retain(|it| it.parents.len() < 2 && it.author.name != bot.name);
        commits.truncate(SUBJECTS_SHOWN);
        let signed_off =
            commits.iter().filter(|it| it.message.contains("\nSigned-off-by: ")).count();
        let subjects = commits.iter().filter_map(|it| it.message.lines().next());
        Ok(Self {
            subjects: subjects.map(|it| text::clip(&inert::one_line(it), 120).into()).collect(),
            signs_off: signed_off >= 3 && signed_off * 5 >= commits.len() * 4,
            template: shelf.pull_template().await?,
        })
    }
}
