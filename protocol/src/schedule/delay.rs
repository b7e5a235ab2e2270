//! How late a peer's frames are handed to us: the least lateness, and the usual one.

use crate::time::{Instant, Span};

/// The least lateness is that of the last one or two of these, so that it follows a change of driver.
const EPOCH: Span = Span::from_secs(2);
/// More than this is a host that was paused, and no property of its driver.
const MAX_LATENESS: Span = Span::from_millis(100);

#[derive(Clone, Copy, Debug, Default)]
pub struct HostDelay {
    /// Of the last epoch and of this one, and when this one began.
    least: Option<([Span; 2], Instant)>,
    /// Smoothed as TCP smooths its round trip (Jacobson).
    mean: Span,
    deviation: Span,
}

impl HostDelay {
    /// Takes the time from when a frame should have ended to when it was handed up.
    pub fn observe(&mut self, now: Instant, lateness: Span) {
        // A frame that overtook others in its driver would make them all seem late.
        let lateness = lateness.clamp(Span::ZERO, MAX_LATENESS);
        self.least = Some(match self.least {
            None => {
                self.mean = lateness;
                ([lateness; 2], now)
            }
            Some(([_, current], since)) if now - since > EPOCH => ([current, lateness], now),
            Some(([last, current], since)) => ([last, current.min(lateness)], since),
        });
        let error = lateness - self.mean;
        self.mean += error / 16;
        self.deviation += (error.abs() - self.deviation) / 16;
    }

    /// What the two hosts add to every frame.
    pub fn least(&self) -> Option<Span> {
        self.least.map(|([last, current], _)| last.min(current))
    }

    /// What most frames stay under.
    pub fn usual(&self) -> Span {
        self.mean + self.deviation * 2
    }

    /// After this long a frame counts as lost. It covers a driver's whole batch, and the margins of
    /// sender and receiver add up.
    pub fn bound(&self) -> Span {
        self.usual() + Span::from_millis(1)
    }
}
