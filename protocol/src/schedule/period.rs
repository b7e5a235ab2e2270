//! The length of a round. Each turn wastes a little at its ends, and each round adds delay.

use super::claim::Claim;
use crate::time::{Instant, Span};

/// While only bulk transfers wait, a round is this long for each busy station and for each other one.
const BUSY_TURN: Span = Span::from_micros(4500);
const LIGHT_TURN: Span = Span::from_micros(1500);
const RANGE: std::ops::RangeInclusive<Span> = Span::from_millis(18)..=Span::from_millis(150);
/// A full frame at 6 Mbit/s, a short one, and their waits for the channel.
const SHORTEST_BUSY_TURN: Span = Span::from_micros(2600);
/// The time constant with which rounds grow. TCP takes a sudden rise in delay for a loss, and
/// without a sample of the new round trip (Karn's rule) it can time out again and again.
const GROWTH: Span = Span::from_secs(5);

#[derive(Debug)]
pub struct Period {
    last: Span,
    planned: Instant,
}

impl Period {
    pub fn new() -> Self {
        Self { last: Span::ZERO, planned: Instant::LONG_AGO }
    }

    /// The next round's length before it is stretched. A hurried one is as short as its turns allow.
    pub fn next(&mut self, now: Instant, claims: &[Claim], busy: usize, is_hurried: bool) -> Span {
        let elapsed = now - std::mem::replace(&mut self.planned, now);
        let light = LIGHT_TURN * claims.len().saturating_sub(busy + 1) as i64;
        let bulk = (BUSY_TURN * busy as i64 + light).min(*RANGE.end());
        let may_grow = !is_hurried && elapsed < GROWTH;
        let grown = self.last.scaled(if may_grow { 1.0 + self.last.ratio(GROWTH) } else { 0.0 });
        let notice = claims.iter().map(|claim| claim.notice).max().unwrap_or_default();
        let shortest = (SHORTEST_BUSY_TURN * busy as i64 + light / 2).max(*RANGE.start());
        self.last = bulk.min(grown).max(shortest).max(notice);
        self.last
    }
}
