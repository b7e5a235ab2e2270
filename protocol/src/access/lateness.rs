//! How late granted frames come, which shows how much of the channel other networks take.

use crate::time::{Airtime, Instant, Span};
use crate::tuning::TUNING;

/// Frames that the host sees within this time of each other came in one batch.
const SAME_BATCH: Span = Span::from_micros(100);
/// A stall of a host counts as no more than this.
const LATEST: Span = Span::from_millis(12);
/// The least weight of one superframe.
const GAIN: f64 = 0.1;

#[derive(Debug, Default)]
pub struct Lateness {
    last_arrival: Instant,
    /// The shortest time between two batches. A driver that keeps frames this long says nothing of the channel.
    batch: super::least::Least,
    /// Moving sums for each superframe, in µs: of airtime, and of airtime times lateness.
    airtime: f64,
    weighted: f64,
}

impl Lateness {
    /// Takes any frame.
    pub fn note_arrival(&mut self, now: Instant) {
        let gap = now - std::mem::replace(&mut self.last_arrival, now);
        if gap > SAME_BATCH {
            self.batch.add(now, gap);
        }
    }

    /// Takes a granted frame for us, which came this much later than its sender's do at best.
    pub fn add(&mut self, lateness: Span, airtime: Airtime) {
        let lateness = (lateness - self.batch.get().unwrap_or_default()).clamp(Span::ZERO, LATEST);
        self.airtime += GAIN * airtime.as_micros() as f64;
        self.weighted += GAIN * (airtime.as_micros() * lateness.as_micros()) as f64;
    }

    pub fn end_superframe(&mut self, superframe: Span) {
        let kept = 1.0 - superframe.ratio(TUNING.memory).clamp(GAIN, 0.5);
        self.airtime *= kept;
        self.weighted *= kept;
    }

    /// The mean, and the airtime in each superframe that it rests on.
    pub fn get(&self) -> (Span, Airtime) {
        let mean = self.weighted / self.airtime.max(1.0);
        (Span::from_micros(mean as i64), Span::from_micros(self.airtime as i64))
    }
}
