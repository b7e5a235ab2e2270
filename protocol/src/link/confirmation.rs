//! What crosses a link: segments one way, confirmations the other, and how long the latter take.

use std::sync::Arc;

use crate::model::{Ack, NodeId, SeqNo};
use crate::time::{Instant, Span};
use crate::wire::{Direction, Gap, Receipt, SegmentHead};

#[derive(Clone, Debug)]
pub struct Segment {
    pub head: SegmentHead,
    pub sealed: Arc<[u8]>,
}

/// What a node holds of a stream, from an ACK or a receipt.
#[derive(Clone, Copy, Debug)]
pub struct Confirmation<'a> {
    pub holder: NodeId,
    pub station: NodeId,
    pub direction: Direction,
    /// Frames that should have arrived by this time, and are not confirmed, did not.
    pub as_of: Instant,
    pub ack: Ack<'a>,
    pub gaps: &'a [Gap],
}

impl<'a> Confirmation<'a> {
    /// `as_of` is the receipt's time on the local clock.
    pub fn of(receipt: &'a Receipt, as_of: Instant) -> Self {
        let Receipt { holder, station, direction, ref gaps, .. } = *receipt;
        Self { holder, station, direction, as_of, ack: receipt.ack(), gaps }
    }

    /// Whether the holder is the stream's destination, and not a helper.
    pub fn is_final(&self) -> bool {
        self.holder == self.direction.destination(self.station)
    }

    /// A helper sees only a part of a stream, so only its bitmap counts.
    pub fn covers(&self, seq: SeqNo) -> bool {
        (self.is_final() || seq.since(self.ack.next) > 0) && self.ack.covers(seq)
    }
}

/// The times from which every timeout of a node follows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timebase {
    /// The length of a round of turns; zero when there are none.
    pub period: Span,
    /// From the end of our frame, by our clock, until nearly every peer's host has it.
    pub send_delay: Span,
    /// How late our own driver may hand up a frame.
    pub receive_delay: Span,
}

impl Timebase {
    /// Rounds in which a confirmation comes if nothing is lost: one, and turns may shift.
    pub const CONFIRMATION: f64 = 1.25;
    /// Rounds after which it is not coming. It may pass through the access point, and be lost once.
    pub const TIMEOUT: f64 = 3.4;
    /// Rounds in which a hop gets through any but a long fade.
    pub const RECOVERY: f64 = 3.0 * Self::TIMEOUT;
    /// Rounds after which a link leaves a segment to its source.
    pub const LIFETIME: f64 = 4.0 * Self::RECOVERY;

    /// The longest that a receiver sits on a confirmation outside a round of turns.
    pub const ACK_DELAY: Span = Span::from_millis(15);
    /// The same when something is missing.
    pub const GAP_ACK_DELAY: Span = Span::from_millis(3);

    /// What a peer's host is taken to add to a frame's way where it does not say, as in release 1.
    pub const UNTOLD_DELAY: Span = Span::from_millis(5);

    /// How long a confirmation may wait outside rounds, with this many segments unconfirmed.
    pub fn ack_delay(segments: usize, window: u16, is_incomplete: bool) -> Span {
        match (4 * segments >= window.into(), is_incomplete) {
            (true, _) => Span::ZERO,
            (false, true) => Self::GAP_ACK_DELAY,
            (false, false) => Self::ACK_DELAY,
        }
    }

    /// The time in which each node gets to speak `count` times, and is heard.
    pub fn rounds(&self, count: f64) -> Span {
        self.period.max(Self::ACK_DELAY).scaled(count) + self.send_delay + self.receive_delay
    }
}
