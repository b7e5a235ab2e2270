//! What a node's adapter can send, and what a frame costs on the channel.

use crate::rate::{RATES, Rate, RateSet};
use crate::time::{Airtime, Span};
use crate::wire::FRAME_OVERHEAD;

/// DIFS and the mean backoff of 802.11a, which pass before every frame.
pub const ACCESS_DELAY: Span = Span::from_micros(101);
/// The channel time for each unit of airtime of a full frame at 18 Mbit/s.
pub const USUAL_CHANNEL_FACTOR: f64 = 1.15;

/// Indoors, at walking speed, hardly a fade lasts this long. A longer silence is a change.
pub const LONGEST_FADE: Span = Span::from_millis(750);
/// The airtime of a full frame at 12 Mbit/s: the grain in which time is shared.
pub const FRAME_TIME: Airtime = Span::from_millis(1);
/// The length of a frame of one voice packet or a few TCP ACKs.
pub const VOICE_FRAME: usize = 250;
/// Up to this length a frame is short: at 18 Mbit/s, its wait and its headers cost as much as its data.
pub const SHORT_FRAME: usize = 350;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Phy {
    pub set: RateSet,
    /// The rate that the adapter uses whatever it is asked, as a peer has told us.
    pub forced: Option<Rate>,
    /// In bytes, with the FCS.
    pub max_frame: usize,
}

impl Phy {
    /// Slowest first.
    pub fn rates(&self) -> [Rate; RATES] {
        self.forced.map_or(self.set.rates(), |forced| [forced; RATES])
    }

    /// The rate of frames that are meant for everyone.
    pub fn base(&self) -> Rate {
        self.rates()[0]
    }

    /// The bytes of records that a frame can hold.
    pub fn max_records(&self) -> usize {
        self.max_frame - FRAME_OVERHEAD
    }
}

/// The length of the longest frame that `rate` sends within `airtime`.
pub fn frame_len_within(rate: Rate, airtime: Airtime) -> usize {
    ((airtime - rate.airtime(0)).as_micros().max(0) as f64 * rate.mbps() / 8.0) as usize
}

/// The airtime that `bytes` take at a goodput. A dead link counts as a poor one.
pub fn airtime_at(goodput_mbps: f64, bytes: usize) -> Airtime {
    Span::from_micros((8.0 * bytes as f64 / goodput_mbps.max(0.8)).ceil() as i64)
}
