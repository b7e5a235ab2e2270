//! The mean signal of a peer, and when it has really changed.

/// Readings outside this are bogus.
const PLAUSIBLE_DBM: std::ops::RangeInclusive<i8> = -110..=-1;
/// Departures add up, less one spread each, until they reach this many spreads.
const SHIFT_SPREADS: f64 = 5.0;

#[derive(Clone, Debug, Default)]
pub struct Signal {
    mean: f64,
    readings: u32,
    /// The usual distance of a reading from the mean, beyond 1 dB.
    extra_spread: f64,
    above: f64,
    below: f64,
}

impl Signal {
    pub fn dbm(&self) -> Option<f64> {
        (self.readings > 0).then_some(self.mean)
    }

    /// The variance of [`Signal::dbm`].
    pub fn variance(&self) -> f64 {
        self.spread().powi(2) / f64::from(self.readings.max(1))
    }

    fn spread(&self) -> f64 {
        1.0 + self.extra_spread.max(0.0)
    }

    /// Returns true if the signal has shifted, which makes old deliveries worthless.
    pub fn observe(&mut self, dbm: i8) -> bool {
        if !PLAUSIBLE_DBM.contains(&dbm) {
            return false;
        }
        let spread = self.spread();
        // One wild reading must not pass for a move.
        let departure = (f64::from(dbm) - self.mean).clamp(-4.0 * spread, 4.0 * spread);
        self.above = (self.above + departure - spread).max(0.0);
        self.below = (self.below - departure - spread).max(0.0);
        let shifted = self.above.max(self.below) > SHIFT_SPREADS * spread;
        if shifted || self.readings == 0 {
            *self = Self {
                mean: dbm.into(),
                readings: 1,
                extra_spread: self.extra_spread,
                ..Self::default()
            };
            return shifted;
        }
        self.readings = (self.readings + 1).min(64);
        self.mean += departure / f64::from(self.readings);
        self.extra_spread += (1.25 * departure.abs() - 1.0 - self.extra_spread) / 32.0;
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_is_noticed_and_noise_or_one_wild_reading_is_not() {
        let mut signal = Signal::default();
        let steady = [-70, -71, -69, -70, -20, -70, 127, -71].repeat(4);
        assert!(!steady.into_iter().any(|dbm| signal.observe(dbm)));
        assert!([-80; 4].into_iter().any(|dbm| signal.observe(dbm)));
        assert_eq!(signal.dbm(), Some(-80.0));
    }
}
