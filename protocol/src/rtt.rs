//! A smoothed round trip and its variation (RFC 9002, section 5).

use crate::time::Span;

/// Hosts wake and drivers hand up frames in steps of about this.
const GRANULARITY: Span = Span::from_millis(1);

#[derive(Clone, Copy, Debug)]
pub struct RoundTrip {
    smoothed: Span,
    variation: Span,
    is_measured: bool,
}

impl RoundTrip {
    pub fn new(initial: Span) -> Self {
        Self { smoothed: initial, variation: initial / 4, is_measured: false }
    }

    pub fn sample(&mut self, latest: Span) {
        if !std::mem::replace(&mut self.is_measured, true) {
            (self.smoothed, self.variation) = (latest, latest / 2);
            return;
        }
        self.variation += ((self.smoothed - latest).abs() - self.variation) / 4;
        self.smoothed += (latest - self.smoothed) / 8;
    }

    pub fn measured(&self) -> Option<Span> {
        self.is_measured.then_some(self.smoothed)
    }

    /// Hardly a round trip is longer.
    pub fn timeout(&self) -> Span {
        self.beyond(4)
    }

    /// Most are shorter.
    pub fn early_timeout(&self) -> Span {
        self.beyond(1)
    }

    fn beyond(&self, variations: i64) -> Span {
        self.smoothed + (self.variation * variations).max(GRANULARITY)
    }
}
