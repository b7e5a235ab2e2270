//! Packets for all stations. Nobody acknowledges them, so they are repeated.
//!
//! ARP, DHCP and neighbour discovery go first, at the slowest rate, and several times over longer
//! than a fade. Other multicast goes as fast as the weakest station can take it.

use std::collections::VecDeque;

use super::chunks::{Cutter, Reassembler};
use super::classify::is_discovery;
use super::queue::FlowQueue;
use crate::drops::{DropReason, Drops};
use crate::link::Segment;
use crate::model::{NodeId, SeqNo};
use crate::session::{BroadcastKeys, SegmentKey};
use crate::time::{Instant, Span};
use crate::wire::{Direction, SegmentHead};

/// The waits between the sends of a discovery packet.
const DISCOVERY_REPEATS: [Span; 3] =
    [Span::from_millis(15), Span::from_millis(45), Span::from_millis(90)];
/// Discovery packets in hand, which bounds them to about 200 a second. The rest go as multicast.
const MAX_DISCOVERY: usize = 32;
/// Longer ones would need two segments.
const MAX_DISCOVERY_LEN: usize = 700;
const MAX_MULTICAST: usize = 64;
/// Multicast is sent twice unless more than this many packets wait, when the time is better spent on them.
const SHORT_QUEUE: usize = 4;

struct Repeated {
    segment: Segment,
    due: Instant,
    sends: usize,
}

pub struct BroadcastOutbox {
    key: SegmentKey,
    position: u64,
    /// Each with the node that it came from.
    new_discovery: VecDeque<(NodeId, Vec<u8>)>,
    discovery: Vec<Repeated>,
    multicast: FlowQueue<NodeId>,
    /// The sends of the multicast packet in hand.
    cut: VecDeque<Segment>,
}

impl BroadcastOutbox {
    pub fn new(key: SegmentKey) -> Self {
        let mut multicast = FlowQueue::new();
        multicast.configure(MAX_MULTICAST, Span::ZERO);
        Self {
            key,
            position: 0,
            new_discovery: VecDeque::new(),
            discovery: Vec::new(),
            multicast,
            cut: VecDeque::new(),
        }
    }

    pub fn rekey(&mut self, key: SegmentKey) {
        self.key = key;
    }

    pub fn set_period(&mut self, period: Span) {
        self.multicast.configure(MAX_MULTICAST, period);
    }

    /// Of the next segment.
    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn push(&mut self, now: Instant, origin: NodeId, packet: Vec<u8>, drops: &mut Drops) {
        let has_room = self.new_discovery.len() + self.discovery.len() < MAX_DISCOVERY;
        if has_room && packet.len() <= MAX_DISCOVERY_LEN && is_discovery(&packet) {
            self.new_discovery.push_back((origin, packet));
        } else {
            self.multicast.push(now, packet, origin, drops);
        }
    }

    pub fn multicast_bytes(&self) -> usize {
        self.multicast.bytes() + self.cut.iter().map(|segment| segment.sealed.len()).sum::<usize>()
    }

    pub fn is_backlogged(&self, now: Instant) -> bool {
        self.multicast.is_backlogged(now)
    }

    /// When a discovery packet is next to be sent.
    pub fn discovery_due(&self) -> Instant {
        let repeat = self.discovery.iter().map(|repeated| repeated.due).min();
        if self.new_discovery.is_empty() {
            repeat.unwrap_or(Instant::NEVER)
        } else {
            Instant::LONG_AGO
        }
    }

    pub fn next_discovery(&mut self, now: Instant) -> Option<Segment> {
        // Receivers take multicast in order only, so the packet in hand is finished first.
        if !self.new_discovery.is_empty() && !self.cut.is_empty() {
            return self.cut.pop_front();
        }
        if let Some((origin, packet)) = self.new_discovery.pop_front() {
            let segment = self.seal(origin, packet, usize::MAX, true).pop()?;
            self.discovery.insert(0, Repeated { segment, due: now, sends: 0 });
        }
        let at = self.discovery.iter().position(|repeated| repeated.due <= now)?;
        let repeated = &mut self.discovery[at];
        let Some(&wait) = DISCOVERY_REPEATS.get(repeated.sends) else {
            return Some(self.discovery.remove(at).segment);
        };
        repeated.due = now + wait;
        repeated.sends += 1;
        Some(repeated.segment.clone())
    }

    /// The next multicast segment, of at most `max_len` bytes.
    pub fn next_multicast(
        &mut self,
        now: Instant,
        max_len: usize,
        drops: &mut Drops,
    ) -> Option<Segment> {
        if self.cut.is_empty() {
            let packet = self.multicast.pop(now, drops)?;
            let sends = if self.multicast.len() > SHORT_QUEUE { 1 } else { 2 };
            let segments =
                self.seal(packet.tag, packet.bytes, max_len - SegmentKey::TAG_LEN, false);
            self.cut.extend(
                segments.into_iter().flat_map(|segment| std::iter::repeat_n(segment, sends)),
            );
        }
        self.cut.pop_front()
    }

    fn seal(
        &mut self,
        origin: NodeId,
        packet: Vec<u8>,
        max_len: usize,
        express: bool,
    ) -> Vec<Segment> {
        let mut cutter = Cutter::default();
        let mut packet = Some(packet);
        let mut segments = Vec::new();
        while packet.is_some() || cutter.remaining() > 0 {
            let mut data = Vec::new();
            cutter.fill(&mut data, max_len, None, || packet.take());
            self.key.seal(self.position, &mut data);
            let head = SegmentHead {
                station: origin,
                direction: Direction::Broadcast,
                key_phase: self.key.phase(),
                express,
                seq: SeqNo::of(self.position),
                relayed: None,
            };
            segments.push(Segment { head, sealed: data.into() });
            self.position += 1;
        }
        segments
    }
}

pub struct BroadcastInbox {
    pub keys: BroadcastKeys,
    /// One past the latest position that has arrived.
    next: u64,
    /// Bit `i` says that `next - 1 - i` is still missing.
    missing: u128,
    reassembler: Reassembler,
}

impl BroadcastInbox {
    pub fn new(keys: BroadcastKeys, next: u64) -> Self {
        Self { keys, next, missing: 0, reassembler: Reassembler::default() }
    }

    /// Of the next segment.
    pub fn position(&self) -> u64 {
        self.next
    }

    /// Refuses all before `position`, as after an absence.
    pub fn catch_up(&mut self, position: u64, drops: &mut Drops) {
        if position > self.next {
            self.next = position;
            self.missing = 0;
            self.reassembler.skip_gap(drops);
        }
    }

    pub fn accept(
        &mut self,
        seq: SeqNo,
        sealed: &[u8],
        drops: &mut Drops,
        mut deliver: impl FnMut(Vec<u8>),
    ) -> Result<(), DropReason> {
        let position = seq.position_near(self.next);
        let ahead = seq.since(SeqNo::of(self.next));
        let late_bit =
            (ahead < 0).then(|| 1_u128.checked_shl((-1 - i32::from(ahead)) as u32).unwrap_or(0));
        if late_bit.is_some_and(|bit| self.missing & bit == 0) {
            return Err(DropReason::Duplicate);
        }
        let data = self.keys.open(position, sealed).ok_or(DropReason::BadSegment)?;
        if let Some(bit) = late_bit {
            // Order means nothing to discovery, so its repeats count however late they come.
            self.missing &= !bit;
            Reassembler::default().take(&data, &mut Drops::default(), |packet| {
                if is_discovery(&packet) {
                    deliver(packet)
                } else {
                    drops.count(DropReason::Incomplete)
                }
            });
            return Ok(());
        }
        if ahead > 0 {
            self.reassembler.skip_gap(drops);
        }
        let skipped = !u128::MAX.checked_shl(ahead as u32).unwrap_or(0);
        self.missing = (self.missing.checked_shl(ahead as u32).unwrap_or(0) | skipped) << 1;
        self.next = position + 1;
        self.reassembler.take(&data, drops, deliver);
        Ok(())
    }
}
