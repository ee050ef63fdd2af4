//! What a change builds on: the base, or the head of its pull request.

use super::Progress;
use super::closed_pull::ClosedPull;
use crate::{
    adapters::{
        git::{self, Mirror, Oid, Repository},
        gitea::{OptionalResponse, PullRequest, State},
    },
    engine::{Halt, Job, baseline::Base},
    model::{
        Event, JobUpdate, SideJob,
        code_review::CodeReview,
        past_task::Remark,
        plan::PlanDocument,
        report::Report,
        review::{FollowUp, Point, Request, Review},
    },
    services::{checks::preflight, context::requests::Requests},
    support::text::{self, inert},
    workflows::study::{Code, changed_paths, instructions},
};

pub(super) struct StartingPoint {
    pub base: String,
    /// The commit that the agent starts from. `old` is the last one without any of the task's work.
    pub start: Oid,
    pub old: Oid,
    /// The parents of the new commit. The first is the branch's current head.
    pub parents: Vec<Oid>,
    /// The paths that may change besides the plan's files.
    pub allowed_paths: Vec<String>,
    pub pull: Option<OnPull>,
    /// The earlier pull request whose work `start` holds.
    pub closed: Option<ClosedPull>,
}

pub(super) struct OnPull {
    /// The branch to push to. `None` if the bot may not push to the pull request's.
    pub branch: Option<String>,
    /// The pull request's report as it was last delivered, if it is the bot's own.
    pub report: Option<Report>,
    pub asked: FollowUp,
}

impl StartingPoint {
    pub async fn find(
        job: &Job,
        mirror: &Mirror,
        document: &PlanDocument,
        progress: &mut Progress,
    ) -> Result<Self, Halt> {
        let mut starting_point = if let (Some(review), Some(report)) =
            (job.task.pull.review(), &job.task.outputs.report)
        {
            let report = job.store.blobs.load(job.id, report).await?;
            Self::on_pull(job, mirror, review, report, progress).await?
        } else if let (Some(asked), Some(code)) = (&job.task.side_job, Code::of_pull(job).await?) {
            Self::on_persons_pull(job, asked, code, document).await?
        } else {
            let base = job.task.options.base_branch.as_ref().unwrap_or(&document.base).clone();
            let head = job.fetch(mirror, &base).await?;
            let mut starting_point = Self::at(base, head.clone(), head);
            starting_point.take_up_closed_pull(job, mirror).await?;
            starting_point
        };
        // Only an approved plan lets the agent change protected files.
        starting_point.allowed_paths.retain(|path| !preflight::is_protected(path));
        Ok(starting_point)
    }

    fn at(base: String, head: Oid, old: Oid) -> Self {
        let (start, parents) = (head.clone(), vec![head]);
        Self { base, start, old, parents, allowed_paths: Vec::new(), pull: None, closed: None }
    }

    /// The existing branch that a push would add to.
    pub fn branch(&self) -> &str {
        self.pull.as_ref().and_then(|pull| pull.branch.as_ref()).unwrap_or(&self.base)
    }

    /// The commit that preflight compares the new commit with.
    pub fn guarded_from(&self) -> &Oid {
        if self.closed.as_ref().is_some_and(|it| it.squashed) { &self.old } else { &self.start }
    }

    /// What was last delivered of the task's work, on its open or its closed pull request.
    pub fn earlier_report(&self) -> Option<&Report> {
        let of_open = self.pull.as_ref().and_then(|pull| pull.report.as_ref());
        of_open.or(self.closed.as_ref().map(|closed| &closed.report))
    }

    /// The bot's own review of what was last delivered.
    pub fn earlier_review(&self) -> Option<&CodeReview> {
        self.earlier_report()?.self_review.as_ref()?.latest()
    }

    pub fn is_merge(&self) -> bool {
        self.parents.len() > 1
    }

    pub fn conflicts(&self) -> &[String] {
        let merge = self.pull.as_ref().and_then(|pull| pull.asked.merge.as_ref());
        (merge.map(|(_, conflicts)| conflicts))
            .or(self.closed.as_ref().map(|closed| &closed.conflicts))
            .map_or(&[], Vec::as_slice)
    }

    /// Merges the base in, and returns the files that conflict. It does not rebase, so that
    /// people's commits stay as they are.
    pub(super) async fn merge_base_in(
        &mut self,
        job: &Job,
        git: &Repository,
        base_head: Oid,
    ) -> git::Result<Vec<String>> {
        if self.old == base_head {
            return Ok(Vec::new());
        }
        let (merge, author) = (git.merge(&self.start, &base_head).await?, job.forge.identity());
        let parents = [&self.start, &base_head];
        self.start = git.commit(&merge.tree, &parents, &author, "Merge the base", None).await?;
        self.parents.push(base_head.clone());
        self.old = base_head;
        Ok(merge.conflicts)
    }

    /// Whether a follow-up has become needless, as when CI has turned green or the branch is
    /// current.
    pub fn leaves_nothing_to_do(&self) -> bool {
        self.pull
            .as_ref()
            .is_some_and(|pull| pull.asked.points.is_empty() && pull.asked.red.is_empty())
            && !self.is_merge()
    }

    async fn on_persons_pull(
        job: &Job,
        asked: &SideJob,
        Code { mirror, base, base_head, mut head, old }: Code,
        document: &PlanDocument,
    ) -> Result<Self, Halt> {
        open_pull(job).await?;
        let git = mirror.repository();
        // A fork gets only a patch of what comes after this commit.
        if job.is_on_a_fork()
            && let Some(tree) = instructions::as_on_base(git, &head, &base_head).await?
        {
            let message = "Take the agents' instructions from the base";
            head = git.commit(&tree, &[&head], &job.forge.identity(), message, None).await?;
        }
        let point =
            Point { by: asked.by.clone(), text: document.plan.summary.clone(), ..Point::default() };
        let asked = FollowUp { points: vec![point], ..FollowUp::default() };
        // A branch that others build on gets no commit that nobody has read.
        let is_shared =
            |branch| Base::trusts(branch, &job.repository.default_branch, &job.settings, &job.task);
        let branch = job.own_branch().filter(|it| !is_shared(it)).map(String::from);
        Ok(Self { pull: Some(OnPull { branch, report: None, asked }), ..Self::at(base, head, old) })
    }

    async fn on_pull(
        job: &Job,
        mirror: &Mirror,
        review: &Review,
        report: Report,
        progress: &mut Progress,
    ) -> Result<Self, Halt> {
        let (git, number) = (mirror.repository(), job.task.thread());
        // People can give a pull request another base.
        let base = open_pull(job).await?.base.name;
        let (head, base_head) =
            (job.fetch(mirror, &report.branch).await?, job.fetch(mirror, &base).await?);
        let mut starting_point =
            Self::at(base, head.clone(), git.merge_base(&head, &base_head).await?);
        let mut allowed_paths = changed_paths(git, &starting_point.old, &head).await?;

        let mut asked = FollowUp::default();
        let requests = Requests { sources: job.sources(), pull: number };
        if review.taken.iter().any(Request::is_rebase) {
            let conflicts = starting_point.merge_base_in(job, git, base_head).await?;
            allowed_paths.extend(conflicts.clone());
            asked.merge = Some((starting_point.base.clone(), conflicts));
        } else if review.taken.iter().any(|request| request.by().is_some()) {
            // The points are read only once, since the agent's answers refer to their numbers.
            if progress.points.is_empty() {
                progress.points = read_points(job, &requests, review).await?;
            }
            asked.points.clone_from(&progress.points);
            allowed_paths.extend(asked.points.iter().filter_map(|point| point.path.clone()));
            let short =
                |words: &str| text::clip(&preflight::mask(&inert::one_line(words)), 300).into();
            let remarks = asked
                .points
                .iter()
                .map(|point| Remark { path: point.path.clone(), text: short(&point.text) });
            job.report(JobUpdate::Asked(remarks.collect())).await?;
        }
        if review.taken.contains(&Request::Repair) {
            asked.red = requests.red_statuses(head.as_str()).await?;
        }
        let pull = OnPull { branch: Some(report.branch.clone()), report: Some(report), asked };
        Ok(Self { allowed_paths, pull: Some(pull), ..starting_point })
    }
}

/// Reads what reviewers ask for, starting with the closed pull requests that this one replaces.
async fn read_points(
    job: &Job,
    requests: &Requests<'_>,
    review: &Review,
) -> Result<Vec<Point>, Halt> {
    let mut reviews_only = review.clone();
    reviews_only.taken.retain(|request| matches!(request, Request::Review { .. }));
    let mut points = Vec::new();
    for &pull in review.earlier_pulls.iter().filter(|pull| **pull != requests.pull) {
        let read = Requests { pull, ..*requests }
            .points(&reviews_only, &job.task.handled.inline_comments)
            .await;
        points.extend(read.none_if_404()?.unwrap_or_default());
    }
    points.extend(requests.points(review, &job.task.handled.inline_comments).await?);
    Ok(points)
}

/// Ends the job if its pull request is no longer open. The poll may not have seen that yet.
pub(super) async fn open_pull(job: &Job) -> Result<PullRequest, Halt> {
    let pull = job.forge.gitea.repo(&job.repository).pull(job.task.thread()).get().await?;
    if pull.state == State::Open {
        return Ok(pull);
    }
    let closed = Event::PullClosed { number: pull.number, merged: pull.merged };
    job.store.apply(job.id, vec![closed]).await?;
    Err(Halt::Interrupted)
}
