//! When a flow that stays too long in its queue loses a packet: CoDel (RFC 8289).

use crate::time::{Instant, Span};

/// A bulk flow delays only itself, and its queue must outlast a fade's retransmissions, so the
/// target is long. It and the interval grow by two rounds, which no sender can avoid.
const TARGET: Span = Span::from_millis(230);
const INTERVAL: Span = Span::from_millis(150);

#[derive(Clone, Copy, Debug, Default)]
pub struct Codel {
    /// `None` while the delay is under the target.
    next_drop: Option<Instant>,
    /// Since it last was.
    drops: u32,
}

impl Codel {
    /// Whether to drop a packet now, when the oldest has waited for `delay`. `period` is the length
    /// of a round.
    pub fn drops(&mut self, now: Instant, delay: Span, period: Span) -> bool {
        if delay < TARGET + period * 2 {
            *self = Self::default();
            return false;
        }
        let interval = INTERVAL + period * 2;
        let is_due = now >= *self.next_drop.get_or_insert(now + interval);
        if is_due {
            self.drops = self.drops.saturating_add(1);
            self.next_drop = Some(now + interval.scaled(f64::from(self.drops).sqrt().recip()));
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The times of the drops in ms, with a look at the queue in each.
    fn drops_ms(delay: impl Fn(i64) -> Span) -> Vec<i64> {
        let mut codel = Codel::default();
        let at = |ms| Instant::ZERO + Span::from_millis(ms);
        (0..600).filter(|&ms| codel.drops(at(ms), delay(ms), Span::ZERO)).collect()
    }

    #[test]
    fn drops_begin_after_an_interval_and_come_ever_sooner() {
        assert_eq!(drops_ms(|_| TARGET), [150, 300, 407, 494, 569]);
    }

    #[test]
    fn one_short_delay_starts_the_count_anew() {
        assert_eq!(drops_ms(|ms| if ms == 299 { Span::ZERO } else { TARGET }), [150, 450]);
    }
}
