//! The control socket: one line of JSON each way per request, on a Unix stream socket.

use fairmac_files::config::{LogLevel, TargetRate};
use fairmac_protocol::{Scheme, Status};
use serde::{Deserialize, Serialize};

pub const VERSION: u32 = 1;
/// The longest request, in bytes with its line end.
pub const MAX_REQUEST_LEN: usize = 4096;
/// How many clients may be connected at once.
pub const MAX_CLIENTS: usize = 16;

/// A request or a response, with the version that every line carries.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Versioned<T> {
    pub version: u32,
    #[serde(flatten)]
    pub body: T,
}

impl<T: Serialize> Versioned<T> {
    /// The line that carries `body`.
    pub fn line(body: T) -> Vec<u8> {
        let mut line = serde_json::to_vec(&Self { version: VERSION, body })
            .expect("messages have only string keys");
        line.push(b'\n');
        line
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub enum Request {
    Status,
    Set(Settings),
    /// Starts a test of injection at each rate. Its result appears in the status.
    RateTest,
}

/// What to change on a running daemon. `None` leaves a setting as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheme: Option<Scheme>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_rate: Option<TargetRate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_level: Option<LogLevel>,
}

/// A request that was carried out is answered with the status that follows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Response {
    Status(Box<Snapshot>),
    Error(String),
}

/// The node's status, and what only its host knows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    #[serde(flatten)]
    pub status: Status,
    pub host: Host,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Host {
    pub daemon_version: String,
    /// The config file's path.
    pub config: String,
    /// The radio's interface; `None` when a capture file stands in for it.
    pub interface: Option<String>,
    pub frequency_mhz: Option<u32>,
    /// Why the radio is out of use, with the remedy; `None` while it works.
    pub radio_fault: Option<String>,
    pub tap: String,
    pub log_level: LogLevel,
}
