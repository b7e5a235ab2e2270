//! The metrics endpoint: one GET a connection.

use std::io;
use std::sync::Arc;

use fairmac_control::metrics;
use fairmac_control::{Request, Response};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

use super::desk::{Clients, Desk, PATIENCE};

const MAX_HEAD_LEN: u64 = 8192;

pub(super) async fn serve(listener: TcpListener, desk: Arc<Desk>) {
    let mut clients = Clients::default();
    loop {
        let accepted = listener.accept().await;
        clients.admit(accepted.map(|(stream, _)| converse(stream, desk.clone()))).await;
    }
}

async fn converse(stream: TcpStream, desk: Arc<Desk>) -> io::Result<()> {
    timeout(PATIENCE, respond(stream, &desk)).await?
}

async fn respond(mut stream: TcpStream, desk: &Desk) -> io::Result<()> {
    let request_line = read_head(&mut stream).await?;
    let mut words = request_line.split_whitespace();
    let (method, path) = (words.next(), words.next().and_then(|target| target.split('?').next()));
    let (status, body) = match (method, path) {
        (Some("GET" | "HEAD"), Some("/metrics")) => match desk.ask(Request::Status).await {
            Response::Status(snapshot) => ("200 OK", metrics::render(&snapshot)),
            Response::Error(message) => ("503 Service Unavailable", message),
        },
        (Some("GET" | "HEAD"), _) => ("404 Not Found", "The metrics are at /metrics.\n".into()),
        _ => ("405 Method Not Allowed", "Use GET.\n".into()),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\n\
         Connection: close\r\n\r\n{}",
        metrics::CONTENT_TYPE,
        body.len(),
        if method == Some("HEAD") { "" } else { &body },
    );
    stream.write_all(response.as_bytes()).await
}

/// Reads up to the empty line that ends a request's head, and returns its first line.
async fn read_head(stream: &mut TcpStream) -> io::Result<String> {
    let mut lines = BufReader::new(stream.take(MAX_HEAD_LEN)).lines();
    let request_line = lines.next_line().await?.unwrap_or_default();
    while let Some(line) = lines.next_line().await? {
        if line.is_empty() {
            return Ok(request_line);
        }
    }
    Err(io::ErrorKind::InvalidData.into())
}
