//! The scenario's traffic as flows of UDP packets, the same for the simulator and real daemons.

use std::ops::Range;

use fairmac_protocol::{Instant, Span};

use super::timeline::instant;
use super::{AP, Load, Scenario};

/// The IPv4 and UDP headers.
pub const HEADERS_LEN: usize = 28;

#[derive(Clone, Debug, PartialEq)]
pub struct Flow {
    pub from: usize,
    pub to: usize,
    pub load: Load,
    /// The IP length of each packet.
    pub packet_len: usize,
    pub period: Range<Instant>,
}

impl Flow {
    /// The end that is not the access point.
    pub fn station(&self) -> usize {
        self.from.max(self.to)
    }

    /// The time between packets at this rate.
    pub fn interval(&self, mbps: f64) -> Span {
        Span::from_secs_f64(8.0 * self.packet_len as f64 / (mbps * 1e6))
    }
}

impl Scenario {
    /// Every direction of every station that is not idle.
    pub fn flows(&self) -> Vec<Flow> {
        let flows = (1..).zip(&self.stations).flat_map(|(node, station)| {
            let period = instant(station.start_s)..station.stop_s.map_or(Instant::NEVER, instant);
            let packet_len = station.packet_bytes;
            [(node, AP, station.uplink), (AP, node, station.downlink)]
                .map(|(from, to, load)| Flow { from, to, load, packet_len, period: period.clone() })
        });
        flows.filter(|flow| flow.load != Load::Idle).collect()
    }

    /// The Mbit/s that keep a flow backlogged when `senders` nodes share the air equally.
    pub fn saturating_mbps(&self, senders: usize) -> f64 {
        let [.., fastest] = self.phy.rate_set().unwrap_or_default().rates();
        fastest.mbps() / senders.max(1) as f64
    }
}
