//! The packets that wait for one destination.

use fairmac_protocol::{Instant, Span};

use super::path::{Hop, OVERHEAD_BYTES};
use crate::scenario::{Flow, Load};

/// Packets beyond this backlog are dropped.
const QUEUE_PACKETS: i64 = 256;

pub struct Queue {
    pub from: usize,
    pub to: usize,
    /// The IP bytes in a frame. Packets too long for the medium are sent as shorter ones.
    pub packet_len: usize,
    /// The frames of one attempt; empty while there is no path.
    pub path: Vec<Hop>,
    /// When the path is next chosen anew.
    pub path_expires: Instant,
    pub delivered_packets: u64,
    interval: Span,
    oldest_packet: Instant,
    end: Instant,
}

impl Queue {
    pub fn new(flow: Flow, max_frame: usize) -> Self {
        let flow = Flow { packet_len: flow.packet_len.min(max_frame - OVERHEAD_BYTES), ..flow };
        Self {
            from: flow.from,
            to: flow.to,
            packet_len: flow.packet_len,
            path: Vec::new(),
            path_expires: Instant::ZERO,
            delivered_packets: 0,
            interval: if let Load::Mbps(mbps) = flow.load {
                flow.interval(mbps)
            } else {
                Span::ZERO
            },
            oldest_packet: flow.period.start,
            end: flow.period.end,
        }
    }

    /// When there is a packet to send, as seen at `now`.
    pub fn next_packet(&self, now: Instant) -> Instant {
        let path_at = if self.path.is_empty() { self.path_expires } else { now };
        let at = self.oldest_packet.max(path_at).max(now);
        if at < self.end { at } else { Instant::NEVER }
    }

    pub fn take_packet(&mut self, now: Instant) {
        self.oldest_packet = self.oldest_packet.max(now - self.interval * QUEUE_PACKETS);
        self.oldest_packet += self.interval;
    }
}
