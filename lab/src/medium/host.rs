//! The delay between a program and its card: driver, bus and firmware.

use fairmac_protocol::{Instant, Span};
use rand::Rng;

const FIXED: Span = Span::from_micros(500);
const MEAN_JITTER: Span = Span::from_micros(100);
const STALL: Span = Span::from_millis(3);
const FRAMES_PER_STALL: u32 = 100;

/// One direction of one port. Frames never overtake, so a stall holds up those behind it.
#[derive(Default)]
pub struct HostDelay {
    last_out: Instant,
}

impl HostDelay {
    /// When a frame that goes in now comes out.
    pub fn pass(&mut self, now: Instant, rng: &mut impl Rng) -> Instant {
        let mut delay = FIXED + MEAN_JITTER.scaled(super::exponential(rng));
        if rng.random_range(0..FRAMES_PER_STALL) == 0 {
            delay += STALL;
        }
        self.last_out = self.last_out.max(now + delay);
        self.last_out
    }
}
