//! The network's time at one node.
//!
//! A station sets it by its parent's least late beacon. It then runs ahead by its own driver's delay,
//! out and in, so that its frames reach the air when the access point's would (LTE's timing advance).

use super::least::{Least, follow_lateness};
use crate::time::{Instant, Span};
use crate::wire::Stamp;

#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// The local time less the network's.
    offset: Least,
    advance: Span,
    /// How much later than at best beacons usually come.
    usual_lateness: Span,
}

impl Clock {
    /// It is `time` now, or a little later.
    pub fn new(now: Instant, time: Stamp) -> Self {
        let mut clock =
            Self { offset: Least::default(), advance: Span::ZERO, usual_lateness: Span::ZERO };
        clock.observe(now, time);
        clock
    }

    /// Takes the time at which a frame that has just arrived was due to end.
    pub fn observe(&mut self, now: Instant, ended: Stamp) {
        let before = self.offset.get();
        self.offset.add(now, Span::from_micros(now.as_micros() - ended.0));
        // The advance has made up for what the offset was too large.
        let gained = before.zip(self.offset.get()).map_or(Span::ZERO, |(old, new)| old - new);
        self.advance -= gained.clamp(Span::ZERO, self.advance.max(Span::ZERO));
        let lateness = self.unadvanced(now) - ended;
        follow_lateness(&mut self.usual_lateness, lateness);
    }

    /// Takes a neighbour's measure of our driver's delay. Queues only add to it, so a lower one counts at once.
    pub fn observe_delay(&mut self, delay: Span) {
        self.advance = delay.min(self.advance + (delay - self.advance) / 4);
    }

    pub fn advance(&self) -> Span {
        self.advance
    }

    /// How long our driver usually keeps a frame.
    pub fn host_delay(&self) -> Span {
        self.advance + self.usual_lateness
    }

    pub fn unadvanced(&self, now: Instant) -> Stamp {
        Stamp(now.as_micros()) - self.offset.get().unwrap_or_default()
    }

    pub fn time(&self, now: Instant) -> Stamp {
        self.unadvanced(now) + self.advance
    }

    pub fn instant(&self, time: Stamp) -> Instant {
        Instant::ZERO + (time - self.time(Instant::ZERO))
    }
}
