//! Clones that lack an object.

use super::Repo;

fn shop() -> Repo {
    let repo = Repo::new();
    repo.commit("Open", &[("src/mail.py", "def send(): pass\n")]);
    repo.commit("Bill", &[("src/invoice.py", "def grand_total(): pass\n")]);
    repo
}

/// Runs `harm` with the named object's file in `$object`.
fn spoil(repo: &Repo, name: &str, harm: &str) {
    repo.sh(&format!("object=.git/objects/$(git rev-parse {name} | sed 's|..|&/|'); {harm}"));
}

#[tokio::test]
async fn a_missing_file_is_ranked_by_its_path_until_it_arrives() {
    let repo = shop();
    spoil(&repo, "HEAD:src/invoice.py", "rm -f $object");
    assert_eq!(repo.first("`send` hangs").await, "src/mail.py");
    assert_eq!(repo.first("Invoices are wrong").await, "src/invoice.py");
    assert!(!repo.map().await.mentions("`grand_total`")[0].exists);

    repo.sh("git hash-object -w src/invoice.py > /dev/null");
    assert!(repo.map().await.mentions("`grand_total`")[0].exists);
}

#[tokio::test]
async fn a_gap_in_the_history_leaves_the_files_to_rank_by() {
    let gone = "rm -f $object";
    let damaged = "rm -f $object; echo rubbish > $object";
    for (name, harm) in [("HEAD~2", gone), ("HEAD~1:src", gone), ("HEAD~2", damaged)] {
        let repo = shop();
        spoil(&repo, name, harm);
        assert_eq!(repo.first("`send` hangs").await, "src/mail.py", "{name}: {harm}");
    }
}

#[tokio::test]
async fn a_file_that_is_too_large_is_not_taken_for_a_missing_one() {
    let repo = Repo::new();
    repo.commit("Data", &[("src/table.py", &"x = 1\n".repeat(1 << 20))]);
    assert_eq!(repo.map().await.file_count(), 25);
}
