//! Another network on the channel: one sender of long frames at Poisson times.

use fairmac_protocol::{Rate, Span};
use rand::Rng;

use super::frame::Frame;
use crate::random::exponential;

/// A data frame from an access point to all its stations: frame control, duration, three addresses.
const HEADER: [&[u8]; 4] =
    [&[0x08, 0x02, 0, 0], &[0xff; 6], &[2, 0, 0, 0, 0xee, 1], &[2, 0, 0, 0, 0xee, 1]];
/// At 6 Mbit/s this takes 2 ms.
const LEN: usize = 1480;

pub struct OtherNetwork {
    pub frame: Frame,
    mean_gap: Span,
}

impl OtherNetwork {
    /// `None` if it wants no `share` of the channel.
    pub fn new(share: f64) -> Option<Self> {
        let mut bytes = HEADER.concat();
        bytes.resize(LEN, 0);
        let frame = Frame::with_fcs(&bytes, Rate::Legacy(12));
        // The floor keeps a gap within the range of the clock.
        (share > 0.0)
            .then(|| Self { mean_gap: frame.airtime().scaled(1.0 / share.max(1e-9)), frame })
    }

    /// The time to its next frame.
    pub fn gap(&self, rng: &mut impl Rng) -> Span {
        self.mean_gap.scaled(exponential(rng))
    }
}
