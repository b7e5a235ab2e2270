//! How much longer slots are than their frames need, to make room for other networks.
//!
//! Nobody can see into the cards' queues, but each frame says when it was due. A slow host makes
//! frames late too, and longer slots do nothing for that. So each station's least lateness is
//! taken off, and of a batch of frames only the last counts, which waited least for the driver.
//! A queue that drains in each round looks like a slow host, so the frames' [`Dispersion`] counts too.

use tracing::trace;

use super::dispersion::Dispersion;
use crate::model::NodeId;
use crate::time::{Airtime, Instant, Span};

/// The median lateness to steer for: a driver's usual batch, and a short wait for the channel.
const TARGET: Span = Span::from_micros(1300);
/// If no frame of a while is less late than this, a queue stands on the channel (as in CoDel).
const STANDING_QUEUE: Span = Span::from_millis(3);
/// Without a standing queue, lateness may be a host's jitter, and costs no more than this.
const MAX_WITHOUT_QUEUE: f64 = 1.35;
/// Slots are at least this part of what the dispersion asks for. Few turns are used to their end.
const OF_DISPERSION: f64 = 0.9;
/// However busy the channel, we go on contending for a quarter of it.
const MAX: f64 = 4.0;
/// The change for each millisecond off the target, and the most in one step.
const GAIN: f64 = 0.015;
const MAX_STEP: f64 = 0.04;
/// Enough for a median, and a bound on memory.
const SAMPLES: std::ops::RangeInclusive<usize> = 12..=1024;

#[derive(Debug)]
pub struct Stretch {
    factor: f64,
    samples: Vec<Span>,
    dispersion: Dispersion,
}

impl Stretch {
    pub fn new() -> Self {
        Self { factor: 1.0, samples: Vec::new(), dispersion: Dispersion::new() }
    }

    pub fn factor(&self) -> f64 {
        self.factor
    }

    /// From 0 on a quiet channel to 1 when lateness alone has stretched slots as far as it may.
    pub fn congestion(&self) -> f64 {
        ((self.factor - 1.0) / (MAX_WITHOUT_QUEUE - 1.0)).min(1.0)
    }

    /// Takes a frame's lateness beyond the least of its station.
    pub fn observe(&mut self, now: Instant, sender: NodeId, lateness: Span, airtime: Airtime) {
        if now - self.dispersion.last_arrival() < airtime / 2 {
            self.samples.pop();
        }
        self.dispersion.observe(now, sender, lateness, airtime);
        if self.samples.len() < *SAMPLES.end() {
            self.samples.push(lateness);
        }
    }

    /// Follows what was seen since the last call. Returns a pause that lets a standing queue drain.
    pub fn adjust(&mut self) -> Span {
        if self.samples.len() < *SAMPLES.start() {
            return Span::ZERO;
        }
        self.samples.sort_unstable();
        let least = self.samples[0];
        let median = self.samples[self.samples.len() / 2];
        self.samples.clear();
        let is_queued = least > STANDING_QUEUE;
        let step = (GAIN * (median - TARGET).ratio(Span::from_millis(1))).min(MAX_STEP);
        let dispersion = self.dispersion.factor().min(MAX);
        let ceiling = if is_queued {
            MAX
        } else {
            MAX_WITHOUT_QUEUE.max(dispersion).max(self.factor * (1.0 - MAX_STEP / 2.0))
        };
        self.factor =
            (self.factor * (1.0 + step)).clamp((OF_DISPERSION * dispersion).max(1.0), ceiling);
        trace!(
            least_us = least.as_micros(),
            median_us = median.as_micros(),
            dispersion,
            self.factor,
            "stretch"
        );
        if is_queued { least / 2 } else { Span::ZERO }
    }
}
