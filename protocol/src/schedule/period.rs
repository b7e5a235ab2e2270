//! The length of a round. Each turn wastes a little at its ends, and each round adds delay.

use super::claim::Claim;
use crate::time::{Instant, Span};

/// A round is this long for each busy station and at least this long in all: while data flows one
/// way only, and while senders wait for answers.
const ONE_WAY: (Span, Span) = (Span::from_micros(6500), Span::from_millis(40));
const TWO_WAY: (Span, Span) = (Span::from_micros(4500), SHORTEST);
/// And this long for each other station that has a turn.
const LIGHT_TURN: Span = Span::from_micros(1500);
/// In a shorter round the two beacons take too much, and in a longer one TCP times out.
const SHORTEST: Span = Span::from_millis(18);
const LONGEST: Span = Span::from_millis(150);
/// A full frame at 6 Mbit/s, a short one, and their waits for the channel.
const SHORTEST_BUSY_TURN: Span = Span::from_micros(2600);
/// The time constant with which rounds grow. TCP takes a sudden rise in delay for a loss, and
/// without a sample of the new round trip (Karn's rule) it can time out again and again.
const GROWTH: Span = Span::from_secs(5);
/// Four rounds of this length pass within TCP's shortest timeout, so they need not grow slowly.
const HARMLESS: Span = Span::from_millis(48);

/// What speaks for short rounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    None,
    /// A station has packets both ways, as TCP has.
    TwoWay,
    /// There is a call, or a flow that its round trip holds back.
    Hurry,
}

#[derive(Debug)]
pub struct Period {
    last: Span,
    planned: Instant,
}

impl Period {
    pub fn new() -> Self {
        Self { last: Span::ZERO, planned: Instant::LONG_AGO }
    }

    /// The next round's length before it is stretched.
    pub fn next(&mut self, now: Instant, claims: &[Claim], busy: usize, urgency: Urgency) -> Span {
        let is_fresh = now - std::mem::replace(&mut self.planned, now) > GROWTH;
        let light = LIGHT_TURN * claims.len().saturating_sub(busy + 1) as i64;
        let (turn, least) = match urgency {
            Urgency::None if busy > 0 => ONE_WAY,
            Urgency::None | Urgency::TwoWay => TWO_WAY,
            Urgency::Hurry => (Span::ZERO, SHORTEST),
        };
        let wanted = (turn * busy as i64 + light).clamp(least, LONGEST);
        let grown = self.last.scaled(if is_fresh { 0.0 } else { 1.0 + self.last.ratio(GROWTH) });
        let notice = claims.iter().map(|claim| claim.notice).max().unwrap_or_default();
        let shortest = SHORTEST_BUSY_TURN * busy as i64 + light / 2;
        self.last = wanted.min(grown.max(HARMLESS)).max(shortest).max(notice);
        self.last
    }
}
