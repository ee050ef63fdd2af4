//! What the checks see of a checkout, and what the bot learns of their doings.

use std::time::{Duration, SystemTime};

use super::*;

#[tokio::test]
async fn the_agent_and_the_checks_find_the_branches_of_a_plain_clone() {
    for name in ["main", "work", "work/x", "a\"b#c"] {
        let world = World::new().await;
        world.publish("acme/app", "mkdir src; touch src/a; git commit -qm first --allow-empty");
        let served = world.served("acme/app");
        sh(&served, &format!("git branch -m '{name}'; git tag -am one v1; git branch fix"));
        let mirror = world.mirror().await;
        mirror.fetch("fix").await.unwrap();
        sh(&served, "git branch -m fix fix/typo; git branch other");
        for branch in ["fix/typo", "other"] {
            mirror.fetch(branch).await.unwrap();
        }
        let (base, job) = (mirror.fetch(name).await.unwrap(), world.root.path().join("job"));
        let checkout = mirror.checkout(&base, &job.join("a"), &job.join("b")).await.unwrap();
        checkout.name_branches(name, &base).await.unwrap();

        let ask = format!(
            "b='{name}'; cd src; git fetch -q origin \"$b\" other; git fetch -qpt origin
             git rev-parse --abbrev-ref origin/HEAD \"$b@{{upstream}}\"; git rev-parse origin/other
             git merge-base \"$b\" HEAD; git describe --abbrev=0; git remote get-url origin
             git diff --name-only \"origin/$b...HEAD\""
        );
        let answer = format!("origin/{name}\norigin/{name}\n{base}\n{base}\nv1\n.git/origin.git");
        assert_eq!(sh(checkout.path(), &ask), answer);
        let head = work(&checkout, &base, "touch new; git branch -f \"other\"", "Add").await;
        checkout.stage(&head).await.unwrap();
        assert_eq!(sh(checkout.path(), &ask), format!("{answer}\nnew"));
        sh(checkout.path(), &format!("! grep -rqE '{TOKEN}|http' .git"));
    }
}

#[tokio::test]
async fn a_kept_file_is_committed_though_ignored() {
    let (world, base, checkout) = World::with("printf 'out/\\n*.gen\\n' > .gitignore").await;
    sh(world.root.path(), "mkdir elsewhere; touch elsewhere/secret");
    let kept = ["out/deep/api.js", "link.gen", "out/away/secret", "out/deep", "absent.gen"];
    let outside = ["../../elsewhere/secret", ".git/config", "out/.git/config"];
    checkout.keep_despite_ignore(kept.iter().chain(&outside).map(|it| it.to_string()).collect());
    let script =
        "mkdir -p out/deep out/.git; touch out/deep/api.js out/deep/b out/.git/config a.gen
        ln -s nowhere link.gen; ln -s ../../../elsewhere out/away";
    let head = work(&checkout, &base, script, "Generate").await;
    assert_eq!(changed(&checkout, &base).await, ["link.gen", "out/deep/api.js"]);
    let tree = checkout.repository().tree_of(&head).await.unwrap();
    assert_eq!(checkout.salvage_without(&[].into()).await.unwrap(), tree);

    checkout.stage(&head).await.unwrap();
    assert_eq!(sh(checkout.path(), "find out ! -type d; git status -s"), "out/deep/api.js");
    checkout.unstage(&tree).await.unwrap();
    assert_eq!(checkout.snapshot().await.unwrap(), tree);

    sh(checkout.path(), "mkfifo out/.gitattributes");
    assert!(matches!(checkout.snapshot().await, Err(Error::Uncommittable(_))));
    checkout.restore(&base, Ignored::Keep).await.unwrap();
    sh(checkout.path(), "touch link.gen");
    checkout.restore(&base, Ignored::Keep).await.unwrap();
    assert_eq!(changed(&checkout, &base).await, [""; 0]);
}

#[tokio::test]
async fn ignored_files_that_were_written_are_named() {
    let (_world, _, checkout) = World::with("printf 'out/\\n*.gen\\n' > .gitignore").await;
    let start = SystemTime::now();
    checkout.keep_despite_ignore(vec!["api/kept.gen".into()]);
    let script = "mkdir -p api/out/deep api/out/cache api/cache; ln -s / api/out/root; cd api
        touch plain kept.gen a.gen out/deep/b out/cache/c cache/d.gen ../e.gen; mkfifo out/pipe";
    sh(checkout.path(), script);
    let since = |time| {
        checkout.ignored_files(|it| it.starts_with("api/"), |it| it.ends_with("/cache"), time)
    };
    assert_eq!(since(start).await.unwrap(), ["api/a.gen", "api/out/deep/b", "api/out/root"]);
    assert_eq!(since(start + Duration::from_secs(86_400)).await.unwrap(), [""; 0]);
}

#[tokio::test]
async fn what_commands_did_is_learnt_without_storing_or_reading_new_files() {
    let (_world, base, checkout) = World::with(
        "for f in edited gone grown mode piped same; do echo $f > $f; done; echo '*.o' > .gitignore
         printf 'a\\r\\n' > crlf; git add crlf; git commit -qm raw; echo 'crlf text' > .gitattributes
         git update-index --assume-unchanged crlf",
    )
    .await;
    let objects = || sh(checkout.repository().git_dir(), "find objects -type f | sort");
    let before = objects();
    // Reading a terabyte would never end.
    let script = "echo more >> edited; rm gone piped; chmod +x mode; touch same crlf a.o
        mkdir new; echo secret > new/login; truncate -s 1T grown sparse
        mkfifo piped pipe new/.gitignore";
    sh(checkout.path(), script);
    let touched = checkout.touched(&base).await.unwrap();
    assert_eq!(touched.created, ["new/login", "sparse"]);
    assert_eq!(touched.unread, ["grown"]);

    sh(checkout.path(), "rm -f pipe piped");
    assert_eq!(objects(), before);
    let left_out = touched.created.into_iter().chain(touched.unread).collect();
    let tree = checkout.snapshot_without(&left_out).await.unwrap();
    let changes = checkout.repository().changes(&base, &tree).await.unwrap();
    let mut stored = Vec::from_iter(changes.into_iter().map(|it| (it.path, it.new)));
    assert_eq!(stored.remove(2), ("grown".into(), None));
    assert_eq!(touched.rewritten, stored);
    let names = Vec::from_iter(stored.iter().map(|(path, _)| path));
    assert_eq!(names, ["edited", "gone", "mode", "piped"]);

    // The index now holds the snapshot, which must not hide how the folder differs from the base.
    assert_eq!(checkout.touched(&base).await.unwrap().rewritten, stored);
    checkout.restore(&base, Ignored::Remove).await.unwrap();
    assert_eq!(checkout.touched(&base).await.unwrap(), Touched::default());
}
