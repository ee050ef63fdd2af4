//! Which files and signatures a prompt gets.

use super::Repo;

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
