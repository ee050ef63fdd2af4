//! Recalls the finished tasks of one repository that are most like a new one.

mod by_meaning;
mod by_words;

use super::{brief::Brief, reality::Judgement};
use crate::{
    adapters::embeddings::Embeddings,
    model::{
        TaskId,
        budget::Spent,
        evidence::{Forecast, Lesson, Observation},
        past_task::{PastTask, Remark},
    },
    services::store::Store,
    support::text,
};

/// Older tasks are kept, but not searched.
const MOST_SEARCHED: usize = 1000;
const MOST_RECALLED: usize = 10;
const MOST_LESSONS: usize = 3;
const MOST_REMARKS: usize = 10;
const FEWEST_FOR_FORECAST: usize = 3;
/// How alike, from 0 to 1, a past task must be to be recalled, by words or by meaning.
const LEAST_LIKENESS: f64 = 0.3;
/// How much of an issue's body is kept and compared.
pub const TEXT_LENGTH: usize = 4000;

#[derive(Default)]
pub struct Recall {
    /// The similar past tasks, each with its likeness, the most alike first.
    similar: Vec<(f64, PastTask)>,
    /// An earlier try at this very issue has lessons, but is no evidence about it.
    own: Option<PastTask>,
    /// What reviewers asked in the latest other tasks. It often holds for the whole repository.
    other_remarks: Vec<Remark>,
    embeddings_down: bool,
}

impl Recall {
    pub async fn of(
        store: &Store,
        embeddings: Option<&Embeddings>,
        TaskId { repo, issue, .. }: TaskId,
        brief: &Brief,
    ) -> anyhow::Result<Self> {
        let mut past_tasks = store.past_tasks(repo, MOST_SEARCHED).await?;
        let own = past_tasks.extract_if(.., |past_task| past_task.issue == issue).last();
        let (title, body) =
            (brief.title.clone(), text::clip(&brief.posts[0].text, TEXT_LENGTH).into_owned());
        let by_meaning = match embeddings {
            Some(embeddings) if !past_tasks.is_empty() => {
                let search = by_meaning::Search { embeddings, store, repo };
                let likeness =
                    embeddings.guarded(search.likeness(&title, &body, &past_tasks)).await;
                likeness
                    .inspect_err(|error| tracing::warn!("memory goes by words alone: {error:#}"))
                    .ok()
            }
            _ => Some(Vec::new()),
        };
        let by_words = move || (by_words::likeness(&title, &body, &past_tasks), past_tasks);
        let (by_words, past_tasks) = tokio::task::spawn_blocking(by_words).await?;

        let (mut similar, mut other_remarks) = (Vec::new(), Vec::new());
        for (index, (words, past_task)) in by_words.into_iter().zip(past_tasks).enumerate() {
            let meaning = by_meaning.as_ref().and_then(|all| *all.get(index)?).unwrap_or(words);
            if words.max(meaning) >= LEAST_LIKENESS {
                similar.push((words.midpoint(meaning), past_task));
            } else if other_remarks.len() < MOST_REMARKS {
                other_remarks.extend(past_task.remarks);
            }
        }
        similar.sort_by(|a, b| b.0.total_cmp(&a.0));
        similar.truncate(MOST_RECALLED);
        let embeddings_down = by_meaning.is_none_or(|all| all.contains(&None));
        Ok(Self { similar, own, other_remarks, embeddings_down })
    }

    /// Scores how well similar tasks ended. The more alike a task is, the more it counts.
    pub fn judge(&self) -> Judgement {
        let (mut sum, mut weights, mut similar) = (0.0, 0.0, Vec::new());
        for (likeness, past_task) in &self.similar {
            if let Some(success_score) = past_task.ending.success_score() {
                sum += likeness * success_score;
                weights += likeness;
                similar.push((past_task.issue, past_task.ending.clone()));
            }
        }
        let value = (weights > 0.0).then(|| sum / weights);
        (value, Observation::Tasks { similar, embeddings_down: self.embeddings_down })
    }

    pub fn lessons(&self) -> Vec<Lesson> {
        let teaches = |past_task: &&PastTask| {
            past_task.ending.success_score().is_some() || !past_task.failed_checks.is_empty()
        };
        self.own
            .iter()
            .chain(self.past_tasks())
            .filter(teaches)
            .take(MOST_LESSONS)
            .map(lesson)
            .collect()
    }

    pub fn remarks(&self) -> Vec<Remark> {
        let of_similar = self.past_tasks().flat_map(|past_task| &past_task.remarks);
        of_similar.chain(&self.other_remarks).take(MOST_REMARKS).cloned().collect()
    }

    /// The likely cost and time, from similar tasks that delivered: only those show the whole.
    pub fn forecast(&self) -> Option<Forecast> {
        let whole = self.past_tasks().filter(|past_task| past_task.ending.was_delivered());
        let (mut costs, mut times): (Vec<_>, Vec<_>) =
            whole.map(|it| (it.spent.cost, it.spent.time)).unzip();
        costs.sort();
        times.sort();
        let (tasks, at) =
            (costs.len(), |index: usize| Spent { cost: costs[index], time: times[index] });
        (tasks >= FEWEST_FOR_FORECAST).then(|| Forecast {
            tasks,
            least: at(0),
            median: at(tasks / 2),
            most: at(tasks - 1),
        })
    }

    fn past_tasks(&self) -> impl Iterator<Item = &PastTask> {
        self.similar.iter().map(|(_, past_task)| past_task)
    }
}

/// Sums a past task up without an outsider's words, which must not come back in a later prompt as
/// the bot's own.
fn lesson(past_task: &PastTask) -> Lesson {
    let vouched_for = past_task.approved || past_task.trusted;
    let about = match &past_task.plan {
        Some(plan) if past_task.approved => &plan.summary,
        _ if past_task.trusted => &past_task.title,
        _ => "",
    };
    Lesson {
        issue: past_task.issue,
        about: text::clip(about, 300).into(),
        ending: past_task.ending.clone(),
        files: past_task.files.iter().filter(|_| vouched_for).take(8).cloned().collect(),
        failed_checks: past_task.failed_checks.iter().rev().take(3).rev().cloned().collect(),
    }
}
