//! The receiving end of a stream: opens segments, and hands on their packets once and in order.

use std::collections::BTreeMap;

use super::chunks::Reassembler;
use super::delta::CONTEXT_REACH;
use super::outbox::Ordering;
use crate::config::WINDOW_RANGE;
use crate::drops::{DropReason, Drops};
use crate::model::{Ack, Placement, ReorderBuffer, SeqNo};
use crate::session::{Prover, SegmentKey};
use crate::wire::{Proof, SegmentHead};

const WINDOW: usize = *WINDOW_RANGE.end() as usize;

enum Stored {
    /// It has arrived, and the segment at `previous`, which comes before it, is not yet delivered.
    Waiting {
        previous: Option<u64>,
        data: Vec<u8>,
    },
    Delivered,
}

pub struct Inbox {
    ordering: Ordering,
    /// By key phase. The older key opens what was on its way when the key changed.
    keys: [Option<SegmentKey>; 2],
    buffer: ReorderBuffer<Stored>,
    /// What each flow's next segment goes on from, by the position of its last.
    flows: BTreeMap<u64, Reassembler>,
    /// Only in an invited station's session.
    prover: Option<Prover>,
    down_ack_bitmap: Vec<u8>,
}

impl Inbox {
    pub fn new(ordering: Ordering, key: SegmentKey) -> Self {
        let mut inbox = Self {
            ordering,
            keys: [None, None],
            buffer: ReorderBuffer::new(WINDOW),
            flows: BTreeMap::new(),
            prover: None,
            down_ack_bitmap: Vec::new(),
        };
        inbox.add_key(key);
        inbox
    }

    pub fn proven_by(self, prover: Option<Prover>) -> Self {
        Self { prover, ..self }
    }

    pub fn add_key(&mut self, key: SegmentKey) {
        let phase = usize::from(key.phase());
        self.keys[phase] = Some(key);
    }

    /// The segment's position, or why it is not wanted.
    pub fn wants(&self, seq: SeqNo) -> Result<u64, DropReason> {
        match self.buffer.classify(seq) {
            Placement::New(position) => Ok(position),
            Placement::Duplicate => Err(DropReason::Duplicate),
            Placement::OutsideWindow => Err(DropReason::OutsideWindow),
        }
    }

    /// A new gap holds up delivery, so its ACK should not wait.
    pub fn skips(&self, seq: SeqNo) -> bool {
        self.buffer.skips(seq)
    }

    pub fn accept(
        &mut self,
        head: SegmentHead,
        sealed: Vec<u8>,
        drops: &mut Drops,
        mut deliver: impl FnMut(Vec<u8>),
    ) -> Result<(), DropReason> {
        let position = self.wants(head.seq)?;
        let key = self.keys[usize::from(head.key_phase)].as_ref();
        let data = key.and_then(|key| key.open(position, sealed)).ok_or(DropReason::BadSegment)?;
        let distance = match self.ordering {
            Ordering::Total => 1,
            Ordering::ByFlow => {
                u16::from_be_bytes(*data.first_chunk().ok_or(DropReason::Malformed)?)
            }
        };
        let previous = position.checked_sub(distance.into()).filter(|_| distance > 0);
        self.buffer.insert(head.seq, Stored::Waiting { previous, data });
        if self.deliver(position, drops, &mut deliver) {
            for later in position + 1..self.buffer.positions().end {
                self.deliver(later, drops, &mut deliver);
            }
        }
        while self.buffer.pop().is_some() {}
        self.forget_flows(drops);
        Ok(())
    }

    /// Delivers the segment at `position` if it waits and its predecessor is delivered.
    fn deliver(&mut self, position: u64, drops: &mut Drops, deliver: impl FnMut(Vec<u8>)) -> bool {
        let Some(&Stored::Waiting { previous, .. }) = self.buffer.get(position) else {
            return false;
        };
        let is_delivered = |at| {
            at < self.buffer.positions().start
                || matches!(self.buffer.get(at), Some(Stored::Delivered))
        };
        if !previous.is_none_or(is_delivered) {
            return false;
        }
        let slot =
            self.buffer.get_mut(position).map(|slot| std::mem::replace(slot, Stored::Delivered));
        let Some(Stored::Waiting { data, .. }) = slot else { return false };
        let mut reassembler = previous.and_then(|at| self.flows.remove(&at)).unwrap_or_default();
        reassembler.take(
            &data[if self.ordering == Ordering::ByFlow { 2 } else { 0 }..],
            drops,
            deliver,
        );
        self.flows.insert(position, reassembler);
        true
    }

    fn forget_flows(&mut self, drops: &mut Drops) {
        let out_of_reach = ..self.buffer.positions().start - CONTEXT_REACH;
        self.flows.extract_if(out_of_reach, |_, flow| !flow.is_mid_packet()).for_each(drop);
        // Only a sender that never finishes its packets gets here.
        while self.flows.len() > 2 * WINDOW && self.flows.pop_first().is_some() {
            drops.count(DropReason::Incomplete);
        }
    }

    pub fn ack(&mut self) -> Ack<'_> {
        self.buffer.ack()
    }

    /// The proof of [`Self::ack`].
    pub fn proof(&mut self) -> Option<Proof> {
        let next = self.buffer.positions().start;
        self.prover.as_ref().map(|prover| prover.ack(next, self.buffer.ack().bitmap))
    }

    /// The ACK with its proof at the end of the bitmap, the one place where a release 1 helper keeps it.
    pub fn down_ack(&mut self) -> Ack<'_> {
        let Some(proof) = self.proof() else { return self.buffer.ack() };
        let Ack { next, bitmap } = self.buffer.ack();
        self.down_ack_bitmap = [bitmap, &proof.0].concat();
        Ack { next, bitmap: &self.down_ack_bitmap }
    }

    /// Counts what waits behind a gap that will never close.
    pub fn abandon(&self, drops: &mut Drops) {
        let waits =
            |&position: &u64| matches!(self.buffer.get(position), Some(Stored::Waiting { .. }));
        drops.add(DropReason::SessionEnded, self.buffer.positions().filter(waits).count() as u64);
    }
}
