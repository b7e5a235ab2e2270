//! Time as the caller tells it. The protocol never reads a clock.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};
use std::time::Duration;

/// A point on the caller's monotonic clock, in microseconds from any origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(i64);

/// A length of time in microseconds. It may be negative, as a debt or a lateness.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(i64);

/// Time spent transmitting, which at equal power is energy.
pub type Airtime = Span;

impl Instant {
    pub const ZERO: Self = Self(0);
    /// Later than every real instant, with room left for arithmetic.
    pub const NEVER: Self = Self(i64::MAX / 4);
    /// Earlier than every real instant, with room left for arithmetic.
    pub const LONG_AGO: Self = Self(i64::MIN / 4);

    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub const fn as_micros(self) -> i64 {
        self.0
    }
}

impl Span {
    pub const ZERO: Self = Self(0);

    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub const fn from_millis(millis: i64) -> Self {
        Self(millis * 1_000)
    }

    pub const fn from_secs(secs: i64) -> Self {
        Self(secs * 1_000_000)
    }

    pub fn from_secs_f64(secs: f64) -> Self {
        Self((secs * 1e6).round() as i64)
    }

    pub const fn as_micros(self) -> i64 {
        self.0
    }

    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e6
    }

    pub fn abs(self) -> Self {
        Self(self.0.abs())
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor).round() as i64)
    }

    /// How many times `other` fits into this span.
    pub fn ratio(self, other: Self) -> f64 {
        self.0 as f64 / other.0.max(1) as f64
    }

    /// The bytes that this rate carries in this time.
    pub fn bytes_at(self, mbps: f64) -> u32 {
        (mbps * self.0 as f64 / 8.0).ceil() as u32
    }

    /// The rate that carries these bytes in this time.
    pub fn mbps_for(self, bytes: f64) -> f64 {
        8.0 * bytes / self.0 as f64
    }

    /// The same span for the standard library, with negative spans as zero.
    pub fn to_duration(self) -> Duration {
        Duration::from_micros(self.0.max(0) as u64)
    }
}

macro_rules! shifts_by_span {
    ($type:ident) => {
        impl Add<Span> for $type {
            type Output = Self;
            fn add(self, span: Span) -> Self {
                Self(self.0 + span.0)
            }
        }
        impl Sub<Span> for $type {
            type Output = Self;
            fn sub(self, span: Span) -> Self {
                Self(self.0 - span.0)
            }
        }
        impl AddAssign<Span> for $type {
            fn add_assign(&mut self, span: Span) {
                self.0 += span.0;
            }
        }
        impl SubAssign<Span> for $type {
            fn sub_assign(&mut self, span: Span) {
                self.0 -= span.0;
            }
        }
    };
}
shifts_by_span!(Instant);
shifts_by_span!(Span);

impl Sub for Instant {
    type Output = Span;
    fn sub(self, earlier: Self) -> Span {
        Span(self.0 - earlier.0)
    }
}

impl Mul<i64> for Span {
    type Output = Self;
    fn mul(self, factor: i64) -> Self {
        Self(self.0 * factor)
    }
}

impl Div<i64> for Span {
    type Output = Self;
    fn div(self, divisor: i64) -> Self {
        Self(self.0 / divisor)
    }
}

impl Sum for Span {
    fn sum<I: Iterator<Item = Self>>(spans: I) -> Self {
        Self(spans.map(|span| span.0).sum())
    }
}
