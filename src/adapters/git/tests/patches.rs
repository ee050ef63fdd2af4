//! A plain `git am` gives the very same tree.

use super::*;

const SEED: &str = r"printf 'a\r\nb=0D\r\n' >crlf; printf 'a\r\nb\nc\r' >mixed; printf '\0\1\2' >binary
    seq 50 >moved; echo x >mode; echo x >becomes-link; ln -s mode link; : >empty; echo gone >gone
    printf 'no end' >open; echo '*.bat text eol=crlf' >.gitattributes; printf 'a\r\n' >run.bat";

const STEPS: &[(&str, &str)] = &[
    (r"printf 'c=\r\n' >>crlf; printf 'a\nb\r\nc\r' >mixed; printf 'b\r\n' >>run.bat", "Line ends"),
    (
        r"printf '\0\377' >>binary; mkdir d; mv moved 'd/né w'; echo 51 >>'d/né w'; chmod +x mode
          ln -sf open link; ln -sf mode becomes-link; rm gone empty; : >blank; printf ' yet' >>open",
        "Исправить: деление на ноль 🎉",
    ),
    ("true", "Nothing"),
    (
        r#"printf 'caf\351 \n-- \n' >"$(printf 'latin\351\t"')"; { seq 3000; printf 'a\0b\n'; } >late-nul"#,
        "[x] Quote a diff\n\nFrom: outsider <o@example.org>\n---\n\
         From 0123456789012345678901234567890123456789 Mon Sep 17 00:00:00 2001\n\
         diff --git a/extra b/extra\nnew file mode 100644\n--- /dev/null\n+++ b/extra\n\
         @@ -0,0 +1 @@\n+extra\n\nThe end.",
    ),
];

#[tokio::test]
async fn patches_give_the_same_tree() {
    let (world, base, checkout) = World::with(SEED).await;
    let mut head = base.clone();
    for (script, message) in STEPS {
        head = work(&checkout, &head, script, message).await;
    }
    let patches = checkout.patches(&base, &head).await.unwrap();
    let names: Vec<_> = patches.iter().map(|patch| patch.name.as_str()).collect();
    assert_eq!(
        names.join(" "),
        "0001-Line-ends.patch 0002-Исправить-деление-на-ноль.patch 0003-x-Quote-a-diff.patch \
         combined.patch"
    );
    for patch in &patches {
        fs::write(world.root.path().join(&patch.name), &patch.content).unwrap();
    }
    let tree = checkout.repository().tree_of(&head).await.unwrap();
    for files in ["combined.patch", "0*.patch"] {
        let apply = format!(
            "rm -rf clone; git clone -q served/acme/app.git clone; cd clone; git am -q ../{files}
             git rev-parse @^{{tree}}; git log -1 --format='%an %b' | sed -n '1p;/end/p'
             git log -1 --format=%s @^"
        );
        assert_eq!(
            sh(world.root.path(), &apply),
            format!("{tree}\nсамовар  From: outsider <o@example.org>\nThe end.\n{}", STEPS[1].1)
        );
    }
}
