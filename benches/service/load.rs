//! Sends one request over and over. It shares the cores with the server, so it is a bare socket:
//! an HTTP client would cost more than what is measured.

use std::{
    cell::Cell,
    time::{Duration, Instant},
};

use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};

const CONNECTIONS: usize = 32;
const WARM_UP: Duration = Duration::from_secs(5);
const LENGTH: Duration = Duration::from_secs(10);

pub struct Load {
    pub per_second: f64,
    pub p99: Duration,
    /// Those of the warm-up too.
    pub sent: u32,
}

/// Sends the request over and over from one thread, which also waits for the sockets.
pub async fn flood(address: &str, request: &[u8]) -> Load {
    let (address, request) = (address.to_owned(), request.to_vec());
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    tokio::task::spawn_blocking(move || runtime().block_on(send(&address, &request))).await.unwrap()
}

async fn send(address: &str, request: &[u8]) -> Load {
    let start = Instant::now() + WARM_UP;
    let count = Cell::new(0);
    let connection = async |_| {
        let mut stream = BufReader::new(TcpStream::connect(address).await.unwrap());
        stream.get_ref().set_nodelay(true).unwrap();
        let mut times = Vec::new();
        while start.elapsed() < LENGTH {
            let sent = Instant::now();
            stream.write_all(request).await.unwrap();
            read_answer(&mut stream).await;
            count.set(count.get() + 1);
            times.extend((sent >= start).then(|| sent.elapsed()));
        }
        times
    };
    let mut times = futures::future::join_all((0..CONNECTIONS).map(connection)).await.concat();
    times.sort();
    Load {
        per_second: times.len() as f64 / LENGTH.as_secs_f64(),
        p99: times[times.len() * 99 / 100],
        sent: count.get(),
    }
}

async fn read_answer(stream: &mut BufReader<TcpStream>) {
    let head = read_through(stream, "\r\n\r\n").await.to_lowercase();
    assert!(head.starts_with("http/1.1 20"), "{head}");
    match head.lines().find_map(|line| line.strip_prefix("content-length: ")) {
        Some(length) => drop(stream.read_exact(&mut vec![0; length.parse().unwrap()]).await),
        None => drop(read_through(stream, "0\r\n\r\n").await),
    }
}

async fn read_through(stream: &mut BufReader<TcpStream>, end: &str) -> String {
    let mut text = String::new();
    while !text.ends_with(end) {
        assert!(stream.read_line(&mut text).await.unwrap() > 0, "the server hung up");
    }
    text
}
