//! Services, and servers that the set-up starts.

use super::{UNITTEST, in_each_sandbox};
use kit::agent::{FIX, Phase};
use kit::postgres::unused_port;
use kit::shell::processes_with;
use kit::{World, assert_has};

#[tokio::test]
async fn a_service_and_a_server_of_the_set_up_last_for_each_session_and_end_with_it() {
    for world in in_each_sandbox().await {
        let [service, background] = [unused_port(), unused_port()];
        let serve = |port| format!("python3 -m http.server -b 127.0.0.1 {port}");
        let get = |port| format!("curl -fso /dev/null 127.0.0.1:{port}");
        let both = format!("{} && {} && test $APP_ENV = test", get(service), get(background));
        world
            .repo
            .configure(&format!(
                "[environment]\nenv = {{ APP_ENV = 'test' }}\n\
                 [services.api]\nrun = '{}'\nready = '{}'\n\
                 [verify]\nsetup = '{}; {} & until {}; do sleep 0.1; done'\ntest = '{both} && {UNITTEST}'",
                serve(service), get(service), get(service), serve(background), get(background),
            ))
            .await;
        world.agent.always(Phase::Implement, &format!("{both} || exit 1\n{FIX}"));
        world.bot.start().await;

        let issues = [world.approved_issue().await, world.approved_issue().await];
        for issue in issues {
            assert_has(
                &issue.pull_request().await.body,
                &["1 attempt,", "fails before, passes after"],
            );
        }
        assert_has(
            &world.agent.run(Phase::Implement, 0).await.prompt,
            &["checks: api", "set: APP_ENV"],
        );
        assert_eq!([service, background].map(|port| processes_with(&serve(port)).len()), [0, 0]);
    }
}

#[tokio::test]
async fn a_service_that_never_becomes_ready_has_its_log_shown() {
    let world = World::with_repo("calculator").await;
    for (rest, limit, ending) in
        [("sleep 600", "5s", "not ready after 5s"), ("exit 3", "60s", "exited with status 3")]
    {
        let service = format!(
            "run = 'echo no licence $((6 * 7)); {rest}'\nready = 'false'\ntimeout = '{limit}'"
        );
        world.repo.configure(&format!("[services.api]\n{service}\n[verify]\ntest = 'true'")).await;
        let issue = world.labelled_issue().await;
        issue.status_says(&["cannot run"]).await;
        issue.command("/approve").await;
        issue.reaches("failed").await;
        let stop = issue.bot_comments("result").await.pop().unwrap();
        stop.assert_says(&["never became ready", ending, "no licence 42", "services.api"]);
    }
    assert!(world.agent.runs(Phase::Implement).is_empty());
}

#[tokio::test]
async fn a_service_that_needs_the_set_up_starts_after_it() {
    let world = World::with_repo("calculator").await;
    let service = "run = 'sh $HOME/server'\nready = 'test -e $HOME/up'";
    let setup = "echo \"touch $HOME/up; sleep 600\" > $HOME/server";
    let verify = format!("setup = '{setup}'\ntest = 'test -e $HOME/up'");
    world.repo.configure(&format!("[services.api]\n{service}\n[verify]\n{verify}")).await;
    assert_has(&world.approved_issue().await.pull_request().await.body, &["1 attempt,"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's and Redis's programs"]
async fn postgresql_and_redis_start_empty_each_time() {
    let world = World::with_repo("calculator").await;
    let migrate = "psql $DATABASE_URL -c \"create table users (id int)\"";
    let use_both = "psql $ALSO_DATABASE -c \"insert into users values (1)\"; \
        test $(psql -Atc \"select count(*) from users\") = 1; \
        test $(redis-cli -u $REDIS_URL incr runs) = 1";
    world
        .repo
        .configure(&format!(
            "[services.db]\nkind = 'postgresql'\n[services.cache]\nkind = 'redis'\n\
             [environment.env]\nALSO_DATABASE = '${{DATABASE_URL}}'\n\
             [verify]\nsetup = '{migrate}'\ntest = '{use_both}'"
        ))
        .await;
    world.agent.always(Phase::Implement, &format!("set -e; {use_both}\n{FIX}"));
    let body = world.approved_issue().await.pull_request().await.body;
    assert_has(&body, &["1 attempt,", "postgresql 1", "redis-server "]);
}
