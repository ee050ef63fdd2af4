//! `samovar inspect preflight` on real repositories.
//!
//! Secrets are put together at run time, so that this file holds none.

use std::{
    fs,
    process::{Command, Output},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::Value;
use tempfile::TempDir;

const NOTHING: [&str; 0] = [];
const MEGABYTE: usize = 1 << 20;

struct Repo(TempDir);

impl Repo {
    fn new() -> Self {
        let repo = Self(tempfile::tempdir().unwrap());
        repo.sh("git init -qb main").base();
        repo
    }

    fn sh(&self, script: &str) -> &Self {
        let identity = ["AUTHOR_NAME", "AUTHOR_EMAIL", "COMMITTER_NAME", "COMMITTER_EMAIL"];
        let output = Command::new("sh")
            .args(["-ec", script])
            .current_dir(&self.0)
            .envs([("GIT_CONFIG_NOSYSTEM", "1"), ("GIT_CONFIG_GLOBAL", "/dev/null")])
            .envs(identity.map(|name| (format!("GIT_{name}"), "bot")))
            .output()
            .unwrap();
        assert!(output.status.success(), "{script}: {output:?}");
        self
    }

    fn write(&self, path: &str, content: impl AsRef<[u8]>) -> &Self {
        let file = self.0.path().join(path);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, content).unwrap();
        self
    }

    fn touch(&self, paths: &[&str]) -> &Self {
        paths.iter().fold(self, |repo, path| repo.write(path, path))
    }

    fn commit(&self) -> &Self {
        self.sh("git add -A; git commit -qm Work --allow-empty")
    }

    /// Commits, and starts the checked range here.
    fn base(&self) -> &Self {
        self.commit().sh("git tag -f base")
    }

    fn run(&self, options: &[&str]) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_samovar"));
        command.args(["inspect", "preflight", "--base", "base"]).arg(self.0.path()).args(options);
        command.env("OWN", noise(40)).output().unwrap()
    }

    /// Each violation as `check path[:line]`.
    fn violations(&self, options: &[&str]) -> Vec<String> {
        let output = self.run(&[options, &["--json"]].concat());
        let report: Value = serde_json::from_slice(&output.stdout).expect("a JSON report");
        let violations = report["violations"].as_array().unwrap();
        assert_eq!(output.status.code(), Some(i32::from(!violations.is_empty())));
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let brief = |found: &Value| {
            let line = found["line"].as_u64().map(|line| format!(":{line}")).unwrap_or_default();
            let path = text(&found["path"]);
            format!("{} {}{line}", text(&found["check"]), path.split(' ').next().unwrap())
        };
        violations.iter().map(brief).collect()
    }
}

fn noise(length: usize) -> String {
    "q7Zk2Vb9Rm4Tw8Hn3Lc6Yd5".chars().cycle().take(length).collect()
}

fn token() -> String {
    format!("ghp_{}", noise(36))
}

fn password() -> String {
    ["Super", "Secret", "123"].concat()
}

fn private_key(body: &str) -> String {
    format!("-----BEGIN RSA {0} KEY-----\n{body}\n-----END RSA {0} KEY-----\n", "PRIVATE")
}

#[test]
fn every_kind_of_token_is_named_and_never_shown() {
    let kinds = [
        ("Anthropic", format!("sk-ant-api03-{}", noise(95))),
        ("OpenAI", format!("sk-proj-{}", noise(100))),
        ("OpenAI", format!("sk-{}", noise(48))),
        ("AWS", format!("AKIA{}", noise(16).to_uppercase())),
        ("GitHub", token()),
        ("GitHub", format!("github_pat_{}_{}", noise(22), noise(59))),
        ("GitLab", format!("glpat-{}", noise(20))),
        ("Slack", format!("xoxb-{0}-{0}-{1}", 123_456_789_012_u64, noise(24))),
        ("Slack", format!("https://hooks.slack.com/services/T0/B0/{}", noise(30))),
        ("Google", format!("AIza{}", noise(35))),
        ("Google", format!("GOCSPX-{}", noise(28))),
        ("Stripe", format!("sk_live_{}", noise(24))),
        ("Telegram", format!("/bot123456789:AA{}/getMe", noise(33))),
        ("npm", format!("npm_{}", noise(36))),
        ("PyPI", format!("pypi-AgE{}", noise(60))),
        ("Hugging Face", format!("hf_{}", noise(34))),
        ("SendGrid", format!("SG.{}.{}", noise(22), noise(43))),
        ("Authorization", format!("Authorization: Bearer {}", noise(30))),
        ("private key", format!("AGE-SECRET-KEY-1{}", noise(58).to_uppercase())),
        ("private key", private_key(&noise(64)).replace('\n', r"\n")),
        ("own secrets", noise(40)),
        ("own secrets", BASE64_STANDARD.encode(format!("bot:{}", noise(40)))),
    ];
    let repo = Repo::new();
    for (number, (kind, secret)) in kinds.iter().enumerate() {
        // The bot's own secret is the start of the longer ones.
        let options: &[&str] = if *kind == "own secrets" { &["--secret-env", "OWN"] } else { &[] };
        repo.base().write(&format!("{number}.py"), format!("\r\nuse(\"{secret}\")\r\n")).commit();
        let report = String::from_utf8(repo.run(options).stdout).unwrap();
        assert!(
            report.starts_with(&format!("{number}.py:2: ")) && report.contains(kind),
            "{report}"
        );
        assert!(!report.to_lowercase().contains(&noise(6).to_lowercase()), "{report}");
    }
}

#[test]
fn passwords_are_found_however_they_are_assigned() {
    let forms = [
        ("a.py", "password = \"@@\""),
        ("b.py", "connect(db_passwd='@@')"),
        ("c.py", "os.environ['API_KEY'] = '@@'"),
        ("d.rs", "const SECRET: &'static str = \"@@\";"),
        ("e.go", "dbPassword := `@@`"),
        ("f.go", "var token string = \"@@\""),
        ("g.php", "'password' => '@@',"),
        ("h.json", "{\"clientSecret\": \"@@\"}"),
        ("i.yml", "  POSTGRES_PASSWORD: @@"),
        ("j.sh", "export DB_PASS=@@"),
        ("k.properties", "spring.datasource.password = @@"),
        ("l.xml", "<password>@@</password>"),
        ("m.config", "<add key=\"Password\" value=\"@@\"/>"),
        ("n.cs", "Open(\"Server=db;Password=@@;\");"),
        ("o.js", "connect('postgres://app:@@@db.example.com/app')"),
        ("p.java", "post(\"{\\\"password\\\": \\\"@@\\\"}\");"),
        ("q/.env.example", "AWS_SECRET_ACCESS_KEY=@@"),
    ];
    let repo = Repo::new();
    for (path, line) in forms {
        repo.write(path, line.replacen("@@", &password(), 1));
    }
    assert_eq!(repo.commit().violations(&[]), forms.map(|(path, _)| format!("secret {path}:1")));
}

#[test]
fn only_a_stock_password_passes_in_a_test() {
    let assign = |value: &[&str]| format!("password = '{}'\n", value.concat());
    let stock = assign(&["Password", "123!"]);
    let real =
        [assign(&[&password()]), assign(&["correcthorse", "battery"]), assign(&["k<9#", "Lm2w"])];
    let repo = Repo::new();
    repo.write("app.py", &stock).write("tests/test_login.py", stock + &real.concat());
    assert_eq!(
        repo.commit().violations(&[]),
        ["app.py:1", "tests/test_login.py:2", "tests/test_login.py:3", "tests/test_login.py:4"]
            .map(|at| format!("secret {at}"))
    );
}

#[test]
fn placeholders_and_ordinary_code_pass() {
    let settings = "API_KEY=your-key-here\nPASSWORD=${DB_PASSWORD_2}\nTOKEN=<token-123456>\nSECRET=\n\
        PASS=$PASS_2024\nURL=postgres://user:password@localhost/db\nKEY=sk-ant-your-key-goes-right-here\n\
        password: '{{ vault_pw_1 }}'\nprivate_key: /etc/ssl/host1.key\nsecret: changeme123\n";
    let code = "password = hash_sha256\ntoken = tokens[12345678]\nlabel = {'password': 'Password'}\n\
        bypass = 'layer2cache'\nsecret = 'S3_SECRET_NAME'\nif password == other1234: pass\n";
    let repo = Repo::new();
    repo.write(".env.example", settings).write("a.py", code).write("key.md", private_key("..."));
    repo.write("b.md", format!("ghp_{} AKIA{}", "x".repeat(36), "IOSFODNN7EXAMPLE"));
    assert_eq!(repo.touch(&["id_rsa.pub", ".envrc"]).commit().violations(&[]), NOTHING);
}

#[test]
fn no_encoding_or_attribute_hides_a_secret() {
    let text = format!("first\r\npassword = \"{}\"\r\n", password());
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| -> Vec<u8> {
        text.encode_utf16().flat_map(order).collect()
    };
    let repo = Repo::new();
    repo.write(".gitattributes", "* -diff binary")
        .write("be", utf16(&text, u16::to_be_bytes))
        .write("binary", [b"\0\xff\n\0", token().as_bytes(), b"\0"].concat())
        .write("le", utf16(&format!("\u{feff}上{text}"), u16::to_le_bytes))
        .write("plain-é", format!("\u{feff}{text}"))
        .sh(&format!("ln -s {} symlink", token()));
    assert_eq!(
        repo.commit().violations(&[]),
        ["be:2", "binary:2", "le:2", "plain-é:2", "symlink:1"].map(|at| format!("secret {at}"))
    );
}

#[test]
fn lfs_lifts_the_size_limit_and_hides_no_secret() {
    let id = "ab".repeat(32);
    let content = format!("{}\n{}", " ".repeat(MEGABYTE), token());
    let pointer = format!("version https://git-lfs.github.com/spec/v1\noid sha256:{id}\nsize 9\n");
    let repo = Repo::new();
    repo.write(&format!(".git/lfs/objects/ab/ab/{id}"), content).write("big", pointer);
    assert_eq!(repo.commit().violations(&[]), ["secret big:2"]);
}

#[test]
fn the_whole_history_counts_with_its_messages_and_names() {
    let repo = Repo::new();
    repo.write("a", token()).touch(&[".env"]).commit().sh("rm a .env").commit();
    repo.sh(&format!("touch x-{0}; git add .; git commit -qm Title -m {0}", token()));
    assert_eq!(
        repo.violations(&[]),
        ["forbidden_name .env", "secret a:1", "secret commit:3", "secret x-[redacted]"]
    );
}

#[test]
fn a_merge_answers_for_what_it_adds_itself() {
    let repo = Repo::new();
    repo.sh("git branch side").write("old", token()).base();
    repo.sh("git switch -q side").touch(&["a"]).commit().sh("git merge -q --no-commit main");
    assert_eq!(
        repo.write("new", private_key(&noise(64))).commit().violations(&[]),
        ["secret new:2"]
    );
}

#[test]
fn a_secret_that_only_moved_is_not_new() {
    let (old, new) = (format!("{}\nold", noise(64)), format!("{}\nnew", noise(64)));
    let repo = Repo::new();
    repo.write("a", format!("x\n{}\n", token())).write("key", private_key(&old)).base();
    repo.write("a", "x\n").write("b", format!("  use({})\r\n", token()));
    repo.write("key", private_key(&old).replace('\n', "\r\n"));
    assert_eq!(repo.commit().violations(&[]), NOTHING);
    assert_eq!(repo.write("key", private_key(&new)).commit().violations(&[]), ["secret key:2"]);
}

#[test]
fn forbidden_names_count_when_they_first_appear() {
    let repo = Repo::new();
    repo.touch(&["kept/.env", "gone/.env", "notes"]).base();
    let names = [".ENV.production", ".aws/credentials", "a/.env", "a/id_rsa", "site.p12"];
    repo.touch(&names).write("kept/.env", "DEBUG=1").sh("rm -r gone; mv notes z.kdbx");
    let expected: Vec<_> =
        names.iter().chain(&["z.kdbx"]).map(|name| format!("forbidden_name {name}")).collect();
    assert_eq!(repo.commit().violations(&[]), expected);
}

#[test]
fn a_file_may_not_grow_past_a_megabyte() {
    let repo = Repo::new();
    let filler = |size| " ".repeat(size);
    repo.write("grows", "small").write("was-large", filler(MEGABYTE + 5)).base();
    repo.write("at-limit", filler(MEGABYTE)).write("grows", filler(MEGABYTE + 1));
    repo.write("new", filler(MEGABYTE + 2)).write("was-large", filler(MEGABYTE + 9));
    assert_eq!(repo.commit().violations(&[]), ["size grows", "size new"]);
}

#[test]
fn a_lock_file_may_be_larger_and_is_still_scanned() {
    let repo = Repo::new();
    let filler = |size| " ".repeat(size);
    repo.write("Cargo.lock", "small").base().write("Cargo.lock", filler(2 * MEGABYTE));
    repo.write("web/yarn.lock", format!("{}\nghp_{}\n", filler(MEGABYTE), noise(36)));
    repo.write("go.sum", filler(32 * MEGABYTE + 1)).write("my.lock", filler(MEGABYTE + 1));
    assert_eq!(
        repo.commit().violations(&[]),
        ["size go.sum", "size my.lock", "secret web/yarn.lock:2"]
    );
}

#[test]
fn a_large_file_may_be_renamed_and_edited() {
    let repo = Repo::new();
    let lines = (0..17 << 10).map(|line| format!("{line:1023}\n"));
    repo.write("old", String::from_iter(lines)).base();
    assert_eq!(repo.sh("mv old new; echo more >>new").commit().violations(&[]), NOTHING);
}

#[test]
fn every_commit_must_be_the_bots() {
    let repo = Repo::new();
    assert_eq!(repo.commit().violations(&["--author", "bot <bot>"]), NOTHING);
    repo.sh("GIT_AUTHOR_NAME=outsider git commit -qm a --allow-empty")
        .sh("GIT_COMMITTER_EMAIL=outsider git commit -qm b --allow-empty");
    assert_eq!(repo.commit().violations(&["--author", "bot <bot>"]), ["author commit"; 2]);
}

#[test]
fn every_changed_path_must_be_in_the_plan() {
    let repo = Repo::new();
    repo.touch(&["deleted", "mode", "renamed", "src/leaves"]).base();
    repo.sh("rm deleted; chmod +x mode; ln -s src link; mv renamed src/; mv src/leaves left");
    repo.touch(&["src2", "docs/a.md", "docs/a.txt", "app/[id]/a.ts", "crates/x/Cargo.toml"]);
    repo.touch(&["Cargo.lock", "web/package.json", "web/yarn.lock", "other/yarn.lock", "uv.lock"]);
    let plan = ["./src/", "docs/*.md", "app/[id]/*", "crates", r"web\package.json", ""];
    let outside =
        "deleted docs/a.txt left link mode other/yarn.lock renamed src2 uv.lock".split(' ');
    assert_eq!(
        repo.commit().violations(&plan.map(|path| ["--plan", path]).concat()),
        outside.map(|path| format!("scope {path}")).collect::<Vec<_>>()
    );
}

#[test]
fn workflows_and_settings_need_their_very_name_and_a_person() {
    let (settings, workflow) = (".gitea/samovar.toml", ".gitea/workflows/ci.yml");
    let both = [settings, workflow].map(|path| format!("protected {path}"));
    let repo = Repo::new();
    repo.touch(&[workflow]).base().sh("rm -r .gitea").touch(&[settings]).commit();
    let sorted = |options: &[&str]| {
        let mut violations = repo.violations(options);
        violations.sort();
        violations
    };
    assert_eq!(sorted(&["--plan", ".gitea", "--plan", "**", "--approved"]), both);
    assert_eq!(sorted(&["--plan", settings, "--plan", workflow]), both);
    assert_eq!(sorted(&["--plan", settings, "--plan", workflow, "--approved"]), NOTHING);
    assert_eq!(sorted(&[]), NOTHING);
    repo.base().sh("ln -s elsewhere .forgejo").commit();
    assert_eq!(sorted(&["--plan", "**", "--approved"]), ["protected .forgejo"]);
}

#[test]
fn a_check_that_cannot_run_does_not_pass() {
    for (damage, cause) in [
        ("git tag -d base", "`base` names no commit"),
        ("rm -rf .git", "not a git repository"),
        ("rm -f .git/objects/$(git rev-parse @:a | sed 's|..|&/|')", "is missing"),
    ] {
        let output = Repo::new().touch(&["a"]).commit().sh(damage).run(&["--json"]);
        assert_eq!((output.status.code(), &output.stdout[..]), (Some(2), &b""[..]));
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{output:?}");
    }
}

#[test]
fn the_repositorys_own_settings_run_nothing_and_hide_nothing() {
    let repo = Repo::new();
    repo.write(".gitattributes", "* diff=trap").write("a", token()).commit();
    repo.sh("git replace HEAD $(git commit-tree -p base -m clean base^{tree})
        for key in core.fsmonitor diff.external diff.trap.textconv core.pager; do
          git config $key \"touch $PWD/ran; true\"; done");
    assert_eq!(repo.violations(&[]), ["secret a:1"]);
    assert!(!repo.0.path().join("ran").exists());
}
