//! The fairMACi protocol, with no I/O and no clock.
#![forbid(unsafe_code)]
#![allow(dead_code, unused_imports)]

pub mod air;
mod config;
mod drops;
pub mod model;
mod node;
mod rate;
mod status;
mod time;
pub mod wire;

pub use config::{
    Config, MAX_FRAME_RANGE, MAX_NAME_LEN, MAX_PACKET_LEN, MAX_STATIONS, NetworkKey, Role, Scheme,
    UnknownName, WINDOW_RANGE,
};
pub use drops::DropReason;
pub use node::{Node, ReceiveFilter, RxInfo};
pub use pnet_base::MacAddr;
pub use rate::{Rate, RateSet};
pub use status::{Event, HelperShare, LinkState, NodeStatus, RateResult, RateTest, Status};
pub use time::{Airtime, Instant, Span};
