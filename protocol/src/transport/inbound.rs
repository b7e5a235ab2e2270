//! Segments that arrive, for this node or to be forwarded, and the receipts that confirm them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::copies::{Assembled, Copies};
use super::filling::MAX_EXPRESS_FRAME;
use crate::config::WINDOW_RANGE;
use crate::drops::{DropReason, Drops};
use crate::link::{Part, Timebase};
use crate::model::{NodeId, SeqNo};
use crate::stream::Inbox;
use crate::time::Instant;
use crate::wire::{
    BLOCK_LEN, BlockMask, Blocks, Direction, FRAME_OVERHEAD, Gap, Receipt, Record, SegmentHead,
    ShortStamp,
};

/// A stream is confirmed for this many rounds after its last arrival. An unchanged confirmation is
/// how a sender learns that a whole turn was lost.
const ACTIVE_ROUNDS: f64 = Timebase::TIMEOUT;
/// A helper's receipt lists the arrivals of this many rounds, which outlasts the sender's timeout.
const LISTED_ROUNDS: f64 = Timebase::TIMEOUT + Timebase::CONFIRMATION;

/// A segment, or some of its blocks.
#[derive(Clone, Copy, Debug)]
pub enum Body<'a> {
    Whole(&'a [u8]),
    Blocks(Blocks<'a>),
}

impl<'a> Body<'a> {
    pub fn of(record: &Record<'a>) -> Option<(SegmentHead, Self)> {
        match *record {
            Record::Segment { head, sealed } => Some((head, Self::Whole(sealed))),
            Record::Blocks(blocks) => Some((blocks.head, Self::Blocks(blocks))),
            _ => None,
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Whole(sealed) => sealed.len(),
            Self::Blocks(blocks) => blocks.segment_len.min(blocks.mask.count() * BLOCK_LEN),
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Arrival {
    /// Some blocks are still missing.
    Partial,
    /// Its packets are delivered, or wait for an earlier one of their flow.
    Delivered { is_repaired: bool },
    /// The sealed segment, for the next hop.
    Forward(Vec<u8>),
}

struct Arrivals {
    /// `None` at a helper.
    inbox: Option<Inbox>,
    copies: Copies,
    /// At a helper, the segments that came lately.
    recent: VecDeque<(Instant, SeqNo)>,
    last: Instant,
}

pub struct Inbound {
    me: NodeId,
    streams: BTreeMap<(NodeId, Direction), Arrivals>,
}

impl Arrivals {
    fn new(inbox: Option<Inbox>) -> Self {
        Self { inbox, copies: Copies::default(), recent: VecDeque::new(), last: Instant::LONG_AGO }
    }

    fn assemble(&mut self, now: Instant, seq: SeqNo, body: Body<'_>) -> Option<Assembled> {
        match body {
            Body::Whole(sealed) => {
                self.copies.forget(seq);
                Some(Assembled { sealed: sealed.to_vec(), is_repaired: false })
            }
            Body::Blocks(blocks) => self.copies.add(now, &blocks),
        }
    }

    /// The recent arrivals, as the start and the bitmap of an ACK.
    fn listed(&self) -> (SeqNo, Vec<u8>) {
        let Some(&(_, latest)) = self.recent.back() else { return (SeqNo(0), Vec::new()) };
        let reach = *WINDOW_RANGE.end() as i16;
        let offsets = || {
            self.recent
                .iter()
                .map(|(_, seq)| seq.since(latest))
                .filter(|offset| (-reach..reach).contains(offset))
        };
        let first = offsets().min().unwrap_or(0);
        let last = offsets().max().unwrap_or(0);
        let first = first.max(last - reach + 1);
        let mut bitmap = vec![0; (last - first) as usize / 8 + 1];
        for bit in offsets().filter_map(|offset| usize::try_from(offset - first).ok()) {
            bitmap[bit / 8] |= 1 << (bit % 8);
        }
        (SeqNo(latest.0.wrapping_add_signed(first - 1)), bitmap)
    }
}

impl Inbound {
    pub fn new(me: NodeId) -> Self {
        Self { me, streams: BTreeMap::new() }
    }

    /// The direction of the streams that end at this node.
    fn own_direction(&self) -> Direction {
        if self.me == NodeId::AP { Direction::Up } else { Direction::Down }
    }

    pub fn open(&mut self, station: NodeId, inbox: Inbox) {
        self.streams.insert((station, self.own_direction()), Arrivals::new(Some(inbox)));
    }

    pub fn close(&mut self, station: NodeId, drops: &mut Drops) {
        if let Some(Arrivals { inbox: Some(inbox), .. }) =
            self.streams.remove(&(station, self.own_direction()))
        {
            inbox.abandon(drops);
        }
    }

    pub fn inbox_mut(&mut self, station: NodeId) -> Option<&mut Inbox> {
        let direction = self.own_direction();
        self.streams.get_mut(&(station, direction))?.inbox.as_mut()
    }

    /// Takes a segment of a stream that ends here, or that the caller has agreed to forward.
    pub fn accept(
        &mut self,
        now: Instant,
        head: SegmentHead,
        body: Body<'_>,
        drops: &mut Drops,
        deliver: impl FnMut(Vec<u8>),
    ) -> Result<Arrival, DropReason> {
        let stream = self
            .streams
            .entry((head.station, head.direction))
            .or_insert_with(|| Arrivals::new(None));
        // A duplicate means that our confirmation was lost, so one is owed all the same.
        stream.last = now;
        if let Some(inbox) = &stream.inbox {
            inbox.wants(head.seq)?;
        } else if matches!(body, Body::Blocks(blocks) if blocks.mask != BlockMask::ALL.within(blocks.segment_len))
            && stream.recent.iter().any(|(_, seq)| *seq == head.seq)
        {
            return Err(DropReason::Duplicate);
        }
        let Some(Assembled { sealed, is_repaired }) = stream.assemble(now, head.seq, body) else {
            return Ok(Arrival::Partial);
        };
        let Some(inbox) = &mut stream.inbox else { return Ok(Arrival::Forward(sealed)) };
        match inbox.accept(head, sealed, drops, deliver) {
            Err(_) if matches!(body, Body::Blocks(_)) => {
                stream.copies.throw_away(now, head.seq);
                Err(DropReason::RepairFailed)
            }
            accepted => accepted.map(|()| Arrival::Delivered { is_repaired }),
        }
    }

    /// The next hop's link has taken a segment, so our receipts may list it.
    pub fn note_custody(&mut self, now: Instant, head: SegmentHead) {
        if let Some(stream) = self.streams.get_mut(&(head.station, head.direction)) {
            if stream.recent.len() >= usize::from(*WINDOW_RANGE.end()) {
                stream.recent.pop_front();
            }
            stream.recent.push_back((now, head.seq));
        }
    }

    /// The streams that are to be confirmed now.
    pub fn active(
        &self,
        now: Instant,
        timebase: &Timebase,
    ) -> impl Iterator<Item = (NodeId, Direction)> + use<'_> {
        let since = now - timebase.rounds(ACTIVE_ROUNDS);
        self.streams.iter().filter(move |(_, stream)| stream.last > since).map(|(key, _)| *key)
    }

    pub fn is_active(
        &self,
        now: Instant,
        station: NodeId,
        direction: Direction,
        timebase: &Timebase,
    ) -> bool {
        self.streams
            .get(&(station, direction))
            .is_some_and(|stream| now - stream.last < timebase.rounds(ACTIVE_ROUNDS))
    }

    /// Each is named until the sender has had one confirmation since it changed.
    pub fn gaps(
        &self,
        now: Instant,
        station: NodeId,
        direction: Direction,
        timebase: &Timebase,
    ) -> impl Iterator<Item = Gap> {
        let since = now - timebase.rounds(Timebase::CONFIRMATION);
        self.streams
            .get(&(station, direction))
            .into_iter()
            .flat_map(move |stream| stream.copies.gaps(since))
    }

    pub fn receipt(
        &mut self,
        now: Instant,
        station: NodeId,
        direction: Direction,
        as_of: ShortStamp,
        timebase: &Timebase,
    ) -> Option<Receipt> {
        let gaps = self.gaps(now, station, direction, timebase).take(Receipt::MAX_GAPS).collect();
        let stream = self.streams.get_mut(&(station, direction))?;
        let since = now - timebase.rounds(LISTED_ROUNDS);
        while stream.recent.pop_front_if(|(arrived, _)| *arrived < since).is_some() {}
        let (next, bitmap) = match &mut stream.inbox {
            Some(inbox) => {
                let ack = inbox.ack();
                (ack.next, ack.bitmap.to_vec())
            }
            None => stream.listed(),
        };
        let proof = stream.inbox.as_mut().and_then(Inbox::proof);
        Some(Receipt { holder: self.me, station, direction, as_of, proof, gaps, next, bitmap })
    }

    /// Appends to a short frame of the downlink the receipts for its stations' uplinks. A call's
    /// packets so confirm each other in time to spare their repeats.
    pub fn append_receipts(
        &mut self,
        now: Instant,
        parts: &[Part],
        as_of: ShortStamp,
        timebase: &Timebase,
        records: &mut Vec<u8>,
    ) {
        let express = parts.iter().filter(|part| part.head.express);
        let down = express.filter(|part| part.head.direction == Direction::Down);
        for station in down.map(|part| part.head.station).collect::<BTreeSet<_>>() {
            if self.is_active(now, station, Direction::Up, timebase)
                && let Some(receipt) = self.receipt(now, station, Direction::Up, as_of, timebase)
            {
                Record::Receipt(receipt).emit_within(MAX_EXPRESS_FRAME - FRAME_OVERHEAD, records);
            }
        }
    }

    /// Forgets the streams that we have forwarded nothing of `since`.
    pub fn expire(&mut self, since: Instant) {
        self.streams.retain(|_, stream| stream.inbox.is_some() || stream.last > since);
    }
}
