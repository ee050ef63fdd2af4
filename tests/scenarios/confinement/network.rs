//! Where a confined run can go. Its hosts are addresses that are reserved for examples, which need
//! no look-up, and [`Upstream`] answers for them.

use std::net::UdpSocket;

use axum::{Router, routing::get};

use super::upstream::{PASSWORD, Upstream};
use kit::agent::{FIX, Phase};
use kit::{World, assert_has, loopback};

const REGISTRY: &str = "198.51.100.1";
const OTHER: &str = "198.51.100.2";
const UNITTEST: &str = "python3 -m unittest";

/// A world whose bot has yet to [`start`].
async fn confined() -> World {
    let world = World::before_start().await;
    world.bot.set("sandbox.network", "confined");
    world.agent.let_through(&world.bot);
    world
}

async fn start(world: &World) -> Upstream {
    let (upstream, mut bot) =
        (Upstream::start().await, world.bot.command_with(world.bot.settings()));
    bot.env("HTTP_PROXY", &upstream.url).env("HTTPS_PROXY", &upstream.url);
    bot.env("NO_PROXY", "127.0.0.1,localhost");
    world.bot.start_as(bot).await;
    upstream
}

/// A server on the machine's loopback, and its address without the scheme.
async fn local_server() -> String {
    let url = loopback::serve(Router::new().route("/", get("local"))).await;
    url.trim_start_matches("http://").into()
}

#[tokio::test]
async fn the_agent_reaches_what_the_base_has_reached_and_nothing_else() {
    let world = confined().await;
    let got = "$XDG_CACHE_HOME/got";
    let setup = format!("test -e {got} || curl -fs --create-dirs -o {got} {REGISTRY}");
    world.repo.configure(&format!("[verify]\nsetup = '{setup}'\ntest = '{UNITTEST}'")).await;
    let tries =
        format!("(curl -s {REGISTRY} {OTHER} drop.example; curl -sp {REGISTRY}; env) | tell");
    world.agent.always(Phase::Implement, &format!("{tries}\n{FIX}"));
    let mut upstream = start(&world).await;

    // The second task finds the cache warm, in a bot that was restarted.
    for _ in 0..2 {
        let body = world.approved_issue().await.pull_request().await.body;
        assert_has(&body, &["1 attempt,", &format!("`/allow {OTHER}`"), "`/allow drop.example`"]);
        let told = world.agent.next_message().await;
        assert_eq!(told.matches("package").count(), 2, "{told}");
        assert_has(&told, &[&format!("{OTHER} is refused"), "/allow drop.example"]);
        assert!(!told.contains(PASSWORD), "{told}");
        assert_eq!(body.matches("/allow").count(), 2, "{body}");
        assert!(!upstream.was_asked_for(OTHER) && !upstream.was_asked_for("drop.example"));
        world.bot.stop().await;
        upstream = start(&world).await;
    }
    assert_has(&world.agent.run(Phase::Implement, 0).await.prompt, &["gets a 403"]);
    let hosts = &world.bot.json("/api/v1/tasks/acme/calculator/1").await["hosts"]["visits"];
    assert_eq!([&hosts[REGISTRY], &hosts[OTHER]], ["reached", "unlisted"]);
}

#[tokio::test]
async fn a_host_that_only_the_change_needs_is_named_and_allow_opens_it_for_that_task() {
    let world = confined().await;
    let test = format!("{UNITTEST}; if grep -q ValueError src/divide.py; then curl -f {OTHER}; fi");
    world.repo.configure(&format!("[verify]\ntest = '{test}'\n[budget]\nmax_attempts = 1")).await;
    let upstream = start(&world).await;

    let issue = world.approved_issue().await;
    issue.ends("failed").await.assert_says(&[&format!("`/allow {OTHER}`")]);
    assert!(!upstream.was_asked_for(OTHER));
    issue.ask("/allow localhost:22").await.assert_says(&["no public host", "sandbox.allow"]);
    issue.ask(&format!("/allow http://{OTHER}/file")).await.assert_says(&["I go on"]);
    assert!(!issue.pull_request().await.body.contains("/allow"));

    world.approved_issue().await.ends("failed").await.assert_says(&[&format!("`/allow {OTHER}`")]);
    world
        .repo
        .configure(&format!("[verify]\ntest = '{test}'\n[network]\nallow = ['{OTHER}']"))
        .await;
    assert_has(&world.approved_issue().await.pull_request().await.body, &["1 attempt,"]);
}

#[tokio::test]
async fn a_branch_that_only_the_issue_names_is_not_trusted() {
    let world = confined().await;
    world.repo.configure(&format!("[verify]\nsetup = 'sh get.sh'\ntest = '{UNITTEST}'")).await;
    world.repo.push("unreviewed", &format!("echo curl -f {OTHER} >get.sh")).await;
    let upstream = start(&world).await;

    let issue = world
        .maintainer()
        .open_issue("Division by zero")
        .branch("unreviewed")
        .label("samovar")
        .await;
    issue.plan().await;
    issue.command("/approve").await;
    issue.ends("failed").await.assert_says(&[&format!("`/allow {OTHER}`")]);
    assert!(!upstream.was_asked_for(OTHER));
}

#[tokio::test]
async fn a_tool_that_goes_past_the_proxy_is_no_outage() {
    let world = confined().await;
    world
        .repo
        .configure("[verify]\nsetup = 'curl --noproxy \"*\" git.example'\ntest = 'true'")
        .await;
    world.bot.set("sandbox.mode", "bubblewrap");
    world.bot.start().await;
    world.approved_issue().await.ends("failed").await.assert_says(&["go past its proxy"]);
}

#[tokio::test]
async fn of_the_machine_a_run_reaches_only_the_ports_that_the_operator_names() {
    for mode in ["bubblewrap", "landlock"] {
        let (world, open, closed) = (confined().await, local_server().await, local_server().await);
        world.bot.set("sandbox.mode", mode);
        world.bot.allow(&open);
        let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
        let datagram = format!("echo x >/dev/udp/127.0.0.1/{}", udp.local_addr().unwrap().port());
        // The base may go to any other machine, so it makes the stricter test.
        let test = format!(
            "test $(curl -s {open}) = local; if curl -s {closed}; then exit 1; fi; ({datagram}) || true; \
             curl -s --noproxy \"\" {closed} | grep sandbox.allow; {UNITTEST}"
        );
        world.repo.configure(&format!("[verify]\ntest = '{test}'")).await;
        world.agent.always(Phase::Implement, &format!("grep -c : /proc/net/dev | tell\n{FIX}"));
        world.bot.start().await;

        let body = world.approved_issue().await.pull_request().await.body;
        assert_has(&body, &["1 attempt,", "fails before", &format!("`{closed}` is not public")]);
        udp.set_nonblocking(true).unwrap();
        assert!(udp.recv(&mut [0; 8]).is_err(), "a datagram left the run with {mode}");
        let interfaces = world.agent.next_message().await;
        assert!(mode == "landlock" || interfaces == "1", "{interfaces}");
    }
}

#[tokio::test]
async fn an_entry_on_loopback_opens_that_address_and_no_other() {
    let (world, usual) = (confined().await, local_server().await);
    let named = usual.replace("127.0.0.1", "127.0.0.2");
    let listener = tokio::net::TcpListener::bind(&named).await.unwrap();
    tokio::spawn(axum::serve(listener, Router::new().route("/", get("named"))).into_future());
    world.bot.allow(&named);
    let tries = format!("(curl -s --noproxy '*' {named} {usual}; echo .) | tell\n{FIX}");
    world.agent.always(Phase::Implement, &tries);
    world.bot.start().await;
    world.approved_issue().await;
    assert_eq!(world.agent.next_message().await, "named.");
}

#[tokio::test]
async fn tasks_serve_on_one_port_at_once_and_services_share_their_network() {
    let (world, taken) = (confined().await, local_server().await);
    let run = format!("python3 -m http.server -b {}", taken.replace(':', " "));
    let ready = format!("curl -fs {taken}/src/divide.py");
    let service = format!("[services.api]\nrun = '{run}'\nready = '{ready}'");
    world.repo.configure(&format!("{service}\n[verify]\ntest = '{ready}; {UNITTEST}'")).await;
    let gate = world.agent.hold(Phase::Implement);
    world.bot.start().await;

    let issues = [world.approved_issue().await, world.approved_issue().await];
    world.agent.run(Phase::Implement, 1).await;
    gate.open();
    for issue in issues {
        assert_has(&issue.pull_request().await.body, &["1 attempt,", "fails before"]);
    }
}

#[tokio::test]
#[ignore = "needs Node and a JDK"]
async fn node_and_java_find_the_proxy() {
    let world = confined().await;
    let files = format!(
        r#"cat >get.cjs <<'END'
fetch("http://{REGISTRY}").then((it) => it.text()).then(console.log);
require("http").get("http://{REGISTRY}", (it) => it.on("data", (text) => console.log(`${{text}}`)));
END
cat >Get.java <<'END'
class Get {{
  public static void main(String[] none) throws Exception {{
    java.net.URI.create("http://{REGISTRY}").toURL().openStream().transferTo(System.out);
  }}
}}
END"#
    );
    world.repo.push("main", &files).await;
    let own = "[environment.env]\nJAVA_TOOL_OPTIONS = '-Xmx99m'\nNODE_OPTIONS = '--no-warnings'";
    let test = "test $(node get.cjs | grep -c package) = 2; java Get.java | grep package";
    world.repo.configure(&format!("[verify]\ntest = '{test}; {UNITTEST}'\n{own}")).await;
    let _upstream = start(&world).await;
    assert_has(&world.approved_issue().await.pull_request().await.body, &["fails before"]);
}
