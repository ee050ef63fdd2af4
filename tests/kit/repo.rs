//! A repository on the forge, as its owner sets it up, and checkouts of it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::issue::Issue;
use super::person::{BOT, MAINTAINER, OUTSIDER, OWNER, Person, Tokens};
use super::shell;
use super::wait::{wait_for, wait_until};

pub const ORG: &str = "acme";

/// The way to the forge that people take, past the front.
pub struct Forge {
    /// Where people are told to find it, with a closing slash.
    pub root_url: String,
    pub address: String,
    pub tokens: Tokens,
    pub client: reqwest::Client,
    /// Where people keep their checkouts.
    pub desk: PathBuf,
}

#[derive(Clone)]
pub struct Repo {
    pub forge: Arc<Forge>,
    full_name: Arc<Mutex<String>>,
}

impl Repo {
    pub fn named(forge: &Arc<Forge>, full_name: &str) -> Self {
        Self { forge: forge.clone(), full_name: Arc::new(Mutex::new(full_name.into())) }
    }

    /// Creates it private and empty. The maintainer and the bot may write, the outsider read.
    pub async fn create(&self, default_branch: &str) {
        let full_name = self.full_name();
        let (owner, name) = full_name.split_once('/').unwrap();
        let path =
            if owner == OWNER { "/user/repos".into() } else { format!("/orgs/{owner}/repos") };
        let fields = json!({"name": name, "private": true, "default_branch": default_branch});
        self.owner().call("POST", &path, fields).await;
        for (login, level) in [(MAINTAINER, "write"), (BOT, "write"), (OUTSIDER, "read")] {
            self.grant(login, level).await;
        }
    }

    /// Has `login` fork it. The maintainer may push to the fork, as [`Self::push`] needs.
    pub async fn fork(&self, login: &'static str) -> Self {
        let made = self.person(login).call("POST", "forks", json!({})).await;
        let fork = Self::named(&self.forge, made["full_name"].as_str().unwrap());
        let path = format!("collaborators/{MAINTAINER}");
        fork.person(login).call("PUT", &path, json!({"permission": "write"})).await;
        fork
    }

    /// Pushes a folder of `fixtures/repos` as the first commit.
    pub async fn fill(&self, sample: &str, branch: &str) {
        let source =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("../../fixtures/repos").join(sample);
        let script =
            format!("git symbolic-ref HEAD refs/heads/{branch}; cp -R '{}/.' .", source.display());
        self.push(branch, &script).await;
        wait_until("the forge to take the first push", async || {
            self.owner().get("").await["empty"] == false
        })
        .await;
    }

    pub fn full_name(&self) -> String {
        self.full_name.lock().unwrap().clone()
    }

    pub fn person(&self, login: &'static str) -> Person {
        Person { login, repo: self.clone() }
    }

    pub fn owner(&self) -> Person {
        self.person(OWNER)
    }

    pub async fn grant(&self, login: &str, level: &str) {
        self.owner()
            .call("PUT", &format!("collaborators/{login}"), json!({"permission": level}))
            .await;
    }

    /// Adds a team with this level in code, issues and pull requests, and returns its id.
    pub async fn add_team(&self, name: &str, level: &str, members: &[&str]) -> u64 {
        let units = json!({"repo.code": level, "repo.issues": level, "repo.pulls": level});
        let fields = json!({"name": name, "units_map": units, "includes_all_repositories": true});
        let id =
            self.owner().call("POST", &format!("/orgs/{ORG}/teams"), fields).await["id"].take();
        for login in members {
            self.owner().call("PUT", &format!("/teams/{id}/members/{login}"), Value::Null).await;
        }
        id.as_u64().unwrap()
    }

    pub async fn rename(&self, name: &str) {
        let renamed = self.owner().call("PATCH", "", json!({"name": name})).await;
        *self.full_name.lock().unwrap() = renamed["full_name"].as_str().unwrap().into();
    }

    pub async fn make_public(&self) {
        self.owner().call("PATCH", "", json!({"private": false})).await;
    }

    pub async fn set_archived(&self, archived: bool) {
        self.owner().call("PATCH", "", json!({"archived": archived})).await;
    }

    pub async fn add_org_label(&self, name: &str) {
        let fields = json!({"name": name, "color": "#336699"});
        self.owner().call("POST", &format!("/orgs/{ORG}/labels"), fields).await;
    }

    /// The id of the organisation's or repository's label of that name; made if there is none.
    pub async fn label_id(&self, name: &str) -> u64 {
        let mut labels = self.owner().list_all("labels").await;
        if self.full_name().starts_with(ORG) {
            labels.splice(..0, self.owner().list_all(&format!("/orgs/{ORG}/labels")).await);
        }
        let label = match labels.into_iter().find(|label| label["name"] == name) {
            Some(label) => label,
            None => {
                self.owner().call("POST", "labels", json!({"name": name, "color": "#336699"})).await
            }
        };
        label["id"].as_u64().unwrap()
    }

    /// A fresh clone of the maintainer's.
    pub async fn checkout(&self) -> Checkout {
        let home = self.forge.desk.join(uuid::Uuid::new_v4().to_string());
        std::fs::create_dir_all(home.join("clone")).unwrap();
        let helper = format!(
            "!f() {{ echo username=x; echo password={}; }}; f",
            self.forge.tokens[MAINTAINER]
        );
        std::fs::write(home.join(".gitconfig"), format!("[credential]\nhelper = \"{helper}\"\n"))
            .unwrap();
        let checkout = Checkout { home };
        checkout
            .sh(&format!("git clone -q {}/{}.git .", self.forge.address, self.full_name()))
            .await;
        checkout
    }

    /// Runs `script` on the default branch, and pushes what it changed as a commit to `branch`.
    pub async fn push(&self, branch: &str, script: &str) -> String {
        let commit = format!(
            "git add -A; git commit -qm 'Work on the project'; git push -q origin HEAD:refs/heads/{branch}"
        );
        self.checkout().await.sh(&format!("{script}\n{commit}; git rev-parse HEAD")).await
    }

    /// Replaces the repository's settings on `main`.
    pub async fn configure(&self, settings: &str) {
        self.push("main", &format!("cat > .gitea/samovar.toml <<'END'\n{settings}\nEND")).await;
    }

    pub async fn set_status(&self, commit: &str, context: &str, state: &str) {
        let status = json!({"context": context, "state": state, "description": "Said by the CI"});
        self.owner().call("POST", &format!("statuses/{commit}"), status).await;
    }

    /// Each branch with its head.
    pub async fn branches(&self) -> BTreeMap<String, String> {
        let list = "git for-each-ref --format='%(refname:lstrip=3) %(objectname)' refs/remotes";
        let list = self.checkout().await.sh(list).await;
        let heads = list
            .lines()
            .filter_map(|line| line.split_once(' '))
            .filter(|(name, _)| *name != "HEAD");
        heads.map(|(name, sha)| (name.into(), sha.into())).collect()
    }

    /// The issue with this number, as the maintainer sees it, once it exists.
    pub async fn issue(&self, number: u64) -> Issue {
        let (person, path) = (self.person(MAINTAINER), format!("issues/{number}"));
        let look = async || Some(person.attempt("GET", &path, Value::Null).await);
        let exists = async || look().await.filter(|it| it.status == 200);
        Issue::new(person.clone(), &wait_for(&format!("the issue #{number}"), exists).await.json)
    }

    /// The titles of its first fifty issues, open or not, oldest first.
    pub async fn issue_titles(&self) -> Vec<String> {
        let mut all = self.owner().list("issues?state=all&type=issues&limit=50").await;
        all.sort_by_key(|issue| issue["number"].as_u64());
        all.iter().map(|issue| issue["title"].as_str().unwrap().into()).collect()
    }

    /// The newest fifty pull requests, open or not.
    pub async fn pulls(&self) -> Vec<Value> {
        self.owner().list("pulls?state=all&limit=50").await
    }
}

pub struct Checkout {
    /// The clone's parent folder, for files that are not part of it.
    pub home: PathBuf,
}

impl Checkout {
    /// Runs a script that must succeed, and returns what it printed.
    pub async fn sh(&self, script: &str) -> String {
        let mut bash = shell::command("bash", &self.home, MAINTAINER);
        bash.current_dir(self.home.join("clone")).args(["-ec", script]);
        shell::run(bash).await
    }
}
