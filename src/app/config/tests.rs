use std::time::Duration;

use insta::assert_snapshot;
use secrecy::ExposeSecret;

use super::*;
use crate::services::repo_settings::RepoSettings;

pub(super) const LEAST: &str =
    "repos = [\"acme/*\"]\n[gitea]\nurl = \"https://git.example\"\ntoken = \"from-file\"\n";

pub(super) fn load(file: impl AsRef<[u8]>, variables: &[(&str, &str)]) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("samovar.toml");
    std::fs::write(&path, file).unwrap();
    std::fs::write(folder.path().join("secret"), "\u{feff}from-secret-file\r\n").unwrap();
    let place = format!("{}/", folder.path().display());
    let variables =
        variables.iter().map(|(name, value)| ((*name).into(), value.replace("$DIR/", &place)));
    Config::load(Some(&path), &Environment::new(variables))
        .map_err(|problem| problem.to_string().replace(&place, ""))
}

#[test]
fn three_variables_are_enough() {
    let variables = [
        ("GITEA_URL", " https://a.example/git/api/v1/"),
        ("GITEA_TOKEN", "t\n"),
        ("SAMOVAR_REPOS", "acme/*, b/c,"),
    ];
    let config = load("", &variables).unwrap();
    assert_eq!(config.gitea.url.as_str(), "https://a.example/git/");
    assert_eq!(config.gitea.token.expose_secret(), "t");
    assert_eq!(config.repos.owners(), [Some("acme"), Some("b")]);
    assert!(config.repos.admit("Acme/app") && config.repos.admit("b/c"));
    assert!(!config.repos.admit("b/cd") && !config.repos.admit("acme2/app"));
    assert!(config.repos.keep("b/renamed", "b/c") && !config.repos.keep("x/c", "b/c"));
}

#[test]
fn the_environment_wins_over_the_file() {
    let config = load(
        format!("\u{feff}workers = 1\n{LEAST}").replace('\n', "\r\n"),
        &[
            ("GITEA_TOKEN_FILE", "$DIR/secret"),
            ("SAMOVAR_WORKERS", "4"),
            ("SAMOVAR_BUDGET__MAX_WALL_TIME", "2h"),
            ("SAMOVAR_AGENTS__MINE__KIND", "command"),
            ("SAMOVAR_AGENTS__MINE__COMMAND", "run 'my agent'"),
            ("SAMOVAR_AGENTS__MINE__ENV__Some_Name", "1"),
            ("SAMOVAR_LISTEN", ""),
            ("SAMOVAR_GITEA_URL", "x"),
        ],
    )
    .unwrap();
    assert_eq!(config.gitea.token.expose_secret(), "from-secret-file");
    assert_eq!((config.workers, config.ceilings.time), (4, Duration::from_hours(2)));
    let agent = &config.agents[&config.default_agent];
    assert_eq!(agent.command, ["run", "my agent"]);
    assert_eq!(agent.env["Some_Name"], "1");
    assert_eq!(config.private_files.len(), 2);
    assert_snapshot!(config.warnings.join("\n"), @"SAMOVAR_GITEA_URL is not a setting and has no effect. Did you mean SAMOVAR_GITEA__URL?");
}

#[test]
fn without_a_file_a_mistake_is_not_blamed_on_one() {
    let problem = Config::load_with(None, &Environment::new([]), &[]).err().unwrap();
    assert_eq!(problem.origin, "the environment (no samovar.toml was read)");
}

#[test]
fn a_mistake_names_the_file_the_key_and_the_fix() {
    let problems = [
        load("", &[]),
        load(format!("worker = 2\n{LEAST}"), &[]),
        load(format!("{LEAST}colour = 2"), &[]),
        load(format!("poll_interval = 30\n{LEAST}"), &[]),
        load(format!("telegram = \"123:SECRET\"\n{LEAST}"), &[]),
        load(format!("{LEAST}[sandbox]\nmode = \"on\""), &[]),
        load(format!("{LEAST}[sandbox]\nread = \"/opt\""), &[]),
        load(format!("{LEAST}webhook_secret = SECRET"), &[]),
        load(format!("{LEAST}webhook_secret_file = \"SECRET\""), &[]),
        load(format!("agent = \"other\"\n{LEAST}"), &[]),
        load(format!("agent = \"c\"\nagents = {{ a = {{}}, b = {{}} }}\n{LEAST}"), &[]),
        load(format!("agents = {{ a.fallback = \"b\", b.fallback = \"c\" }}\n{LEAST}"), &[]),
        load(format!("{LEAST}webhook_secret = “SECRET"), &[]),
        load(format!("{LEAST}[sandbox]\nmode = \"off\u{a0}\""), &[]),
        load(b"data_dir = 'caf\xe9'", &[]),
        load(b"a\0=\0", &[]),
        load(LEAST, &[("GITEA_URL", "https://bot:SECRET@git.example")]),
        load(LEAST, &[("SAMOVAR_REPOS", "acme")]),
        load(LEAST, &[("TELEGRAM_BOT_TOKEN", "1:SECRET")]),
    ];
    let problems = problems.map(|problem| problem.err().unwrap()).join("\n");
    assert!(!problems.contains("SECRET"), "{problems}");
    assert_snapshot!(problems, @r#"
    samovar.toml: `gitea.url` is missing. Set it, or the variable GITEA_URL, to Gitea's address.
    samovar.toml: `worker` is not a setting. Did you mean `workers`?
    samovar.toml: `gitea.colour` is not a setting. Remove it, or use one of `url`, `token`, `webhook_secret`, `ca_file`, `timeout`.
    samovar.toml: `poll_interval` must be a length of time with its unit, such as "30s", "15m" or "1h".
    samovar.toml: `telegram` must be a section, headed by its name in [brackets].
    samovar.toml: `sandbox.mode` must be one of `auto`, `bubblewrap`, `landlock`, `off`.
    samovar.toml: `sandbox.read` must be a list, such as `["a", "b"]`.
    samovar.toml: line 5 (`webhook_secret`) is not valid TOML: string values must be quoted, expected literal string. Write each setting once, as `key = "value"`.
    samovar.toml: `gitea.webhook_secret_file` is wrong: the file cannot be read: No such file or directory (os error 2). Give the path of a file that holds the secret.
    samovar.toml: `agent` names no agent. Use one of `default`, or add a section [agents.other].
    samovar.toml: `agent` names no agent. Use one of `a`, `b`, or add a section [agents.c].
    samovar.toml: `agents.b.fallback` names no agent. Use one of `a`, `b`, `default`, or add a section [agents.c].
    samovar.toml: line 5, column 18 has the curly quote “ (U+201C). Write this line's quotes as straight ones: " or '.
    samovar.toml: `sandbox.mode` must be one of `auto`, `bubblewrap`, `landlock`, `off`. It holds a no-break space (U+00A0): type it anew.
    samovar.toml: line 1, column 16 has the character é (U+00E9). That is a guess, since the file is not UTF-8. Save it as UTF-8.
    samovar.toml: it is neither UTF-8 nor UTF-16. Save it as UTF-8.
    GITEA_URL: `gitea.url` must be a web address with no user name or password, such as "https://git.example".
    SAMOVAR_REPOS: `repos` must list repositories as "owner/name" or "owner/*".
    samovar.toml: `telegram.chat_id` is missing. Set it, or the variable TELEGRAM_CHAT_ID, to the chat to write to.
    "#);
}

#[test]
fn a_repository_stays_within_what_the_server_offers() {
    let problems = [
        "agent = \"x\"",
        "approvers = []",
        "allow_auto = \"yes\"",
        "[verify]\ntests = \"x\"",
        "[budget]\nmax_cost = 1",
        "verify.setup = 'npm\u{a0}ci'",
        "verify.test = 'cd a &&\u{200b} make'",
        "verify.lint = 'ruff check\u{a0}--quiet'",
    ]
    .map(|file| {
        RepoSettings::parse("f.toml", file.as_bytes(), &["default"]).err().unwrap().to_string()
    });
    assert_snapshot!(problems.join("\n"), @r"
    f.toml: `agent` must be one of the server's agents: default.
    f.toml: `approvers` names nobody. List some logins, or remove it to allow everyone who can write.
    f.toml: `allow_auto` must be `true` or `false`, without quotes.
    f.toml: `verify.tests` is not a setting. Did you mean `test`?
    f.toml: `budget.max_cost` is not a setting. Did you mean `max_cost_usd`?
    f.toml: `verify.setup` holds a no-break space (U+00A0), which the shell takes for a letter. Type the command anew.
    f.toml: `verify.test` holds an invisible character (U+200B), which the shell takes for a letter. Type the command anew.
    f.toml: `verify.lint` holds a no-break space (U+00A0), which the shell takes for a letter. Type the command anew.
    ");
}

#[test]
fn pasted_text_and_a_windows_code_page_are_read_like_clean_text() {
    let file = [b"# caf\xe9\r\nworkers\xa0= \x935\x94\r\n", LEAST.as_bytes()].concat();
    let config = load(file, &[("SAMOVAR_SANDBOX__READ", "[“/a”,\u{a0}“/b”]")]).unwrap();
    assert_eq!((config.workers, config.sandbox.read), (5, vec!["/a".into(), "/b".into()]));

    let file = "approvers\u{a0}= [“maintainer\u{200b}”]\nverify.test = “grep '\u{a0}' a”";
    let settings = RepoSettings::parse("", file.as_bytes(), &[]).unwrap();
    assert_eq!(settings.is_approver("maintainer"), Some(true));
    assert_eq!(settings.verify.test.unwrap(), "grep '\u{a0}' a");
}

#[test]
fn a_token_that_no_header_can_carry_is_refused_by_name() {
    let names = "GITEA_TOKEN TELEGRAM_BOT_TOKEN SAMOVAR_ADMIN_TOKEN SAMOVAR_MEMORY__EMBEDDINGS_KEY";
    for name in names.split(' ') {
        for token in ["…", "“quoted”", "ab\u{200b}cd"] {
            let problem = load(LEAST, &[(name, token)]).err().unwrap().to_string();
            assert!(problem.contains(name) && problem.contains("ASCII"), "{problem}");
        }
    }
}

#[test]
fn a_size_may_have_its_unit() {
    let memory = |size| {
        let config = load(LEAST, &[("SAMOVAR_SANDBOX__MAX_MEMORY_MB", size)])?;
        Ok::<_, String>(config.runs.limits.memory_mb)
    };
    assert_eq!(["512", "512 MB", "4GB"].map(memory), [512, 512, 4096].map(|it| Ok(Some(it))));
    assert!(memory("4 gallons").unwrap_err().contains("must be a number of megabytes"));
}
