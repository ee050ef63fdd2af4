use std::collections::BTreeSet;

use futures::future::join_all;
use jiff::SignedDuration;

use super::*;
use crate::{
    model::{Effect, JobUpdate, Outcome, TimelineEvent, budget::Spent},
    support::money::Usd,
};

fn spend(cents: u64) -> Vec<Event> {
    vec![Event::Spent(Spent { cost: Usd::from_cents(cents), ..Spent::default() })]
}

pub fn news(news: JobUpdate) -> Vec<Event> {
    vec![Event::Job { job: 1, news }]
}

pub async fn claim(store: &Store) -> Option<(TaskId, Lease)> {
    let capacity = Capacity { running: Vec::new(), by_night: false };
    match store.claim_job(&capacity, Timestamp::now()).await.unwrap() {
        NextJob::Claimed(task, mut leases) => Some((task.id, leases.remove(0))),
        _ => None,
    }
}

pub async fn jobs_come_by_priority_then_age_and_to_one_claimer_each(store: Store) {
    let young = label(&store, 1, Priority::Medium, 300).await;
    let old = label(&store, 2, Priority::Medium, 20).await;
    let urgent = label(&store, 3, Priority::High, 900).await;
    let (postponed, until) = (label(&store, 4, Priority::Critical, 1).await, Timestamp::MAX);
    let later = JobUpdate::Ended(Outcome::Postponed { until, reason: "busy".into() });
    store.apply(postponed, news(later)).await.unwrap();
    let mut held = Vec::new();
    for expected in [urgent, old, young] {
        held.push(claim(&store).await.unwrap());
        assert_eq!(held.last().unwrap().0, expected);
    }
    let capacity = Capacity { running: Vec::new(), by_night: false };
    let next = store.claim_job(&capacity, Timestamp::now()).await.unwrap();
    assert!(matches!(next, NextJob::NoneBefore(due) if due == until));

    join_all(held.iter().map(|(_, lease)| lease.release())).await;
    let claims = join_all((0..8).map(|_| claim(&store))).await;
    let mut claimed = Vec::from_iter(claims.iter().flatten().map(|(task, _)| *task));
    claimed.sort();
    assert_eq!(claimed, [young, old, urgent]);
}

pub async fn changes_at_one_moment_all_count(store: Store) {
    let tasks =
        [label(&store, 1, Priority::Low, 1).await, label(&store, 2, Priority::Low, 1).await];
    let applied = join_all((0..20).map(|n| store.apply(tasks[n % 2], spend(3)))).await;
    assert!(applied.iter().all(Result::is_ok));
    assert_eq!(
        store.task(tasks[0]).await.unwrap().unwrap().spending.spent.cost,
        Usd::from_cents(30)
    );
    assert_eq!(store.spent_today().await.unwrap(), Usd::from_cents(60));
    assert_eq!((store.open_tasks(1).await.unwrap(), store.tasks(1, 5).await.unwrap().1), (2, 2));

    let offers = join_all(["a", "b", "c"].map(|offer| store.agree_on("secret", offer))).await;
    assert_eq!(BTreeSet::from_iter(offers.into_iter().map(Result::unwrap)).len(), 1);
    assert!(store.swap_note("note", None, &1).await.unwrap());
    assert!(!store.swap_note("note", None, &2).await.unwrap());
}

pub async fn a_lease_that_has_passed_on_stores_nothing_but_spending(store: Store) {
    label(&store, 1, Priority::Low, 1).await;
    let (task, lease) = claim(&store).await.unwrap();
    let stale = store.fenced_by(&lease);
    stale.apply(task, news(JobUpdate::Running)).await.unwrap();
    lease.release().await;
    let _successor = claim(&store).await.unwrap();
    assert!(!lease.confirm().await);
    assert!(matches!(stale.apply(task, news(JobUpdate::Verifying)).await, Err(Error::Fenced)));
    assert_eq!(stale.apply(task, spend(5)).await.unwrap().spending.spent.cost, Usd::from_cents(5));
}

pub async fn outbox_entries_keep_their_order_through_dead_lettering_and_retry(store: Store) {
    let (mut changes, task) = (store.changes(), TaskId::new(1, 1));
    let tell = |n| Event::Undelivered { detail: format!("{n} \0") };
    store.apply(task, (0..12).map(tell).collect()).await.unwrap();
    changes.changed().await.unwrap();
    let queue = OutboxQueue { service: Service::Telegram, task };
    assert_eq!(store.outbox_queues().await.unwrap(), [queue]);

    let first = store.next_outbox_entry(queue).await.unwrap().unwrap();
    store.dead_letter(&first, "telegram_refused", "no").await.unwrap();
    assert_ne!(store.next_outbox_entry(queue).await.unwrap().unwrap().id, first.id);
    assert_eq!(store.dead_letters().await.unwrap()[0].entry.id, first.id);
    for is_there in [true, false] {
        assert_eq!(store.resolve_dead_letter(&first.handle(), true).await.unwrap(), is_there);
    }
    for n in 0..12 {
        let entry = store.next_outbox_entry(queue).await.unwrap().unwrap();
        assert_eq!(serde_json::json!(entry.effect)["news"]["detail"], format!("{n} \0"));
        store.settle(&entry).await.unwrap();
    }
    assert!(store.outbox_queues().await.unwrap().is_empty());
}

pub async fn a_timeline_is_bounded_and_read_from_any_point(store: Store) {
    let task = label(&store, 1, Priority::Low, 1).await;
    let passed = JobUpdate::Checked { failure: None, account: String::new() };
    store.apply(task, vec![news(passed).remove(0); 1004]).await.unwrap();
    assert_eq!(store.timeline(task, 0).await.unwrap().len(), 1000);
    let last = store.timeline(task, 1004).await.unwrap();
    assert_eq!(
        Vec::from_iter(last.into_iter().map(|it| (it.serial, it.what))),
        [(1005, TimelineEvent::ChecksPassed)]
    );

    let hour = SignedDuration::from_hours(1);
    assert_eq!(store.prune_timelines(Timestamp::now() - hour).await.unwrap(), 0);
    assert_eq!(store.prune_timelines(Timestamp::now() + hour).await.unwrap(), 1000);
}

pub async fn logs_grow_and_are_pruned_oldest_first(store: Store) {
    let task = TaskId::new(1, 1);
    for (job, lines) in [(9, "a\n"), (10, "b\n"), (10, "c\0\n")] {
        store.append_to_log(task, job, lines.into()).await.unwrap();
        // The file system's clock is coarse.
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    assert_eq!(store.logs(task).await.unwrap(), [(9, 2), (10, 5)]);
    assert_eq!(store.prune_logs(Timestamp::UNIX_EPOCH, 6).await.unwrap(), 1);
    assert_eq!(store.log(task, 9).await.unwrap(), None);
    assert_eq!(store.log(task, 10).await.unwrap().unwrap(), b"b\nc\0\n");
}

pub async fn cosines_stay_within_a_repository(store: Store) {
    let vectors: [(_, _, &[f32]); 6] = [
        (1, 1, &[0., 1.]),
        (1, 1, &[3., 4.]),
        (1, 2, &[0., 0.]),
        (1, 3, &[1.]),
        (1, 4, &[-2., 0.]),
        (2, 5, &[1., 0.]),
    ];
    for (repo, id, numbers) in vectors {
        store
            .keep_vector(repo, Vector { id, stamp: "stamp".into(), numbers: numbers.into() })
            .await
            .unwrap();
    }
    let cosines = store.cosines(1, &[1., 0.]).await.unwrap();
    let rounded = cosines.iter().map(|it| (it.id, (it.value * 100.).round() as i32));
    assert_eq!(BTreeSet::from_iter(rounded), [(1, 60), (2, 0), (4, -100)].into());
}

pub async fn a_broken_import_can_be_repeated(store: Store) {
    let (folder, whole) =
        (tempfile::tempdir().unwrap(), std::fs::read(samples::export(FORMAT)).unwrap());
    let file = folder.path().join("export");
    std::fs::write(&file, &whole).unwrap();
    let checked = VerifiedExport::read(&file).await.unwrap();
    std::fs::write(&file, &whole[..whole.len() - 200]).unwrap();
    assert!(store.import(&checked).await.is_err() && store.is_half_imported().await.unwrap());

    std::fs::write(&file, &whole).unwrap();
    store.import(&checked).await.unwrap();
    assert!(!store.is_half_imported().await.unwrap());
    let mut again = Vec::new();
    store.export(&mut again).await.unwrap();
    // The stores list their files in different orders, which changes the last line.
    let lines = |export: &[u8]| {
        BTreeSet::from_iter(
            export.trim_ascii().split(|it| *it == b'\n').rev().skip(1).map(Vec::from),
        )
    };
    assert!(lines(&again) == lines(&whole));
}

pub async fn counting_reads_no_task(store: Store) {
    let mut tasks = Vec::new();
    for issue in 1..=3 {
        tasks.push(label(&store, issue, Priority::Medium, 1).await);
    }
    store.apply(tasks[0], spend(25)).await.unwrap();
    let _running = claim(&store).await.unwrap();
    let mut spoil = Transaction::default();
    for task in tasks {
        spoil.put(keys::of_task(keys::TASKS, task), &"unreadable").unwrap();
    }
    store.commit(spoil).await.unwrap();

    let counts = store.counts().await.unwrap();
    assert_eq!((counts.tasks, counts.waiting_jobs, counts.running_jobs), (3, 2, 1));
    assert_eq!(counts.spent_today, Usd::from_cents(25));
}

pub async fn a_change_wakes_only_the_outbox_queues_of_its_task(store: Store) {
    let tell = || Event::Undelivered { detail: String::new() };
    let [long, short, late] = [1, 2, 3].map(|issue| TaskId::new(1, issue));
    store.apply(long, vec![tell(); PAGE * 2]).await.unwrap();
    store.apply(short, vec![tell()]).await.unwrap();
    let mut watcher = store.watch_outbox();
    let mut woken = async || BTreeSet::from_iter(watcher.next().await.iter().map(|it| it.task));
    assert_eq!(woken().await, [long, short].into());

    store.apply(late, vec![tell()]).await.unwrap();
    // PostgreSQL may still be telling of the first two changes, or that it has begun to listen.
    let deadline = Duration::from_secs(60);
    let alone = async {
        while woken().await != [late].into() {
            store.apply(late, vec![tell()]).await.unwrap();
        }
    };
    tokio::time::timeout(deadline, alone).await.expect("every change woke all queues");
    store.announce(Notice::Gap);
    let all = async { while woken().await != [long, short, late].into() {} };
    tokio::time::timeout(deadline, all).await.expect("lost notices led to no scan");
}

pub async fn refreshes_of_the_status_do_not_pile_up(store: Store) {
    let task = label(&store, 1, Priority::Medium, 1).await;
    let tick = || vec![Event::Spent(Spent { time: Duration::from_mins(1), ..Spent::default() })];
    let deliver_refreshes = async || {
        let (queue, mut minutes) = (OutboxQueue { service: Service::Gitea, task }, Vec::new());
        while let Some(entry) = store.next_outbox_entry(queue).await.unwrap() {
            if let Effect::RefreshStatus { card } = &entry.effect {
                minutes.push(card.spent.time.as_secs() / 60);
            }
            store.settle(&entry).await.unwrap();
        }
        minutes
    };
    store.apply(task, news(JobUpdate::Running)).await.unwrap();
    for _ in 0..3 {
        store.apply(task, tick()).await.unwrap();
    }
    assert_eq!(deliver_refreshes().await, [3]);

    store.apply(task, tick()).await.unwrap();
    store.apply(task, news(JobUpdate::Ended(Outcome::Interrupted))).await.unwrap();
    assert_eq!(deliver_refreshes().await, [0; 0]);
}
