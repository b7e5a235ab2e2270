//! One direction of a station's traffic, and what kind of load it is.

use crate::meter::Meter;
use crate::path::Load;
use crate::phy::SHORT_FRAME;
use crate::time::{Instant, Span};

/// A flow counts as backlogged for this long after it last was, which bridges TCP's pauses.
pub const BACKLOG_HOLD: Span = Span::from_millis(700);
/// More packets a second than a ping's, and fewer than a call's or a slow transfer's.
const STEADY_PER_SECOND: f64 = 4.0;

pub fn is_steady(now: Instant, packets: &Meter) -> bool {
    packets.per_micro(now) * 1e6 > STEADY_PER_SECOND
}

#[derive(Debug, Default)]
pub struct Traffic {
    pub bytes: Meter,
    packets: Meter,
    backlogged_until: Option<Instant>,
    /// Bytes that had arrived at the last plan.
    planned_at_bytes: u64,
}

impl Traffic {
    pub fn add_packet(&mut self, now: Instant, len: usize) {
        self.bytes.add(now, len as u64);
        self.packets.add(now, 1);
    }

    pub fn note_backlog(&mut self, now: Instant) {
        self.backlogged_until = Some(now + BACKLOG_HOLD);
    }

    pub fn is_backlogged(&self, now: Instant) -> bool {
        self.backlogged_until.is_some_and(|until| now < until)
    }

    pub fn is_steady(&self, now: Instant) -> bool {
        is_steady(now, &self.packets)
    }

    /// Whether it is a transfer that something other than its share holds back, such as its round trip.
    pub fn is_limited(&self, now: Instant) -> bool {
        self.is_steady(now) && self.has_full_packets(now) && !self.is_backlogged(now)
    }

    fn has_full_packets(&self, now: Instant) -> bool {
        self.bytes.per_micro(now) > SHORT_FRAME as f64 * self.packets.per_micro(now)
    }

    /// The load since the last call, `elapsed` ago. `arrived` is the bytes that have arrived in all.
    pub fn load(&mut self, now: Instant, elapsed: Span, arrived: u64) -> Load {
        let bytes = arrived - std::mem::replace(&mut self.planned_at_bytes, arrived);
        if self.is_backlogged(now) {
            Load::Backlogged(8.0 * bytes as f64 / elapsed.as_micros().max(1) as f64)
        } else if self.has_full_packets(now) {
            Load::Limited(self.bytes.mbps(now))
        } else {
            Load::Light(self.bytes.mbps(now))
        }
    }
}
