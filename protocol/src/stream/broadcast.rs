//! Packets for all stations. Nobody acknowledges them, so each segment is sent twice.

use std::collections::VecDeque;

use super::chunks::{Cutter, Joiner};
use crate::crypto::SegmentKey;
use crate::drops::{DropReason, Drops};
use crate::model::{NodeId, SeqNo};
use crate::wire::{Direction, Record, SegmentHead};

const MOST_SEGMENTS: usize = 32;
/// Short enough for a station at the edge of the slowest rate.
const SEGMENT_LEN: usize = 780;
const SENDS: u8 = 2;

struct Waiting {
    head: SegmentHead,
    sealed: Vec<u8>,
    sends: u8,
}

pub struct BroadcastOutbox {
    pub secret: [u8; 32],
    pub position: u64,
    key: SegmentKey,
    waiting: VecDeque<Waiting>,
}

impl BroadcastOutbox {
    pub fn new(secret: [u8; 32], clear: bool) -> Self {
        Self { secret, position: 0, key: SegmentKey::new(&secret, clear), waiting: VecDeque::new() }
    }

    pub fn push(&mut self, origin: NodeId, packet: Vec<u8>, drops: &mut Drops) {
        if self.waiting.len() >= MOST_SEGMENTS {
            return drops.count(DropReason::QueueFull);
        }
        let (mut cutter, mut packet) = (Cutter::default(), Some(packet));
        while packet.is_some() || cutter.remaining() > 0 {
            let mut sealed = Vec::new();
            cutter.fill(&mut sealed, SEGMENT_LEN, || packet.take());
            self.key.seal(self.position, &mut sealed);
            let seq = SeqNo::of(self.position);
            let head = SegmentHead {
                station: origin,
                direction: Direction::Broadcast,
                key_phase: false,
                seq,
                relayed: None,
            };
            self.waiting.push_back(Waiting { head, sealed, sends: 0 });
            self.position += 1;
        }
    }

    pub fn backlog(&self) -> usize {
        self.waiting
            .iter()
            .map(|waiting| waiting.sealed.len() * usize::from(SENDS - waiting.sends))
            .sum()
    }

    /// Adds the next segment to a frame.
    pub fn emit(&mut self, records: &mut Vec<u8>) {
        let Some(first) = self.waiting.front_mut() else { return };
        Record::Segment { head: first.head, sealed: &first.sealed }.emit(records);
        first.sends += 1;
        if first.sends == SENDS {
            self.waiting.pop_front();
        }
    }
}

pub struct BroadcastInbox {
    key: SegmentKey,
    /// Everything before this is delivered or given up.
    next: u64,
    joiner: Joiner,
}

impl BroadcastInbox {
    pub fn new(key: SegmentKey, next: u64) -> Self {
        Self { key, next, joiner: Joiner::default() }
    }

    /// Catches up after an absence so long that sequence numbers could be misread.
    pub fn catch_up(&mut self, position: u64, drops: &mut Drops) {
        if position > self.next + MOST_SEGMENTS as u64 {
            self.next = position;
            self.joiner.skip_gap(drops);
        }
    }

    pub fn accept(
        &mut self,
        seq: SeqNo,
        sealed: &[u8],
        drops: &mut Drops,
        deliver: impl FnMut(Vec<u8>),
    ) {
        if seq.since(SeqNo::of(self.next)) < 0 {
            return drops.count(DropReason::Duplicate);
        }
        let position = seq.position_near(self.next);
        let Some(data) = self.key.open(position, sealed.to_vec()) else {
            return drops.count(DropReason::BadSegment);
        };
        if position > self.next {
            self.joiner.skip_gap(drops);
        }
        self.next = position + 1;
        self.joiner.take(&data, drops, deliver);
    }
}
