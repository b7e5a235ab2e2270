//! Which packets need not wait for a grant: those of a light exchange, such as a call or a lookup.
//!
//! RFC 8290's new flows cannot tell, since the acknowledgments of a bulk transfer are a new flow in
//! every superframe. So a lane is judged by both its directions, and no transport header is read.
//!
//! A transfer that has fallen far behind the others is light too. Its round trip would otherwise stay
//! over TCP's timeout under long superframes, and its window at one packet.

use std::collections::BTreeMap;

use super::classify::Lane;
use crate::terms::MAX_PACKET_LEN;
use crate::time::{Instant, Span};

/// A light lane stays under 400 kbit/s in its two directions together.
const TIME_PER_BYTE: Span = Span::from_micros(20);
/// A longer packet is never sparse, and a light lane has those only at this part of the usual quota.
const LONGEST: usize = 600;
const SLOW_TRANSFER: f64 = 0.3;
/// How far it may be ahead of that rate: a call's packets after a hiccup of its host, or a small window.
const BURST: Span = Span::from_millis(100);
const SMALL_WINDOW: usize = 3 * MAX_PACKET_LEN;
/// A heavy lane stays so for this long.
const MEMORY: Span = Span::from_secs(1);
/// After so many light packets with none coming back, nobody is waiting for an answer. Any lane's
/// will do, since a call may use other ports for its other direction.
const UNANSWERED: u8 = 16;

#[derive(Debug, Default)]
pub struct Sparseness {
    /// By the generic cell rate algorithm: when each lane's bytes so far are paid for.
    paid_until: BTreeMap<Lane, Instant>,
    /// The count of those packets, and the time of the last.
    unanswered: Option<(u8, Instant)>,
    /// The usual quota, as a rate.
    pub usual_mbps: f64,
}

impl Sparseness {
    /// Whether the lane is light with this packet.
    fn charge(&mut self, now: Instant, lane: Lane, len: usize) -> bool {
        let slow = |len: usize| {
            Span::from_micros((8.0 * len as f64 / (SLOW_TRANSFER * self.usual_mbps)) as i64)
        };
        let cost =
            (TIME_PER_BYTE * len as i64).max(if len > LONGEST { slow(len) } else { Span::ZERO });
        let burst = slow(SMALL_WINDOW).clamp(BURST, MEMORY / 4);
        let paid_until = self.paid_until.entry(lane).or_insert(now);
        *paid_until = ((*paid_until).max(now) + cost.min(MEMORY)).min(now + MEMORY);
        *paid_until <= now + burst
    }

    pub fn note_received(&mut self, now: Instant, lane: Lane, len: usize) {
        if self.charge(now, lane, len) {
            self.unanswered = None;
        }
    }

    /// Takes a packet that is to be sent.
    pub fn is_sparse(&mut self, now: Instant, lane: Lane, len: usize) -> bool {
        self.charge(now, lane, len) && len <= LONGEST && {
            let recent = self.unanswered.filter(|&(_, last)| now - last <= MEMORY);
            let count = recent.map_or(1, |(count, _)| count.saturating_add(1));
            self.unanswered = Some((count, now));
            count <= UNANSWERED
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 200 packets are sparse, if each draws an answer of this length.
    fn sparse_of_200(usual_mbps: f64, gap_ms: i64, len: usize, answer: Option<usize>) -> usize {
        let mut sparseness = Sparseness { usual_mbps, ..Sparseness::default() };
        let is_sparse = |&count: &i64| {
            let now = Instant::ZERO + Span::from_millis(gap_ms * count);
            // A call's answers come on another lane, and a transfer's on its own.
            answer
                .inspect(|&len| sparseness.note_received(now, Lane(u8::from(len > LONGEST)), len));
            sparseness.is_sparse(now, Lane(1), len)
        };
        (0..200).filter(is_sparse).count()
    }

    #[test]
    fn a_call_is_sparse_and_a_transfers_acknowledgments_are_not() {
        assert_eq!(sparse_of_200(2.0, 20, 214, Some(214)), 200);
        assert!(sparse_of_200(2.0, 5, 66, Some(1514)) < 5);
        assert!(sparse_of_200(2.0, 1, 214, Some(214)) < 40);
    }

    #[test]
    fn a_transfer_far_under_the_usual_quota_has_sparse_acknowledgments_but_no_sparse_data() {
        assert_eq!(sparse_of_200(0.4, 130, 66, Some(1514)), 200);
        assert_eq!(sparse_of_200(0.4, 130, 1514, Some(66)), 0);
        assert!(sparse_of_200(0.4, 50, 66, Some(1514)) < 10);
    }

    #[test]
    fn a_steady_flow_that_nobody_answers_waits_for_its_grant() {
        assert_eq!(sparse_of_200(2.0, 80, 100, None), UNANSWERED.into());
        assert_eq!(sparse_of_200(2.0, 2000, 100, None), 200);
    }
}
