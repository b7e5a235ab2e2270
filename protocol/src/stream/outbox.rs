//! The sending side of a stream: cuts, seals and keeps segments until they are confirmed.

use std::collections::VecDeque;

use super::chunks::{CHUNK_HEAD_LEN, Cutter};
use super::draft::Draft;
use super::loss::{Carried, LossDetector, Review};
use super::queue::FlowQueue;
use crate::crypto::SegmentKey;
use crate::drops::Drops;
use crate::link::LinkTable;
use crate::model::{Ack, NodeId, SeqNo, Window};
use crate::time::Instant;
use crate::wire::{Direction, Gap, SegmentHead};

/// A segment shorter than this is not worth its header, unless it is all that waits.
const SHORTEST_SEGMENT: usize = 120;

pub struct Outbox {
    station: NodeId,
    direction: Direction,
    key: SegmentKey,
    key_phase: bool,
    cutter: Cutter,
    window: Window<Carried>,
    /// For each segment of the window, the packets that end in it.
    packets: VecDeque<u16>,
    /// Of the segments that wait to be sent again.
    waiting_bytes: usize,
}

impl Outbox {
    pub fn new(
        station: NodeId,
        direction: Direction,
        key: SegmentKey,
        key_generation: u8,
        window: usize,
    ) -> Self {
        Self {
            station,
            direction,
            key,
            key_phase: key_generation & 1 == 1,
            cutter: Cutter::default(),
            window: Window::new(window),
            packets: VecDeque::new(),
            waiting_bytes: 0,
        }
    }

    pub fn set_window(&mut self, limit: usize) {
        self.window.set_limit(limit);
    }

    /// Moves to a new key. What is unconfirmed is sealed anew, so the old key is never needed again.
    pub fn rekey(&mut self, key: SegmentKey, generation: u8) {
        self.key_phase = generation & 1 == 1;
        for (position, carried) in self.window.iter_mut() {
            if let Some(mut data) = self.key.open(position, carried.sealed.clone()) {
                key.seal(position, &mut data);
                (carried.sealed, carried.key_phase, carried.missing) = (data, self.key_phase, None);
            }
        }
        self.key = key;
    }

    /// Packets that have left the queue and that the peer is not known to have delivered.
    pub fn unconfirmed_packets(&self) -> u64 {
        self.packets.iter().copied().map(u64::from).sum::<u64>()
            + u64::from(self.cutter.remaining() > 0)
    }

    /// Bytes that could be sent now.
    pub fn sendable(&self, queue: &FlowQueue) -> usize {
        self.waiting_bytes + if self.window.is_full() { 0 } else { self.uncut(queue) }
    }

    /// Bytes that wait, whether or not the window has room for them.
    pub fn backlog(&self, queue: &FlowQueue) -> usize {
        self.waiting_bytes + self.uncut(queue)
    }

    fn uncut(&self, queue: &FlowQueue) -> usize {
        self.cutter.remaining() + queue.bytes()
    }

    /// The oldest segment that waits to be sent again.
    pub fn first_waiting(&mut self) -> Option<&Carried> {
        let any = self.waiting_bytes > 0;
        let mut segments = self.window.iter_mut().take_while(|_| any).map(|(_, carried)| &*carried);
        segments.find(|carried| carried.flight.is_none())
    }

    fn head(&self, position: u64) -> SegmentHead {
        SegmentHead {
            station: self.station,
            direction: self.direction,
            key_phase: self.key_phase,
            seq: SeqNo::of(position),
            relayed: None,
        }
    }

    /// Adds what is to be sent again. It holds up delivery, so it goes before anything else.
    pub fn resend(&mut self, draft: &mut Draft<'_>) {
        let (size, head) = (draft.sizer(false), self.head(0));
        for (position, carried) in self.window.iter_mut() {
            if self.waiting_bytes == 0 {
                break;
            }
            if carried.flight.is_none() && size(carried) <= draft.room() {
                self.waiting_bytes = self.waiting_bytes.saturating_sub(carried.sealed.len());
                draft.put(SegmentHead { seq: SeqNo::of(position), ..head }, carried);
            }
        }
    }

    /// Adds new segments of at most `longest` bytes.
    pub fn fill(
        &mut self,
        draft: &mut Draft<'_>,
        queue: &mut FlowQueue,
        longest: usize,
        now: Instant,
        drops: &mut Drops,
    ) {
        while !self.window.is_full() && self.uncut(queue) > 0 {
            let len = draft.longest_segment().min(longest).saturating_sub(SegmentKey::TAG_LEN);
            let all = self.uncut(queue) + CHUNK_HEAD_LEN * (queue.len() + 1);
            if len < SHORTEST_SEGMENT.min(all) {
                break;
            }
            let mut data = Vec::with_capacity(len.min(all) + SegmentKey::TAG_LEN);
            self.packets.push_back(self.cutter.fill(&mut data, len, || queue.pop(now, drops)));
            let position = self.window.next_position();
            self.key.seal(position, &mut data);
            let mut carried = Carried::new(data, self.key_phase);
            draft.put(self.head(position), &mut carried);
            self.window.push(carried);
        }
    }

    /// Follow with [`Outbox::review`].
    pub fn handle_ack(&mut self, ack: Ack<'_>, confirmed: impl FnMut(Carried)) {
        self.window.handle_ack(ack, confirmed);
        self.packets.drain(..self.packets.len() - self.window.outstanding());
    }

    /// Follow with [`Outbox::review`].
    pub fn handle_gap(
        &mut self,
        gap: Gap,
        as_of: Instant,
        loss: &mut LossDetector,
        links: &mut LinkTable,
    ) {
        if let Some(carried) = self.window.get_mut(gap.seq) {
            loss.damaged(carried, gap.blocks, as_of, links);
        }
    }

    pub fn review(&mut self, review: Review, loss: &mut LossDetector, links: &mut LinkTable) {
        self.waiting_bytes = 0;
        for (_, carried) in self.window.iter_mut() {
            loss.review(carried, review, links);
            if carried.flight.is_none() {
                self.waiting_bytes += carried.sealed.len();
            }
        }
    }
}
