//! Fills the templates of comments and pull requests.

use serde_json::{Value, json};

use super::{Outbox, forms::Text};
use crate::{
    adapters::gitea::{OptionalResponse, RepoApi, State},
    model::{
        File, Message, Reply, Stage, Status, StatusCard, Task, report::Report, review::FollowUp,
    },
    support::templates,
};

/// A longer list is cut, and the rest is only counted.
const MOST_LISTED: usize = 100;

pub fn card(outbox: &Outbox, task: &Task, card: &StatusCard) -> String {
    let window = outbox.night_window();
    let context =
        json!({"card": card, "window": window, "plan_not_shown": is_plan_not_shown(task, card)});
    templates::render("comments/card.md", &context)
}

/// A card is delivered after its plan, so a plan that is not posted by then was given up.
fn is_plan_not_shown(task: &Task, card: &StatusCard) -> bool {
    let is_unposted = matches!(task.stage, Stage::AwaitingApproval { posted: None, .. });
    is_unposted && card.status == Status::AwaitingApproval && task.waiting_plan() == Some(card.plan)
}

pub fn report(template: &str, task: &Task, report: &Report) -> String {
    let context = json!({"it": report, "hosts": task.hosts, "issue": task.id.issue, "spent": task.spending.spent, "limits": task.spending.limits, "source": task.source});
    templates::render(template, &context)
}

/// Renders a notice that comes from the outbox itself, and not from a task.
pub fn notice(it: Value) -> String {
    templates::render("comments/notice.md", &json!({"it": it}))
}

/// A reply as the templates take it: its `permission` is stored under another name.
pub fn reply(reply: &Reply) -> Value {
    let mut context = json!(reply);
    if let Reply::NotAllowed { permission, .. } = reply {
        context["permission"] = json!(permission);
    }
    context
}

/// `render` is given the most entries that a list may have.
pub fn with_lists_cut(render: impl Fn(usize) -> String) -> Text {
    Text { shown: render(MOST_LISTED), whole: render(i32::MAX as usize) }
}

/// Renders a message. Returns the kind for its marker, and its text.
pub async fn message(
    outbox: &Outbox,
    repo: RepoApi<'_>,
    task: &Task,
    message: &Message,
    files: &[File],
) -> anyhow::Result<(&'static str, Text)> {
    let blobs = &outbox.store.blobs;
    let mut context = json!({
        "it": message, "files": files, "bot": outbox.forge.me().login, "window": outbox.night_window(),
        "hosts": task.hosts, "side_job": task.side_job, "advice": task.advice(),
        "is_split": task.split.is_some(), "is_pull": task.issue.is_pull, "url": task.issue.url,
        "source": task.source,
    });
    let (kind, template) = match message {
        Message::Reply { reply, .. } => {
            context["it"]["reply"] = self::reply(reply);
            if let Reply::Status { card } = reply {
                context["plan_not_shown"] = is_plan_not_shown(task, card).into();
            }
            ("reply", "comments/reply.md")
        }
        Message::Stopped { .. } => ("result", "comments/stopped.md"),
        Message::Opened { .. } => ("result", "comments/opened.md"),
        Message::NearLimit { .. } => ("warning", "comments/near-limit.md"),
        Message::ChecksCannotRun { .. } => ("warning", "comments/cannot-run.md"),
        Message::Cancelled { closed_pull, .. } => {
            let pull = match closed_pull {
                Some(pull) => repo.pull(pull.number).get().await.none_if_404()?,
                None => None,
            };
            context["still_open"] = pull.is_some_and(|pull| pull.state == State::Open).into();
            ("result", "comments/cancelled.md")
        }
        Message::Delivered { report } => {
            let report = blobs.load(task.id, report).await?;
            return Ok(("result", self::report("comments/delivered.md", task, &report).into()));
        }
        Message::Answer { text, ends_task } => {
            context["answer"] = blobs.load::<Value>(task.id, text).await?;
            (if *ends_task { "result" } else { "answer" }, "comments/answer.md")
        }
        Message::SideJobStopped { .. } | Message::SideJobCancelled { .. } => {
            ("answer", "comments/side-job-ended.md")
        }
        Message::FollowedUp { answer, report } | Message::Fixed { answer, report } => {
            context["answer"] = json!(blobs.load::<FollowUp>(task.id, answer).await?);
            context["report"] = match report {
                Some(report) => json!(blobs.load::<Report>(task.id, report).await?),
                None => Value::Null,
            };
            match task.side_job {
                Some(_) => ("answer", "comments/fixed.md"),
                None => ("result", "comments/followed-up.md"),
            }
        }
        Message::Spec { text, .. } => {
            context["spec"] = blobs.load::<Value>(task.id, text).await?;
            ("spec", "comments/notice.md")
        }
        Message::NothingToDo { answer, .. } => {
            if let Some(answer) = answer {
                context["answer"] = blobs.load::<Value>(task.id, answer).await?;
            }
            ("result", "comments/notice.md")
        }
        Message::PartsEnded { .. } => ("result", "comments/notice.md"),
        Message::NeedsMoreFiles { .. }
        | Message::PartCancelled { .. }
        | Message::PlansAgain
        | Message::CiStaysRed
        | Message::MergedMeanwhile
        | Message::WaitsForBudget
        | Message::NotSaved { .. }
        | Message::Behind { .. }
        | Message::Relayed { .. } => ("notice", "comments/notice.md"),
    };
    let text = with_lists_cut(|most_listed| {
        let mut context = context.clone();
        context["most_listed"] = most_listed.into();
        templates::render(template, &context)
    });
    Ok((kind, text))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{
        Cancellation, News, Stop, command::Mistake, past_task::Ending, samples::variants,
    };

    /// Rendering panics on a name that the variant lacks.
    #[track_caller]
    fn assert_renders(template: &str, it: &Value) {
        let context = json!({
            "it": it, "files": [], "bot": "samovar", "window": "01:00", "plan_not_shown": false,
            "still_open": false, "advice": {"kind": "retry"}, "is_pull": false, "url": "",
            "side_job": {"by": "writer", "key": {"kind": "fix"}}, "pull_url": null, "number": 1, "steerable": true,
            "issue": {"repo": "acme/app", "title": "A title", "url": "https://git.example/1"},
        });
        assert!(!templates::render(template, &context).is_empty(), "{it}");
    }

    #[test]
    fn every_way_to_end_has_words() {
        let spent = json!({"cost": 1, "time": {"secs": 1, "nanos": 0}});
        for stop in variants::<Stop>("code") {
            let it = json!({
                "news": "stopped", "status": "failed", "stop": stop, "spent": spent,
                "planning": false, "follows_up": false, "kept": "nothing", "unsaved": null,
                "verifiable": false,
            });
            assert_renders("comments/stopped.md", &it);
            assert_renders("comments/side-job-ended.md", &it);
            assert_renders("telegram/news.html", &it);
        }
        for why in variants::<Cancellation>("code") {
            let it = json!({"why": why, "closed_pull": null, "takes_up": null, "begun": false});
            assert_renders("comments/cancelled.md", &it);
            assert_renders("comments/side-job-ended.md", &it);
        }
        for ending in variants::<Ending>("kind") {
            let lesson =
                json!({"issue": 7, "ending": ending, "about": "", "files": [], "setbacks": []});
            let context = json!({"evidence": {"lessons": [lesson], "remarks": []}});
            assert!(templates::render("prompts/lessons.md", &context).contains("#7"));
        }
    }

    #[test]
    fn every_reply_has_words() {
        let mistakes = variants::<Mistake>("kind").into_iter();
        let mistakes = mistakes.map(|mistake| json!({"code": "mistake", "mistake": mistake}));
        for reply in variants::<Reply>("code").into_iter().chain(mistakes) {
            let reply = super::reply(&serde_json::from_value(reply).unwrap());
            assert!(!templates::render("telegram/answer.html", &reply).is_empty());
            // Only a button names a plan, so that reply never goes to Gitea.
            if reply["code"] != "outdated_plan" {
                assert_renders("comments/reply.md", &json!({"to": "writer", "reply": reply}));
            }
        }
    }

    #[test]
    fn all_news_has_words() {
        for news in variants::<News>("news") {
            match news["news"].as_str() {
                Some("answer" | "patch") => {}
                Some("plan_decided") => assert_renders("telegram/decision.html", &news),
                _ => assert_renders("telegram/news.html", &news),
            }
        }
    }
}
