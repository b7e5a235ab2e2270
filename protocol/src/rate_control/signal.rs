//! What the adapter's signal readings say: a peer's mean, when it has moved, and the noise floor.

use std::f64::consts::FRAC_PI_2;

use super::curve::STANDARD_NOISE_DBM;
use super::fade::{Fade, FadeFilter};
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
    fade: FadeFilter,
}

impl Signal {
    pub fn dbm(&self) -> Option<f64> {
        (self.readings > 0).then_some(self.slow_dbm)
    }

    /// The standard deviation of its fading, once enough readings show it.
    pub fn fading_db(&self) -> Option<f64> {
        (self.readings > 20).then(|| self.fading_so_far_db())
    }

    fn fading_so_far_db(&self) -> f64 {
        (FRAC_PI_2 * self.deviation_db.powi(2) - READING_VARIANCE).max(0.0).sqrt()
    }

    /// For a frame that goes now.
    pub fn fade(&self, now: Instant) -> Fade {
        if self.deviation_db < FADING_DEVIATION_DB {
            return Fade::USUAL;
        }
        self.fade.foretell(now - self.last, self.fading_so_far_db())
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
                fade: FadeFilter::default(),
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
        let fade_db = (f64::from(dbm) - self.slow_dbm).clamp(-MAX_DEVIATION_DB, MAX_DEVIATION_DB);
        self.fade.observe(elapsed, fade_db, self.fading_so_far_db());
        let moved = (self.fast_dbm - self.slow_dbm).abs() > MOVE_DB + 2.0 * self.deviation_db;
        self.deviation_db +=
            weight(SLOW) * (error_db.abs().min(2.0 * self.deviation_db + 1.0) - self.deviation_db);
        if moved {
            let dbm = self.fast_dbm + (1.0 - weight(FAST)) * error_db;
            *self = Self {
                fast_dbm: dbm,
                slow_dbm: dbm,
                readings: 1,
                fade: FadeFilter::default(),
                ..*self
            };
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
