//! `/allow`, and the hosts that a task's runs have asked for.

use super::{stops::checks_failed, *};
use crate::model::HostVisit;

fn refused(host: &str) -> Example {
    let mut task = Example::running();
    task.send(Event::HostVisited { host: host.into(), visit: HostVisit::Unlisted });
    task.save("work").stop(checks_failed(GaveUp::OutOfAttempts));
    task
}

#[test]
fn allowing_a_refused_host_takes_a_failed_task_up_again() {
    for typed in [
        "api.cdn.example",
        "*.cdn.example",
        "https://API.cdn.example/v1",
        "a.example, `api.cdn.example`",
    ] {
        let mut task = refused("api.cdn.example");
        task.reply(&format!("/allow {typed}"));
        assert!(
            task.hosts.allows("api.cdn.example", 443) && task.hosts.visits.is_empty(),
            "{typed}"
        );
        assert_ne!(task.status(), Status::Failed, "{typed}");
    }
}

#[test]
fn allowing_another_host_spends_nothing() {
    let mut task = refused("api.example");
    assert_eq!(task.reply("/allow other.example").status(), Status::Failed);
    assert!(task.hosts.allows("other.example", 443) && !task.hosts.allows("api.example", 443));
}

#[test]
fn an_outsider_opens_no_host_and_nobody_one_that_is_not_public() {
    let mut task = refused("api.example");
    task.reply_as(outsider(), "/allow api.example");
    for host in ["", "*", "localhost", "10.0.0.1", "169.254.169.254", "[::1]:80", "api.example db"]
    {
        task.reply(&format!("/allow {host}"));
    }
    assert_eq!((task.status(), task.hosts.allowed.len()), (Status::Failed, 0));
}
