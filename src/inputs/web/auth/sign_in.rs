//! `/login`: with the admin token, or with Gitea. Nothing is stored before either has succeeded.

use std::sync::Arc;

use axum::{
    Router,
    body::Body,
    extract::{Query, State},
    http::{HeaderMap, header},
    response::{AppendHeaders, IntoResponse, Redirect, Response},
    routing::get,
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use serde_json::json;
use sha2::{Digest, Sha256};
use url::Url;

use super::{
    COOKIE, cookie, is_same,
    session::{self, LIFETIME, Session},
};
use crate::{
    adapters::gitea::{self, Application, Grant, User},
    inputs::web::{
        Problem, Web,
        input::{self, Params},
        pages::{base, render},
    },
};

/// Holds a secret, and the page to go on to, while the browser is at Gitea.
const FLOW_COOKIE: &str = "samovar_sign_in";
const SCOPES: &str = "read:user read:repository read:issue";

pub fn routes() -> Router<Arc<Web>> {
    Router::new()
        .route("/login", get(show).post(with_token))
        .route("/login/gitea", get(to_gitea))
        .route("/login/callback", get(from_gitea))
}

async fn show(State(web): State<Arc<Web>>, Query(query): Query<Params>) -> Response {
    form(&web, next(&query), None)
}

async fn with_token(State(web): State<Arc<Web>>, headers: HeaderMap, body: Body) -> Response {
    let given = input::fields(&input::body(body).await.unwrap_or_default());
    let problem = if headers.get("sec-fetch-site").is_some_and(|it| it != "same-origin") {
        Problem::FORGED.saying("That form was sent from another site. Use this one.")
    } else if given.get("token").is_some_and(|token| web.sessions.admin_token.is(token)) {
        return admit(&web, None, next(&given)).await;
    } else {
        Problem::UNAUTHORIZED.saying("That is not the admin token.")
    };
    form(&web, next(&given), Some(problem))
}

async fn to_gitea(State(web): State<Arc<Web>>, Query(query): Query<Params>) -> Response {
    let (web, secret, next) = (&web, session::random(), next(&query));
    let Some(((application, callback), mut url)) = application(web).zip(authorize_url(web)) else {
        let why = "Signing in with Gitea is not set up, or Gitea has not answered yet.";
        return form(web, next, Some(Problem::GITEA_UNAVAILABLE.saying(why)));
    };
    let [state, verifier] = state_and_verifier(&secret);
    url.query_pairs_mut().extend_pairs([
        ("client_id", application.id.as_str()),
        ("redirect_uri", &callback),
        ("response_type", "code"),
        ("scope", SCOPES),
        ("state", &state),
        ("code_challenge_method", "S256"),
        ("code_challenge", &BASE64.encode(Sha256::digest(verifier))),
    ]);
    let flow = set_cookie(web, FLOW_COOKIE, &format!("{secret}.{}", BASE64.encode(next)), 900);
    ([flow], Redirect::to(url.as_str())).into_response()
}

async fn from_gitea(
    State(web): State<Arc<Web>>,
    Query(query): Query<Params>,
    headers: HeaderMap,
) -> Response {
    let (web, field) = (&web, |name: &str| query.get(name).map_or("", String::as_str));
    let flow = cookie(&headers, FLOW_COOKIE).and_then(|flow| flow.split_once('.'));
    let flow = flow.map(|(secret, next)| (state_and_verifier(secret), next));
    let Some((([_, verifier], next), (application, callback))) =
        flow.filter(|([state, _], _)| is_same(field("state"), state)).zip(application(web))
    else {
        let why = "That sign-in did not start in this browser, or took too long. Try again.";
        return form(web, "/", Some(Problem::FORGED.saying(why)));
    };
    let next = String::from_utf8(BASE64.decode(next).unwrap_or_default()).unwrap_or_default();
    let next = within_the_dashboard(&next);
    if field("code").is_empty() {
        return form(web, next, Some(Problem::UNAUTHORIZED.saying("Gitea did not sign you in.")));
    }
    let person = async {
        let grant =
            web.forge.gitea.redeem(application, field("code"), &verifier, &callback).await?;
        gitea::Result::Ok((web.forge.gitea.granted(&grant).me().await?, grant))
    };
    match person.await {
        Ok(person) => admit(web, Some(person), next).await,
        Err(error) if error.refusal().is_some() => {
            let why = "Gitea refused the sign-in. If that lasts, the operator should check \
                `dashboard.client_id` and `dashboard.client_secret`.";
            form(web, next, Some(Problem::UNAUTHORIZED.saying(why)))
        }
        Err(error) => form(web, next, Some(error.into())),
    }
}

async fn admit(web: &Web, person: Option<(User, Grant)>, next: &str) -> Response {
    match Session::begin(&web.sessions, person).await {
        Ok(cookie) => {
            let session = set_cookie(web, COOKIE, &cookie, LIFETIME.as_secs());
            let cookies = AppendHeaders([session, set_cookie(web, FLOW_COOKIE, "", 0)]);
            (cookies, Redirect::to(&format!("{}{next}", base(web)))).into_response()
        }
        Err(error) => form(web, next, Some(error.into())),
    }
}

fn form(web: &Web, next: &str, problem: Option<Problem>) -> Response {
    // The link uses the address that Gitea redirects back to, or the cookie would be missing.
    let gitea = application(web)
        .and(web.settings.url.as_ref())
        .map(|url| format!("{url}login/gitea?{}", input::query([("next", next)])));
    let context = json!({"base": base(web), "viewer": null, "next": next, "gitea": gitea});
    render::answer("sign-in.html", context, problem)
}

/// Returns the OAuth application and its redirect URI, if signing in with Gitea is set up.
fn application(web: &Web) -> Option<(&Application, String)> {
    let settings = &web.settings;
    Some((settings.application.as_ref()?, format!("{}login/callback", settings.url.as_ref()?)))
}

/// Gitea's authorization page. Unless configured, its base comes from the bot account's own URL.
fn authorize_url(web: &Web) -> Option<Url> {
    let of_account =
        || Url::parse(&web.forge.gitea.public_link(&web.forge.account()?.html_url)).ok();
    web.settings.gitea_url.clone().or_else(of_account)?.join("login/oauth/authorize").ok()
}

fn state_and_verifier(secret: &str) -> [String; 2] {
    ["state", "verifier"].map(|purpose| hex::encode(session::derive(purpose, secret)))
}

fn next(given: &Params) -> &str {
    within_the_dashboard(given.get("next").map_or("", String::as_str))
}

fn within_the_dashboard(path: &str) -> &str {
    let is_page = path.starts_with("/tasks") || path.starts_with("/workers");
    if is_page && path.len() < 1000 && path.bytes().all(|it| it.is_ascii_graphic()) {
        path
    } else {
        "/"
    }
}

fn set_cookie(web: &Web, name: &str, value: &str, seconds: i64) -> (header::HeaderName, String) {
    let is_tls = web.settings.url.as_ref().is_some_and(|url| url.scheme() == "https");
    let (base, secure) = (base(web), if is_tls { "; Secure" } else { "" });
    let cookie =
        format!("{name}={value}; Path={base}/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}");
    (header::SET_COOKIE, cookie)
}
