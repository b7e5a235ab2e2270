//! Whether a helper forwards what it takes.
//!
//! A fade on its second hop looks like a helper that swallows segments, but passes. So distrust lasts
//! twice as long as the failure has, which backs off exponentially from one that is real.

use crate::time::{Instant, Span};

/// Segments in a row that a helper may take without one arriving.
const TOLERATED: u32 = 24;
/// Distrust outlasts most fades, and a helper that has been mended soon gets another try.
const MIN_DISTRUST: Span = Span::from_millis(500);
const MAX_DISTRUST: Span = Span::from_secs(10);

#[derive(Clone, Copy, Debug)]
pub struct Trust {
    unforwarded: u32,
    first: Instant,
    last: Instant,
}

impl Trust {
    pub fn new() -> Self {
        Self { unforwarded: 0, first: Instant::LONG_AGO, last: Instant::LONG_AGO }
    }

    pub fn note(&mut self, now: Instant, forwarded: bool) {
        if forwarded || self.unforwarded == 0 || now - self.last > MAX_DISTRUST * 2 {
            self.unforwarded = 0;
            self.first = now;
        }
        self.unforwarded = self.unforwarded.saturating_add((!forwarded).into());
        self.last = now;
    }

    pub fn is_lost(&self, now: Instant) -> bool {
        self.unforwarded >= TOLERATED
            && now - self.last < ((self.last - self.first) * 2).clamp(MIN_DISTRUST, MAX_DISTRUST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_failure_is_soon_forgiven_and_a_lasting_one_ever_later() {
        let (mut trust, mut now) = (Trust::new(), Instant::ZERO);
        let mut distrust_ms = |forwarded| {
            (0..TOLERATED).for_each(|_| trust.note(now, forwarded));
            let start = now;
            while trust.is_lost(now) {
                now += Span::from_millis(100);
            }
            (now - start).as_micros() / 1000
        };
        let failing = [false; 6].map(&mut distrust_ms);
        assert_eq!(failing, [500, 1000, 3000, 9000, 10_000, 10_000]);
        assert_eq!([true, false].map(distrust_ms), [0, 500]);
    }
}
