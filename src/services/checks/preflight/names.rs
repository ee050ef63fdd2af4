//! Files that are suspect by name alone. Letter case does not matter.

/// Files and folders at the top that decide what CI or the bot does.
const PROTECTED: &[&str] = &[
    ".gitea/samovar.toml",
    ".forgejo/samovar.toml",
    ".gitea/workflows",
    ".forgejo/workflows",
    ".github/workflows",
    ".gitea/actions",
    ".forgejo/actions",
    ".github/actions",
    ".woodpecker",
    ".woodpecker.yml",
    ".woodpecker.yaml",
    ".drone.yml",
    ".drone.yaml",
    ".drone.star",
    ".drone.jsonnet",
    ".gitlab-ci.yml",
    ".circleci",
    ".buildkite",
    ".travis.yml",
    "azure-pipelines.yml",
    "bitbucket-pipelines.yml",
    "jenkinsfile",
];

/// Kinds of file that must not be committed, each with the endings of `/<path>` that show it.
const FORBIDDEN: &[(&str, &[&str])] = &[
    ("a private SSH key", &["/id_rsa", "/id_dsa", "/id_ecdsa", "/id_ed25519", ".ppk"]),
    ("a private SSH key", &["/id_ecdsa_sk", "/id_ed25519_sk"]),
    ("a key store", &[".p12", ".pfx", ".jks", ".keystore", ".kdbx", "/secring.gpg"]),
    ("a file of logins", &["/.netrc", "/_netrc", "/.pgpass", "/.htpasswd", "/.git-credentials"]),
    ("a file of logins", &["/.pypirc", "/.aws/credentials", "/.docker/config.json"]),
    ("a file of logins", &["/.kube/config", "/.credentials.json", "/.cargo/credentials.toml"]),
    ("Terraform state", &[".tfstate", ".tfstate.backup"]),
];

/// Parts of a name that make `.env.<part>` a harmless template.
const TEMPLATE_WORDS: &[&str] =
    &["example", "sample", "template", "tmpl", "tpl", "dist", "defaults", "j2"];

/// Whether `path` is a CI workflow or the bot's own settings, or a link in place of their folder.
pub fn is_protected(path: &str) -> bool {
    let path = path.to_ascii_lowercase();
    let within = |inner: &str, outer: &str| {
        inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    };
    PROTECTED.iter().any(|protected| within(&path, protected) || within(protected, &path))
}

/// What kind of file `path` names, if that kind must not be committed.
pub(super) fn forbidden(path: &str) -> Option<&'static str> {
    let path = format!("/{}", path.to_ascii_lowercase());
    let name = path.rsplit('/').next()?;
    if name == ".env" || name.starts_with(".env.") {
        let is_template = name.split(['.', '-', '_']).any(|part| TEMPLATE_WORDS.contains(&part));
        return (!is_template).then_some("an environment file");
    }
    FORBIDDEN.iter().find(|(_, ends)| ends.iter().any(|end| path.ends_with(end))).map(|row| row.0)
}
