//! The control socket's side of a conversation.

use std::io;
use std::sync::Arc;

use fairmac_control::{MAX_REQUEST_LEN, Request, Response, VERSION, Versioned};
use serde::de::IgnoredAny;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::time::timeout;

use super::desk::{Clients, Desk, PATIENCE};

pub(super) async fn serve(listener: UnixListener, desk: Arc<Desk>) {
    let mut clients = Clients::default();
    loop {
        let accepted = listener.accept().await;
        clients.admit(accepted.map(|(stream, _)| converse(stream, desk.clone()))).await;
    }
}

/// A request that cannot be understood ends the conversation.
async fn converse(stream: UnixStream, desk: Arc<Desk>) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut line = Vec::new();
        let mut capped = (&mut stream).take(MAX_REQUEST_LEN as u64);
        if timeout(PATIENCE, capped.read_until(b'\n', &mut line)).await?? == 0 {
            return Ok(());
        }
        let request = parse(&line);
        let understood = request.is_ok();
        let answer = Versioned::line(match request {
            Ok(request) => desk.ask(request).await,
            Err(message) => Response::Error(message),
        });
        timeout(PATIENCE, stream.write_all(&answer)).await??;
        if !understood {
            return Ok(());
        }
    }
}

fn parse(line: &[u8]) -> Result<Request, String> {
    if line.len() == MAX_REQUEST_LEN && !line.ends_with(b"\n") {
        return Err(format!("the request is longer than the limit of {MAX_REQUEST_LEN} bytes"));
    }
    let unreadable = |error| format!("the request is not understood: {error}");
    match serde_json::from_slice::<Versioned<IgnoredAny>>(line).map_err(unreadable)?.version {
        VERSION => Ok(serde_json::from_slice::<Versioned<Request>>(line).map_err(unreadable)?.body),
        other => Err(format!(
            "the request is of version {other} and this daemon speaks {VERSION}; upgrade and \
             restart it"
        )),
    }
}

#[cfg(test)]
mod tests {
    use fairmac_control::Settings;
    use fairmac_files::config::{LogLevel, TargetRate};
    use fairmac_protocol::Scheme;

    use super::*;

    #[test]
    fn version_1_requests_keep_their_meaning() {
        assert_eq!(parse(br#"{"version":1,"command":"status"}"#), Ok(Request::Status));
        assert_eq!(parse(br#"{"version":1,"command":"rate-test"}"#), Ok(Request::RateTest));
        let set = br#"{"version":1,"command":"set","scheme":"two-hop","target_rate":12,"log_level":"debug"}"#;
        let settings = Settings {
            scheme: Some(Scheme::TwoHop),
            target_rate: Some(TargetRate::Mbps(12.0)),
            log_level: Some(LogLevel::Debug),
        };
        assert_eq!(parse(set), Ok(Request::Set(settings)));
        let auto = Settings { target_rate: Some(TargetRate::Auto), ..Settings::default() };
        let set = br#"{"version":1,"command":"set","target_rate":"auto"}"#;
        assert_eq!(parse(set), Ok(Request::Set(auto)));
    }

    #[test]
    fn other_versions_and_unknown_words_are_named() {
        let refusal = |line: &str| parse(line.as_bytes()).unwrap_err();
        assert!(refusal(r#"{"version":2,"command":"warp"}"#).contains("version 2"));
        assert!(refusal(r#"{"command":"status"}"#).contains("version"));
        assert!(refusal(r#"{"version":1,"command":"warp"}"#).contains("warp"));
        assert!(refusal(r#"{"version":1,"command":"set","sceme":"direct"}"#).contains("sceme"));
        assert!(refusal(&"[".repeat(MAX_REQUEST_LEN)).contains("longer than"));
    }
}
