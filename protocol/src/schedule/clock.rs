//! The access point's time, as a station reckons it from beacons. No real-time clock is needed.

use crate::time::{Instant, Span};
use crate::wire::Stamp;

/// Short enough to follow the drift of any crystal.
const EPOCH: Span = Span::from_secs(1);

/// Frames are only ever late, so the earliest recent one is nearest the truth.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// The local time at which the access point started: by the last epoch, and by this one.
    origins: [Instant; 2],
    epoch_start: Instant,
}

impl Clock {
    pub fn new(now: Instant, time: Stamp) -> Self {
        Self { origins: [now - (time - Stamp::default()); 2], epoch_start: now }
    }

    pub fn observe(&mut self, now: Instant, time: Stamp) {
        let origin = now - (time - Stamp::default());
        if now - self.epoch_start > EPOCH {
            *self = Self { origins: [self.origins[1], origin], epoch_start: now };
        }
        self.origins[1] = self.origins[1].min(origin);
    }

    pub fn time(&self, local: Instant) -> Stamp {
        Stamp::default() + (local - self.origin())
    }

    pub fn local(&self, time: Stamp) -> Instant {
        self.origin() + (time - Stamp::default())
    }

    fn origin(&self) -> Instant {
        self.origins[0].min(self.origins[1])
    }
}
