//! `samovar inspect map` on real repositories.

use std::{
    fs,
    path::PathBuf,
    process::{Command, Output},
};

use insta::assert_snapshot;
use serde_json::Value;
use tempfile::TempDir;

/// A home folder with a repository `shop` in it.
struct Home(TempDir);

impl Home {
    /// A repository with 25 files that are about nothing.
    fn new() -> Self {
        let home = Self(tempfile::tempdir().unwrap());
        fs::create_dir_all(home.path("shop/src")).unwrap();
        home.sh("git init -qb main; for n in $(seq 25); do echo \"x$n = 1\" > src/a$n.py; done");
        home.commit("Start", &[]);
        home
    }

    fn path(&self, inside: &str) -> PathBuf {
        self.0.path().join(inside)
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.env_clear().env("PATH", std::env::var_os("PATH").unwrap());
        command.env("HOME", self.0.path());
        command.current_dir(self.path("shop"));
        command
    }

    fn sh(&self, script: &str) -> String {
        let config = "[user]\nname = writer\nemail = writer@example.test\n";
        fs::write(self.path(".gitconfig"), config).unwrap();
        let output = self.command("sh").args(["-ec", script]).output().unwrap();
        assert!(output.status.success(), "{script}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    fn commit(&self, message: &str, files: &[(&str, &str)]) {
        for (path, content) in files {
            let file = self.path("shop").join(path);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, content).unwrap();
        }
        self.sh(&format!("git add -A; git commit -q --allow-empty -m '{message}'"));
    }

    fn inspect(&self, query: impl AsRef<[u8]>, args: &[&str]) -> Output {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, query).unwrap();
        let mut samovar = self.command(env!("CARGO_BIN_EXE_samovar"));
        samovar.args(["inspect", "map", "--query-file"]).arg(file.path()).args(args);
        samovar.output().unwrap()
    }

    fn printed(&self, query: impl AsRef<[u8]>, args: &[&str]) -> String {
        let output = self.inspect(query, args);
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    fn ranking(&self, query: &str) -> Vec<String> {
        let answer: Value = serde_json::from_str(&self.printed(query, &[".", "--json"])).unwrap();
        let files = answer["files"].as_array().unwrap();
        files.iter().map(|file| file["path"].as_str().unwrap().to_owned()).collect()
    }

    fn mentions(&self, text: &str) -> String {
        self.printed(text, &[".", "--outline"]).split_once("\n\n").unwrap().1.to_owned()
    }
}

fn shop() -> Home {
    let home = Home::new();
    let files = [
        ("src/billing/invoice.py", "class Invoice:\n    def grand_total(self):\n        pass\n"),
        ("src/checkout.py", "def pay(order):\n    order.grand_total(round_up=True)\n"),
        ("src/mail.py", "def send(to):\n    raise Error('mailbox is full')  # 邮箱已满\n"),
        ("java/com/shop/Till.java", "class Till { void open() {} }\n"),
        ("tests/test_mail.py", "def test_full_mailbox():\n    assert 'mailbox is full'\n"),
        ("api/order.pb.go", "package api\ntype OrderRequest struct{}\n"),
        ("README.md", "A shop. It once had `old_total`.\n"),
    ];
    home.commit("Open", &files);
    home
}

#[test]
fn each_kind_of_clue_leads_to_its_file() {
    let home = shop();
    for (query, file) in [
        ("Invoices are wrong", "src/billing/invoice.py"),
        ("`grand_total` is off by one", "src/billing/invoice.py"),
        ("It says that the mailbox is full", "src/mail.py"),
        ("提示邮箱已满的错误", "src/mail.py"),
        ("错误在src/a8.py里", "src/a8.py"),
        ("Crash\n  File \"C:\\Users\\me\\shop\\src\\a7.py\", line 1", "src/a7.py"),
        ("See https://git.example/acme/shop/src/branch/main/src/a9.py#L1", "src/a9.py"),
        ("Fix the typo in README.md", "README.md"),
        ("tests/test_mail.py is flaky", "tests/test_mail.py"),
    ] {
        assert_eq!(home.ranking(query)[0], file, "{query}");
    }
    assert_eq!(home.ranking("").len(), 31);
}

#[test]
fn a_file_rises_with_the_one_that_uses_it() {
    let home = Home::new();
    let (used, unused) = ("def deduct(): pass\n", "def inflate(): pass\n");
    let coupon = ("coupon.py", "deduct()\n");
    home.commit("More", &[coupon, ("src/y.py", unused), ("src/z.py", used)]);
    assert_eq!(home.ranking("Coupons fail")[..2], ["coupon.py", "src/z.py"]);
}

#[test]
fn a_file_rises_with_the_one_that_it_uses() {
    let home = Home::new();
    let coupon = ("coupon.py", "def deduct(): pass\n");
    home.commit("More", &[coupon, ("src/y.py", "inflate()\n"), ("src/z.py", "deduct()\n")]);
    assert_eq!(home.ranking("Coupons fail")[..2], ["coupon.py", "src/z.py"]);
}

#[test]
fn a_definition_beats_a_use_of_the_same_words() {
    let home = Home::new();
    let (uses, defines) = ("# def round_price(): pass\n", "def round_price(): pass\n");
    home.commit("More", &[("src/y.py", uses), ("src/z.py", defines)]);
    for query in ["It fails\n\nSee `round_price`.", "Prices are rounded down"] {
        assert_eq!(home.ranking(query)[..2], ["src/z.py", "src/y.py"], "{query}");
    }
}

#[test]
fn the_area_in_a_title_counts_more_than_its_other_words() {
    let home = Home::new();
    home.commit("More", &[("src/cart.py", "x = 1\n"), ("src/mail.py", "x = 1\n")]);
    assert_eq!(home.ranking("mail: cart is missing")[0], "src/mail.py");
    assert_eq!(home.ranking("cart: mail is missing")[0], "src/cart.py");
}

#[test]
fn text_without_a_grammar_is_found_by_path_and_words() {
    let home = Home::new();
    let files = [("app/Till.kt", "fun openDrawer() {}\n"), ("ci.yml", "nightly_upload: true\n")];
    home.commit("More", &files);
    assert_eq!(home.ranking("The drawer is stuck")[0], "app/Till.kt");
    assert_eq!(home.ranking("Tills are slow")[0], "app/Till.kt");
    assert_eq!(home.ranking("The nightly upload ignores `nightly_upload`")[0], "ci.yml");
}

#[test]
fn what_is_not_committed_does_not_count() {
    let home = shop();
    let before = home.ranking("Refunds fail");
    home.sh("echo 'def refund(): pass' | tee src/refund.py > src/a9.py; git add -A");
    assert_eq!(home.ranking("Refunds fail"), before);
}

#[test]
fn history_counts_across_a_move_but_not_after_the_revision() {
    let home = shop();
    let ask = |rev| home.printed("Leap years again", &[".", "--json", "--rev", rev]);
    let before = ask("HEAD");
    home.commit("Handle leap years", &[("src/a7.py", "x7 = 2\n")]);
    home.commit("Tidy", &[("src/a8.py", "x8 = 2\n")]);
    home.sh("mkdir lib; git mv src/a7.py lib/");
    home.commit("Move", &[("src/a8.py", "x8 = 3\n")]);
    home.commit("Nothing", &[]);

    assert_eq!(home.ranking("Leap years again")[0], "lib/a7.py");
    assert_eq!(ask("HEAD~4"), before);
}

#[test]
fn files_that_change_together_rank_together() {
    let home = Home::new();
    let (ours, theirs) = (["coupon.py", "src/z.py"], ["src/other.py", "src/y.py"]);
    // The other two are a little fresher, so only the shared commits can lift z.py.
    for (round, pair) in [ours, theirs, theirs, ours, ours, theirs].into_iter().enumerate() {
        let content = format!("x = {round}");
        home.commit("Work", &pair.map(|path| (path, content.as_str())));
    }
    assert_eq!(home.ranking("Coupons fail")[..2], ["coupon.py", "src/z.py"]);
}

#[test]
fn odd_files_are_read_and_those_that_nobody_edits_are_not() {
    let home = Home::new();
    home.sh(r"printf 'def refund(): pass # \351\r\n' > latin.py
        printf 'def refund(): pass' | iconv -t UTF-16 > wide.py
        printf 'fn refund( {{{ ))' > broken.rs
        echo refund > 'two
lines ü.py'
        printf 'refund\0\0\1' > blob.dat
        ln -s nowhere refund.py
        git update-index --add --cacheinfo 160000,$(git rev-parse HEAD),refund; mkdir refund");
    let (packed, nested) = ("refund();".repeat(500), "[\n".repeat(20_000));
    let files = [
        ("vendor/refund.go", "package refund"),
        ("stub.go", "// Code generated by a tool. DO NOT EDIT.\npackage refund"),
        ("packed.js", &packed),
        ("nested.js", &nested),
    ];
    home.commit("Odd", &files);

    let mut ranking = home.ranking("refund");
    ranking[..4].sort();
    assert_eq!(ranking[..4], ["broken.rs", "latin.py", "two\nlines ü.py", "wide.py"]);
    assert_eq!(ranking.len(), 25 + 5, "{ranking:?}");
}

#[test]
fn a_query_file_reads_the_same_however_it_was_saved() {
    let home = shop();
    let clean = home.printed("Invoice größe\n\nThe mailbox\n", &[".", "--json"]);
    let text = "\u{feff}Invoice größe\r\n\r\nThe mailbox\r\n";
    let little: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let latin = b"Invoice gr\xf6\xdfe\n\nThe mailbox\n";
    for saved in [text.as_bytes(), &little, &little[2..], &big, latin] {
        assert_eq!(home.printed(saved, &[".", "--json"]), clean);
    }
}

#[test]
fn any_clone_will_do_and_none_is_written_to() {
    let home = shop();
    home.sh("git clone -q --bare . ../bare; git clone -q --depth 1 file://$PWD ../shallow");
    let listing = || home.sh("find . ../bare ../shallow -printf '%p %s %T@\n'");
    let before = listing();
    for dir in [".", "src/billing", ".git", "../bare", "../shallow"] {
        let printed = home.printed("Invoices are wrong", &[dir]);
        assert!(printed.starts_with(" 1  src/billing/invoice.py\n"), "{dir}");
    }
    assert_eq!(listing(), before);
}

#[test]
fn the_cache_spares_reading_and_never_changes_the_answer() {
    let home = shop();
    let ask = || home.printed("Invoices", &[".", "--json", "--cache", "../kept"]);
    let truth = home.printed("Invoices", &[".", "--json", "--no-cache"]);
    assert!(!home.path(".cache").exists());
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| assert_eq!(ask(), truth));
        }
    });
    let whole = fs::read(home.path("kept/map")).unwrap();
    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    for damaged in [&flipped, &whole[..100], &[]] {
        fs::write(home.path("kept/map"), damaged).unwrap();
        assert_eq!(ask(), truth);
        assert_ne!(fs::read(home.path("kept/map")).unwrap(), damaged);
    }
    assert_eq!(home.printed("Invoices", &[".", "--json", "--cache", "/dev/null/no"]), truth);

    // With a blob spoilt past its header, only a map that does not read it again can succeed.
    let long: String = (0..2000).map(|n| format!("v{} = 1\n", n * 7919 % 10007)).collect();
    home.commit("Long", &[("long.py", &long)]);
    ask();
    home.commit("Later", &[("src/invoices.py", "invoices = []\n")]);
    home.sh("f=.git/objects/$(git rev-parse HEAD:long.py | sed 's|..|&/|')
        chmod u+w $f; truncate -s 1000 $f");
    assert!(ask().contains("src/invoices.py"));
    assert!(!home.inspect("Invoices", &[".", "--no-cache"]).status.success());
}

#[test]
fn the_users_cache_folder_is_bounded() {
    let home = Home::new();
    home.sh("for n in $(seq 30); do mkdir -p ../.cache/samovar/map/$n; done");
    home.ranking("anything");
    assert_eq!(fs::read_dir(home.path(".cache/samovar/map")).unwrap().count(), 16);
}

#[test]
fn mistakes_are_named() {
    let home = Home::new();
    home.sh("git init -q ../empty");
    for (args, complaint) in [
        (&["../nowhere"][..], "cannot open ../nowhere"),
        (&[".."], "not a git repository"),
        (&["../empty"], "`HEAD` names no commit"),
        (&[".", "--rev", "v9"], "`v9` names no commit"),
    ] {
        let output = home.inspect("anything", args);
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains(complaint), "{output:?}");
    }
}

#[test]
fn named_paths_and_symbols_are_checked() {
    let text = "`Invoice.grand_total()` and `grand_totals` differ in billing/invoice.py, \
        src/biling/invoices.py and `src/billing/`. Pass `round_up` to pay(), as `OrderRequest` \
        does. `old_total` is in README.md, see src/refunds/.";
    assert_snapshot!(shop().mentions(text), @r"
    found: Invoice.grand_total
    not found: grand_totals (nearest: grand_total)
    found: src/billing/invoice.py
    not found: src/biling/invoices.py (nearest: src/billing/invoice.py)
    found: src/billing/
    found: round_up
    found: pay
    found: OrderRequest
    not found: old_total (nearest: grand_total)
    found: README.md
    not found: src/refunds/
    ");
}

#[test]
fn another_form_of_a_name_is_nearest_in_its_own_folder() {
    let home = Home::new();
    let paths = ["src/divide.py", "src/web/authentication.py", "src/test_io.py"];
    home.commit("Add", &paths.map(|path| (path, "x = 1")));
    let text = "See src/division.py, division.py, web/auth.py, src/web/division.py, \
        src/divergence.py and src/test_refunds.py.";
    assert_snapshot!(home.mentions(text), @r"
    not found: src/division.py (nearest: src/divide.py)
    not found: division.py (nearest: src/divide.py)
    not found: web/auth.py (nearest: src/web/authentication.py)
    not found: src/web/division.py
    not found: src/divergence.py
    not found: src/test_refunds.py
    ");
}

#[test]
fn only_our_frames_of_a_trace_are_checked() {
    let text = r#"```
  File "/home/me/shop/src/checkout.py", line 2, in pay
  File "/home/me/shop/src/billing/tax.py", line 9, in vat_rate
  File "/usr/lib/python3.12/json/decoder.py", line 3, in raw_decode
  File "/home/me/.venv/lib/python3.12/site-packages/flask/mail.py", line 3, in wsgi_app
  File "<stdin>", line 1, in <module>
	at com.shop.Till.open(Till.java:1)
	at java.base/java.util.ArrayList.forEach(ArrayList.java:1511)
	at org.junit.Runner.runAll(Runner.java:5)
    at Layer.handle (/app/node_modules/express/lib/router/layer.js:95:5)
    at Module._compile (node:internal/modules/cjs/loader:1105:14)
             at /rustc/59807616e/library/core/src/panicking.rs:75:14
	/usr/local/go/src/net/http/server.go:2136 +0x29
panicked at src/mail.py:2:5
```"#;
    assert_snapshot!(shop().mentions(text), @r"
    found: src/checkout.py
    found: pay
    not found: src/billing/tax.py
    not found: vat_rate
    found: java/com/shop/Till.java
    found: open
    found: src/mail.py
    ");
}

#[test]
fn prose_addresses_and_other_peoples_code_are_no_mentions() {
    let text = "On macOS and/or iPhone, e.g. with Node.js 20.1 (JavaScript), the file(s) at \
        https://example.test/src/no_such.py and example.test/app.js fail. Mail me_too@example.test. \
        I ran `npm install --save-dev`, set `--dry-run`, `true` and `application/json` in \
        /etc/shop.conf or `my.toml`, and tried `std::fs::read_to_string` on `.py` files.\n\
        <!-- Name a file, like src/template.py -->\n\n```python\nmy_own_variable = 1\n```";
    assert_eq!(shop().mentions(text), "");
}
