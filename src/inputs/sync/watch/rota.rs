//! Decides which watched tasks are looked at in each poll, so that many quiet ones cost little.
//!
//! A task is looked at when something hints at a change, and less and less often afterwards. Besides,
//! a few of the others take their turn in each poll.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::TaskId;

/// How many tasks take their turn in each poll. With no more than that, none ever waits.
pub const TURNS: usize = 5;
/// For so many polls after a change, more are expected: CI may only be starting.
const AFTERMATH: u64 = 8;
/// For so many, the end of a CI run is awaited.
const LONGEST_RUN: u64 = 240;

#[derive(Default)]
pub struct Rota {
    polls: u64,
    entries: BTreeMap<TaskId, Entry>,
}

#[derive(Default)]
struct Entry {
    /// The polls in which it was last looked at, and in which it last changed.
    looked: u64,
    changed: Option<u64>,
    seen: Option<Sight>,
    is_due: bool,
    /// Whether it is first in line for a turn.
    is_suspect: bool,
}

/// What a look found on a task's pull request.
#[derive(Clone, Default, PartialEq)]
pub struct Sight {
    pub pull: u64,
    pub head: String,
    pub base: String,
    pub is_ci_running: bool,
}

impl Rota {
    /// Begins a poll of these tasks.
    pub fn next_poll(&mut self, watched: &[TaskId]) {
        self.polls += 1;
        let (now, watched) = (self.polls, BTreeSet::from_iter(watched));
        self.entries.retain(|id, _| watched.contains(id));
        // What was watched at the start may have been quiet for long.
        let new = || Entry { is_due: true, changed: (now > 1).then_some(now), ..Entry::default() };
        for id in watched {
            let entry = self.entries.entry(*id).or_insert_with(new);
            entry.is_due |= entry.expects_news(now);
        }
        let mut others = Vec::from_iter(self.entries.values_mut().filter(|it| !it.is_due));
        others.sort_by_key(|entry| (!entry.is_suspect, entry.looked));
        others.into_iter().take(TURNS).for_each(|entry| entry.is_due = true);
    }

    pub fn repos_with_due(&self) -> BTreeSet<u64> {
        self.entries.iter().filter(|(_, entry)| entry.is_due).map(|(id, _)| id.repo).collect()
    }

    pub fn take_due(&mut self, repo: u64) -> Vec<TaskId> {
        let now = self.polls;
        let due = self.of(repo).filter(|(_, entry)| entry.is_due).map(|(id, entry)| {
            (entry.is_due, entry.is_suspect, entry.looked) = (false, false, now);
            *id
        });
        due.collect()
    }

    /// Notes that the task has just changed.
    pub fn stir(&mut self, id: TaskId) {
        let entry = self.entries.entry(id).or_default();
        (entry.is_due, entry.changed) = (true, Some(self.polls));
    }

    pub fn saw(&mut self, id: TaskId, sight: Sight) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        if entry.seen.as_ref().map_or(sight.is_ci_running, |old| {
            old.head != sight.head || sight.is_ci_running && !old.is_ci_running
        }) {
            entry.changed = Some(self.polls);
        }
        entry.seen = Some(sight);
    }

    /// Makes the tasks due that a status may be about. `is_about` gets a head.
    pub fn status_came(&mut self, repo: u64, is_about: impl Fn(&str) -> bool) {
        let are_few = self.of(repo).count() <= TURNS;
        for (_, entry) in self.of(repo) {
            entry.is_due |= are_few || entry.seen.as_ref().is_some_and(|it| is_about(&it.head));
        }
    }

    /// Takes in a repository's open pull requests, each with whether Gitea calls it mergeable.
    pub fn listed(&mut self, repo: u64, pulls: &[(Sight, bool)]) {
        for (_, entry) in self.of(repo) {
            let Some(seen) = &entry.seen else { continue };
            if let Some((now, is_mergeable)) = pulls.iter().find(|(it, _)| it.pull == seen.pull) {
                entry.is_due |= now.head != seen.head;
                entry.is_suspect = !is_mergeable && now.base != seen.base;
            }
        }
    }

    /// An issue was closed, and it may have blocked a task that has no pull request.
    pub fn issue_closed(&mut self) {
        let without_pull = self.entries.values_mut().filter(|entry| entry.seen.is_none());
        without_pull.for_each(|entry| entry.is_suspect = true);
    }

    fn of(&mut self, repo: u64) -> impl Iterator<Item = (&TaskId, &mut Entry)> {
        self.entries.range_mut(TaskId::new(repo, 0)..TaskId::new(repo + 1, 0))
    }
}

impl Entry {
    fn expects_news(&self, now: u64) -> bool {
        let Some(age) = self.changed.map(|at| self.looked.saturating_sub(at)) else { return false };
        let (longest, pause) = match self.seen.as_ref().is_some_and(|it| it.is_ci_running) {
            true => (LONGEST_RUN, age / 8),
            false => (AFTERMATH, age),
        };
        age < longest && now - self.looked >= pause
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sight(number: u64) -> Sight {
        Sight { pull: number, head: format!("head {number}"), ..Sight::default() }
    }

    /// Polls 200 tasks, and returns the numbers of those that were looked at.
    fn poll(rota: &mut Rota) -> Vec<u64> {
        rota.next_poll(&Vec::from_iter((1..=200).map(|number| TaskId::new(1, number))));
        rota.take_due(1).iter().map(|id| id.issue).collect()
    }

    fn quiet() -> Rota {
        let mut rota = Rota::default();
        for number in poll(&mut rota) {
            rota.saw(TaskId::new(1, number), sight(number));
        }
        rota
    }

    #[test]
    fn quiet_tasks_take_turns_and_none_is_left_out() {
        let mut rota = quiet();
        let looks = Vec::from_iter((0..200 / TURNS).flat_map(|_| poll(&mut rota)));
        assert_eq!(looks, Vec::from_iter(1..=200));
    }

    #[test]
    fn a_change_is_followed_less_and_less_and_a_running_ci_for_longer() {
        for (is_ci_running, expected) in [(false, 4), (true, 20)] {
            let (mut rota, id) = (quiet(), TaskId::new(1, 200));
            rota.stir(id);
            assert_eq!(rota.take_due(1), [id]);
            rota.saw(id, Sight { is_ci_running, ..sight(200) });
            let looks = (0..24).filter(|_| poll(&mut rota).contains(&200)).count();
            assert_eq!(looks, expected);
        }
    }

    #[test]
    fn a_new_head_is_looked_at_out_of_turn() {
        let mut rota = quiet();
        rota.listed(1, &[(Sight { head: "new".into(), ..sight(160) }, true), (sight(170), true)]);
        assert_eq!(rota.take_due(1), [TaskId::new(1, 160)]);
    }

    #[test]
    fn a_status_and_a_possible_conflict_go_first() {
        let mut rota = quiet();
        rota.status_came(1, |head| head == "head 150");
        assert_eq!(rota.take_due(1), [TaskId::new(1, 150)]);
        let moved = |number| Sight { base: "new".into(), ..sight(number) };
        rota.listed(1, &[(moved(170), true), (moved(180), false), (sight(190), false)]);
        assert_eq!(poll(&mut rota), [1, 2, 3, 4, 180]);
    }
}
