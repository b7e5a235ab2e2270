//! A helper's memory of the segments that it has taken, so that it forwards each once and holds only so much.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use crate::drops::DropReason;
use crate::model::NodeId;
use crate::time::{Airtime, Instant, Span};
use crate::wire::SegmentId;

/// A second copy within this time or three superframes is the last hop's repeat. A later one comes
/// from the source, whose first has not arrived.
const REPEAT: Span = Span::from_millis(200);
/// A quarter of a second at the fastest rate.
const MAX_BYTES: usize = 5 << 20;
const MAX_SEGMENTS: usize = 8192;
/// The limit on relaying holds over this time.
const BURST: Span = Span::from_millis(100);
/// A link has given a segment up by then.
const LONGEST_HOLD: Span = Span::from_secs(2);

/// Until when a copy of a segment is a repeat, and its bytes.
type Taken = (Instant, Weak<Vec<u8>>);

#[derive(Debug, Default)]
pub struct Relay {
    /// A link holds the bytes until its peer has them. A copy for another next hop is taken too, since
    /// the first may be waiting for a dead one.
    taken: BTreeMap<(SegmentId, NodeId), Taken>,
    /// Too high by what has been let go since [`Relay::expire`].
    bytes: usize,
    /// The part of the time that it may spend. The plan keeps to it too, but does not cost short packets.
    pub limit: f64,
    /// A token bucket: when the airtime so far is paid for.
    paid_until: Instant,
    held_until: Instant,
}

impl Relay {
    pub fn has(&self, now: Instant, segment: SegmentId, next: NodeId) -> bool {
        self.taken
            .get(&(segment, next))
            .is_some_and(|(until, bytes)| now < *until || bytes.strong_count() > 0)
    }

    pub fn take(
        &mut self,
        now: Instant,
        superframe: Span,
        segment: SegmentId,
        next: NodeId,
        bytes: Vec<u8>,
    ) -> Result<Arc<Vec<u8>>, DropReason> {
        if self.bytes + bytes.len() > MAX_BYTES || self.taken.len() >= MAX_SEGMENTS {
            return Err(DropReason::RelayFull);
        }
        self.bytes += bytes.len();
        let bytes = Arc::new(bytes);
        let until = now + REPEAT.max(superframe * 3);
        self.taken.insert((segment, next), (until, Arc::downgrade(&bytes)));
        Ok(bytes)
    }

    pub fn pay(&mut self, now: Instant, airtime: Airtime) {
        // A limit of 0 closes the door, and says nothing of what is on its way.
        if self.limit > 0.0 && self.limit < 1.0 {
            self.paid_until = self.paid_until.max(now - BURST) + airtime.scaled(self.limit.recip());
        }
    }

    /// When a segment that takes this long may be forwarded, unless that is now.
    pub fn turn(&mut self, now: Instant, time: Span) -> Option<Instant> {
        if self.paid_until <= now {
            return None;
        }
        // What is held must not all go at once.
        let turn = self.paid_until.max(self.held_until).min(now + LONGEST_HOLD);
        self.held_until = turn + time.scaled(self.limit.max(0.001).recip());
        Some(turn)
    }

    /// The segments of data that are still held.
    pub fn held(&self) -> usize {
        let is_held = |((id, _), (_, bytes)): &(&(SegmentId, _), &(_, Weak<_>))| {
            id.class == crate::wire::Class::Data && bytes.strong_count() > 0
        };
        self.taken.iter().filter(is_held).count()
    }

    pub fn expire(&mut self, now: Instant) {
        self.taken.retain(|_, (until, bytes)| now < *until || bytes.strong_count() > 0);
        self.bytes = self
            .taken
            .values()
            .filter_map(|(_, bytes)| bytes.upgrade())
            .map(|bytes| bytes.len())
            .sum();
    }
}
