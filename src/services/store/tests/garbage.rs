//! What is removed, and above all what is not.

use serde_json::json;

use super::{
    damage::spoil,
    suite::{claim, news},
    *,
};
use crate::model::{Cancellation, Effect, File, JobUpdate, Outcome, Stop};

async fn collect(store: &Store) -> Collected {
    store.collect_garbage(Duration::ZERO, Timestamp::UNIX_EPOCH).await.unwrap()
}

/// How many blobs go in two collections.
async fn removed(store: &Store) -> usize {
    collect(store).await.blobs + collect(store).await.blobs
}

pub async fn a_blob_stays_while_anything_leads_to_it(store: Store) {
    let task = label(&store, 1, Priority::Low, 1).await;
    let save = async |value: serde_json::Value| store.blobs.save(task, &value).await.unwrap();
    let inner = save(json!("an attachment")).await;
    let middle = save(json!({"a field of a later release": [inner]})).await;
    let outer = save(json!({"brief": middle})).await;
    let orphan = save(json!({"superseded": save(json!("its patch")).await})).await;
    let patch = Some(File { name: "partial.patch".into(), content: outer.clone() });
    let stopped = JobUpdate::Ended(Outcome::Stopped { stop: Stop::EmptyRepository, patch });
    store.apply(task, news(stopped)).await.unwrap();
    assert_eq!(collect(&store).await.blobs, 0);
    let too_soon = store.collect_garbage(Duration::from_hours(1), Timestamp::UNIX_EPOCH).await;
    assert_eq!(too_soon.unwrap(), Collected::default());
    assert_eq!(collect(&store).await.blobs, 2);
    assert!(store.blobs.get(task, &orphan).await.is_err());

    // From here on only the comment that carries the patch names it.
    let key = keys::of_task(keys::TASKS, task);
    let record = store.backend.get(&key).await.unwrap().unwrap().replace(&outer.0, "another");
    let mut transaction = Transaction::default();
    transaction.put(key, &serde_json::from_str::<serde_json::Value>(&record).unwrap()).unwrap();
    store.commit(transaction).await.unwrap();
    assert_eq!(removed(&store).await, 0);
    let queue = OutboxQueue { service: Service::Gitea, task };
    while let Some(entry) = store.next_outbox_entry(queue).await.unwrap() {
        match entry.effect {
            Effect::Say { .. } => store.dead_letter(&entry, "gitea_refused", "no").await.unwrap(),
            _ => store.settle(&entry).await.unwrap(),
        }
    }
    assert_eq!(removed(&store).await, 0);
    let handle = store.dead_letters().await.unwrap()[0].entry.handle();
    store.resolve_dead_letter(&handle, false).await.unwrap();
    assert_eq!(removed(&store).await, 3);
}

pub async fn a_blob_stays_for_a_job_a_damaged_task_or_a_new_write(store: Store) {
    let task = label(&store, 1, Priority::Low, 1).await;
    let write = async || store.blobs.put(task, "a checkpoint".into()).await.unwrap();
    write().await;
    let (_, lease) = claim(&store).await.unwrap();
    assert_eq!(removed(&store).await, 0);
    lease.release().await;

    assert_eq!(collect(&store).await.blobs, 0);
    let listed = async || store.backend.files(blobs::FOLDER).await.unwrap().remove(0);
    let before = listed().await;
    // The file system's clock is coarse.
    tokio::time::sleep(Duration::from_millis(20)).await;
    write().await;
    assert!(!store.backend.remove_file_written_at(&before.path, before.written).await.unwrap());
    assert_eq!([collect(&store).await.blobs, collect(&store).await.blobs], [0, 1]);

    write().await;
    spoil(&store, keys::of_task(keys::TASKS, task)).await;
    assert_eq!(removed(&store).await, 0);
}

pub async fn notes_go_once_their_task_has_long_ended(store: Store) {
    let open = label(&store, 1, Priority::Low, 1).await;
    let ended = label(&store, 2, Priority::Low, 1).await;
    store.apply(ended, vec![Event::Cancelled(Cancellation::Withdrawn)]).await.unwrap();
    let notes_of = |task: TaskId| {
        [
            (format!("conflict/{task}"), json!(true)),
            (format!("telegram/-100/plan/{task}/1"), json!([7, "text"])),
            (format!("telegram/-100/message/{}", task.issue), json!({"task": task})),
        ]
    };
    let lasting = ["paused", "hook/1", &format!("polled/{ended}")].map(|it| (it.into(), json!(1)));
    let kept = [notes_of(open), lasting].concat();
    for (name, value) in kept.iter().chain(&notes_of(ended)) {
        store.set_note(name, value).await.unwrap();
    }
    store.set_note("base/1/commit/commands", &()).await.unwrap();

    assert_eq!(collect(&store).await.notes, 1);
    assert_eq!(store.collect_garbage(Duration::ZERO, Timestamp::MAX).await.unwrap().notes, 3);
    for (name, value) in kept {
        assert_eq!(store.note(&name).await.unwrap(), Some(value), "{name}");
    }
}
