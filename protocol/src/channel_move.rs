//! A change of channel that beacons count down to, as with 802.11's channel switch announcement.

use crate::time::{Instant, Span};
use crate::wire::Record;

/// Fifteen idle beacons, or several rounds of the largest network.
const NOTICE: Span = Span::from_millis(1500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelMove {
    pub frequency_mhz: u16,
    pub at: Instant,
}

impl ChannelMove {
    pub fn new(now: Instant, frequency_mhz: u16) -> Self {
        Self { frequency_mhz, at: now + NOTICE }
    }

    /// For a beacon of this time.
    pub fn record(self, time: Instant) -> Record<'static> {
        let in_ms = ((self.at - time).as_micros() / 1000).clamp(0, u16::MAX.into()) as u16;
        Record::Move { frequency_mhz: self.frequency_mhz, in_ms }
    }
}
