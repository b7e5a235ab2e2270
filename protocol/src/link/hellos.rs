//! The part of a neighbour's hellos that is heard, as in ETX.

use crate::time::{Instant, Span};

/// The least weight of one gap in the mean.
const GAIN: f64 = 0.1;

#[derive(Clone, Copy, Debug, Default)]
pub struct Hellos {
    last: Option<Instant>,
    gaps: u32,
    /// The hellos that are missed in a gap between two that are heard.
    mean_missed: f64,
}

impl Hellos {
    /// `period` is the network's time between two hellos of a node.
    pub fn note(&mut self, now: Instant, period: Span) {
        if let Some(last) = self.last.replace(now) {
            self.gaps = self.gaps.saturating_add(1);
            let missed = ((now - last).ratio(period).round() - 1.0).max(0.0);
            self.mean_missed += self.gain() * (missed - self.mean_missed);
        }
    }

    fn gain(&self) -> f64 {
        (f64::from(self.gaps) + 1.0).recip().max(GAIN)
    }

    /// A gap that is still open counts once it is longer than the mean.
    pub fn heard_part(&self, now: Instant, period: Span) -> f64 {
        let missed = self.last.map_or(0.0, |last| (now - last).ratio(period) - 1.0);
        (1.0 + self.mean_missed + self.gain().min(0.5) * (missed - self.mean_missed).max(0.0))
            .recip()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_third_hello_makes_a_third_and_silence_lowers_it() {
        let (period, mut hellos) = (Span::from_millis(400), Hellos::default());
        let at = |periods| Instant::ZERO + period * periods;
        (0..=50).for_each(|count| hellos.note(at(3 * count), period));
        assert!((hellos.heard_part(at(151), period) - 1.0 / 3.0).abs() < 0.01);
        assert!(hellos.heard_part(at(170), period) < 0.25);
    }
}
