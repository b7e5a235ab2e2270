//! An access point and a station, each in a network namespace, with a script for the air between.

mod air;
mod host;
mod traffic;

pub use air::{Air, Transmission};
pub use host::Host;
pub use traffic::Flow;

use crate::common::wait_until;

pub const AP: usize = 0;
pub const STATION: usize = 1;

pub struct Pair {
    pub ap: Host,
    pub station: Host,
    pub air: Air,
}

impl Pair {
    /// Both have a radio and the same key, and neither daemon runs yet.
    pub fn new() -> Self {
        let (ap, station) = (Host::new("ap", 1), Host::new("station", 2));
        std::fs::copy(ap.path("network.key"), station.path("network.key")).unwrap();
        let air = Air::new();
        air.plug(AP, &ap);
        air.plug(STATION, &station);
        Self { ap, station, air }
    }

    pub fn joined() -> Self {
        Self::new().join("", "")
    }

    /// Starts both daemons with these further config lines, and waits for the join.
    pub fn join(mut self, ap_lines: &str, station_lines: &str) -> Self {
        self.ap.start(ap_lines);
        self.station.start(station_lines);
        self.wait_until_joined();
        self
    }

    pub fn wait_until_joined(&self) {
        wait_until("the station has joined", || self.station.is_joined() && self.ap.is_joined());
        wait_until("its TAP has carrier", || self.station.has_carrier());
    }

    pub fn uplink(&self) -> Flow {
        Flow::new(&self.station, &self.ap)
    }

    /// Sends packets each way, and expects exactly those to arrive, intact and in order.
    pub fn exchange(&self, packets: u32) {
        self.uplink().carry(packets);
        Flow::new(&self.ap, &self.station).carry(packets);
    }
}
