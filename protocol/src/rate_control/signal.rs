//! What the adapter's signal readings say: a peer's mean, when it has moved, and the noise floor.

use std::f64::consts::FRAC_PI_2;

use super::curve::STANDARD_NOISE_DBM;
use crate::rate::Rate;
use crate::time::{Instant, Span};

/// Readings outside this are bogus.
const PLAUSIBLE_DBM: std::ops::RangeInclusive<i8> = -110..=-1;
/// The time constants of the two means: several fades, and many.
const FAST: Span = Span::from_millis(750);
const SLOW: Span = Span::from_secs(5);
/// The means may differ by this much, and by twice the usual deviation of a reading, without a move.
const MOVE_DB: f64 = 1.5;
/// No reading counts as further from the mean than this, so that a wild one does little.
const MAX_DEVIATION_DB: f64 = 15.0;

/// Indoors, at walking speed, a fade is forgotten over about this long.
const COHERENCE: Span = Span::from_millis(100);
/// Readings that deviate less than this on average show the adapter's noise, and no fading.
const FADING_DEVIATION_DB: f64 = 1.4;
/// Of a steady link's readings, in dB².
const READING_VARIANCE: f64 = 1.5;
/// A new link is taken to fade until its readings show otherwise.
const FIRST_DEVIATION_DB: f64 = 2.0;

/// The signal of one peer: two exponential moving averages, whose parting shows a move.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signal {
    fast_dbm: f64,
    slow_dbm: f64,
    deviation_db: f64,
    readings: u32,
    last: Instant,
    /// The last reading's distance from the mean.
    fade_db: f64,
}

/// Where a link stands against its mean, in steps. Fading is the same in both directions, so the
/// peer's last frames foretell how our next will fare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fade(i8);

impl Fade {
    pub const USUAL: Self = Self(0);
    pub const DEEP: Self = Self(-2);
    pub const ALL: [Self; 5] = [Self(-2), Self(-1), Self(0), Self(1), Self(2)];
    /// About the distance between the thresholds of two rates.
    const STEP_DB: f64 = 2.0;

    pub fn nearest(db: f64) -> Self {
        Self(((db / Self::STEP_DB).round() as i8).clamp(-2, 2))
    }

    /// One step worse, as a margin.
    pub fn deeper(self) -> Self {
        Self((self.0 - 1).max(Self::DEEP.0))
    }

    pub(super) fn index(self) -> usize {
        (self.0 - Self::DEEP.0) as usize
    }

    pub fn db(self) -> f64 {
        f64::from(self.0) * Self::STEP_DB
    }
}

impl Signal {
    pub fn dbm(&self) -> Option<f64> {
        (self.readings > 0).then_some(self.slow_dbm)
    }

    /// The standard deviation of its fading, once enough readings show it.
    pub fn fading_db(&self) -> Option<f64> {
        let variance = FRAC_PI_2 * self.deviation_db.powi(2) - READING_VARIANCE;
        (self.readings > 20).then(|| variance.max(0.0).sqrt())
    }

    /// How far from its mean the link is foretold to be now.
    pub fn fade_db(&self, now: Instant) -> f64 {
        if self.deviation_db < FADING_DEVIATION_DB {
            return 0.0;
        }
        self.fade_db * (-(now - self.last).ratio(COHERENCE)).exp()
    }

    /// Returns true if the peer has moved, which makes old deliveries worthless.
    pub fn observe(&mut self, now: Instant, dbm: i8) -> bool {
        if !PLAUSIBLE_DBM.contains(&dbm) {
            return false;
        }
        if self.readings == 0 {
            let dbm = f64::from(dbm);
            *self = Self {
                fast_dbm: dbm,
                slow_dbm: dbm,
                deviation_db: FIRST_DEVIATION_DB,
                readings: 1,
                last: now,
                fade_db: 0.0,
            };
            return false;
        }
        self.readings = self.readings.saturating_add(1);
        // Weighing by time keeps a burst of frames within one fade from passing for many readings.
        let elapsed = now - std::mem::replace(&mut self.last, now);
        let weight = |memory: Span| {
            elapsed.ratio(memory + elapsed).min(0.5).max(1.0 / f64::from(self.readings))
        };
        let error_db = (f64::from(dbm) - self.fast_dbm).clamp(-MAX_DEVIATION_DB, MAX_DEVIATION_DB);
        self.slow_dbm += weight(SLOW) * (self.fast_dbm + error_db - self.slow_dbm);
        self.fast_dbm += weight(FAST) * error_db;
        self.fade_db = (f64::from(dbm) - self.slow_dbm).clamp(-MAX_DEVIATION_DB, MAX_DEVIATION_DB);
        let moved = (self.fast_dbm - self.slow_dbm).abs() > MOVE_DB + 2.0 * self.deviation_db;
        self.deviation_db +=
            weight(SLOW) * (error_db.abs().min(2.0 * self.deviation_db + 1.0) - self.deviation_db);
        if moved {
            let dbm = self.fast_dbm + (1.0 - weight(FAST)) * error_db;
            *self = Self { fast_dbm: dbm, slow_dbm: dbm, readings: 1, fade_db: 0.0, ..*self };
        }
        moved
    }
}

/// The adapter's noise floor, which no driver reports. A frame that was decoded had at least the
/// SNR that its rate needs, so the floor lies at a low quantile of signal less threshold.
#[derive(Clone, Copy, Debug)]
pub struct NoiseFloor {
    dbm: f64,
}

impl Default for NoiseFloor {
    fn default() -> Self {
        Self { dbm: STANDARD_NOISE_DBM }
    }
}

impl NoiseFloor {
    /// Short frames, and lucky readings, come in this far below a rate's threshold.
    const MARGIN_DB: f64 = 2.0;
    /// The steps of the quantile's estimate, down and up. Their ratio is the quantile.
    const FALL_DB: f64 = 0.5;
    const RISE_DB: f64 = 0.003;

    pub fn observe(&mut self, dbm: i8, rate: Rate) {
        if PLAUSIBLE_DBM.contains(&dbm) {
            let at_most_dbm = f64::from(dbm) - rate.threshold_db() + Self::MARGIN_DB;
            let step = (at_most_dbm - self.dbm).clamp(-Self::FALL_DB, Self::RISE_DB);
            self.dbm = (self.dbm + step).min(STANDARD_NOISE_DBM);
        }
    }

    pub fn dbm(&self) -> f64 {
        self.dbm
    }

    pub fn snr_db(&self, signal_dbm: f64) -> f64 {
        signal_dbm - self.dbm
    }
}
