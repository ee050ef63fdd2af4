//! Somebody at the dashboard, without a browser: cookies, redirects and forms by hand.

use std::collections::BTreeMap;

use regex::Regex;
use reqwest::{RequestBuilder, Response};
use serde_json::Value;
use url::Url;

use super::bot::ADMIN_TOKEN;
use super::person::PASSWORD;
use super::{World, loopback};

#[derive(Clone)]
pub struct Visitor {
    /// The address of the node that is visited.
    pub address: String,
    pub csrf_token: String,
    cookies: BTreeMap<String, String>,
}

impl Visitor {
    pub fn stranger(address: &str) -> Self {
        Self { address: address.into(), csrf_token: String::new(), cookies: BTreeMap::new() }
    }

    pub async fn operator(address: &str) -> Self {
        let mut this = Self::stranger(address);
        this.send(this.request("POST", "/login").form(&[("token", ADMIN_TOKEN)])).await;
        this.signed_in().await
    }

    /// Goes the whole way through the forge's sign-in form and its question.
    pub async fn from_the_forge(world: &World, address: &str, login: &str) -> Self {
        let root = Url::parse(&world.repo.forge.root_url).unwrap();
        let mut this = Self::stranger(address);
        let mut answer = this.send(this.request("GET", "/login/gitea")).await;
        for _ in 0..10 {
            let (target, form) = match answer.headers().get("location") {
                Some(location) => (location.to_str().unwrap().to_owned(), None),
                None => {
                    let (action, mut fields) = form_in(&answer.text().await.unwrap());
                    let own = [("user_name", login), ("password", PASSWORD), ("granted", "true")];
                    fields.extend(own.map(|(name, value)| (name.into(), value.into())));
                    (action, Some(fields))
                }
            };
            if target.starts_with(&format!("{address}/login/callback")) {
                this.send(this.to("GET", &target)).await;
                return this.signed_in().await;
            }
            // Only a browser can reach the forge's ROOT_URL, and this stands in for that way.
            let target = root.join(&target).unwrap();
            let path = target.as_str().strip_prefix(root.as_str()).expect("under ROOT_URL");
            let url = format!("{}/{path}", world.repo.forge.address);
            let request = match form {
                Some(fields) => this.to("POST", &url).form(&fields),
                None => this.to("GET", &url),
            };
            answer = this.send(request).await;
        }
        panic!("the forge does not send {login} back");
    }

    async fn signed_in(mut self) -> Self {
        self.csrf_token = self.json("/session").await["csrf_token"].as_str().unwrap().into();
        self
    }

    async fn send(&mut self, request: RequestBuilder) -> Response {
        let answer = request.send().await.unwrap();
        for cookie in answer.headers().get_all("set-cookie") {
            let pair = cookie.to_str().unwrap().split(';').next().unwrap();
            self.cookies.insert(pair.split('=').next().unwrap().into(), pair.into());
        }
        answer
    }

    fn to(&self, method: &str, url: &str) -> RequestBuilder {
        let cookies = Vec::from_iter(self.cookies.values().cloned()).join("; ");
        loopback::client().request(method.parse().unwrap(), url).header("cookie", cookies)
    }

    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        self.to(method, &format!("{}{path}", self.address))
    }

    pub async fn get(&self, path: &str) -> Response {
        self.request("GET", path).send().await.unwrap()
    }

    pub async fn page(&self, path: &str) -> String {
        let answer = self.get(path).await;
        assert_eq!(answer.status(), 200, "{path}");
        answer.text().await.unwrap()
    }

    /// `path` is below `/api/v1`.
    pub async fn json(&self, path: &str) -> Value {
        self.page(&format!("/api/v1{path}")).await.parse().unwrap()
    }

    /// Calls the API as a button does. Gives the status, then what was said.
    pub async fn press(&self, route: &str, body: Value) -> String {
        let (method, path) = route.split_once(' ').unwrap();
        let request = self.request(method, &format!("/api/v1{path}")).json(&body);
        let answer = request.header("x-csrf-token", &self.csrf_token).send().await.unwrap();
        let (status, said) = (answer.status().as_u16(), answer.json::<Value>().await.unwrap());
        format!("{status} {}", said["message"].as_str().or(said["detail"].as_str()).unwrap())
    }
}

/// The action and the hidden fields of the form that signs in or grants.
fn form_in(html: &str) -> (String, BTreeMap<String, String>) {
    let form = Regex::new(r#"(?s)<form[^>]* action="([^"]*(?:login|grant))"(.*?)</form>"#).unwrap();
    let hidden = Regex::new(r#"type="hidden" name="(\w+)" value="([^"]*)""#).unwrap();
    let found = form.captures(html).unwrap_or_else(|| panic!("no form in {html}"));
    let fields = hidden.captures_iter(&found[2]).map(|it| (it[1].into(), it[2].into()));
    (found[1].into(), fields.collect())
}

/// Reads a stream of events until it has had `words`, and gives all that came.
pub async fn read_until(events: &mut Response, words: &str) -> String {
    let mut read = Vec::new();
    let reading = async {
        while !String::from_utf8_lossy(&read).contains(words) || !read.ends_with(b"\n\n") {
            read.extend(events.chunk().await.unwrap().expect("the stream goes on"));
        }
    };
    let is_found = tokio::time::timeout(super::wait::DEADLINE, reading).await.is_ok();
    let read = String::from_utf8_lossy(&read).into_owned();
    assert!(is_found, "{words:?} is not in:\n{read}");
    read
}
