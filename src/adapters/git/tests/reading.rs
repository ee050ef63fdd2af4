//! What libgit2 reads is what the `git` program says.

use jiff::Timestamp;

use super::*;

const SEED: &str = r"mkdir -p a/b old/x old/y; seq 99 >edited; seq 100 200 >moved; echo 1 >a/b/deep
    echo 1 >a.txt; echo 2 >becomes-folder; echo 3 >becomes-link; echo 4 >mode; echo 5 >gone
    : >old/x/__init__.py; : >old/y/empty; seq 300 400 >old/x/kept; ln -s mode link";

const EDITS: &str = r#"echo 100 >>edited; mv moved 'né w'; echo 201 >>'né w'; rm gone becomes-folder
    mkdir becomes-folder; echo 6 >becomes-folder/file; ln -sf mode becomes-link; chmod +x mode
    mv old new; mv link link2; rm -r a; echo 7 >a; printf '\0\1' >'bin ary'; printf x >'"quoted"'"#;

/// A repository in a folder of its own, as a person has it.
async fn clone_with(format: &str, script: &str) -> (TempDir, Repository) {
    let folder = tempfile::tempdir().unwrap();
    let commit = "commit() { git add -A; git commit -q --allow-empty -m \"$1\"; }";
    sh(folder.path(), &format!("git init -qb main --object-format={format}\n{commit}\n{script}"));
    let repository = Repository::open(folder.path()).await.unwrap();
    (folder, repository)
}

fn lines(ids: &[Oid]) -> String {
    Vec::from_iter(ids.iter().map(Oid::as_str)).join("\n")
}

#[tokio::test]
async fn trees_and_changes_are_gits_in_both_formats_packed_or_not() {
    let similarity = regex::Regex::new(r"R\d+").unwrap();
    for (format, pack) in [("sha1", ""), ("sha256", ""), ("sha256", "git gc -q")] {
        let script = format!("{SEED}\ncommit one\n{EDITS}\ncommit two\n{pack}");
        let (folder, repository) = clone_with(format, &script).await;
        let git = |command: &str| sh(folder.path(), &format!("git {command} | tr '\\0' ' '"));
        let old = repository.resolve("main~").await.unwrap();
        let new = repository.resolve("refs/heads/main").await.unwrap();

        let entries = repository.list(&new).await.unwrap();
        let sizes = repository.sizes(entries.iter().map(|it| &it.id)).await.unwrap();
        let entry =
            |(it, size): (&Entry, u64)| format!("{} {} {size} {}", it.mode.octal(), it.id, it.path);
        assert_eq!(
            Vec::from_iter(entries.iter().zip(sizes).map(entry)).join(" "),
            git("-c core.quotePath=false ls-tree -rz --format='%(objectmode) %(objectname) %(objectsize) %(path)' @")
                .replace(r#""\"quoted\"""#, r#""quoted""#)
        );

        let changes = repository.changes(&old, &new).await.unwrap();
        let change = |it: &FileChange| {
            format!("{} {}", &format!("{:?}", it.kind)[..1], Vec::from_iter(it.paths()).join(" "))
        };
        let said = git("diff-tree -r -z -M --name-status @~ @").replace("T becomes", "M becomes");
        assert_eq!(
            Vec::from_iter(changes.iter().map(change)).join(" "),
            similarity.replace_all(&said, "R")
        );
    }
}

#[tokio::test]
async fn thousands_of_moved_files_are_all_renames() {
    let script = "mkdir old; for n in $(seq 1500); do echo $n >old/$n; done; commit one
        mv old new; commit two";
    let (_folder, repository) = clone_with("sha1", script).await;
    let (old, new) =
        tokio::try_join!(repository.resolve("HEAD~"), repository.resolve("HEAD")).unwrap();
    let changes = repository.changes(&old, &new).await.unwrap();
    assert_eq!(changes.len(), 1500);
    let from = |change: &FileChange| change.path.replace("new", "old");
    assert!(changes.iter().all(|it| it.kind == ChangeKind::Renamed { from: from(it) }));
}

#[tokio::test]
async fn history_is_gits_also_in_a_shallow_clone() {
    let script = r#"at() { export GIT_AUTHOR_DATE="$1 +0530" GIT_COMMITTER_DATE="$1 +0530"; }
        at 1700000000; echo 1 >a; commit root; git checkout -qb side
        at 1700000100; echo 2 >b; commit side; git checkout -q main
        at 1700000200; echo 3 >c; git add c
        git -c i18n.commitEncoding=ISO-8859-1 commit -qm "$(printf 'caf\351\n\nMore.')"
        at 1700000300; git merge -q --no-edit side
        at 1700000400; mv a d; commit last
        git clone -q --depth 2 "file://$PWD" .git/shallow"#;
    let (folder, repository) = clone_with("sha1", script).await;
    let git = |command: &str| sh(folder.path(), &format!("git {command}"));
    let [root, side, head] =
        ["@~3", "side", "@"].map(|rev| Oid::parse(git(&format!("rev-parse {rev}"))).unwrap());

    let ancestors = repository.ancestors(&head, 9).await.unwrap();
    assert_eq!(lines(&ancestors), git("rev-list --min-parents=1 --max-parents=1 @"));
    assert_eq!(repository.ancestors(&head, 2).await.unwrap(), ancestors[..2]);
    let recent = repository.recent(&head, 9, Timestamp::from_second(1_700_000_250).unwrap());
    let log = repository.log(&recent.await.unwrap()).await.unwrap();
    assert_eq!(Vec::from_iter(log.iter().map(|it| it.paths.join(" "))), ["a d", "b"]);

    let commits = repository.commits(&side, &head).await.unwrap();
    let shown = commits.iter().map(|it| format!("{} {} {}", it.id, it.date, it.message));
    assert_eq!(
        Vec::from_iter(shown).join("\n\n"),
        git("log --reverse --topo-order --encoding=UTF-8 --format='%H %aD %B' side..")
    );
    assert_eq!(commits[0].message, "café\n\nMore.");
    assert_eq!(repository.merge_base(&commits[0].id, &side).await.unwrap(), root);
    assert!(repository.contains(&head, &side).await.unwrap());
    assert!(!repository.contains(&side, &head).await.unwrap());
    assert!(!repository.contains(&head, &Oid::parse("1".repeat(40)).unwrap()).await.unwrap());
    assert!(repository.commits(&repository.tree_of(&root).await.unwrap(), &head).await.is_err());

    let shallow = Repository::open(&folder.path().join(".git/shallow")).await.unwrap();
    assert_eq!(shallow.ancestors(&head, 9).await.unwrap(), [head]);
}

#[tokio::test]
async fn a_partial_clone_and_a_linked_worktree_open() {
    let script = "echo 1 >a; commit one; git worktree add -q .git/linked
        git config core.repositoryFormatVersion 1; git config extensions.partialClone origin";
    let (folder, partial) = clone_with("sha1", script).await;
    for repository in [partial, Repository::open(&folder.path().join(".git/linked")).await.unwrap()]
    {
        let head = repository.rev_parse("@").await.unwrap();
        assert_eq!(repository.read(&head, "a").await.unwrap().unwrap(), b"1\n");
    }
}

#[tokio::test]
async fn a_linked_worktree_of_a_shallow_clone_has_its_history() {
    let script = r#"commit one; commit two; commit three
        git clone -q --depth 2 "file://$PWD" shallow; git -C shallow worktree add -q ../linked"#;
    let (folder, _) = clone_with("sha1", script).await;
    let linked = Repository::open(&folder.path().join("linked")).await.unwrap();
    let head = linked.rev_parse("@").await.unwrap();
    let edge = linked.rev_parse("@~").await.unwrap();
    assert_eq!(linked.commits(&edge, &head).await.unwrap()[0].parents, [edge]);
}

#[tokio::test]
async fn a_file_that_became_a_link_is_deleted() {
    let script = "echo 1 >a; echo 1 >b; commit one; ln -sf b a; echo 2 >b; commit two";
    let (_folder, repository) = clone_with("sha1", script).await;
    let (old, new) = (repository.resolve("@~").await, repository.resolve("@").await);
    let files = repository.diff(&old.unwrap(), &new.unwrap()).await.unwrap();
    assert_eq!(Vec::from_iter(files.iter().map(|file| file.is_deleted)), [true, false]);
}

#[tokio::test]
async fn a_missing_object_is_an_error_and_not_an_absent_file() {
    let script = "mkdir d; echo 1 >d/a; commit one
        rm -f .git/objects/$(git rev-parse @:d | sed 's,..,&/,')";
    let (_folder, repository) = clone_with("sha1", script).await;
    let head = repository.resolve("HEAD").await.unwrap();
    assert!(repository.read(&head, "d/a").await.is_err());
    assert!(repository.list(&head).await.is_err());
    assert!(repository.blobs([&Oid::parse("1".repeat(40)).unwrap()]).next().await.is_err());
}

#[tokio::test]
async fn every_kind_of_patch_reads_back() {
    for format in ["sha1", "sha256"] {
        let more = r"printf 'a=0D\r\n' >crlf; : >empty; echo '-- a' >dashes; chmod +x edited";
        let script = format!("{SEED}\ncommit one\n{EDITS}\ncommit two\n{more}\ncommit three");
        let (_folder, repository) = clone_with(format, &script).await;
        let (old, new) =
            tokio::try_join!(repository.resolve("HEAD~2"), repository.resolve("HEAD")).unwrap();
        let combined = crate::adapters::git::patches::series(&repository, &old, &new)
            .await
            .unwrap()
            .pop()
            .unwrap();
        let files: Vec<_> = patched_files(&lossy(&combined.content)).map(Result::unwrap).collect();
        let file = |path: &str| files.iter().find(|file| file.path == path).expect(path);
        let last_line = |path| file(path).hunks[0].lines.last().unwrap().clone();

        assert_eq!(files.len(), 20, "{:?}", Vec::from_iter(files.iter().map(|file| &file.path)));
        assert_eq!(file("né w").notes, ["rename from moved"]);
        assert_eq!(file("bin ary").notes, ["new file mode 100644", "GIT binary patch"]);
        assert_eq!(file("empty").notes, ["new file mode 100644"]);
        assert_eq!(last_line("né w"), (LineKind::Added, "201".into()));
        assert_eq!(last_line("gone"), (LineKind::Removed, "5".into()));
        assert_eq!(last_line("crlf"), (LineKind::Added, "a=0D".into()));
        assert_eq!(last_line("dashes"), (LineKind::Added, "-- a".into()));
        assert_eq!(
            last_line(r#"\"quoted\""#),
            (LineKind::Remark, "\\ No newline at end of file".into())
        );
    }
}
