//! One record that cannot be decoded costs only itself.

use super::{suite::claim, *};
use crate::services::store::backend::Edit;

const GARBLED: &str = r#"{"effect": "from a newer build"#;

pub async fn spoil(store: &Store, key: String) {
    let edits = [(key, Edit::Put(GARBLED.into()))].into();
    store.commit(Transaction { edits, ..Transaction::default() }).await.unwrap();
}

async fn first_key(store: &Store, prefix: &str) -> String {
    store.backend.scan(Scan::of(prefix)).await.unwrap().remove(0).0
}

async fn queue_of_two(store: &Store, issue: u64) -> OutboxQueue {
    let task = TaskId::new(1, issue);
    store.apply(task, vec![Event::Undelivered { detail: String::new() }; 2]).await.unwrap();
    OutboxQueue { service: Service::Telegram, task }
}

pub async fn a_damaged_outbox_entry_holds_up_no_other_and_is_kept(store: Store) {
    let queues = [queue_of_two(&store, 1).await, queue_of_two(&store, 2).await];
    let key = first_key(&store, keys::OUTBOX).await;
    spoil(&store, key.clone()).await;
    assert_eq!(store.outbox_queues().await.unwrap(), queues);

    let damaged = store.next_outbox_entry(queues[0]).await.unwrap().unwrap();
    assert_eq!(damaged.damage.as_ref().unwrap().error().code(), "store_damaged");
    store.dead_letter(&damaged, "store_damaged", "").await.unwrap();
    assert!(store.next_outbox_entry(queues[0]).await.unwrap().unwrap().damage.is_none());

    let handle = store.dead_letters().await.unwrap()[0].entry.handle();
    assert!(store.resolve_dead_letter(&handle, true).await.unwrap());
    assert_eq!(store.backend.get(&key).await.unwrap().unwrap(), GARBLED);
}

pub async fn a_damaged_dead_letter_hides_no_other_and_can_be_dropped(store: Store) {
    let (queue, mut handles) = (queue_of_two(&store, 1).await, Vec::new());
    while let Some(entry) = store.next_outbox_entry(queue).await.unwrap() {
        store.dead_letter(&entry, "telegram_refused", "no").await.unwrap();
        handles.push(entry.handle());
    }
    spoil(&store, format!("{}{}", keys::DEAD_LETTERS, handles[1])).await;
    let dead = store.dead_letters().await.unwrap();
    assert_eq!(Vec::from_iter(dead.iter().map(|it| it.entry.handle())), handles);
    assert_eq!((&*dead[1].code, dead[1].entry.queue), ("store_damaged", queue));

    assert!(matches!(store.resolve_dead_letter(&handles[1], true).await, Err(Error::Damaged(_))));
    assert!(store.resolve_dead_letter(&handles[1], false).await.unwrap());
    assert_eq!(store.counts().await.unwrap().dead_letters, 1);
}

pub async fn a_damaged_task_or_index_entry_holds_up_no_other(store: Store) {
    let mut tasks = Vec::new();
    for issue in 1..=3 {
        tasks.push(label(&store, issue, Priority::Medium, 1).await);
    }
    for index in [keys::QUEUE, keys::LISTED, keys::OPEN] {
        spoil(&store, first_key(&store, index).await).await;
    }
    spoil(&store, keys::of_task(keys::TASKS, tasks.remove(1))).await;

    let ids = |found: Vec<crate::model::Task>| Vec::from_iter(found.iter().map(|task| task.id));
    assert_eq!(ids(store.tasks(0, 10).await.unwrap().0), tasks);
    assert_eq!(ids(store.select_open(None, |_| true).await.unwrap()), tasks);
    assert!(!store.has_night_jobs().await.unwrap());
    let claims = [claim(&store).await.unwrap(), claim(&store).await.unwrap()];
    assert_eq!(Vec::from_iter(claims.iter().map(|(task, _)| *task)), tasks);
}
