//! The receiving side of a stream: opens segments and hands on their packets once, in order.

use super::chunks::Joiner;
use crate::config::WINDOW_RANGE;
use crate::crypto::SegmentKey;
use crate::drops::{DropReason, Drops};
use crate::model::{Ack, Arrival, Receiver, SeqNo};
use crate::wire::SegmentHead;

pub struct Inbox {
    /// By key phase. The older key opens what was on its way when the key changed.
    keys: [Option<SegmentKey>; 2],
    receiver: Receiver<Vec<u8>>,
    joiner: Joiner,
}

impl Inbox {
    pub fn new(key: SegmentKey, generation: u8) -> Self {
        let receiver = Receiver::new(usize::from(*WINDOW_RANGE.end()));
        let mut inbox = Self { keys: [None, None], receiver, joiner: Joiner::default() };
        inbox.add_key(key, generation);
        inbox
    }

    pub fn add_key(&mut self, key: SegmentKey, generation: u8) {
        self.keys[usize::from(generation & 1)] = Some(key);
    }

    /// The segment's position, or why it is not wanted.
    pub fn wants(&self, seq: SeqNo) -> Result<u64, DropReason> {
        match self.receiver.classify(seq) {
            Arrival::New(position) => Ok(position),
            Arrival::Duplicate => Err(DropReason::Duplicate),
            Arrival::OutsideWindow => Err(DropReason::OutsideWindow),
        }
    }

    /// A new gap holds up delivery, so its ACK should not wait.
    pub fn skips(&self, seq: SeqNo) -> bool {
        self.receiver.skips(seq)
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
        self.receiver.insert(head.seq, data);
        while let Some(data) = self.receiver.pop() {
            self.joiner.take(&data, drops, &mut deliver);
        }
        Ok(())
    }

    pub fn ack(&mut self) -> Ack<'_> {
        self.receiver.ack()
    }

    /// Counts what waits behind a gap that will never close.
    pub fn abandon(&self, drops: &mut Drops) {
        drops.add(DropReason::SessionEnded, self.receiver.waiting() as u64);
    }
}
