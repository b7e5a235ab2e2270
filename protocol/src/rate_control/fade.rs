//! Where a link stands against its mean. Fading is the same in both directions, so the peer's last
//! frames foretell how our next will fare.

use crate::time::Span;

/// Indoors, at walking speed, a fade is forgotten over about this long.
const COHERENCE: Span = Span::from_millis(100);
/// An adapter's readings scatter by this much around the true signal, in dB².
const READING_VARIANCE: f64 = 1.2;
/// What is left of a fade after a superframe of the usual length.
const USUALLY_KEPT: f64 = 0.85;

/// In whole dB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fade(i8);

impl Fade {
    pub const USUAL: Self = Self(0);
    /// Two deviations of indoor fading.
    const MOST_DB: i8 = 6;
    pub(super) const COUNT: usize = 2 * Self::MOST_DB as usize + 1;
    /// About the distance between the thresholds of two rates.
    const MARGIN_DB: f64 = 2.0;

    pub(super) fn all() -> impl Iterator<Item = Self> {
        (-Self::MOST_DB..=Self::MOST_DB).map(Self)
    }

    pub fn nearest(db: f64) -> Self {
        Self((db.round() as i8).clamp(-Self::MOST_DB, Self::MOST_DB))
    }

    /// One rate worse, as a margin.
    pub fn deeper(self) -> Self {
        Self::nearest(self.db() - Self::MARGIN_DB)
    }

    pub(super) fn index(self) -> usize {
        (self.0 + Self::MOST_DB) as usize
    }

    pub fn db(self) -> f64 {
        self.0.into()
    }
}

/// A Kalman filter for a fade that decays toward the mean (a Gauss-Markov process).
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FadeFilter {
    db: f64,
    variance: f64,
}

fn kept(age: Span) -> f64 {
    (-age.max(Span::ZERO).ratio(COHERENCE)).exp()
}

impl FadeFilter {
    /// Takes a reading's distance from the mean, `age` after the last. `fading_db` is the fading's deviation.
    pub fn observe(&mut self, age: Span, reading_db: f64, fading_db: f64) {
        let kept = kept(age);
        let variance = kept.powi(2) * self.variance + (1.0 - kept.powi(2)) * fading_db.powi(2);
        let gain = variance / (variance + READING_VARIANCE);
        self.db = kept * self.db + gain * (reading_db - kept * self.db);
        self.variance = (1.0 - gain) * variance;
    }

    /// The fade to choose a rate for. An old reading is less sure, and silence hints at a fade, so
    /// it gets a margin.
    pub fn foretell(&self, age: Span, fading_db: f64) -> Fade {
        let kept = kept(age);
        Fade::nearest(kept * self.db - fading_db * (USUALLY_KEPT - kept))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(readings_db: &[f64], gap: Span) -> FadeFilter {
        let mut filter = FadeFilter::default();
        filter.observe(COHERENCE * 10, readings_db[0], 3.0);
        readings_db[1..].iter().for_each(|&db| filter.observe(gap, db, 3.0));
        filter
    }

    #[test]
    fn the_readings_of_a_burst_are_averaged_and_a_later_one_replaces_them() {
        let readings_db = [-5.0, -3.0, -5.0, -4.0, -2.0];
        assert!((after(&readings_db, Span::from_micros(200)).db + 3.7).abs() < 0.2);
        assert!((after(&readings_db, COHERENCE).db + 2.0).abs() < 0.2);
    }

    #[test]
    fn an_old_reading_says_less_and_asks_for_a_margin() {
        let filter = after(&[4.0], Span::ZERO);
        let foretold = [0, 50, 1000].map(|ms| filter.foretell(Span::from_millis(ms), 3.0).db());
        assert_eq!(foretold, [4.0, 1.0, -3.0]);
    }
}
