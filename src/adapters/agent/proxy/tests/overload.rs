//! The proxy waits for a busy API on the agent's behalf.

use futures::FutureExt;

use super::*;

async fn patient_proxy(url: &str, wait_budget: Duration) -> (Proxy, mpsc::UnboundedReceiver<Wait>) {
    let agent =
        agent(&format!("env = {{ ANTHROPIC_API_KEY = '{KEY}', ANTHROPIC_BASE_URL = '{url}' }}"));
    let spending = Spending::new(watch::Sender::default(), usd(1.0));
    let (pauses, waits) = mpsc::unbounded_channel();
    let wait_budget = WaitBudget::new(wait_budget, pauses);
    (
        Proxy::start(&Network::Open, agent.upstream.unwrap(), spending, None, wait_budget)
            .await
            .unwrap(),
        waits,
    )
}

fn busy(status: u16, seconds: &str) -> Turn {
    Turn::error(status, "Busy").header("retry-after", seconds)
}

#[tokio::test]
async fn once_a_call_is_paid_for_an_overload_is_waited_for_and_costs_nothing() {
    let (model, hello) = (Model::start().await, || Turn::text("hello"));
    model.script([
        busy(529, "1"),
        hello(),
        busy(529, "1"),
        busy(503, "1"),
        busy(429, "1"),
        hello(),
    ]);
    let (proxy, waits) = patient_proxy(&model.url, WAIT_BUDGET).await;
    for status in [529, 200, 200] {
        assert_eq!(call(&proxy, false).await.status(), status);
    }
    assert_eq!((waits.len(), proxy.turns(), proxy.trouble()), (3, 2, None));
    assert_eq!(proxy.shared.spending.total(), usd(0.012));
}

#[tokio::test]
async fn a_gateway_timeout_counts_and_is_not_sent_again() {
    let model = Model::start().await;
    model.script([Turn::text("hello"), busy(504, "1")]);
    let (proxy, waits) = patient_proxy(&model.url, WAIT_BUDGET).await;
    for status in [200, 504] {
        assert_eq!(call(&proxy, false).await.status(), status);
    }
    assert!(waits.is_empty() && proxy.shared.spending.total() > usd(0.006));
}

#[tokio::test]
async fn an_overload_in_place_of_the_first_event_is_waited_for() {
    let model = Model::start().await;
    model.script([Turn::text("one"), Turn::overloaded_stream(), Turn::text("two")]);
    let (proxy, _) = patient_proxy(&model.url, WAIT_BUDGET).await;
    for text in ["one", "two"] {
        assert!(call(&proxy, true).await.text().await.unwrap().contains(text));
    }
    assert_eq!((proxy.turns(), proxy.shared.spending.total()), (2, usd(0.012)));
}

#[tokio::test]
async fn a_long_wait_a_cap_and_a_refusal_are_passed_on_at_once() {
    let cap = busy(429, "1").code("project_spend_limit_exceeded");
    let model = Model::start().await;
    model.script([Turn::text("hello"), cap, Turn::error(400, "No"), busy(429, "3600")]);
    let (proxy, waits) = patient_proxy(&model.url, WAIT_BUDGET).await;
    call(&proxy, false).await;
    assert_eq!(call(&proxy, false).await.headers()["x-should-retry"], "false");
    assert!(proxy.fatal_failure().now_or_never().is_some_and(|it| it.is_out_of_credit()));
    for status in [400, 429] {
        assert_eq!(call(&proxy, false).await.status(), status);
    }
    assert!(waits.is_empty());
}

#[tokio::test]
async fn the_agent_gets_the_error_when_the_wait_budget_is_used_up() {
    let model = Model::start().await;
    model.script([Turn::text("hello")]);
    model.after_script(busy(529, "1"));
    let (proxy, _) = patient_proxy(&model.url, Duration::from_secs(2)).await;
    call(&proxy, false).await;
    assert_eq!(call(&proxy, false).await.status(), 529);
    assert!(matches!(proxy.trouble(), Some(Failure::Busy { .. })));
}

#[tokio::test]
async fn a_refused_connection_is_waited_for_until_the_run_ends() {
    let reserved = tokio::net::TcpSocket::new_v4().unwrap();
    reserved.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let url = format!("http://{}", reserved.local_addr().unwrap());
    let (proxy, mut waits) = patient_proxy(&url, WAIT_BUDGET).await;
    proxy.shared.calls.send_modify(|calls| calls.answered = 1);
    let spending = proxy.shared.spending.clone();
    let held =
        tokio::spawn(request(proxy.address, "/v1/messages", &proxy.shared.dummy, true).send());
    assert!(waits.recv().await.unwrap().reason.contains("refused"));
    proxy.close().await;
    assert_eq!(held.await.unwrap().unwrap().status(), 410);
    assert_eq!(spending.total(), Usd::ZERO);
}
