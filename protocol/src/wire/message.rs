//! Messages: what the two ends of a stream tell each other under its seal.
//!
//! Any may be lost or overtaken, so each states a whole and is repeated until it shows its effect.

use std::net::IpAddr;

use pnet_base::MacAddr;

use super::beacon::Door;
use super::field::{Counted, Delay, Field, Fraction, Mbps, Reader, Ticks, field_as, wire_struct};
use super::hop::{BlockAck, Handshake};
use super::path::Path;
use super::report::Report;
use super::tagged::{framed, split};
use crate::model::{NodeId, SeqNo};
use crate::rate::Rate;

macro_rules! messages {
    ($($(#[$doc:meta])* $kind:literal => $name:ident($body:ty),)*) => {
        #[derive(Clone, Debug, PartialEq)]
        pub enum Message {
            $($(#[$doc])* $name($body),)*
        }

        impl Message {
            /// Skips unknown kinds. `None` if a known one is malformed.
            pub fn parse_all(bytes: &[u8]) -> Option<Vec<Self>> {
                let (mut reader, mut messages) = (Reader(bytes), Vec::new());
                while !reader.0.is_empty() {
                    match split(&mut reader)? {
                        $(($kind, body) => messages.push(Self::$name(Reader(body).get()?)),)*
                        _ => {}
                    }
                }
                Some(messages)
            }

            pub fn emit(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$name(body) => framed($kind, out, |out| body.write(out)),)*
                }
            }
        }
    };
}

messages! {
    0x01 => Request(Request),
    /// For a link to or from the access point that does not work the other way.
    0x02 => BlockAck(BlockAck),
    0x03 => GroupKey(GroupKey),
    0x04 => Goodbye(Goodbye),
    0x05 => PeerLoad(PeerLoad),
    0x80 => Ack(StreamAck),
    0x81 => Report(Report),
    0x82 => Assignment(Assignment),
    /// Between a helper and the access point, for a station that the helper hears.
    0x83 => Join(Handshake),
    0x84 => Welcome(Handshake),
    0x85 => Pairing(Pairing),
}

wire_struct! {
    /// Confirms a stream's data from end to end, as an [`crate::model::Ack`].
    pub struct StreamAck {
        pub next: SeqNo,
        pub bitmap: Vec<u8>,
    }
}

wire_struct! {
    /// A station's buffer status report.
    #[derive(Copy, Default)]
    pub struct Request {
        /// Counts its requests, so that an overtaken one is ignored.
        pub number: u8,
        /// The channel time that it needs in each superframe, for each direction.
        pub down: Ticks,
        pub up: Ticks,
        /// Its airtime in each superframe.
        pub airtime: Ticks,
        /// The channel time that it takes out of turn in each superframe.
        pub contention: Delay,
        /// How late the frames for it come, and their airtime in each superframe.
        pub lateness: Delay,
        pub heard: Delay,
        /// More waits for the access point than its quota lets through.
        pub is_backlogged: bool,
        /// Of the assignment that it follows.
        pub version: u8,
    }
}

wire_struct! {
    /// A station's part in the access point's plan.
    pub struct Assignment {
        pub version: u8,
        /// Whose beacons set its clock, and who passes its joins on.
        pub parent: NodeId,
        /// The fewest hops between it and the access point.
        pub hops: u8,
        /// Whether others may join through it.
        pub door: Door,
        /// The part of the time for which it may send others' data.
        pub relay_limit: Fraction,
        /// Set if it is a parent: the rate at which it repeats broadcasts.
        pub repeats: Option<Rate>,
        pub uplink: Routes,
    }
}

wire_struct! {
    /// How much of one stream goes which way.
    pub struct Routes {
        /// Bytes in each superframe; 0 for the beacon's.
        pub quota: u32,
        /// The first is the surest, and takes sparse segments and messages.
        pub routes: Counted<Route>,
    }
}

wire_struct! {
    #[derive(Copy)]
    pub struct Route {
        pub path: Path,
        /// The part of the stream's bytes.
        pub share: Fraction,
        /// For the first hop. `None` leaves it to rate control.
        pub rate: Option<Rate>,
        /// The helper sends only the blocks that the destination has not overheard.
        pub is_overheard: bool,
    }
}

wire_struct! {
    /// The secret from which the keys for frames, broadcasts and names are derived.
    pub struct GroupKey {
        pub epoch: u8,
        pub secret: [u8; 32],
    }
}

/// Either end closes the session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Goodbye;

field_as!(Goodbye, [u8; 0], |_| Goodbye, |_| []);

wire_struct! {
    /// The access point lets two stations exchange packets without it.
    pub struct Pairing {
        pub peer: NodeId,
        /// Rises with each pairing, so that an overtaken message cannot bring old keys back.
pub number: u32,
pub mac: MacAddr,
        pub secret: [u8; 32],
        /// The peer has the secret, and all that went by way of the access point has reached it.
        pub is_clear: bool,
        /// The addresses between which packets may pass.
        pub own_addresses: Counted<IpAddr>,
        pub peer_addresses: Counted<IpAddr>,
/// With none, the pairing has ended.
pub routes: Routes,
    }
}

wire_struct! {
    /// A station's answer to a pairing, and the state of its stream to that peer.
    #[derive(Copy)]
    pub struct PeerLoad { pub peer: NodeId, pub number: u32,
        /// All that it sent the peer by way of the access point has arrived there.
        pub is_drained: bool,
        /// It has been told that the way is clear.
        pub is_clear: bool,
        pub is_backlogged: bool,
        pub goodput: Mbps,
    }
}

impl Route {
    /// All of a stream on one path, at the rates that its links choose.
    pub fn plain(path: Path) -> Self {
        Self { path, share: Fraction(1.0), rate: None, is_overheard: false }
    }
}

impl Pairing {
    pub fn ended(peer: NodeId, number: u32) -> Self {
        Self {
            peer,
            number,
            mac: MacAddr::zero(),
            secret: [0; 32],
            is_clear: false,
            own_addresses: Counted(Vec::new()),
            peer_addresses: Counted(Vec::new()),
            routes: Routes { quota: 0, routes: Counted(Vec::new()) },
        }
    }
}

impl Routes {
    pub fn single(path: Path) -> Self {
        Self { quota: 0, routes: Counted(vec![Route::plain(path)]) }
    }

    /// Whether there are routes, and all lead from `source` to `destination`.
    pub fn connect(&self, source: NodeId, destination: NodeId) -> bool {
        let ends = |route: &Route| (route.path.source(), route.path.destination());
        !self.routes.0.is_empty()
            && self.routes.0.iter().all(|route| ends(route) == (source, destination))
    }
}
