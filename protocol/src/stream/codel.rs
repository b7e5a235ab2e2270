//! When a flow that stays too long in its queue is told to slow down: CoDel (RFC 8289).

use crate::time::{Instant, Span};

#[derive(Clone, Copy, Debug, Default)]
pub struct Codel {
    /// When the delay will have been over the target for an interval.
    first_above: Option<Instant>,
    is_dropping: bool,
    drop_next: Instant,
    count: u32,
    last_count: u32,
}

impl Codel {
    /// Whether a packet came in a burst that is only draining: before the queue had been long for a while.
    /// Dropping it would slow no sender.
    pub fn is_of_burst(&self, arrived: Instant, target: Span) -> bool {
        self.first_above.is_none_or(|at| arrived < at - target)
    }

    /// Whether to drop or mark the packet that is leaving after this `sojourn`.
    pub fn signals(
        &mut self,
        now: Instant,
        sojourn: Span,
        target: Span,
        is_of_burst: bool,
    ) -> bool {
        // The interval must cover a round trip, of which the queue is most.
        let interval = target * 2;
        if sojourn < target {
            (self.first_above, self.is_dropping) = (None, false);
            return false;
        }
        if now < *self.first_above.get_or_insert(now + interval) || is_of_burst {
            return false;
        }
        if !self.is_dropping {
            // The drop rate that last controlled the queue is a good start.
            let is_recent = now - self.drop_next < interval * 16;
            self.count = if is_recent { (self.count - self.last_count).max(1) } else { 1 };
            (self.is_dropping, self.last_count, self.drop_next) = (true, self.count, now);
        } else if now >= self.drop_next {
            self.count = self.count.saturating_add(1);
        } else {
            return false;
        }
        self.drop_next += interval.scaled(f64::from(self.count).sqrt().recip());
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TARGET: Span = Span::from_millis(50);

    /// The times of the drops in ms, with a look at the queue in each.
    fn drops_ms(sojourn: impl Fn(i64) -> Span) -> Vec<i64> {
        let mut codel = Codel::default();
        let at = |ms| Instant::ZERO + Span::from_millis(ms);
        (0..400).filter(|&ms| codel.signals(at(ms), sojourn(ms), TARGET, false)).collect()
    }

    #[test]
    fn drops_begin_after_an_interval_and_come_ever_sooner() {
        assert_eq!(drops_ms(|_| TARGET), [100, 200, 271, 329, 379]);
    }

    #[test]
    fn a_burst_that_only_drains_is_spared_and_what_keeps_coming_is_not() {
        let at = |ms| Instant::ZERO + Span::from_millis(ms);
        let drops = |arrived: fn(i64) -> i64| {
            let mut codel = Codel::default();
            let is_dropped = |&ms: &i64| {
                let is_of_burst = codel.is_of_burst(at(arrived(ms)), TARGET);
                codel.signals(at(ms), at(ms) - at(arrived(ms)), TARGET, is_of_burst)
            };
            (0..400).filter(is_dropped).count()
        };
        assert_eq!(drops(|_| 0), 0);
        assert!(drops(|ms| ms / 2) >= 2);
    }

    #[test]
    fn one_short_delay_earns_a_whole_interval() {
        assert_eq!(drops_ms(|ms| if ms == 199 { Span::ZERO } else { TARGET }), [100, 300]);
    }
}
