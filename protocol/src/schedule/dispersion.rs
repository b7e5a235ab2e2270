//! How much of the channel is ours, by packet-pair dispersion.
//!
//! Frames that a station queued back to back arrive further apart when another network gets between
//! them. A slow driver delays them, but on average leaves them as far apart as they were.

use crate::model::NodeId;
use crate::phy::ACCESS_DELAY;
use crate::time::{Airtime, Instant, Span};

/// A longer wait between two frames is a driver's batch or a host's pause.
const MAX_WAIT: Span = Span::from_millis(8);
/// Long enough to average over another network's bursts.
const MEMORY: Span = Span::from_secs(2);
/// An empty channel is assumed, with the weight of this much traffic.
const PRIOR: Span = Span::from_millis(10);

#[derive(Clone, Copy, Debug)]
struct Observation {
    sender: NodeId,
    due: Instant,
    at: Instant,
}

#[derive(Debug)]
pub struct Dispersion {
    last: Observation,
    /// The time that second frames would have taken on an empty channel, and what they took.
    due: Span,
    taken: Span,
}

impl Dispersion {
    pub fn new() -> Self {
        let last =
            Observation { sender: NodeId::ANY, due: Instant::LONG_AGO, at: Instant::LONG_AGO };
        Self { last, due: Span::ZERO, taken: Span::ZERO }
    }

    pub fn last_arrival(&self) -> Instant {
        self.last.at
    }

    pub fn observe(&mut self, now: Instant, sender: NodeId, lateness: Span, airtime: Airtime) {
        let this = Observation { sender, due: now - lateness, at: now };
        let last = std::mem::replace(&mut self.last, this);
        let (due, taken) = (this.due - last.due, this.at - last.at);
        let kept = (1.0 - taken.ratio(MEMORY)).max(0.0);
        self.due = self.due.scaled(kept);
        self.taken = self.taken.scaled(kept);
        let is_pair = sender == last.sender && (due - airtime).abs() < ACCESS_DELAY * 2;
        if is_pair && taken < MAX_WAIT {
            self.due += due;
            self.taken += taken;
        }
    }

    /// The time that frames take, over what they would take on an empty channel.
    pub fn factor(&self) -> f64 {
        (self.taken + PRIOR).ratio(self.due + PRIOR)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The factor after 100 turns of 20 frames, which arrive when `arrival` says of their due time in µs.
    fn factor_after(dispersion: &mut Dispersion, from_s: i64, arrival: fn(i64) -> i64) -> f64 {
        let frame = Span::from_micros(600);
        for turn in 0..100 {
            let start = Instant::ZERO + Span::from_secs(from_s) + Span::from_millis(40) * turn;
            for due_us in (1..=20).map(|count| count * frame.as_micros()) {
                let (now, lateness) = (arrival(due_us), arrival(due_us) - due_us);
                let (now, lateness) = (start + Span::from_micros(now), Span::from_micros(lateness));
                dispersion.observe(now, NodeId(1), lateness, frame - ACCESS_DELAY);
            }
        }
        dispersion.factor()
    }

    #[test]
    fn it_follows_another_network_and_ignores_slow_drivers() {
        let dispersion = &mut Dispersion::new();
        assert!((1.95..=2.0).contains(&factor_after(dispersion, 0, |due| 2 * due)));
        assert!(factor_after(dispersion, 30, |due| due + 20_000) < 1.01);
        assert!(factor_after(dispersion, 60, |due| (due / 10_000 + 1) * 10_000) < 1.01);
    }
}
