//! Sends or edits the Telegram message for each piece of news.

use serde_json::json;

use super::{Outbox, wording};
use crate::{
    adapters::telegram::{Outgoing, unless_refused},
    model::{Effect, News, Task, Trigger},
    services::{
        notifier::Address,
        store::{OutboxEntry, retry_until_stored},
    },
};

pub async fn deliver(outbox: &Outbox, task: &Task, entry: &OutboxEntry) -> anyhow::Result<()> {
    let (Some(notifier), Effect::Tell { news }) = (&outbox.notifier, &entry.effect) else {
        return Ok(());
    };
    let (telegram, steerable) = (&notifier.telegram, notifier.settings.takes_commands);
    let pull_url = task.pull.open().map(|pull| &pull.url);
    let context = json!({"pull_url": pull_url, "issue": task.issue, "number": task.id.issue, "it": news, "steerable": steerable});
    let render = |template| notifier.render(template, &context);
    let mut address = Address { task: task.id, plan: None };
    match news {
        News::Answer { asker, reply } => {
            let answer = reply.as_ref().map_or(json!({"code": "done"}), wording::reply);
            notifier.answer(asker, &answer).await?;
        }
        News::PlanDecided { plan, .. } => {
            address.plan = Some(*plan);
            if let Some((message, html)) = address.message(notifier).await? {
                // Drop the last paragraph, which said how to answer.
                let kept = html.rsplit_once("\n\n").map_or(&*html, |(kept, _)| kept);
                unless_refused(
                    telegram
                        .edit(
                            message,
                            &format!(
                                "{}\n\n{}",
                                without_heading(kept),
                                render("telegram/decision.html")
                            ),
                        )
                        .await,
                )?;
            }
        }
        News::Patch { file } if notifier.settings.sends_patches => {
            let name = format!("{}-{}.patch", task.issue.repo.replace('/', "-"), task.id.issue);
            telegram.send_file(name, outbox.store.blobs.get(task.id, &file.content).await?).await?;
        }
        News::Patch { .. } => {}
        _ => {
            let html = render("telegram/news.html");
            let mut message = Outgoing::new(&html);
            if let News::PlanWaits { plan, actionable, .. } = news {
                address.plan = Some(*plan);
                let verbs = [("Approve", "approve"), ("Reject", "reject")]
                    .into_iter()
                    .skip(usize::from(!actionable));
                message.buttons = verbs
                    .filter(|_| steerable)
                    .map(|(label, verb)| (label, address.button(verb)))
                    .collect();
            } else {
                // Night tasks are silent, so that only the night's digest makes a sound.
                message.silent = task.triggers.contains(&Trigger::NightLabel)
                    && outbox.night.allowance().await?.is_some();
            }
            if let Some(id) = telegram.send(message).await? {
                retry_until_stored(|| address.record(notifier, id, &html)).await?;
            }
        }
    }
    Ok(())
}

/// Drops the first line, which said that the plan awaits approval.
fn without_heading(html: &str) -> &str {
    html.split_once('\n').map_or(html, |(_, rest)| rest)
}
