//! What single signals make of a text. Each test asks for a signal by name, so fitting the weights
//! anew does not change it.

use std::collections::BTreeSet;

use super::Repo;
use crate::services::context::map::{
    passages, query::Query, relations::RELATIONS, signals, weights,
};

/// The values of one signal for `src/y.py` and `src/z.py`.
async fn values(repo: &Repo, signal: &str, query: &str) -> [f32; 2] {
    values_of(repo, ["src/y.py", "src/z.py"], signal, query).await
}

async fn values_of(repo: &Repo, paths: [&str; 2], signal: &str, query: &str) -> [f32; 2] {
    let ranked = repo.map().await.rank(query);
    paths.map(|path| {
        let file = ranked.iter().find(|file| file.path == path).unwrap();
        file.signals.get(signal).copied().unwrap_or(0.0)
    })
}

fn repo_with(y: &str, z: &str) -> Repo {
    let repo = Repo::new();
    repo.commit("More", &[("src/y.py", y), ("src/z.py", z)]);
    repo
}

#[tokio::test]
async fn every_signal_has_a_weight_and_every_weight_a_signal() {
    let map = Repo::new().map().await;
    let own = signals::all(&map, &Query::new("")).into_iter().map(|signal| signal.0);
    let names: BTreeSet<_> =
        own.chain(RELATIONS.iter().map(|relation| relation.0)).chain(passages::SIGNALS).collect();
    assert_eq!(names, weights::all().map(|(name, _)| name).collect());
}

#[tokio::test]
async fn scores_add_up_without_history_symbols_or_words() {
    let repo = Repo::new();
    repo.sh("git checkout -q --orphan bare; git rm -qrf .");
    repo.commit("Start", &[("empty.py", ""), ("tests/test_empty.py", ""), ("README.md", "Hi")]);
    for query in ["", "<!-- -->", "Hi: `empty.py` is Empty.total"] {
        let sum: f32 = repo.map().await.rank(query).iter().map(|file| file.score).sum();
        assert!((sum - 1.0).abs() < 1e-5, "{query}: {sum}");
    }
}

#[tokio::test]
async fn a_word_is_at_home_where_most_of_its_uses_are() {
    let repo = repo_with(&"refund\nother\nother\nother\n".repeat(10), &"refund\n".repeat(40));
    let [y, z] = values(&repo, "words.home.title", "Refunds fail").await;
    assert!(z > 2.0 * y && y > 0.0, "{y} {z}");
}

#[tokio::test]
async fn a_word_that_never_led_to_its_file_counts_less() {
    let repo = repo_with("regression = 1\n", "refund = 1\n");
    for n in 1..=6 {
        repo.commit("Fix a regression", &[(&format!("src/a{n}.py"), "fixed = 1\n")]);
    }
    let query = "Regression in refunds";
    assert_eq!(values(&repo, "words.title", query).await, [1.0, 1.0]);
    let [y, z] = values(&repo, "words.telling.title", query).await;
    assert!(y < 0.8 * z, "{y} {z}");
}

#[tokio::test]
async fn a_plain_word_names_a_function_but_not_a_method() {
    let repo = repo_with("class A:\n  def simplify(self): pass\n", "def simplify(): pass\n");
    let [y, z] = values(&repo, "symbols.top_level.prose", "simplify hangs").await;
    assert!(y == 0.0 && z > 0.0, "{y} {z}");
}

#[tokio::test]
async fn a_method_is_found_together_with_its_class() {
    let class = |name, method| format!("class {name}:\n  def {method}(self): pass\n");
    let apart = class("Invoice", "send") + &class("Cart", "total");
    let repo = repo_with(&apart, &(class("Invoice", "total") + &class("Cart", "send")));
    let [y, z] = values(&repo, "symbols.best.title", "The total of an invoice is wrong").await;
    assert!(z > 1.5 * y, "{y} {z}");
}

#[tokio::test]
async fn a_qualified_name_picks_among_the_files_that_define_it() {
    let repo = repo_with("def total(): pass\n", "class Invoice:\n  def total(self): pass\n");
    assert_eq!(values(&repo, "symbols.of_class", "Invoice.total is wrong").await, [0.0, 1.0]);
    let import = "Wrong\n```\nfrom src.y import total\n```";
    assert_eq!(values(&repo, "symbols.of_module", import).await, [1.0, 0.0]);
}

#[tokio::test]
async fn a_path_in_a_sentence_is_told_from_one_in_a_trace() {
    let repo = repo_with("", "");
    let query = "Crash\n  File \"/shop/src/y.py\", line 1, in pay\nThe cause is in src/z.py.";
    assert_eq!(values(&repo, "path.named.text", query).await, [1.0, 1.0]);
    assert_eq!(values(&repo, "path.named.prose", query).await, [0.0, 1.0]);
}

#[tokio::test]
async fn a_name_that_many_files_have_does_not_weaken_a_full_path() {
    let repo = Repo::new();
    repo.sh("for n in $(seq 21); do mkdir p$n; touch p$n/__init__.py; done");
    repo.commit("More", &[("src/y.py", ""), ("src/z.py", "")]);
    let query = "src/z.py crashes when there is no __init__.py";
    assert_eq!(values(&repo, "path.named.prose", query).await, [0.0, 1.0]);
}

#[tokio::test]
async fn a_late_change_counts_less_the_more_the_text_says() {
    let repo = repo_with("", "");
    repo.commit("Again", &[("src/z.py", "x = 1\n")]);
    let [y, z] = values(&repo, "prior.latest", "Crash").await;
    let report: String = (0..60).map(|n| format!("word{n} ")).collect();
    let [_, z_in_report] = values(&repo, "prior.latest", &report).await;
    assert!(z > y && z > 4.0 * z_in_report && z_in_report > 0.0, "{y} {z} {z_in_report}");
}

#[tokio::test]
async fn a_rare_folder_counts_against_its_files_unless_the_text_has_it() {
    let repo = Repo::new();
    repo.commit("More", &[("src/oracle/y.py", ""), ("src/z.py", "")]);
    let ask =
        |query| values_of(&repo, ["src/oracle/y.py", "src/z.py"], "path.unsaid_folders", query);
    let [y, z] = ask("Crash").await;
    assert!(y < -0.5 && z > -0.01, "{y} {z}");
    assert_eq!(ask("Crash on Oracle").await, [z, z]);
}

#[tokio::test]
async fn words_that_meet_in_a_passage_beat_the_same_words_strewn_about() {
    let filler = "other = 1\n".repeat(20);
    let strewn = ["refund\n", "coupon\n", "twice\n"].join(&filler);
    let repo = repo_with(&strewn, &format!("{filler}refund\ncoupon\ntwice\n{filler}"));
    let query = "A coupon is refunded twice";
    assert_eq!(values(&repo, "words.title", query).await, [1.0, 1.0]);
    let [y, z] = values(&repo, "passage.title", query).await;
    assert!(z > 2.0 * y && y > 0.0, "{y} {z}");
}

#[tokio::test]
async fn the_innermost_frame_in_the_repository_is_found_at_either_end_of_a_trace() {
    let repo = repo_with("", "");
    let python = "Crash\n  File \"src/y.py\", line 1\n  File \"src/z.py\", line 2\n  File \"/usr/lib/json.py\", line 3";
    let others = "Crash,\nat least in src/y.py:\n  at parse (/usr/lib/json.js:1:1)\n  at b (src/z.py:2:1)\n  at a (src/y.py:1:1)";
    for trace in [python, others] {
        assert_eq!(values(&repo, "path.innermost_frame", trace).await, [0.0, 1.0], "{trace}");
    }
}

#[tokio::test]
async fn a_test_like_the_text_leads_to_the_file_that_changed_with_it() {
    let repo = repo_with("", "");
    repo.commit("One", &[("src/y.py", "a = 1\n"), ("tests/test_one.py", "shipping = 1\n")]);
    repo.commit("Two", &[("src/z.py", "b = 1\n"), ("tests/test_two.py", "refund = 1\n")]);
    let [y, z] = values(&repo, "history.with_tests", "Refunds fail").await;
    assert!(y == 0.0 && z > 0.0, "{y} {z}");
}

#[tokio::test]
async fn many_commits_count_against_a_file_the_more_the_text_says() {
    let repo = repo_with("", "");
    (1..=3).for_each(|n| repo.commit("Again", &[("src/z.py", &format!("x = {n}\n"))]));
    let report: String = (0..60).map(|n| format!("word{n} ")).collect();
    let [y, z] = values(&repo, "prior.busy", &report).await;
    let [_, z_in_a_line] = values(&repo, "prior.busy", "Crash").await;
    assert!(z < y && z < 4.0 * z_in_a_line && z_in_a_line < 0.0, "{y} {z} {z_in_a_line}");
}
