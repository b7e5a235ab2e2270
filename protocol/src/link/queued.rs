//! One segment in a hop's queue: which of its blocks the peer lacks, and when they go again.

use tracing::trace;

use super::confirmation::Segment;
use super::flights::{Flight, FlightState};
use crate::phy::SHORT_FRAME;
use crate::rate::Rate;
use crate::time::{Instant, Span};
use crate::wire::{BLOCK_LEN, BlockMask};

/// After so many losses in a row an own segment goes back to its stream, which may know a better path.
const OWN_LOSSES: u8 = 3;
/// A relayed one is left to its source after this many.
const RELAYED_LOSSES: u8 = 8;
/// A confirmation takes a round, which a call cannot wait for. So an express segment is sent once
/// more after this time, unless it is confirmed by then.
const EXPRESS_REPEAT: Span = Span::from_millis(12);

#[derive(Clone, Debug)]
pub struct Queued {
    pub segment: Segment,
    /// The blocks that the peer is not known to have.
    lacking: BlockMask,
    in_flight: BlockMask,
    sends: u8,
    /// Sends in a row of which nothing arrived.
    losses: u8,
    since: Instant,
    /// The peer may have overheard it, so it waits for the peer's ACK or until this time.
    held_until: Option<Instant>,
    repeat_at: Instant,
    /// Of its latest flight.
    last_due: Instant,
}

impl Queued {
    pub fn new(now: Instant, segment: Segment, held_until: Option<Instant>) -> Self {
        Self {
            lacking: BlockMask::ALL.within(segment.sealed.len()),
            in_flight: BlockMask::NONE,
            segment,
            sends: 0,
            losses: 0,
            since: now,
            held_until,
            repeat_at: Instant::NEVER,
            last_due: Instant::LONG_AGO,
        }
    }

    pub fn since(&self) -> Instant {
        self.since
    }

    pub fn unsent(&self) -> BlockMask {
        self.lacking.without(self.in_flight)
    }

    pub fn unsent_len(&self) -> usize {
        self.segment.sealed.len().min(self.unsent().count() * BLOCK_LEN)
    }

    pub fn is_ready(&self) -> bool {
        self.held_until.is_none() && !self.unsent().is_empty()
    }

    pub fn is_own(&self) -> bool {
        self.segment.head.relayed.is_none()
    }

    pub fn was_lost(&self) -> bool {
        self.losses > 0
    }

    pub fn is_hopeless(&self) -> bool {
        self.losses >= if self.is_own() { OWN_LOSSES } else { RELAYED_LOSSES }
    }

    /// It costs less to repeat in each turn until it is confirmed than to wait for a receipt that
    /// says it was lost.
    fn is_small(&self) -> bool {
        self.segment.head.express || self.segment.sealed.len() <= SHORT_FRAME
    }

    /// How often it has failed. A repeat counts half, since its confirmation may only be late.
    pub fn failures(&self) -> u8 {
        self.losses.max(if self.is_small() { self.sends / 2 } else { 0 })
    }

    pub fn next_timer(&self) -> Instant {
        self.repeat_at.min(self.held_until.unwrap_or(Instant::NEVER))
    }

    /// The first repeat is never put off: it makes up for a collision, not for a fade.
    pub fn put_off_repeat(&mut self, now: Instant) {
        if self.sends > 1 && self.repeat_at <= now {
            self.repeat_at = now + EXPRESS_REPEAT;
        }
    }

    /// Returns whether it is to be sent again without waiting for its fate.
    pub fn run_timers(&mut self, now: Instant) -> bool {
        self.held_until.take_if(|until| *until <= now);
        let repeats = self.repeat_at <= now;
        if repeats {
            self.repeat_at = Instant::NEVER;
            self.in_flight = BlockMask::NONE;
        }
        repeats
    }

    /// The peer has said what it overheard.
    pub fn stop_holding(&mut self) {
        self.held_until = None;
    }

    /// `period` is the length of a round; zero when there are none.
    pub fn note_sent(&mut self, now: Instant, blocks: BlockMask, period: Span) {
        self.repeat_at = if self.segment.head.express && self.sends == 0 {
            now + EXPRESS_REPEAT
        } else if self.is_small() && period > Span::ZERO {
            now + period * 3 / 4
        } else {
            Instant::NEVER
        };
        self.in_flight = self.in_flight.or(blocks);
        self.sends = self.sends.saturating_add(1);
    }

    /// The flight of `blocks`, in a frame that the peer should have by `due`.
    pub fn flight(&mut self, blocks: BlockMask, rate: Rate, due: Instant) -> Flight {
        self.last_due = due;
        Flight {
            station: self.segment.head.station,
            seq: self.segment.head.seq,
            blocks,
            due,
            rate,
            is_first_send: self.sends == 1,
            sample: None,
            state: FlightState::Alone,
            has_surer_copy: false,
        }
    }

    /// The peer has a copy that lacks these blocks.
    pub fn note_gap(&mut self, blocks: BlockMask) {
        let lacking = blocks.within(self.segment.sealed.len());
        if !self.lacking.without(lacking).is_empty() {
            self.losses = 0;
        }
        if !lacking.is_empty() {
            self.lacking = lacking;
        }
    }

    /// Ends a flight after which the peer still lacks the segment, and returns the blocks that it lost.
    pub fn note_unconfirmed(&mut self, flight: &Flight) -> BlockMask {
        if flight.due >= self.last_due {
            self.in_flight = BlockMask::NONE;
        } else if flight.state == FlightState::Alone {
            self.in_flight = self.in_flight.without(flight.blocks);
        }
        let lost = flight.blocks.and(self.lacking);
        if lost == flight.blocks {
            self.losses = self.losses.saturating_add(1);
            trace!(station = flight.station.0, seq = flight.seq.0, self.losses, "lost on this hop");
        }
        lost
    }
}
