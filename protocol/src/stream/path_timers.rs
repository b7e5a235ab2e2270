//! When a source stops waiting for a segment's path: end-to-end retransmission timers.

use std::collections::BTreeMap;

use tracing::trace;

use crate::link::{Segment, Timebase};
use crate::model::NodeId;
use crate::time::Instant;
use crate::wire::SegmentHead;

/// A helper that delivers other segments keeps one this long, since it may only be waiting in its queue.
const QUEUEING_ROUNDS: f64 = 2.0 * Timebase::RECOVERY;
/// No link keeps a segment this long. It is sent again in any case, so that no mistake stalls a stream.
const MAX_ROUNDS: f64 = Timebase::LIFETIME + QUEUEING_ROUNDS;
/// A segment is overdue after its two hops and one loss.
const OVERDUE_ROUNDS: f64 = 3.0 * Timebase::CONFIRMATION;
/// The oldest segments, up to this many bytes, try another path when they are overdue and their own
/// has stopped delivering. An express segment does so wherever it stands, once its confirmation is due.
const RESCUE_BYTES: usize = 3000;
/// A helper is behind if this many of its segments are overdue, and a quarter of all.
const OVERDUE_SEGMENTS: usize = 4;

/// Who is to send a segment next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Custody {
    /// Our link to its first hop.
    Link,
    /// That hop, which has been known to have it since this time.
    Taken(Instant),
    /// Its source, by another path if there is one.
    Returned,
}

/// The last try at sending a segment.
#[derive(Clone, Copy, Debug)]
pub struct Attempt {
    pub via: NodeId,
    pub at: Instant,
    pub custody: Custody,
}

impl Attempt {
    pub fn new(at: Instant, via: NodeId) -> Self {
        Self { via, at, custody: Custody::Link }
    }
}

#[derive(Debug)]
pub struct PathTimers {
    behind: Vec<NodeId>,
    /// When a segment through each first hop was last confirmed.
    progress: BTreeMap<NodeId, Instant>,
    next_review: Instant,
}

impl PathTimers {
    pub fn new() -> Self {
        Self { behind: Vec::new(), progress: BTreeMap::new(), next_review: Instant::NEVER }
    }

    pub fn is_behind(&self, helper: NodeId) -> bool {
        self.behind.contains(&helper)
    }

    pub fn next_review(&self) -> Instant {
        self.next_review
    }

    pub fn note_sent(&mut self, now: Instant) {
        self.next_review = self.next_review.min(now + Timebase::ACK_DELAY * 2);
    }

    /// An express segment passes a helper's queue, and so says nothing of it.
    pub fn note_confirmed(&mut self, now: Instant, via: NodeId, is_express: bool) {
        if !is_express {
            self.progress.insert(via, now);
        }
        if !self.behind.is_empty() {
            self.next_review = now;
        }
    }

    /// Goes through the unconfirmed segments, oldest first. Returns whether any is to be sent again.
    pub fn review<'a>(
        &mut self,
        now: Instant,
        timebase: &Timebase,
        has_choice: bool,
        attempts: impl Iterator<Item = (&'a Segment, &'a mut Attempt)>,
        mut unforwarded: impl FnMut(NodeId),
    ) -> bool {
        let ago = |rounds| now - timebase.rounds(rounds);
        let [confirmable, overdue] = [Timebase::CONFIRMATION, OVERDUE_ROUNDS].map(ago);
        let [recovering, queueing, limit] =
            [Timebase::RECOVERY, QUEUEING_ROUNDS, MAX_ROUNDS].map(ago);
        self.progress.retain(|_, at| *at >= overdue);
        let mut attempts = attempts.peekable();
        self.next_review = attempts.peek().map_or(Instant::NEVER, |_| now + timebase.rounds(0.5));
        // For each helper: its segments, and those of them that are overdue.
        let mut helpers = BTreeMap::<NodeId, (usize, usize)>::new();
        let (mut bytes, mut has_returned) = (0, false);
        for (Segment { head, sealed }, attempt) in attempts {
            let SegmentHead { station, seq, express, .. } = *head;
            let Attempt { via, at, custody } = *attempt;
            bytes += sealed.len();
            let progress = self.progress.get(&via);
            let deadline = if progress.is_some() { queueing } else { recovering };
            let is_withheld = matches!(custody, Custody::Taken(since) if since < deadline);
            let is_overdue = at < overdue;
            // A copy of what only waits in a queue would take the other path's airtime for nothing.
            let is_stuck = bytes <= RESCUE_BYTES && progress.is_none_or(|&at| at < confirmable);
            let is_late = if express { at < confirmable } else { is_stuck && is_overdue };
            if is_withheld || at < limit {
                trace!(station = station.0, seq = seq.0, via = via.0, "not forwarded in time");
                unforwarded(via);
                attempt.custody = Custody::Returned;
            } else if is_late && has_choice {
                // The oldest hold up their flows, and a fade on one path seldom falls on another.
                trace!(
                    station = station.0,
                    seq = seq.0,
                    via = via.0,
                    "late, so it tries another path"
                );
                attempt.custody = Custody::Returned;
            } else if via != head.destination() {
                let (all, late) = helpers.entry(via).or_default();
                *all += 1;
                *late += usize::from(is_overdue);
            }
            has_returned |= attempt.custody == Custody::Returned;
        }
        helpers.retain(|_, (all, late)| *late >= OVERDUE_SEGMENTS.max(*all / 4));
        self.behind = helpers.into_keys().collect();
        has_returned
    }
}
