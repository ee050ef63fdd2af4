//! One suite, run on both stores.

mod damage;
mod garbage;
mod samples;
mod suite;

use jiff::Timestamp;
use kit::postgres::Postgres;

use super::*;
use crate::model::{
    Event, IssueFacts, Permission, Person, Priority, TaskId, ThreadAction, Trigger,
};

const TERM: Duration = Duration::from_secs(60);

macro_rules! on_both {
    ($file:ident: $($test:ident),* $(,)?) => {$(
        mod $test {
            use super::*;

            #[tokio::test]
            async fn sled() {
                let folder = tempfile::tempdir().unwrap();
                super::$file::$test(embedded(folder.path())).await;
            }

            #[tokio::test]
            #[ignore = "needs PostgreSQL"]
            async fn postgres() {
                let server = Postgres::start();
                super::$file::$test(shared(&server, TERM).await).await;
            }
        }
    )*};
}

on_both!(suite:
    jobs_come_by_priority_then_age_and_to_one_claimer_each,
    changes_at_one_moment_all_count,
    a_lease_that_has_passed_on_stores_nothing_but_spending,
    outbox_entries_keep_their_order_through_dead_lettering_and_retry,
    refreshes_of_the_status_do_not_pile_up,
    a_timeline_is_bounded_and_read_from_any_point,
    logs_grow_and_are_pruned_oldest_first,
    cosines_stay_within_a_repository,
    a_broken_import_can_be_repeated,
    counting_reads_no_task,
    a_change_wakes_only_the_outbox_queues_of_its_task,
);
on_both!(damage:
    a_damaged_outbox_entry_holds_up_no_other_and_is_kept,
    a_damaged_dead_letter_hides_no_other_and_can_be_dropped,
    a_damaged_task_or_index_entry_holds_up_no_other,
);
on_both!(garbage:
    a_blob_stays_while_anything_leads_to_it,
    a_blob_stays_for_a_job_a_damaged_task_or_a_new_write,
    notes_go_once_their_task_has_long_ended,
);

fn embedded(folder: &Path) -> Store {
    Store::embedded(FolderLock::take(folder).unwrap()).unwrap()
}

async fn shared(server: &Postgres, term: Duration) -> Store {
    Store::shared(&server.url().into(), term).await.unwrap()
}

async fn label(store: &Store, issue: u64, priority: Priority, second: i64) -> TaskId {
    let id = TaskId::new(1, issue);
    let by = Person { login: "maintainer".into(), permission: Permission::Allowed };
    let events = vec![
        Event::IssueRead {
            issue: IssueFacts { open: true, priority, ..IssueFacts::default() },
            admitted: true,
        },
        Event::EntryRead {
            thread: issue,
            entry: 1,
            at: Timestamp::from_second(second).unwrap(),
            acts: vec![ThreadAction::Triggered { by, trigger: Trigger::Label, in_doubt: false }],
        },
    ];
    store.apply(id, events).await.unwrap();
    id
}

/// `PGVECTOR_BIN` names the folder of a PostgreSQL with the extension, if the usual one lacks it.
#[tokio::test]
#[ignore = "needs PostgreSQL with pgvector"]
async fn pgvector_gives_the_same_cosines() {
    let named = std::env::var_os("PGVECTOR_BIN").map(|it| Postgres::start_from(it.into()));
    let server = named.unwrap_or_else(Postgres::start);
    server.sql("create extension vector").expect("install pgvector, or set PGVECTOR_BIN");
    suite::cosines_stay_within_a_repository(shared(&server, TERM).await).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_lease_lasts_while_it_is_renewed_and_then_runs_out() {
    let server = Postgres::start();
    let hour = Duration::from_secs(3600);
    let (one, other) = tokio::join!(shared(&server, hour), shared(&server, hour));
    // The clock is moved instead of waiting, which a busy machine would stretch.
    let forty_minutes_pass =
        || server.sql("update samovar_leases set until = until - interval '40 min'").unwrap();
    let names = ["job".to_owned()];
    let lease = one.lease(&names).await.unwrap().unwrap();
    forty_minutes_pass();
    assert!(lease.confirm().await);
    forty_minutes_pass();
    assert!(other.lease(&names).await.unwrap().is_none());

    forty_minutes_pass();
    assert!(other.lease(&names).await.unwrap().is_some());
    assert!(matches!(one.fenced_by(&lease).set_note("a", &1).await, Err(Error::Fenced)));
    assert!(!lease.confirm().await);
}

#[test]
fn the_end_of_the_process_is_no_trouble_of_the_store() {
    let folder = tempfile::tempdir().unwrap();
    let store = embedded(folder.path());
    let ended = tokio::runtime::Runtime::new().unwrap().handle().clone();
    let _within = ended.enter();
    assert!(futures::FutureExt::now_or_never(store.set_note("a", &1)).is_none());
    assert_eq!(*store.trouble().borrow(), None);
}

/// Set `TASKS=10000` for a long run of this test.
#[tokio::test]
#[ignore = "a load test, which writes tens of megabytes"]
async fn sleds_folder_stays_in_proportion_to_what_it_holds() {
    let folder = tempfile::tempdir().unwrap();
    let (store, tasks) = (embedded(folder.path()), kit::setting("TASKS", 150));
    let size =
        async || store.backend.files("sled/").await.unwrap().iter().map(|it| it.bytes).sum::<u64>();
    let mut largest = 0;
    for issue in 1..=tasks {
        let task = label(&store, issue, Priority::Medium, 1).await;
        // As many writes as a task's whole life has, and larger ones.
        for round in 0..40 {
            store.set_note("churn", &format!("{issue} {round} {:4000}", "")).await.unwrap();
        }
        while let Some(entry) =
            store.next_outbox_entry(OutboxQueue { service: Service::Gitea, task }).await.unwrap()
        {
            store.settle(&entry).await.unwrap();
        }
        largest = largest.max(size().await);
    }
    let records = store.backend.scan(Scan::of("")).await.unwrap();
    let held: u64 = records.iter().map(|(key, value)| (key.len() + value.len()) as u64).sum();
    println!("{tasks} tasks hold {held} bytes; the folder took {largest} at most");
    assert!(largest < held * 10 + (20 << 20), "{largest} bytes for {held}");

    drop(store);
    assert_eq!(embedded(folder.path()).backend.scan(Scan::of("")).await.unwrap(), records);
}
