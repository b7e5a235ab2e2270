//! A total, and how fast it has grown over about the last second.

use crate::time::{Instant, Span};

const BUCKET: Span = Span::from_millis(250);
const BUCKETS: usize = 5;

#[derive(Clone, Debug, Default)]
pub struct Meter {
    total: u64,
    /// Each bucket's number since the clock's origin, and its sum.
    buckets: [(i64, u64); BUCKETS],
}

impl Meter {
    pub fn add(&mut self, now: Instant, amount: u64) {
        self.total += amount;
        let number = now.as_micros().div_euclid(BUCKET.as_micros());
        let bucket = &mut self.buckets[number.rem_euclid(BUCKETS as i64) as usize];
        if bucket.0 != number {
            *bucket = (number, 0);
        }
        bucket.1 += amount;
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    /// Growth per microsecond: the airtime share of a meter of microseconds.
    pub fn per_micro(&self, now: Instant) -> f64 {
        let oldest = now.as_micros().div_euclid(BUCKET.as_micros()) - (BUCKETS as i64 - 1);
        let recent: u64 =
            self.buckets.iter().filter(|bucket| bucket.0 >= oldest).map(|bucket| bucket.1).sum();
        recent as f64 / (now.as_micros() - oldest * BUCKET.as_micros()) as f64
    }

    /// For a meter of bytes.
    pub fn mbps(&self, now: Instant) -> f64 {
        8.0 * self.per_micro(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_meter_shows_the_recent_rate_and_forgets() {
        let mut meter = Meter::default();
        for millis in 0..3100 {
            meter.add(Instant::from_micros(millis * 1000), 1000);
        }
        assert!((meter.mbps(Instant::from_micros(3_100_000)) - 8.0).abs() < 0.01);
        assert_eq!((meter.mbps(Instant::from_micros(5_000_000)), meter.total()), (0.0, 3_100_000));
    }
}
