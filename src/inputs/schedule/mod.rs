//! Opens each repository's chores as labelled issues, at the times that its `[[schedule]]` names.

mod ticks;

use std::{collections::HashMap, time::Duration};

use futures::StreamExt;
use jiff::{SignedDuration, Timestamp, tz::TimeZone};
use serde_json::json;

use self::ticks::Ticks;
use crate::{
    adapters::gitea::Repository,
    services::{forge::Forge, notifier::Notifier, repo_settings::Chore, store::Store},
    support::text::secrets::Secrets,
};

const AT_ONCE: usize = 4;
/// How long the list of repositories is kept, for each call that it takes.
const LIST_AGE: Duration = Duration::from_secs(50);
/// Gitea's times are whole seconds, and it notes a push a moment after it has taken it.
const SETTLING: SignedDuration = SignedDuration::from_secs(10);

pub struct Scheduler {
    pub store: Store,
    pub forge: Forge,
    pub notifier: Option<Notifier>,
    pub secrets: Secrets,
    /// The zone of a chore that names none.
    pub zone: TimeZone,
}

/// A repository's chores, as of its push at `pushed`.
struct Known {
    pushed: Option<Timestamp>,
    chores: Vec<Chore>,
}

impl Scheduler {
    /// Looks at the start of each minute. Never returns.
    pub async fn run(self) {
        let (mut known, mut looked) = (HashMap::new(), Timestamp::now());
        loop {
            let now = Timestamp::now();
            match self.forge.repositories(LIST_AGE).await {
                Ok(all) => {
                    self.look(&all, &mut known, looked).await;
                    looked = now;
                }
                Err(error) => tracing::warn!("cannot look for chores; will try again: {error}"),
            }
            let into_minute = Timestamp::now().as_millisecond().rem_euclid(60_000) as u64;
            tokio::time::sleep(Duration::from_millis(60_010 - into_minute)).await;
        }
    }

    /// A chore that is new counts its ticks from `looked`, the time of the look before.
    async fn look(&self, all: &[Repository], known: &mut HashMap<u64, Known>, looked: Timestamp) {
        let takes_issues =
            |it: &Repository| !it.archived && !it.empty && it.has_issues != Some(false);
        let served = all.iter().filter(|it| self.forge.policy.repos.admit(&it.full_name));
        let visits = served.filter(|it| takes_issues(it)).map(|repository| {
            let earlier = known.remove(&repository.id);
            async move {
                let visit = self.visit(repository, earlier, looked).await.inspect_err(|error| {
                    let repo = &repository.full_name;
                    tracing::warn!(repo, "cannot see to the chores; will try again: {error:#}")
                });
                Some((repository.id, visit.ok()?))
            }
        });
        let visits = futures::stream::iter(Vec::from_iter(visits));
        let visited: Vec<_> = visits.buffer_unordered(AT_ONCE).collect().await;
        *known = visited.into_iter().flatten().collect();
    }

    async fn visit(
        &self,
        repository: &Repository,
        earlier: Option<Known>,
        looked: Timestamp,
    ) -> anyhow::Result<Known> {
        let known = match earlier.filter(|it| it.pushed == Some(repository.updated_at)) {
            Some(known) if known.chores.is_empty() => return Ok(known),
            Some(known) => known,
            None => match self.read_chores(repository).await? {
                Ok(known) => known,
                // Their ticks stay on record, so that one is made up once the mistake is mended.
                Err(known) => return Ok(known),
            },
        };
        let Self { store, forge, secrets, zone, .. } = self;
        Ticks { store, forge, secrets, zone, repository }.catch_up(&known.chores, looked).await?;
        Ok(known)
    }

    /// The inner error stands for settings with a mistake, which have no chores.
    async fn read_chores(&self, repository: &Repository) -> anyhow::Result<Result<Known, Known>> {
        let is_settled = repository.updated_at + SETTLING < Timestamp::now();
        let pushed = is_settled.then_some(repository.updated_at);
        let (note, name) = (format!("chores-stopped/{}", repository.id), &repository.full_name);
        let told: Option<String> = self.store.note_unless_damaged(&note).await?;
        let problem = match self.forge.settings_of(repository).await? {
            Ok(settings) => {
                if told.is_some_and(|told| !told.is_empty()) {
                    self.store.set_note(&note, &"").await?;
                }
                return Ok(Ok(Known { pushed, chores: settings.schedule }));
            }
            Err(problem) => problem.to_string(),
        };
        // No issue is opened on which a mistake could be told, so the operator hears of it.
        let matters = problem.contains("schedule") || ticks::exist(&self.store, repository).await?;
        if matters && told.as_ref() != Some(&problem) {
            tracing::error!(repo = name, code = "bad_settings", "no chore is opened: {problem}");
            if let Some(notifier) = &self.notifier {
                let context = json!({"repo": name, "problem": problem});
                notifier.send("telegram/chores.html", &context).await?;
            }
            self.store.set_note(&note, &problem).await?;
        }
        Ok(Err(Known { pushed, chores: Vec::new() }))
    }
}
