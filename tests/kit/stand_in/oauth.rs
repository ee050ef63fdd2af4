//! The sign-in form and the OAuth2 provider, with the fields of Gitea's own.

use std::collections::HashMap;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::json;
use sha2::{Digest, Sha256};
use url::form_urlencoded;

use super::accounts::login;
use super::model::{Gitea, Login};
use super::wire::{Call, Reply, ReplyResult, created, error, not_found, ok, require};
use crate::person::PASSWORD;

const CLIENT: [&str; 2] = ["stand-in-client", "stand-in-client-secret"];

#[derive(Default)]
pub struct Provider {
    redirect: String,
    /// The query of the authorisation that is under way.
    asked: HashMap<String, String>,
    /// Each with its PKCE challenge.
    codes: HashMap<String, (Login, String)>,
    access: HashMap<String, Login>,
    refresh: HashMap<String, Login>,
}

impl Provider {
    pub fn register(&mut self, call: &Call) -> ReplyResult {
        self.redirect = call.list("redirect_uris")[0].as_str().unwrap().into();
        created(json!({"client_id": CLIENT[0], "client_secret": CLIENT[1]}))
    }

    pub fn owner_of(&self, token: &str) -> Option<Login> {
        self.access.get(token).copied()
    }

    fn redeem(&mut self, form: &HashMap<String, String>) -> ReplyResult {
        require([&form["client_id"], &form["client_secret"]] == CLIENT, 400, "invalid client")?;
        let user = match form["grant_type"].as_str() {
            "refresh_token" => self.refresh.get(&form["refresh_token"]).copied(),
            _ => {
                let proof = BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(&form["code_verifier"]));
                let code = self.codes.remove(&form["code"]);
                code.filter(|it| it.1 == proof && form["redirect_uri"] == self.redirect)
                    .map(|it| it.0)
            }
        };
        let user = user.ok_or_else(|| error(400, "client is not authorized"))?;
        let [access, refresh] = [(); 2].map(|()| format!("granted-{}", uuid::Uuid::new_v4()));
        self.access.insert(access.clone(), user);
        self.refresh.insert(refresh.clone(), user);
        ok(json!({"access_token": access, "refresh_token": refresh, "token_type": "bearer"}))
    }
}

impl Gitea {
    pub fn route_sign_in(&mut self, call: &Call, path: &str) -> ReplyResult {
        let parse = |bytes| HashMap::from_iter(form_urlencoded::parse(bytes).into_owned());
        let (form, oauth, root) = (parse(&call.body), &mut self.oauth, &self.root_url);
        let mut cookies = call.header("cookie").split("; ");
        let user = cookies.find_map(|it| login(it.strip_prefix("stand_in_user=")?).ok());
        let go = |to: &str| Reply::bytes(303, Vec::new()).with("location", to);
        let page = |html: String| Reply::bytes(200, html.into()).with("content-type", "text/html");
        let consent = |oauth: &Provider| {
            let query =
                form_urlencoded::Serializer::new(String::new()).extend_pairs(&oauth.asked).finish();
            format!("{root}login/oauth/authorize?{query}")
        };
        Ok(match (call.method.as_str(), path, user) {
            ("GET", "login/oauth/authorize", _) => {
                oauth.asked = parse(call.uri.query().unwrap_or("").as_bytes());
                let client = [&oauth.asked["client_id"], &oauth.asked["redirect_uri"]];
                require(client == [CLIENT[0], &oauth.redirect], 400, "Unregistered Redirect URI")?;
                let button =
                    r#"<button id="authorize-app" name="granted" value="true">Yes</button>"#;
                match user {
                    Some(_) => page(format!(
                        r#"<form method="post" action="{root}login/oauth/grant">{button}</form>"#
                    )),
                    None => go(&format!("{root}user/login")),
                }
            }
            ("GET", "user/login", _) => page(format!(
                r#"<form method="post" action="{root}user/login"><input id="user_name" name="user_name">
                <input id="password" name="password" type="password"><button>Sign In</button></form>"#
            )),
            ("POST", "user/login", _) => {
                require(form["password"] == PASSWORD, 403, "wrong password")?;
                let cookie = format!("stand_in_user={}; Path=/", login(&form["user_name"])?);
                go(&consent(oauth)).with("set-cookie", &cookie)
            }
            ("POST", "login/oauth/grant", Some(user)) => {
                let code = uuid::Uuid::new_v4().to_string();
                oauth.codes.insert(code.clone(), (user, oauth.asked["code_challenge"].clone()));
                go(&format!("{}?code={code}&state={}", oauth.redirect, oauth.asked["state"]))
            }
            ("POST", "login/oauth/access_token", _) => oauth.redeem(&form)?,
            _ => return Err(not_found()),
        })
    }
}
