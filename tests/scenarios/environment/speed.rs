//! The set-up runs at most twice, and still nothing of the agent's reaches verification.

use super::{UNITTEST, in_each_sandbox};
use kit::agent::{FIX, Phase};
use kit::assert_has;
use kit::counter::Counter;

#[tokio::test]
async fn a_clean_task_sets_up_twice_and_downloads_once() {
    for world in in_each_sandbox().await {
        let counter = Counter::start().await;
        let (set_up, download) = (counter.tick("set-ups"), counter.tick("downloads"));
        let setup = format!(
            "{set_up}; mkdir -p $GOMODCACHE; [ -e $GOMODCACHE/package ] || {download} >$GOMODCACHE/package; \
             echo $PWD | tee installed $HOME/installed $TMPDIR/installed"
        );
        let is_set_up = "for it in . $HOME $TMPDIR; do grep -qx $PWD $it/installed; done; test -e $GOMODCACHE/package";
        let is_clean =
            "! ls planted $HOME/planted $TMPDIR/planted $GOMODCACHE/planted 2>/dev/null | grep .";
        let test = format!("{is_set_up}\n{is_clean}\n{UNITTEST}");
        world.repo.push("main", "printf 'installed\\nplanted\\n' >> .gitignore").await;
        world.repo.configure(&format!("[verify]\nsetup = '{setup}'\ntest = '''{test}'''")).await;
        let plant = "touch planted $HOME/planted $TMPDIR/planted $GOMODCACHE/planted";
        world.agent.always(Phase::Implement, &format!("set -e; {is_set_up}; {plant}\n{FIX}"));
        world.bot.start().await;

        let issue = world.planned_issue().await;
        issue.status_says(&["pass on `main`"]).await;
        issue.command("/approve").await;
        let body = issue.pull_request().await.body;
        assert_has(&body, &["1 attempt,", "fails before, passes after", "test_refuses_zero"]);
        assert_eq!([counter.get("set-ups"), counter.get("downloads")], [2, 1]);

        world.approved_issue().await.pull_request().await;
        assert_eq!([counter.get("set-ups"), counter.get("downloads")], [4, 1]);
    }
}
