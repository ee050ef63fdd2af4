//! Makes a commit, signed if the operator wants that.

use std::path::PathBuf;

use super::{Identity, Oid, Repository, Result};

#[derive(Clone, Debug)]
pub enum Signer {
    Ssh { key_file: PathBuf },
    Gpg { key: String, home: PathBuf },
}

impl Repository {
    pub async fn commit(
        &self,
        tree: &Oid,
        parents: &[&Oid],
        author: &Identity,
        message: &str,
        signer: Option<&Signer>,
    ) -> Result<Oid> {
        let git = (self.git("commit-tree").arg(tree.as_str()))
            .config("user.name", &author.name)
            .config("user.email", &author.email)
            .args(parents.iter().flat_map(|parent| ["-p", parent.as_str()]))
            .input(format!("{}\n", message.replace('\0', "").trim()));
        let git = match signer {
            None => git,
            Some(Signer::Ssh { key_file }) => {
                git.arg("-S").config("gpg.format", "ssh").config("user.signingKey", key_file)
            }
            Some(Signer::Gpg { key, home }) => {
                git.arg("-S").config("user.signingKey", key).env("GNUPGHOME", home)
            }
        };
        git.oid().await
    }
}
