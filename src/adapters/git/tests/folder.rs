//! Snapshots and restores, whatever the agent did to the folder.

use super::*;

const FILES: &str = "find . -path ./.git -prune -o -print | LC_ALL=C sort | xargs";

#[tokio::test]
async fn a_snapshot_holds_the_files_whatever_became_of_the_agents_git() {
    let seed = "echo a >a; echo b >b; echo k >kept.log; git add .; echo '*.log' >.gitignore";
    let (_world, base, checkout) = World::with(seed).await;
    assert_eq!(
        sh(checkout.path(), "git status --short; git remote; git rev-parse @"),
        base.as_str()
    );
    sh(checkout.path(), "git switch -qc other; echo 2 >>a; git commit -qam mine; rm -rf .git b");
    sh(
        checkout.path(),
        "echo 2 >>kept.log; echo n >new.log; mkdir b; echo n >b/c; echo m >':(top)*'",
    );
    assert_eq!(changed(&checkout, &base).await, [":(top)*", "a", "b", "b/c", "kept.log"]);

    sh(checkout.path(), "echo /b >>.gitignore");
    assert_eq!(changed(&checkout, &base).await, [".gitignore", ":(top)*", "a", "b", "kept.log"]);
}

#[tokio::test]
async fn nested_repositories_are_plain_files_and_run_nothing() {
    let (world, base, checkout) = World::with("mkdir old; echo a >old/a").await;
    let trap = format!(
        "for dir in . old new; do git init -q $dir; echo x >$dir/x; git -C $dir add x
           git -C $dir commit -qm x; echo '* filter=trap' >$dir/.gitattributes
           for key in core.fsmonitor filter.trap.clean filter.trap.smudge; do
             git -C $dir config $key 'touch {0}/ran; cat'; done; done
         rm old/.git/HEAD; mkfifo old/.git/HEAD",
        world.root.path().display()
    );
    sh(checkout.path(), &trap);
    assert_eq!(
        changed(&checkout, &base).await,
        [".gitattributes", "new/.gitattributes", "new/x", "old/.gitattributes", "old/x", "x"]
    );
    checkout.restore(&base, Ignored::Keep).await.unwrap();
    assert_eq!(sh(checkout.path(), FILES), ". ./old ./old/a");
    assert!(!world.root.path().join("ran").exists());
}

#[tokio::test]
async fn what_git_cannot_store_is_named_and_a_restore_clears_it() {
    let (_world, base, checkout) = World::with("mkdir src; echo a >src/a").await;
    for (script, name) in [
        ("mkfifo pipe", "pipe"),
        ("rm src/a; mkfifo src/a", "src/a"),
        ("mkfifo .gitignore; echo n >new", ".gitignore"),
        ("mkdir d; mkfifo d/.gitignore; echo n >d/new", "d/.gitignore"),
        ("mkfifo src/.gitattributes; echo 2 >src/a", "src/.gitattributes"),
        ("mkdir .GIT; echo x >.GIT/config", ".GIT/config"),
    ] {
        sh(checkout.path(), script);
        let outcome = checkout.snapshot().await;
        assert!(
            matches!(&outcome, Err(Error::Uncommittable(why)) if why.contains(name)),
            "{outcome:?}"
        );
        checkout.restore(&base, Ignored::Keep).await.unwrap();
        assert_eq!(sh(checkout.path(), FILES), ". ./src ./src/a", "after {script}");
    }
}

#[tokio::test]
async fn locked_files_are_not_lost_and_do_not_stop_a_restore() {
    let (_world, base, checkout) = World::with("mkdir src; echo a >src/a").await;
    for lock in ["chmod 0 d/new", "chmod 0 d src"] {
        sh(checkout.path(), &format!("mkdir d; echo n >d/new; {lock}"));
        if rustix::process::geteuid().is_root() {
            assert_eq!(changed(&checkout, &base).await, ["d/new"]);
        } else {
            assert!(matches!(checkout.snapshot().await, Err(Error::Uncommittable(_))));
        }
        checkout.restore(&base, Ignored::Keep).await.unwrap();
        assert_eq!(sh(checkout.path(), FILES), ". ./src ./src/a");
    }
}

#[tokio::test]
async fn links_out_of_the_folder_are_never_followed() {
    let (world, base, checkout) = World::with("mkdir src; echo inside >src/a").await;
    sh(world.root.path(), "mkdir outside; echo outside >outside/a; echo b >outside/b");
    sh(checkout.path(), "rm -r src; ln -s ../../outside src");
    assert_eq!(changed(&checkout, &base).await, ["src", "src/a"]);
    checkout.restore(&base, Ignored::Keep).await.unwrap();
    assert_eq!(sh(checkout.path(), "cat src/* ../../outside/* | xargs"), "inside outside b");
}

#[tokio::test]
async fn a_restore_undoes_what_a_build_did() {
    let seed = "echo a >a; echo b >b; echo target >.gitignore";
    let (_world, _, checkout) = World::with(seed).await;
    sh(checkout.path(), "echo new >new; touch -d 2001-01-01 b");
    let tree = checkout.snapshot().await.unwrap();
    let build = "mkdir -p target out/empty; touch target/x out/y; echo y >out/.gitignore
        echo z >a; touch -d 2001-01-01 a; rm new; echo stray >.gitignore; touch stray";
    sh(checkout.path(), build);

    checkout.restore(&tree, Ignored::Keep).await.unwrap();
    assert_eq!(sh(checkout.path(), FILES), ". ./.gitignore ./a ./b ./new ./target ./target/x");
    assert_eq!(sh(checkout.path(), "find a b -newermt 2002-01-01"), "a");
    assert_eq!(checkout.snapshot().await.unwrap(), tree);

    checkout.restore(&tree, Ignored::Remove).await.unwrap();
    assert_eq!(sh(checkout.path(), FILES), ". ./.gitignore ./a ./b ./new");
}

#[tokio::test]
async fn untouched_files_stay_as_committed_against_their_attributes() {
    let world = World::new().await;
    world.publish("acme/app", r"printf 'a\r\nb\r\n' >crlf.txt; printf 'a\r\nb\n' >mixed.bat");
    let attributes = r"printf '*.txt text\n*.bat text eol=crlf\n' >.gitattributes";
    sh(
        &world.served("acme/app"),
        &format!(
            "{attributes}; git add .gitattributes; git update-ref HEAD $(git commit-tree -m x $(git write-tree))"
        ),
    );
    let base = world.mirror().await.fetch("main").await.unwrap();
    let checkout = world.checkout().await.unwrap();
    sh(checkout.path(), "touch -d 2001-01-01 *");
    assert_eq!(changed(&checkout, &base).await, [""; 0]);
    sh(checkout.path(), r"printf 'a\nb\n' >crlf.txt");
    assert_eq!(changed(&checkout, &base).await, ["crlf.txt"]);
}

#[tokio::test]
async fn an_overlay_takes_just_the_named_paths() {
    let (_world, base, checkout) =
        World::with("mkdir t; echo 1 >a; echo 2 >t/gone; echo 3 >t2").await;
    let head = work(
        &checkout,
        &base,
        r"echo x >>a; echo y >>t2; rm t/gone; echo z >t/$(printf '\377')",
        "x",
    )
    .await;
    let tree = checkout.overlay(&base, &head, &["t".into()]).await.unwrap();
    let repository = checkout.repository();
    let entries = repository.list(&tree).await.unwrap();
    let sizes = checkout.repository().sizes(entries.iter().map(|it| &it.id)).await.unwrap();
    let listing: Vec<_> = entries.iter().map(|entry| &entry.raw_path[..]).zip(sizes).collect();
    assert_eq!(listing, [(&b"a"[..], 2), (b"t/\xff", 2), (b"t2", 2)]);
    assert_eq!(repository.read(&tree, "a").await.unwrap().unwrap(), b"1\n");
    for absent in ["t", "t/gone", "*", "../a"] {
        assert_eq!(repository.read(&tree, absent).await.unwrap(), None);
    }
    let files = repository.diff(&base, &head).await.unwrap();
    let lines = &files.iter().find(|file| file.path == "a").unwrap().hunks[0].lines;
    assert_eq!(lines[..], [(LineKind::Kept, "1".into()), (LineKind::Added, "x".into())]);
}

#[tokio::test]
async fn an_edit_that_keeps_size_and_time_is_seen_and_undone_however_soon_it_comes() {
    let (_world, base, checkout) =
        World::with("mkdir x y; echo 1 >a; echo 1 >b; echo 2 >x/f; echo 3 >y/f").await;
    let edit = |file| format!("t=$(stat -c %y {file}); echo 9 >{file}; touch -d \"$t\" {file}");
    for _ in 0..5 {
        sh(checkout.path(), &format!("{}; mv x z; mv y x; mv z y", edit("a")));
        assert_eq!(changed(&checkout, &base).await, ["a", "x/f", "y/f"]);
        sh(checkout.path(), &edit("b"));
        checkout.restore(&base, Ignored::Remove).await.unwrap();
        assert_eq!(sh(checkout.path(), "cat a b x/f y/f | xargs"), "1 1 2 3");
    }
}
