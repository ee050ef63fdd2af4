//! The reverse proxy between the bot and the forge: sub-path, TLS, faults, and a record of calls.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use futures::FutureExt;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use regex::Regex;
use serde_json::Value;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::PrivatePkcs8KeyDer;
use tokio_rustls::{TlsAcceptor, server::TlsStream};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::loopback;
use super::wait::wait_until;

#[derive(Clone, Copy)]
pub enum Fault {
    /// Answer with this status, without asking the forge.
    Status(u16),
    /// Answer with this status, and ask for another try at once.
    Hurried(u16),
    /// Answer 413 if the request's body has more bytes than this, as nginx does.
    SizeLimit(usize),
    /// Pass the forge's JSON through this.
    Altered(fn(&mut Value)),
    /// Let the forge do it, then break the connection.
    DropAnswer,
    /// Let the forge do it, and hold the answer until [`Front::release`].
    HoldAnswer,
    Hang,
    /// Ask the forge only at [`Front::release`].
    Paused,
    /// Never answer, and let the forge do it at [`Front::release`].
    Late,
    /// Answer 429, and ask for a wait of so many seconds.
    Throttled(u64),
    /// Wait so long before asking the forge.
    #[allow(dead_code, reason = "for the benchmarks")]
    Slow(Duration),
}

#[derive(Clone, Debug)]
pub struct Call {
    /// Such as `GET /api/v1/user?page=1`, without the sub-path.
    pub line: String,
    pub body: String,
    pub at: Instant,
    pub answered: Option<Instant>,
}

type Weather = Box<dyn FnMut(&str) -> Option<Fault> + Send>;

#[derive(Default)]
struct Shared {
    forge: String,
    sub_path: &'static str,
    calls: Vec<Call>,
    faults: Vec<(Regex, Fault)>,
    lasting_faults: Vec<(Regex, Fault)>,
    weather: Option<Weather>,
    held: usize,
    under_way: TaskTracker,
    released: CancellationToken,
}

pub struct Front {
    /// Where the bot reaches the forge, without a closing slash.
    pub url: String,
    /// The certificate of the private CA, if the front speaks TLS.
    pub ca_pem: Option<String>,
    shared: Arc<Mutex<Shared>>,
}

impl Front {
    pub async fn start(sub_path: &'static str, tls: bool) -> Self {
        let shared = Arc::new(Mutex::new(Shared { sub_path, ..Shared::default() }));
        let app = Router::new().fallback(pass_on).layer(DefaultBodyLimit::disable());
        let app = app.with_state((shared.clone(), loopback::client()));
        if !tls {
            return Self { url: loopback::serve(app).await + sub_path, ca_pem: None, shared };
        }
        let (listener, ca_pem) = TlsListener::with_private_ca().await;
        let url = format!("https://{}{sub_path}", listener.tcp.local_addr().unwrap());
        tokio::spawn(async { axum::serve(listener, app).await });
        Self { url, ca_pem: Some(ca_pem), shared }
    }

    pub fn lead_to(&self, forge: &str) {
        self.shared.lock().unwrap().forge = forge.into();
    }

    /// The calls so far whose line matches the regular expression.
    pub fn calls(&self, pattern: &str) -> Vec<Call> {
        let pattern = Regex::new(pattern).unwrap();
        self.shared
            .lock()
            .unwrap()
            .calls
            .iter()
            .filter(|call| pattern.is_match(&call.line))
            .cloned()
            .collect()
    }

    /// Waits until the bot has made such a call, dealt with its answer, and made it again.
    pub async fn sees_again(&self, pattern: &str) {
        let earlier = self.calls(pattern).len();
        wait_until(pattern, async || self.calls(pattern).len() > earlier + 1).await;
    }

    /// Spoils the next call whose line, or line and body, match the regular expression.
    pub fn spoil_next(&self, pattern: &str, fault: Fault) {
        self.shared.lock().unwrap().faults.push((Regex::new(pattern).unwrap(), fault));
    }

    /// Spoils every call whose line, or line and body, match, until [`Self::mend`].
    pub fn spoil_all(&self, pattern: &str, fault: Fault) {
        self.shared.lock().unwrap().lasting_faults.push((Regex::new(pattern).unwrap(), fault));
    }

    /// Lets `weather` decide on each call's line, until [`Self::mend`].
    pub fn spoil_by(&self, weather: impl FnMut(&str) -> Option<Fault> + Send + 'static) {
        self.shared.lock().unwrap().weather = Some(Box::new(weather));
    }

    pub fn mend(&self) {
        let mut shared = self.shared.lock().unwrap();
        (shared.faults, shared.lasting_faults, shared.weather) = Default::default();
    }

    /// How many calls have ever been left waiting.
    pub fn held(&self) -> usize {
        self.shared.lock().unwrap().held
    }

    pub async fn settles(&self) {
        wait_until("the forge to finish", async || {
            self.shared.lock().unwrap().under_way.is_empty()
        })
        .await;
    }

    pub fn release(&self) {
        std::mem::take(&mut self.shared.lock().unwrap().released).cancel();
    }

    pub fn has_faults_left(&self) -> bool {
        !self.shared.lock().unwrap().faults.is_empty()
    }
}

async fn pass_on(
    State((shared, client)): State<(Arc<Mutex<Shared>>, reqwest::Client)>,
    method: Method,
    uri: Uri,
    mut headers: HeaderMap,
    body: Bytes,
) -> Response {
    let size = body.len();
    let (url, fault, index) = {
        let (mut shared, uri) = (shared.lock().unwrap(), uri.to_string());
        let Some(path) = uri.strip_prefix(shared.sub_path) else {
            return (StatusCode::NOT_FOUND, "outside the forge's sub-path").into_response();
        };
        let (line, body) = (format!("{method} {path}"), String::from_utf8_lossy(&body).into());
        let whole = format!("{line} {body}");
        let fits = |(it, _): &(Regex, Fault)| it.is_match(&line) || it.is_match(&whole);
        let due = shared.faults.iter().position(fits).map(|index| shared.faults.remove(index).1);
        let lasting = shared.lasting_faults.iter().find(|it| fits(it)).map(|(_, fault)| *fault);
        let fault = match due.or(lasting).or_else(|| shared.weather.as_mut()?(&line)) {
            Some(Fault::SizeLimit(most)) => (size > most).then_some(Fault::Status(413)),
            other => other,
        };
        shared.calls.push(Call { line, body, at: Instant::now(), answered: None });
        (format!("{}{path}", shared.forge), fault, shared.calls.len() - 1)
    };
    let hold = || {
        let mut shared = shared.lock().unwrap();
        shared.held += 1;
        shared.released.clone().cancelled_owned()
    };
    headers.remove(header::TRANSFER_ENCODING);
    headers.remove(header::EXPECT);
    let request = client.request(method, url).headers(headers).body(body);
    let refuse = |status, wait: u64| {
        (StatusCode::from_u16(status).unwrap(), [(header::RETRY_AFTER, wait.to_string())])
    };
    match fault {
        Some(Fault::Status(status)) => return refuse(status, 0).0.into_response(),
        Some(Fault::Hurried(status)) => return refuse(status, 0).into_response(),
        Some(Fault::Throttled(seconds)) => return refuse(429, seconds).into_response(),
        Some(fault @ (Fault::Hang | Fault::Late)) => {
            let released = hold();
            if matches!(fault, Fault::Late) {
                tokio::spawn(released.then(|()| request.send()));
            }
            return std::future::pending().await;
        }
        Some(Fault::Paused) => hold().await,
        Some(Fault::Slow(delay)) => tokio::time::sleep(delay).await,
        _ => {}
    }
    // Spawned, since a forge does not stop halfway when its caller dies.
    let sending = shared.lock().unwrap().under_way.spawn(request.send());
    let Ok(answer) = sending.await.unwrap() else {
        return StatusCode::BAD_GATEWAY.into_response();
    };
    let (status, mut headers) = (answer.status(), answer.headers().clone());
    headers.remove(header::TRANSFER_ENCODING);
    let body = answer.bytes().await;
    shared.lock().unwrap().calls[index].answered = Some(Instant::now());
    match (body, fault) {
        (Ok(body), None | Some(Fault::Paused | Fault::Slow(_))) => {
            (status, headers, Body::from(body)).into_response()
        }
        (Ok(body), Some(Fault::HoldAnswer)) => {
            hold().await;
            (status, headers, Body::from(body)).into_response()
        }
        (Ok(body), Some(Fault::Altered(alter))) => {
            let mut json = serde_json::from_slice(&body).unwrap();
            alter(&mut json);
            (status, axum::Json(json)).into_response()
        }
        _ => {
            let broken = futures::stream::iter([Err::<Bytes, _>(io::Error::other("dropped"))]);
            (StatusCode::BAD_GATEWAY, Body::from_stream(broken)).into_response()
        }
    }
}

struct TlsListener {
    tcp: TcpListener,
    acceptor: TlsAcceptor,
}

impl TlsListener {
    async fn with_private_ca() -> (Self, String) {
        let mut ca = CertificateParams::default();
        ca.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        ca.distinguished_name.push(DnType::CommonName, "A scenario's private CA");
        let ca = CertifiedIssuer::self_signed(ca, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let certificate =
            CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &ca).unwrap();
        let key = PrivatePkcs8KeyDer::from(key.serialize_der()).into();
        #[expect(deprecated, reason = "ring is what the bot's HTTP client builds already")]
        let config = ServerConfig::builder_with_provider(ring::default_provider().into());
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = config.with_single_cert(vec![certificate.der().clone()], key).unwrap();
        (Self { tcp: loopback::listen().await, acceptor: Arc::new(config).into() }, ca.pem())
    }
}

impl axum::serve::Listener for TlsListener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            if let Ok((stream, peer)) = self.tcp.accept().await
                && let Ok(stream) = self.acceptor.accept(stream).await
            {
                return (stream, peer);
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }
}
