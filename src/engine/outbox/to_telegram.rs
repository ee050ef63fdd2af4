//! What each piece of news does in Telegram.

use serde_json::json;

use crate::{
    adapters::telegram::{Outgoing, unless_refused},
    app::bot::Bot,
    inputs::{night, telegram::Address},
    model::{Effect, News, Task, Trigger},
    services::store::{Letter, insist},
    support::templates,
};

pub async fn deliver(bot: &Bot, task: &Task, letter: &Letter) -> anyhow::Result<()> {
    let (Some(telegram), Some(settings), Effect::Tell { news }) =
        (&bot.telegram, &bot.config.telegram, &letter.effect)
    else {
        return Ok(());
    };
    let steerable = bot.takes_telegram_commands();
    let pull_url = task.review.as_ref().and(task.pull.as_ref()).map(|pull| &pull.url);
    let context = json!({"pull_url": pull_url, "issue": task.issue, "number": task.id.issue, "it": news, "steerable": steerable});
    let render = |template| bot.secrets.redact(&templates::render(template, &context));
    let mut address = Address { task: task.id, plan: None };
    match news {
        News::Answer { asker, reply } => {
            let answer = reply.as_ref().map_or(json!({"code": "done"}), |reply| json!(reply));
            crate::inputs::telegram::answer_with(bot, telegram, asker, &answer).await?;
        }
        News::PlanDecided { plan, .. } => {
            address.plan = Some(*plan);
            if let Some((message, html)) = address.message(bot).await? {
                // The last paragraph said how to answer.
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
        News::Patch { file } if settings.send_patches => {
            let name = format!("{}-{}.patch", task.issue.repo.replace('/', "-"), task.id.issue);
            telegram.send_file(name, bot.store.blobs.get(task.id, &file.content).await?).await?;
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
                // The night's digest makes the one sound.
                message.silent = task.triggers.contains(&Trigger::NightLabel)
                    && night::allowance(bot).await?.is_some();
            }
            if let Some(id) = telegram.send(message).await? {
                insist(|| address.record(bot, id, &html)).await?;
            }
        }
    }
    Ok(())
}

/// The first line said that the plan waits.
fn without_heading(html: &str) -> &str {
    html.split_once('\n').map_or(html, |(_, rest)| rest)
}
