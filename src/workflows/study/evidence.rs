//! Gathers the evidence before a plan, and looks for collisions after it. Neither fails a job.

use std::{collections::BTreeSet, time::Duration};

use crate::{
    adapters::embeddings::Embeddings,
    engine::{Job, Workspace},
    model::{
        TimelineEvent,
        evidence::{Collision, Evidence, Observation, Source},
        plan::PlanDocument,
    },
    services::{
        checks::preflight::{self, PlannedFiles},
        context::{
            brief::Brief,
            map::RepoMap,
            memory::Recall,
            reality::{Judgement, Subject, commits, names, pulls::OpenPulls},
        },
    },
    support::{heap, text},
};

/// How long each source of evidence may take.
const SOURCE_TIMEOUT: Duration = Duration::from_secs(15);
/// Plans that start together share one list of the open pull requests.
const PULLS_SHARED_FOR: Duration = Duration::from_secs(1);
/// Room in the prompt for the best files and their signatures.
const OUTLINE_BYTES: usize = 8000;
/// How much of the issue the files are ranked against.
const QUERY_BYTES: usize = 20_000;
const MOST_LIKELY_FILES: usize = 5;

/// What the repo map says of one issue.
struct Survey {
    outline: String,
    likely: Vec<String>,
    names: Judgement,
}

/// Gathers the evidence. Also returns an outline of the best files, which only the prompt needs.
pub async fn gather(
    job: &Job,
    workspace: &Workspace,
    brief: &Brief,
    embeddings: Option<&Embeddings>,
) -> (Evidence, String) {
    let posts = brief.posts.iter().map(|post| post.text.as_str());
    let whole = Vec::from_iter([brief.title.as_str()].into_iter().chain(posts)).join("\n\n");
    let (survey, recent, pulls, recall) = tokio::join!(
        consult(job, survey(workspace, &whole, OUTLINE_BYTES)),
        consult(job, commits::read(workspace.mirror.repository(), &workspace.old)),
        consult(job, OpenPulls::read(&job.forge, &job.repository, PULLS_SHARED_FOR)),
        consult(job, Recall::of(&job.store, embeddings, job.id, brief)),
    );
    let issue =
        Subject { repo: &job.repository.full_name, number: job.id.issue, title: &brief.title };
    let likely = survey.as_ref().map_or(&[][..], |survey| &survey.likely);
    let evidence = Evidence::weigh([
        (Source::Map, judged(&survey, |survey| survey.names.clone())),
        (Source::Commits, judged(&recent, |recent| commits::judge(recent, &issue, likely))),
        (Source::Pulls, judged(&pulls, |pulls| pulls.judge(&issue, likely))),
        (Source::Memory, judged(&recall, Recall::judge)),
    ]);
    let (has_recalled, recall) = (recall.is_ok(), recall.unwrap_or_default());
    let evidence = Evidence {
        lessons: recall.lessons(),
        remarks: recall.remarks(),
        forecast: recall.forecast(),
        ..evidence
    };
    let map = survey.is_ok().then(|| TimelineEvent::MapBuilt { likely: likely.into() });
    let issues = evidence.lessons.iter().map(|lesson| lesson.issue).collect();
    let memory = has_recalled.then_some(TimelineEvent::MemoryRecalled { issues });
    let signal = Some(TimelineEvent::RealitySignal { score: evidence.score });
    job.note([map, memory, signal].into_iter().flatten()).await;
    (evidence, survey.map(|survey| survey.outline).unwrap_or_default())
}

/// A short outline of the files that best match `query`. It is empty if the map fails.
pub async fn outline(job: &Job, workspace: &Workspace, query: &str) -> String {
    consult(job, survey(workspace, query, OUTLINE_BYTES / 3))
        .await
        .map(|survey| survey.outline)
        .unwrap_or_default()
}

/// Only what the repository's memory has on `brief`, going by its words.
pub async fn recall(job: &Job, brief: &Brief) -> Evidence {
    let recall =
        consult(job, Recall::of(&job.store, None, job.id, brief)).await.unwrap_or_default();
    Evidence { lessons: recall.lessons(), remarks: recall.remarks(), ..Evidence::default() }
}

/// Notes the planned files that an open pull request or a running task touches too.
pub async fn find_collisions(job: &Job, document: &mut PlanDocument) {
    let (planned, evidence) = (&document.plan.files_to_touch, &mut document.evidence);
    // Read again, since planning takes minutes.
    let (pulls, tasks) = tokio::join!(
        consult(job, OpenPulls::read(&job.forge, &job.repository, Duration::ZERO)),
        consult(job, with_running_tasks(job, planned)),
    );
    evidence.collisions_unknown =
        tasks.is_err() || !pulls.as_ref().is_ok_and(|pulls| pulls.unread() == 0);
    let ours = PlannedFiles::new(planned);
    evidence.collisions =
        pulls.map(|pulls| pulls.touching(|path| ours.covers(path))).unwrap_or_default();
    evidence.collisions.retain(|other| other.number != job.task.thread());
    evidence.collisions.extend(tasks.unwrap_or_default());
}

async fn with_running_tasks(job: &Job, planned: &[String]) -> anyhow::Result<Vec<Collision>> {
    let (store, own, ours) = (&job.store, job.id, PlannedFiles::new(planned));
    let mut collisions = Vec::new();
    for task in store
        .select_open(Some(own.repo), move |task| {
            task.id != own && task.contract().is_some() && !task.pull.is_open()
        })
        .await?
    {
        let Some(contract) = task.contract() else { continue };
        let document: PlanDocument = store.blobs.load(task.id, &contract.document).await?;
        let (files, theirs) =
            (&document.plan.files_to_touch, PlannedFiles::new(&document.plan.files_to_touch));
        // Either plan may name a folder that holds a file of the other's.
        let shared = files
            .iter()
            .filter(|path| ours.covers(path))
            .chain(planned.iter().filter(|path| theirs.covers(path)));
        let paths = Vec::from_iter(BTreeSet::from_iter(shared.cloned()));
        collisions.extend((!paths.is_empty()).then_some(Collision {
            number: task.id.issue,
            is_pull: false,
            paths,
        }));
    }
    Ok(collisions)
}

async fn survey(workspace: &Workspace, words: &str, room: usize) -> anyhow::Result<Survey> {
    let (repository, commit, cache) =
        (workspace.mirror.repository().clone(), workspace.old.clone(), workspace.map_cache());
    // Spawned, so that a first map that takes too long still fills the cache for the next plan.
    let map = tokio::spawn(async move { RepoMap::build(&repository, &commit, Some(&cache)).await })
        .await??;

    let query = text::clip_middle(words, QUERY_BYTES).into_owned();
    let read = move || {
        let (ranked, mentions) = (map.rank(&query), map.mentions(&query));
        let best = ranked.first().map_or(0.0, |file| file.score);
        let is_named = |path: &str| mentions.iter().any(|mention| mention.name == path);
        let likely = ranked.iter().filter(|file| file.score >= best / 3.0 || is_named(&file.path));
        Survey {
            outline: preflight::mask(&map.outline(&ranked, &query, room)),
            likely: likely.take(MOST_LIKELY_FILES).map(|file| file.path.clone()).collect(),
            names: names::judge(mentions, &query),
        }
    };
    let survey = tokio::task::spawn_blocking(read).await?;
    heap::trim();
    Ok(survey)
}

/// Awaits one source of evidence. The error is what the plan says of a failure or a timeout.
async fn consult<T>(
    job: &Job,
    source: impl Future<Output = Result<T, impl Into<anyhow::Error>>>,
) -> Result<T, Observation> {
    let read =
        job.meter.stop.run_until_cancelled(tokio::time::timeout(SOURCE_TIMEOUT, source)).await;
    read.and_then(Result::ok).ok_or(Observation::TimedOut)?.map_err(|error| {
        let why = job.safe_to_post(&format!("{:#}", error.into()));
        tracing::warn!("a source of evidence failed: {why}");
        Observation::Failed { why: text::clip(&why, 200).into() }
    })
}

fn judged<T>(read: &Result<T, Observation>, judge: impl FnOnce(&T) -> Judgement) -> Judgement {
    read.as_ref().map_or_else(|failure| (None, failure.clone()), judge)
}
