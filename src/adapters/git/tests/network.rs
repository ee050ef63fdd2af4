//! Fetching, pushing, submodules and LFS.

use std::time::Duration;

use axum::http::StatusCode;
use tokio::{io::AsyncReadExt, net::TcpListener, time::timeout};

use super::*;

#[tokio::test]
async fn a_push_needs_its_lease() {
    for format in ["sha1", "sha256"] {
        let seed = format!("rm -rf .git; git init -qb main --object-format={format}; echo a >a");
        let (world, base, checkout) = World::with(&seed).await;
        let first = work(&checkout, &base, "echo 1 >a", "one").await;
        let second = work(&checkout, &base, "echo 2 >a", "two").await;
        checkout.push_if(|| true, &first, "bot/ветка", None).await.unwrap();
        checkout.push_if(|| true, &first, "bot/ветка", None).await.unwrap();
        for lease in [None, Some(&base)] {
            let outcome = checkout.push_if(|| true, &second, "bot/ветка", lease).await;
            assert!(matches!(outcome, Err(Error::Rejected(_))), "{outcome:?}");
        }
        checkout.push_if(|| true, &second, "bot/ветка", Some(&first)).await.unwrap();

        let mirror = world.mirror().await;
        assert_eq!(mirror.fetch("bot/ветка").await.unwrap(), second);
        assert_eq!(
            mirror.remote_branches("bot/").await.unwrap(),
            [("bot/ветка".into(), second)].into()
        );
        sh(world.root.path(), &format!("! grep -rq -e {TOKEN} -e Authorization mirrors 0"));
    }
}

#[tokio::test]
async fn failures_say_whether_to_try_again() {
    let (world, _, _checkout) = World::with("echo a >a").await;
    let mirror = world.mirror().await;
    for branch in ["absent", "*", "main:x"] {
        assert!(matches!(mirror.fetch(branch).await, Err(Error::NoSuchBranch(_))));
    }
    for (status, retry) in [(502, true), (429, true), (401, false), (403, false), (404, false)] {
        *world.server.outage.lock().unwrap() = StatusCode::from_u16(status).ok();
        match mirror.fetch("main").await {
            Err(Error::Unreachable(_)) if retry => {}
            Err(Error::Rejected(_)) if !retry => {}
            other => panic!("{status} gave {other:?}"),
        }
    }
}

#[tokio::test]
async fn tasks_share_a_mirror_that_a_kill_left_locked() {
    let (world, _, _checkout) = World::with("echo a >a").await;
    sh(world.root.path(), "for ref in mirrors/1.git/refs/branches/*; do touch $ref.lock; done");
    world.publish("acme/app", "git tag v1; echo b >a");
    let checkouts = futures::future::try_join_all((0..4).map(|_| world.checkout())).await.unwrap();
    for checkout in checkouts {
        assert_eq!(sh(checkout.path(), "cat a; git describe --tags --abbrev=0"), "b\nv1");
    }
}

#[tokio::test]
async fn a_mirror_is_packed_long_before_git_would_do_it() {
    let world = World::new().await;
    world.publish("acme/app", "seq 2000 | split -l1 -a4");
    let mirror = world.mirror().await;
    mirror.fetch("main").await.unwrap();
    // Many small fetches leave it like this.
    let loosen = "mv objects/pack old; mkdir objects/pack; cat old/*.pack | git unpack-objects -q";
    sh(mirror.dir(), loosen);
    let loose = |mirror: &Mirror| sh(mirror.dir(), "git count-objects | cut -d' ' -f1");
    assert_eq!(loose(&world.mirror().await), "2002", "nothing moves while it is in use");
    drop(mirror);
    assert_eq!(loose(&world.mirror().await), "0");
}

#[tokio::test]
async fn giving_up_on_a_silent_server_ends_gits_helpers() {
    let (root, listener) =
        (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let url = format!("http://{}/", listener.local_addr().unwrap()).parse().unwrap();
    let mirrors = Mirrors::new(
        root.path().into(),
        Remote {
            url,
            token: TOKEN.into(),
            ca_file: None,
            longest_stall: std::time::Duration::from_secs(120),
        },
    );
    let mirror = mirrors.open(source("acme/app")).await.unwrap();
    let (mut connection, _) = tokio::select! {
        outcome = mirror.fetch("main") => panic!("{outcome:?}"),
        accepted = listener.accept() => accepted.unwrap(),
    };
    let closed = timeout(Duration::from_secs(30), connection.read_to_end(&mut Vec::new())).await;
    assert!(closed.is_ok(), "a helper still holds the connection");
}

/// A script that adds a submodule without fetching it.
fn submodule(path: &str, url: &str, commit: &Oid) -> String {
    format!(
        "mkdir -p {path}; git update-index --add --cacheinfo 160000,{commit},{path}
         git config -f .gitmodules submodule.{path}.path {path}
         git config -f .gitmodules submodule.{path}.url '{url}'\n"
    )
}

#[tokio::test]
async fn submodules_come_along_and_only_the_owners_get_the_token() {
    let (world, elsewhere) = (World::new().await, World::new().await);
    let deep = world.publish("acme/deep", "echo deep >file");
    let library = world.publish("acme/lib", &submodule("deep", "../deep", &deep));
    let open = world.publish("other/public", "echo open >file");
    let far = elsewhere.publish("acme/public", "echo far >file");
    let seed = [
        submodule("a/lib", &format!("{PUBLIC_URL}acme/lib"), &library),
        submodule("b", "git@forge.invalid:acme/deep.git", &deep),
        submodule("c", "../../other/public.git", &open),
        submodule("d", &format!("{}acme/public.git", elsewhere.server.url), &far),
    ];
    let base = world.publish("acme/app", &seed.concat());
    let checkout = world.checkout().await.unwrap();
    assert_eq!(sh(checkout.path(), "cat a/lib/deep/file ?/file | xargs"), "deep deep open far");
    assert_eq!(sh(checkout.path(), "git status --short"), "");
    assert_eq!(changed(&checkout, &base).await, [""; 0]);
    assert!(world.server.authorized.lock().unwrap().iter().all(|path| path.contains("/acme/")));
    assert!(elsewhere.server.authorized.lock().unwrap().is_empty());
}

#[tokio::test]
async fn a_submodule_cannot_name_what_its_repository_may_not_read() {
    let world = World::new().await;
    let secret = world.publish("other/secret", "echo secret >file");
    let path = world.served("other/secret").display().to_string();
    for url in [
        "../../other/secret.git",
        &format!("{PUBLIC_URL}acme/../other/secret.git"),
        &format!("{}acme/..%2fother%2fsecret.git", world.server.url),
        &format!("file://{path}"),
        &path,
        "ext::true",
    ] {
        world.publish("acme/app", &submodule("sub", url, &secret));
        let outcome = world.checkout().await;
        assert!(matches!(&outcome, Err(Error::Rejected(why)) if why.contains("`sub`")), "{url}");
    }
    world.publish("acme/app", "git config -f .gitmodules submodule.sub.update none");
    assert_eq!(sh(world.checkout().await.unwrap().path(), "ls -A sub"), "");
}

#[tokio::test]
async fn a_move_to_another_owner_puts_a_cached_submodule_out_of_reach() {
    let world = World::new().await;
    let secret = world.publish("acme/secret", "echo secret >file");
    world.publish("acme/app", &submodule("sub", "../../acme/secret.git", &secret));
    world.checkout().await.unwrap();

    sh(world.root.path(), "mkdir served/other; mv served/acme/app.git served/other/");
    let (mirror, job) =
        (world.mirrors.open(source("other/app")).await.unwrap(), world.root.path().join("moved"));
    let head = mirror.fetch("main").await.unwrap();
    let outcome = mirror.checkout(&head, &job.join("work"), &job.join("private")).await;
    assert!(
        matches!(&outcome, Err(Error::Rejected(why)) if why.contains("private")),
        "{outcome:?}"
    );
}

#[tokio::test]
async fn an_edit_in_a_submodule_is_an_error_until_restored() {
    let world = World::new().await;
    let library = world.publish("acme/lib", "echo old >file");
    let base = world.publish("acme/app", &submodule("lib", "../lib.git", &library));
    let checkout = world.checkout().await.unwrap();
    let trap =
        format!("git -C lib config core.fsmonitor 'touch {}/ran'", world.root.path().display());
    sh(checkout.path(), &format!("echo new >lib/file; {trap}"));
    let error = checkout.snapshot().await.unwrap_err();
    assert!(
        matches!(&error, Error::Uncommittable(why) if why.contains("`lib`: `file`")),
        "{error}"
    );

    for damage in ["true", "rm -rf lib", "rm -rf lib; ln -s .. lib"] {
        sh(checkout.path(), damage);
        checkout.restore(&base, Ignored::Keep).await.unwrap();
        assert_eq!(sh(checkout.path(), "cat lib/file; git status --short; touch lib/built"), "old");
        assert_eq!(changed(&checkout, &base).await, [""; 0]);
        assert_eq!(sh(checkout.path(), "ls lib"), "file");
    }
    assert!(!world.root.path().join("ran").exists());
}

#[tokio::test]
async fn lfs_files_go_to_gitea_whatever_the_repository_says() {
    let elsewhere = World::new().await;
    let seed = format!(
        "echo 'big* filter=lfs -text' >.gitattributes; git config -f .lfsconfig lfs.url {}x",
        elsewhere.server.url
    );
    *elsewhere.server.outage.lock().unwrap() = Some(StatusCode::FORBIDDEN);
    let (world, base, checkout) = World::with(&seed).await;
    let head = work(&checkout, &base, "seq 100000 >big", "Add a big file").await;
    let pointer = checkout.repository().read(&head, "big").await.unwrap().unwrap();
    assert!(checkout.repository().lfs_file(&pointer).is_some());
    checkout.push_if(|| true, &head, "next", None).await.unwrap();

    drop(checkout);
    sh(world.root.path(), "rm -rf mirrors; git -C served/acme/app.git update-ref HEAD next");
    let checkout = world.checkout().await.unwrap();
    assert_eq!(sh(checkout.path(), "tail -1 big; touch big; git status --short"), "100000");
    assert_eq!(changed(&checkout, &head).await, [""; 0]);
    assert!(elsewhere.server.authorized.lock().unwrap().is_empty());
}

#[test]
fn an_address_that_gitea_gives_leads_to_where_the_bot_reaches_it() {
    for (own, given) in [
        ("http://inner.invalid/", PUBLIC_URL),
        ("http://inner.invalid/", "http://inner.invalid/code/"),
        ("http://inner.invalid/code/", "http://inner.invalid/code/"),
    ] {
        let remote = Remote {
            url: own.parse().unwrap(),
            token: TOKEN.into(),
            ca_file: None,
            longest_stall: Duration::from_secs(120),
        };
        let source = Source { html_url: format!("{PUBLIC_URL}acme/app"), ..source("acme/app") };
        let origin = remote::Origin::new(&remote, &source).unwrap();
        for base in [own, given] {
            assert_eq!(origin.reachable(&format!("{base}file")), format!("{own}file"));
        }
        assert_eq!(origin.reachable("https://store.invalid/file"), "https://store.invalid/file");
    }
}
