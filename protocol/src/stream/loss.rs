//! Decides when a segment is lost, and tells the link what became of each frame.
//!
//! A segment is lost when an ACK made well after it leaves it out, when a later one on the same
//! way has been confirmed, or, failing both, after a timeout.

use std::collections::{BTreeMap, VecDeque};

use crate::link::{LinkTable, Outcome};
use crate::model::NodeId;
use crate::rate::Rate;
use crate::time::{Instant, Span};
use crate::timing::ACK_DELAY;
use crate::wire::{BLOCK_LEN, BlockMask};

/// How late a frame may reach the other host. It grows when that proves too little.
const LEAST_MARGIN: Span = Span::from_millis(5);
const MOST_MARGIN: Span = Span::from_millis(300);
/// Timeouts double up to this, so that traffic resumes soon after a path returns.
const MOST_BACKOFF: Span = Span::from_millis(800);
const MOST_SAMPLES: usize = 1024;

/// A sealed segment in the care of its source or of a helper.
#[derive(Clone, Debug)]
pub struct Carried {
    pub sealed: Vec<u8>,
    pub key_phase: bool,
    /// `None` while it waits to be sent.
    pub flight: Option<Flight>,
    pub sends: u8,
    /// Sends in a row of which nothing arrived.
    pub losses: u8,
    /// What the access point's damaged copy lacks.
    pub missing: Option<BlockMask>,
}

/// One sending of a segment.
#[derive(Clone, Copy, Debug)]
pub struct Flight {
    pub via: NodeId,
    /// Whether `via` is the destination and not a helper.
    pub last_hop: bool,
    /// The helper waits for a beacon before it forwards.
    pub held: bool,
    pub rate: Rate,
    /// The blocks sent, if it went as blocks.
    pub blocks: Option<BlockMask>,
    pub frame: u64,
    /// When the frame should have left the air.
    pub ends: Instant,
    /// When a later frame through the same helper was first seen confirmed.
    pub overtaken: Option<Instant>,
    /// How long after `ends` the last ACK that left it out was made.
    pub left_out_for: Span,
}

/// The occasion for looking over segments in flight.
#[derive(Clone, Copy, Debug)]
pub struct Review {
    pub now: Instant,
    /// When the destination made the ACK that was just applied, if one was.
    pub acked_as_of: Option<Instant>,
    /// The length of a round of turns; zero when there are none.
    pub period: Span,
}

#[derive(Clone, Copy, Debug, Default)]
struct RoundTrip {
    mean: Span,
    deviation: Span,
}

/// One for each destination.
#[derive(Debug)]
pub struct LossDetector {
    /// By next hop, the latest frame known to have arrived.
    newest: BTreeMap<NodeId, u64>,
    /// Lengths of the latest frames that have not been judged, up to `next_frame`.
    unjudged: VecDeque<Option<u16>>,
    next_frame: u64,
    margin: Span,
    /// Through a helper, and direct.
    round_trips: [RoundTrip; 2],
    next_timeout: Instant,
    /// Helpers that have had a segment for rounds, and have not yet come to it.
    behind: Vec<NodeId>,
}

impl Carried {
    pub fn new(sealed: Vec<u8>, key_phase: bool) -> Self {
        Self { sealed, key_phase, flight: None, sends: 0, losses: 0, missing: None }
    }
}

impl LossDetector {
    /// The mark for the segments of the next frame.
    pub fn flight(&self, via: NodeId, last_hop: bool, rate: Rate, ends: Instant) -> Flight {
        let frame = self.next_frame;
        Flight {
            via,
            last_hop,
            held: false,
            rate,
            blocks: None,
            frame,
            ends,
            overtaken: None,
            left_out_for: Span::ZERO,
        }
    }

    pub fn new() -> Self {
        Self {
            newest: BTreeMap::new(),
            unjudged: VecDeque::new(),
            next_frame: 0,
            margin: LEAST_MARGIN,
            round_trips: Default::default(),
            next_timeout: Instant::NEVER,
            behind: Vec::new(),
        }
    }

    pub fn next_timeout(&self) -> Instant {
        self.next_timeout
    }

    pub fn is_behind(&self, helper: NodeId) -> bool {
        self.behind.contains(&helper)
    }

    /// Notes a frame of segments. `len` is given if its fate says something of the link.
    pub fn sent(&mut self, flight: &Flight, len: Option<usize>, period: Span) {
        self.next_frame += 1;
        self.unjudged.push_back(len.map(|len| len as u16));
        while self.unjudged.len() > MOST_SAMPLES || self.unjudged.front() == Some(&None) {
            self.unjudged.pop_front();
        }
        self.next_timeout = self.next_timeout.min(flight.ends + self.timeout(flight, 0, period));
    }

    pub fn confirmed(
        &mut self,
        carried: &Carried,
        now: Instant,
        as_of: Option<Instant>,
        links: &mut LinkTable,
    ) {
        // An ACK from before the last sending is for an earlier one, which was given up too soon.
        let credible = |flight: &Flight| carried.losses == 0 || as_of.unwrap_or(now) >= flight.ends;
        let Some(flight) = carried.flight.filter(credible) else {
            if carried.losses > 0 {
                self.margin = self.margin.scaled(1.1).min(MOST_MARGIN);
            }
            return;
        };
        self.margin = self
            .margin
            .scaled(0.998)
            .max(flight.left_out_for.scaled(1.5))
            .clamp(LEAST_MARGIN, MOST_MARGIN);
        if carried.sends == 1 {
            let trip = &mut self.round_trips[usize::from(flight.last_hop)];
            let error = now - flight.ends - trip.mean;
            trip.mean += error / 16;
            trip.deviation += (error.abs() - trip.deviation) / 16;
        }
        // Of a segment sent twice, the first copy may have waited at a helper all along.
        if carried.losses > 0 && !flight.last_hop {
            return;
        }
        self.arrived(&flight);
        let len = flight.blocks.map(|blocks| blocks.count() * BLOCK_LEN);
        self.judge(&flight, links, |frame_len| Outcome::Delivered {
            len: len.unwrap_or(frame_len),
        });
    }

    /// The access point has a copy that lacks `missing`.
    pub fn damaged(
        &mut self,
        carried: &mut Carried,
        missing: BlockMask,
        as_of: Instant,
        links: &mut LinkTable,
    ) {
        let Some(flight) = &mut carried.flight else {
            carried.set_missing(missing);
            return;
        };
        if !flight.last_hop && !flight.held {
            // The copy is the helper's, so the helper has the segment and will see it through.
            flight.overtaken = Some(as_of + ACK_DELAY);
            let flight = *flight;
            self.judge(&flight, links, |len| Outcome::Delivered { len });
            return;
        }
        if missing == BlockMask::ALL {
            carried.missing = None;
        }
        let Some(sent) = flight.blocks.filter(|_| flight.last_hop) else { return };
        // A beacon repeats a gap, so an unchanged one may not have seen the last sending yet.
        if (missing.0 & sent.0 == sent.0 && as_of < flight.ends + self.margin)
            || as_of < flight.ends - self.margin
        {
            return;
        }
        let flight = *flight;
        self.arrived(&flight);
        let bad_blocks = BlockMask(missing.0 & sent.0).count();
        self.judge(&flight, links, |_| Outcome::Damaged {
            good_blocks: sent.count() - bad_blocks,
            bad_blocks,
        });
        (carried.flight, carried.losses) = (None, 0);
        carried.set_missing(missing);
    }

    /// Call before looking over every segment with [`LossDetector::review`].
    pub fn begin_review(&mut self) {
        self.next_timeout = Instant::NEVER;
        self.behind.clear();
    }

    /// Makes the segment wait to be sent again if it is lost.
    pub fn review(&mut self, carried: &mut Carried, review: Review, links: &mut LinkTable) {
        let Some(flight) = &mut carried.flight else { return };
        let overtaken = self.newest.get(&flight.via).is_some_and(|&newest| newest > flight.frame);
        let left_out = review.acked_as_of.is_some_and(|as_of| {
            if flight.last_hop {
                flight.left_out_for = as_of - flight.ends;
                return overtaken || as_of > flight.ends + self.margin;
            }
            // The helper gets one more try before the source steps in.
            let retry = review.period.scaled(0.8).max(ACK_DELAY) * (1 + i64::from(flight.held));
            if overtaken {
                flight.overtaken.get_or_insert(as_of);
            }
            let trip = self.round_trips[0];
            let usual = flight.ends + (review.period + self.margin).max(trip.mean + trip.deviation);
            as_of >= flight.overtaken.unwrap_or(usual) + retry
        });
        let flight = *flight;
        let since = flight.overtaken.map_or(flight.ends, |seen| seen.max(flight.ends));
        let deadline = since + self.timeout(&flight, carried.losses, review.period);
        if !left_out && review.now < deadline {
            self.next_timeout = self.next_timeout.min(deadline);
            let patience =
                review.period.max(ACK_DELAY) * (2 + i64::from(flight.held)) + self.margin;
            let waits = !flight.last_hop
                && flight.overtaken.is_none()
                && review.now - flight.ends > patience;
            if waits && !self.is_behind(flight.via) {
                self.behind.push(flight.via);
            }
            return;
        }
        self.judge(&flight, links, |len| Outcome::Lost { len });
        carried.flight = None;
        carried.losses = carried.losses.saturating_add(1);
        if carried.losses > 2 {
            carried.missing = None;
        }
    }

    fn timeout(&self, flight: &Flight, losses: u8, period: Span) -> Span {
        let trip = self.round_trips[usize::from(flight.last_hop)];
        let hops = 2 - i64::from(flight.last_hop) + i64::from(flight.held);
        // One lost beacon must not pass for lost data.
        let least = (period.max(ACK_DELAY).scaled(2.2) + self.margin) * hops;
        let timeout = least.max(trip.mean + trip.deviation * 4);
        (timeout * (1 << losses.min(5))).min(MOST_BACKOFF.max(timeout))
    }

    fn arrived(&mut self, flight: &Flight) {
        let newest = self.newest.entry(flight.via).or_default();
        *newest = flight.frame.max(*newest);
    }

    /// A plain frame counts once, by its first segment to be settled. Blocks count by the record.
    fn judge(
        &mut self,
        flight: &Flight,
        links: &mut LinkTable,
        outcome: impl FnOnce(usize) -> Outcome,
    ) {
        let mend = flight.last_hop && flight.blocks.is_some();
        let age = (self.next_frame - flight.frame) as usize;
        let sample =
            self.unjudged.len().checked_sub(age).and_then(|index| self.unjudged.get_mut(index));
        if let Some(len) = sample.and_then(Option::take).or(mend.then_some(0)) {
            links.record(flight.via, flight.rate, mend, outcome(len.into()));
        }
    }
}
