//! Which files and signatures a prompt gets.

use super::Repo;

/// The paths in the outline.
async fn listed(repo: &Repo, query: &str) -> Vec<String> {
    let map = repo.map().await;
    let outline = map.outline(&map.rank(query), query, 8000);
    outline.lines().filter(|line| !line.starts_with(' ')).map(str::to_owned).collect()
}

#[tokio::test]
async fn a_clear_task_gets_few_files_and_a_vague_one_more() {
    let repo = Repo::new();
    repo.commit("Bill", &[("src/invoice.py", "def grand_total(): pass\n")]);
    let clear = listed(&repo, "`grand_total` in src/invoice.py is off by one").await;
    assert_eq!((clear[0].as_str(), clear.len()), ("src/invoice.py", 5));
    assert_eq!(listed(&repo, "Nothing works").await.len(), 12);
}

#[tokio::test]
async fn a_document_on_the_subject_is_listed_after_the_cut() {
    let repo = Repo::new();
    repo.commit("Write", &[("docs/manual.md", "Returns\n"), ("docs/history.md", "Founded\n")]);
    repo.sh("for n in $(seq 14); do echo 'print(returns)' > src/b$n.py; done");
    repo.commit("More", &[]);
    assert_eq!(listed(&repo, "Explain returns").await[12..], ["docs/manual.md"]);
}

#[tokio::test]
async fn examples_do_not_crowd_the_list() {
    let repo = Repo::new();
    repo.sh("mkdir examples
        for n in $(seq 17); do echo 'progress_bar(width=3)' > examples/bar$n.py; done");
    repo.commit("Show", &[("src/progress.py", "def progress_bar(width): pass\n")]);
    let listed = listed(&repo, "`progress_bar` ignores its width").await;
    assert_eq!(listed[0], "src/progress.py");
    assert_eq!(listed.iter().filter(|path| path.starts_with("examples/")).count(), 2);
}

#[tokio::test]
async fn a_test_comes_along_by_its_name_its_calls_or_its_commits() {
    let source = ("src/invoice.py", "def grand_total(): pass\n");
    for (test, is_committed_along) in [
        (("tests/test_invoice.py", "assert True\n"), false),
        (("tests/test_money.py", "assert grand_total()\n"), false),
        (("tests/test_money.py", "assert True\n"), true),
    ] {
        let repo = Repo::new();
        repo.commit("One", &[("tests/test_mail.py", "assert 1\n"), ("tests/invoice.json", "{}")]);
        if !is_committed_along {
            repo.commit("Two", &[source]);
        }
        repo.commit("Three", &[source, test]);
        let mut listed = listed(&repo, "Rounding is wrong in src/invoice.py").await;
        listed.retain(|path| path.ends_with(".py") && !path.starts_with("src/"));
        assert_eq!(listed, [test.0]);
    }
}

#[tokio::test]
async fn of_many_tests_those_like_the_task_and_the_namesake_are_listed_once() {
    let repo = Repo::new();
    repo.sh("mkdir tests; for n in $(seq 20); do echo 'grand_total()' > tests/test_b$n.py; done");
    let rounding = ("tests/test_rounding.py", "def test_rounding(): grand_total()\n");
    repo.commit("Test", &[rounding, ("tests/test_invoice.py", "assert True\n")]);
    repo.commit("Bill", &[("src/invoice.py", "def grand_total(): pass\n")]);
    let mut listed = listed(&repo, "Rounding is wrong\n\nSee src/invoice.py").await;
    listed.retain(|path| path.starts_with("tests/"));
    assert_eq!(listed, ["tests/test_rounding.py", "tests/test_invoice.py"]);
}

#[tokio::test]
async fn the_outline_keeps_to_its_budget_and_shows_the_named_symbol() {
    let repo = Repo::new();
    repo.sh("for file in $(seq 40); do
            for n in $(seq 60); do echo \"def größe_${file}_$n(a, b): pass\"; done > part$file.py
        done");
    repo.commit("Parts", &[]);
    let map = repo.map().await;
    let query = "`größe_7_55` is wrong";
    let ranked = map.rank(query);

    for budget in [0, 5, 60, 400, 4000, usize::MAX] {
        let outline = map.outline(&ranked, query, budget);
        assert!(outline.len() <= budget, "{budget}: {outline}");
        if budget >= 400 {
            assert!(outline.starts_with("part7.py\n"), "{outline}");
            assert!(outline.contains("  55: def größe_7_55(a, b)\n"), "{outline}");
        }
    }
}
