//! Every record and blob in the sample of each format reads as the type that it was written from.

use std::path::PathBuf;

use super::*;
use crate::{
    model::{Stage, Work, plan::PlanDocument, report::Report},
    services::context::brief::Brief,
};

pub fn export(format: u32) -> PathBuf {
    format!("{}/fixtures/stored/{format}/export.jsonl", env!("CARGO_MANIFEST_DIR")).into()
}

#[tokio::test]
async fn each_format_reads_whole() {
    for format in 1..=FORMAT {
        let folder = tempfile::tempdir().unwrap();
        let store = embedded(folder.path());
        store.import(&VerifiedExport::read(&export(format)).await.unwrap()).await.unwrap();
        // What is read below must have outlasted the collector.
        for _ in 0..2 {
            store.collect_garbage(Duration::ZERO, Timestamp::UNIX_EPOCH).await.unwrap();
        }
        let (tasks, total) = store.tasks(0, 100).await.unwrap();
        // Later samples add an issue that is split, and its first part.
        let count = if format == 1 { 6 } else { 8 };
        assert_eq!((tasks.len(), total), (count, count as _));
        assert_eq!(store.past_tasks(tasks[0].id.repo, 100).await.unwrap().len(), 4);
        assert!(store.is_paused().await.unwrap());
        let capacity = Capacity { running: Vec::new(), by_night: false };
        assert!(matches!(
            store.claim_job(&capacity, Timestamp::now()).await,
            Ok(NextJob::Claimed(..))
        ));
        for queue in store.outbox_queues().await.unwrap() {
            while let Some(entry) = store.next_outbox_entry(queue).await.unwrap() {
                store.settle(&entry).await.unwrap();
            }
        }
        for task in tasks {
            let (id, blobs) = (task.id, &store.blobs);
            if let Some(report) = &task.outputs.report {
                blobs.load::<Report>(id, report).await.unwrap();
            }
            let document = match &task.stage {
                Stage::AwaitingApproval { proposal, .. } => &proposal.draft.document,
                Stage::Stopped { next: Work::Implement(contract), .. } => &contract.document,
                _ => continue,
            };
            let document: PlanDocument = blobs.load(id, document).await.unwrap();
            blobs.load::<Brief>(id, &document.brief).await.unwrap();
        }
    }
}
