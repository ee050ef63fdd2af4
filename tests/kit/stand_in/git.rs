//! Real git over HTTP through `git http-backend`, and the LFS batch API.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Mutex;

use serde_json::{Value, json};

use super::model::{Gitea, Id, Level};
use super::wire::{Call, Reply, ReplyResult, not_found, require};
use crate::shell;

pub fn serve(
    gitea: &Mutex<Gitea>,
    call: &Call,
    owner: &str,
    name: &str,
    path: &[&str],
) -> ReplyResult {
    let mut state = gitea.lock().unwrap();
    let repo = state.find_repo(call, owner, name.strip_suffix(".git").unwrap_or(name))?;
    let pushes = path == ["git-receive-pack"];
    let uploads = call.method == "PUT" || call.json["operation"] == "upload";
    if pushes || uploads || call.param("service") == Some("git-receive-pack") {
        state.require_level(call, repo, "repo.code", Level::Write)?;
        require(!state.repos[&repo].archived, 403, "This repo is archived.")?;
    }
    if let ["info", "lfs", rest @ ..] = path {
        return state.lfs(call, repo, rest);
    }
    let backend = state.git_command(repo);
    // As on Gitea, transfers run side by side.
    drop(state);
    let reply = run_backend(backend, call, &path.join("/"));
    if pushes {
        gitea.lock().unwrap().notice_moved_branches(repo, call.user);
    }
    Ok(reply)
}

fn run_backend(mut git: Command, call: &Call, path: &str) -> Reply {
    git.arg("http-backend").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let repository = PathBuf::from(git.get_current_dir().unwrap());
    git.env("GIT_PROJECT_ROOT", repository).envs([
        ("GIT_HTTP_EXPORT_ALL", "1"),
        ("PATH_INFO", &format!("/{path}")),
        ("REQUEST_METHOD", call.method.as_str()),
        ("QUERY_STRING", call.uri.query().unwrap_or("")),
        ("REMOTE_USER", call.user),
        ("CONTENT_TYPE", call.header("content-type")),
        ("HTTP_CONTENT_ENCODING", call.header("content-encoding")),
        ("GIT_PROTOCOL", call.header("git-protocol")),
    ]);
    let mut child = git.spawn().expect("git is installed");
    let (mut input, body) = (child.stdin.take().unwrap(), call.body.clone());
    std::thread::spawn(move || input.write_all(&body));
    let output = child.wait_with_output().unwrap().stdout;

    let end = output.windows(4).position(|four| four == b"\r\n\r\n").expect("a CGI header");
    let mut reply = Reply::bytes(200, output[end + 4..].to_vec());
    for line in String::from_utf8_lossy(&output[..end]).lines() {
        match line.split_once(": ").unwrap() {
            ("Status", status) => reply.status = status[..3].parse().unwrap(),
            (name, value) => reply = reply.with(name, value),
        }
    }
    reply
}

impl Gitea {
    pub fn git_dir(&self, repo: Id) -> PathBuf {
        self.dir.join(format!("{repo}.git"))
    }

    fn git_command(&self, repo: Id) -> Command {
        let mut git = shell::command("git", &self.dir, "gitea");
        git.current_dir(self.git_dir(repo));
        git
    }

    /// What git prints, if it succeeds.
    pub fn git(&self, repo: Id, arguments: &[&str]) -> Option<Vec<u8>> {
        let output = self.git_command(repo).args(arguments).output().expect("git is installed");
        output.status.success().then_some(output.stdout)
    }

    pub fn git_text(&self, repo: Id, arguments: &[&str]) -> Option<String> {
        Some(String::from_utf8_lossy(&self.git(repo, arguments)?).trim_end().to_owned())
    }

    fn lfs(&mut self, call: &Call, repo: Id, path: &[&str]) -> ReplyResult {
        match (call.method.as_str(), path) {
            ("POST", ["objects", "batch"]) => {
                let objects =
                    call.list("objects").iter().map(|object| self.lfs_offer(call, repo, object));
                let body = json!({"objects": objects.collect::<Value>()}).to_string();
                Ok(Reply::bytes(200, body.into())
                    .with("content-type", "application/vnd.git-lfs+json"))
            }
            ("PUT", ["objects", oid]) => {
                self.lfs_objects.insert((repo, (*oid).into()), call.body.clone());
                Ok(Reply::bytes(200, Vec::new()))
            }
            ("GET", ["objects", oid]) => {
                let bytes = self.lfs_objects.get(&(repo, (*oid).into())).ok_or_else(not_found)?;
                Ok(Reply::bytes(200, bytes.to_vec()))
            }
            _ => Err(not_found()),
        }
    }

    /// The link starts with `ROOT_URL`, wherever the call came in.
    fn lfs_offer(&self, call: &Call, repo: Id, object: &Value) -> Value {
        let oid = object["oid"].as_str().unwrap_or("");
        let link = json!({
            "href": format!("{}.git/info/lfs/objects/{oid}", self.repo_url(repo)),
            "header": {"Authorization": call.header("authorization")},
        });
        let mut offer = object.clone();
        match (call.text("operation"), self.lfs_objects.contains_key(&(repo, oid.into()))) {
            (Some("upload"), true) => {}
            (Some("upload"), false) => offer["actions"] = json!({"upload": link}),
            (_, true) => offer["actions"] = json!({"download": link}),
            (_, false) => offer["error"] = json!({"code": 404, "message": "Not Found"}),
        }
        offer
    }
}
