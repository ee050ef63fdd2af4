//! An operator's own web proxy, on loopback. It answers every request itself, so the hosts that
//! scenarios name are never contacted.

use std::sync::{Arc, Mutex};

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use kit::loopback;

pub const PASSWORD: &str = "upstream-password";
/// `operator:` and the password, in Base64.
const LOGIN: &str = "Basic b3BlcmF0b3I6dXBzdHJlYW0tcGFzc3dvcmQ=";

pub struct Upstream {
    /// With the login.
    pub url: String,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Upstream {
    pub async fn start() -> Self {
        let (listener, requests) = (loopback::listen().await, Arc::<Mutex<Vec<_>>>::default());
        let url = format!("http://operator:{PASSWORD}@{}", listener.local_addr().unwrap());
        let seen = requests.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(answer(BufReader::new(client), seen.clone()));
            }
        });
        Self { url, requests }
    }

    pub fn was_asked_for(&self, host: &str) -> bool {
        self.requests.lock().unwrap().iter().any(|request| request.contains(host))
    }
}

async fn answer(mut client: BufReader<TcpStream>, requests: Arc<Mutex<Vec<String>>>) {
    let request = head(&mut client).await;
    requests.lock().unwrap().push(request.clone());
    if request.starts_with("CONNECT") && request.contains(LOGIN) {
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await.ok();
        head(&mut client).await;
    }
    let status = if request.contains(LOGIN) { "200 OK" } else { "407 No login" };
    let answer =
        format!("HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: 7\r\n\r\npackage");
    client.write_all(answer.as_bytes()).await.ok();
}

async fn head(client: &mut BufReader<TcpStream>) -> String {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") && client.read_line(&mut head).await.is_ok_and(|it| it > 0) {}
    head
}
