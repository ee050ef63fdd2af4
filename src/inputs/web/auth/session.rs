//! Sessions, which any node can open from their cookie.
//!
//! The store holds neither the cookie nor, in the clear, the person's Gitea token: the name of the
//! record and the key that seals the token are both derived from the cookie.

use base64::{Engine, prelude::BASE64_STANDARD};
use jiff::{SignedDuration, Timestamp};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::AdminToken;
use crate::{
    adapters::gitea::{Grant, User},
    services::store::{self, Notice, Store},
};

pub const LIFETIME: SignedDuration = SignedDuration::from_hours(7 * 24);
const SESSIONS: &str = "session/";
/// The most sessions that one person may have. A further one ends the oldest.
const MOST: usize = 20;

#[derive(Clone)]
pub struct Session {
    cookie: String,
    record: Record,
    /// The person's OAuth tokens, or `None` for the admin token.
    pub grant: Option<Grant>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Record {
    user: Option<(i64, String)>,
    until: Timestamp,
    sealed: String,
}

pub fn random() -> String {
    [(); 2].map(|()| uuid::Uuid::new_v4().simple().to_string()).concat()
}

/// Where sessions are kept, and the token that they are sealed with.
pub struct Sessions {
    store: Store,
    pub(super) admin_token: AdminToken,
}

impl Sessions {
    pub fn new(store: Store, admin_token: AdminToken) -> Self {
        Self { store, admin_token }
    }
}

impl Session {
    /// Starts a session, and returns its cookie.
    pub async fn begin(
        sessions: &Sessions,
        person: Option<(User, Grant)>,
    ) -> store::Result<String> {
        let (user, grant) = person.map(|(user, grant)| ((user.id, user.login), grant)).unzip();
        let (now, mut own) = (Timestamp::now(), 0);
        let mut others = sessions.store.locals::<Record>(SESSIONS).await?;
        others.sort_by_key(|(_, other)| std::cmp::Reverse(other.until));
        for (name, other) in others {
            own += usize::from(other.user == user);
            if other.until < now || other.user == user && own >= MOST {
                sessions.store.remove_local(&name, None).await?;
            }
        }
        let cookie = random();
        let record =
            Record { user, until: now + LIFETIME, sealed: seal(sessions, &cookie, &grant) };
        sessions.store.swap_local(&name(&cookie), None, Some(&record), None).await?;
        Ok(cookie)
    }

    pub async fn open(sessions: &Sessions, cookie: &str) -> store::Result<Option<Self>> {
        let record = sessions.store.local::<Record>(&name(cookie)).await?;
        Ok(record.filter(|it| Timestamp::now() < it.until).and_then(|record| {
            let grant = unseal(sessions, cookie, &record.sealed)?;
            Some(Self { cookie: cookie.into(), record, grant })
        }))
    }

    /// Reloads the session from the store. Returns `None` if it has ended.
    pub async fn again(&self, sessions: &Sessions) -> store::Result<Option<Self>> {
        Self::open(sessions, &self.cookie).await
    }

    pub async fn keep(&self, sessions: &Sessions, grant: Grant) -> store::Result<()> {
        let record =
            Record { sealed: seal(sessions, &self.cookie, &Some(grant)), ..self.record.clone() };
        sessions
            .store
            .swap_local(&self.name(), Some(&self.record), Some(&record), None)
            .await
            .map(drop)
    }

    pub async fn end(&self, sessions: &Sessions) -> store::Result<()> {
        sessions.store.remove_local(&self.name(), Some(Notice::SignedOut)).await
    }

    pub fn user(&self) -> Option<User> {
        self.record.user.clone().map(|(id, login)| User { id, login, ..User::default() })
    }

    pub fn name(&self) -> String {
        name(&self.cookie)
    }

    pub fn csrf_token(&self) -> String {
        hex::encode(derive("csrf", &self.cookie))
    }
}

pub fn derive(purpose: &str, secret: &str) -> [u8; 32] {
    Sha256::digest(format!("{purpose}\0{secret}")).into()
}

fn name(cookie: &str) -> String {
    format!("{SESSIONS}{}", hex::encode(derive("name", cookie)))
}

/// Derives the sealing key. The admin token is part of it, so that a new one ends every session.
fn key(sessions: &Sessions, cookie: &str) -> LessSafeKey {
    let bytes = derive("key", &format!("{cookie}\0{}", sessions.admin_token.0.expose_secret()));
    LessSafeKey::new(UnboundKey::new(&CHACHA20_POLY1305, &bytes).expect("32 bytes"))
}

fn seal(sessions: &Sessions, cookie: &str, grant: &Option<Grant>) -> String {
    let mut text = serde_json::json!(grant).to_string().into_bytes();
    let nonce: [u8; NONCE_LEN] = *derive("nonce", &random()).first_chunk().expect("32 bytes");
    key(sessions, cookie)
        .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut text)
        .expect("a token is short enough");
    BASE64_STANDARD.encode([&nonce[..], &text].concat())
}

fn unseal(sessions: &Sessions, cookie: &str, sealed: &str) -> Option<Option<Grant>> {
    let mut bytes = BASE64_STANDARD.decode(sealed).ok()?;
    let (nonce, text) = bytes.split_first_chunk_mut()?;
    let nonce = Nonce::assume_unique_for_key(*nonce);
    serde_json::from_slice(key(sessions, cookie).open_in_place(nonce, Aad::empty(), text).ok()?)
        .ok()
}
