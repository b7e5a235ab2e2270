//! The sending end of a stream: cuts and seals segments, and keeps them until the destination has them.
//!
//! Links retransmit on their own hops. The outbox sends a segment again only when a link gives it
//! back, or when a helper that took it has not delivered it in time.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use tracing::trace;

use super::chunks::{CHUNK_HEAD_LEN, Cutter};
use super::classify::{ETHERNET_HEADER_LEN, FlowId};
use super::queue::FlowQueue;
use crate::drops::Drops;
use crate::link::{Segment, Tempo};
use crate::model::{Ack, NodeId, SeqNo, Window};
use crate::session::SegmentKey;
use crate::time::{Instant, Span};
use crate::wire::{Direction, Field, SegmentHead};

/// A segment shorter than this is not worth its head, unless it is all that waits.
const MIN_SEGMENT: usize = 120;
/// A helper that took a segment gets this many rounds for its own retransmissions.
const FORWARDING_ROUNDS: f64 = 9.0;
/// The oldest segments, up to this many bytes, try another path after this many rounds.
const RESCUE_BYTES: usize = 3000;
const RESCUE_ROUNDS: f64 = 3.5;
/// No link keeps a segment this long. It is sent again in any case, so that no mistake stalls a stream.
const MAX_ROUNDS: f64 = 60.0;
/// A helper is behind if it has had so many segments, and a quarter of all, for so many rounds.
const OVERDUE_SEGMENTS: usize = 4;
const OVERDUE_ROUNDS: f64 = 4.0;

/// Which packets the destination keeps in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ordering {
    /// All, as in release 1.
    Total,
    /// Those of each flow. A segment holds one flow, and names that flow's previous segment.
    ByFlow,
}

#[derive(Clone, Copy, Debug)]
struct Sent {
    via: NodeId,
    at: Instant,
    /// When the helper was known to have it.
    taken: Option<Instant>,
}

#[derive(Debug)]
struct Unconfirmed {
    segment: Segment,
    /// `None` while it waits to be sent again.
    sent: Option<Sent>,
    is_resent: bool,
}

/// A segment that its destination has confirmed.
#[derive(Clone, Copy, Debug)]
pub struct Confirmed {
    /// The bytes of packets in it, near enough for a display.
    pub payload_len: usize,
    pub via: Option<NodeId>,
    pub round_trip: Option<Span>,
}

pub struct Outbox {
    station: NodeId,
    direction: Direction,
    ordering: Ordering,
    key: SegmentKey,
    cutter: Cutter,
    cutter_flow: FlowId,
    /// The last segment of each flow that has one unconfirmed or unfinished.
    tails: BTreeMap<FlowId, u64>,
    window: Window<Unconfirmed>,
    /// For each segment of the window, the packets that end in it.
    packets: VecDeque<u16>,
    waiting_bytes: usize,
    behind: Vec<NodeId>,
    next_review: Instant,
}

impl Outbox {
    pub fn new(station: NodeId, direction: Direction, ordering: Ordering, key: SegmentKey) -> Self {
        Self {
            station,
            direction,
            ordering,
            key,
            cutter: Cutter::default(),
            cutter_flow: FlowId::default(),
            tails: BTreeMap::new(),
            window: Window::new(1),
            packets: VecDeque::new(),
            waiting_bytes: 0,
            behind: Vec::new(),
            next_review: Instant::NEVER,
        }
    }

    pub fn set_window(&mut self, limit: usize) {
        self.window.set_limit(limit);
    }

    /// Moves to a new key. What is unconfirmed is sealed anew, so the old key is never needed again.
    pub fn rekey(&mut self, key: SegmentKey) {
        for (position, Unconfirmed { segment, .. }) in self.window.iter_mut() {
            if let Some(mut data) = self.key.open(position, segment.sealed.to_vec()) {
                key.seal(position, &mut data);
                segment.sealed = data.into();
                segment.head.key_phase = key.phase();
            }
        }
        self.key = key;
    }

    /// Of the next segment.
    pub fn position(&self) -> u64 {
        self.window.next_position()
    }

    pub fn has_unconfirmed(&self) -> bool {
        self.window.outstanding() > 0
    }

    /// Whether any unconfirmed segment went through a helper.
    pub fn has_relayed(&self) -> bool {
        self.window
            .iter()
            .any(|entry| entry.sent.is_some_and(|sent| sent.via != self.destination()))
    }

    fn destination(&self) -> NodeId {
        if self.direction == Direction::Up { NodeId::AP } else { self.station }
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

    /// Whether more for this helper would only wait there.
    pub fn is_behind(&self, helper: NodeId) -> bool {
        self.behind.contains(&helper)
    }

    /// The oldest segment that waits to be sent again. It holds up its flow, so it goes first.
    pub fn resend(&mut self, now: Instant, via: NodeId, max_len: usize) -> Option<Segment> {
        let any = self.waiting_bytes > 0;
        let (_, waiting) =
            self.window.iter_mut().take_while(|_| any).find(|(_, entry)| entry.sent.is_none())?;
        if waiting.segment.sealed.len() > max_len {
            return None;
        }
        (waiting.sent, waiting.is_resent) = (Some(Sent { via, at: now, taken: None }), true);
        self.waiting_bytes -= waiting.segment.sealed.len();
        Some(waiting.segment.clone())
    }

    /// A new segment of at most `max_len` bytes.
    pub fn cut(
        &mut self,
        now: Instant,
        queue: &mut FlowQueue,
        max_len: usize,
        via: NodeId,
        drops: &mut Drops,
    ) -> Option<Segment> {
        let len = max_len.saturating_sub(SegmentKey::TAG_LEN);
        let all = self.uncut(queue) + CHUNK_HEAD_LEN * (queue.len() + 2);
        if self.window.is_full() || len < MIN_SEGMENT.min(all) {
            return None;
        }
        if self.cutter.remaining() == 0 {
            self.cutter_flow = queue.next_flow(now, drops)?;
        }
        let (flow, ordering) = (self.cutter_flow, self.ordering);
        let mut data = self.begin(flow, len.min(all));
        let packets = self.cutter.fill(&mut data, len, || {
            queue
                .next_flow(now, drops)
                .filter(|&next| next == flow || ordering == Ordering::Total)?;
            queue.pop(now, drops).map(|packet| packet.bytes)
        });
        Some(self.seal(now, data, packets, false, via))
    }

    /// A segment of the first packet in the express lane, if that may pass the packet being cut.
    pub fn cut_express(
        &mut self,
        now: Instant,
        queue: &mut FlowQueue,
        via: NodeId,
        drops: &mut Drops,
    ) -> Option<Segment> {
        let flow = queue.express_flow().filter(|_| !self.window.is_full())?;
        if self.cutter.remaining() > 0
            && (self.ordering == Ordering::Total || flow == self.cutter_flow)
        {
            return None;
        }
        let mut packet = queue.pop(now, drops).map(|packet| packet.bytes);
        let mut data = self.begin(flow, packet.as_ref()?.len() + 2 * CHUNK_HEAD_LEN);
        let packets = Cutter::default().fill(&mut data, usize::MAX, || packet.take());
        Some(self.seal(now, data, packets, true, via))
    }

    /// A segment with no packet, which shows the destination that we hold the key.
    pub fn cut_empty(&mut self, now: Instant, via: NodeId) -> Option<Segment> {
        let data = if self.ordering == Ordering::ByFlow { vec![0; 2] } else { Vec::new() };
        (!self.window.is_full()).then(|| self.seal(now, data, 0, false, via))
    }

    /// Under [`Ordering::ByFlow`] a segment begins with the distance back to its flow's previous one.
    fn begin(&mut self, flow: FlowId, capacity: usize) -> Vec<u8> {
        let mut data = Vec::with_capacity(capacity + SegmentKey::TAG_LEN);
        if self.ordering == Ordering::ByFlow {
            let position = self.window.next_position();
            let distance =
                self.tails.insert(flow, position).map_or(0, |previous| position - previous);
            u16::try_from(distance).unwrap_or(0).write(&mut data);
        }
        data
    }

    fn seal(
        &mut self,
        now: Instant,
        mut data: Vec<u8>,
        packets: u16,
        express: bool,
        via: NodeId,
    ) -> Segment {
        let position = self.window.next_position();
        self.key.seal(position, &mut data);
        let head = SegmentHead {
            station: self.station,
            direction: self.direction,
            key_phase: self.key.phase(),
            express,
            seq: SeqNo::of(position),
            relayed: None,
        };
        let segment = Segment { head, sealed: Arc::from(data) };
        let sent = Some(Sent { via, at: now, taken: None });
        self.window.push(Unconfirmed { segment: segment.clone(), sent, is_resent: false });
        self.packets.push_back(packets);
        self.next_review = self.next_review.min(now + Tempo::ACK_DELAY * 4);
        segment
    }

    fn sent_through(&mut self, seq: SeqNo, via: NodeId) -> Option<&mut Unconfirmed> {
        self.window.get_mut(seq).filter(|entry| entry.sent.is_some_and(|sent| sent.via == via))
    }

    /// The first hop has the segment.
    pub fn note_taken(&mut self, now: Instant, seq: SeqNo, via: NodeId) {
        if let Some(Unconfirmed { sent: Some(sent), .. }) = self.sent_through(seq, via) {
            sent.taken = Some(now);
        }
    }

    /// The link to the first hop has given the segment up.
    pub fn note_returned(&mut self, seq: SeqNo, via: NodeId) {
        if let Some(entry) = self.sent_through(seq, via) {
            entry.sent = None;
            self.waiting_bytes += entry.segment.sealed.len();
        }
    }

    /// Takes back all that went through a helper which has failed.
    pub fn recall(&mut self, via: NodeId) {
        for (_, entry) in self.window.iter_mut() {
            if entry.sent.take_if(|sent| sent.via == via).is_some() {
                self.waiting_bytes += entry.segment.sealed.len();
            }
        }
    }

    pub fn handle_ack(&mut self, now: Instant, ack: Ack<'_>, mut confirmed: impl FnMut(Confirmed)) {
        self.window.handle_ack(ack, |Unconfirmed { segment, sent, is_resent }| {
            self.waiting_bytes -= if sent.is_none() { segment.sealed.len() } else { 0 };
            let overhead = SegmentKey::TAG_LEN + 3 * CHUNK_HEAD_LEN + ETHERNET_HEADER_LEN;
            confirmed(Confirmed {
                payload_len: segment.sealed.len().saturating_sub(overhead),
                via: sent.map(|sent| sent.via),
                round_trip: sent.filter(|_| !is_resent).map(|sent| now - sent.at),
            });
        });
        self.packets.drain(..self.packets.len() - self.window.outstanding());
        let first = self.window.next_position() - self.window.outstanding() as u64;
        let unfinished = (self.cutter.remaining() > 0).then_some(self.cutter_flow);
        self.tails.retain(|&flow, &mut tail| tail >= first || Some(flow) == unfinished);
        if !self.behind.is_empty() {
            self.next_review = now;
        }
    }

    /// The oldest segments, if they are late, each to go again by the hop that `other_than` names.
    /// They hold up their flows, and a fade on one path seldom falls on another.
    pub fn rescue(
        &mut self,
        now: Instant,
        tempo: &Tempo,
        other_than: impl Fn(NodeId) -> Option<NodeId>,
    ) -> Vec<(NodeId, Segment)> {
        let (late, mut bytes) = (now - tempo.rounds(RESCUE_ROUNDS), 0);
        let is_affordable = |(_, entry): &(u64, &mut Unconfirmed)| {
            bytes += entry.segment.sealed.len();
            bytes <= RESCUE_BYTES
        };
        let rescue = |(_, entry): (u64, &mut Unconfirmed)| {
            let via = other_than(entry.sent.filter(|sent| sent.at < late)?.via)?;
            (entry.sent, entry.is_resent) = (Some(Sent { via, at: now, taken: None }), true);
            Some((via, entry.segment.clone()))
        };
        self.window.iter_mut().take_while(is_affordable).filter_map(rescue).collect()
    }

    pub fn next_review(&self) -> Instant {
        self.next_review
    }

    /// Takes back what helpers have had for too long, and tells `unforwarded` of each.
    pub fn review(&mut self, now: Instant, tempo: &Tempo, mut unforwarded: impl FnMut(NodeId)) {
        let destination = self.destination();
        let [overdue, forwarding, limit] =
            [OVERDUE_ROUNDS, FORWARDING_ROUNDS, MAX_ROUNDS].map(|count| now - tempo.rounds(count));
        let mut helpers: BTreeMap<NodeId, (usize, usize)> = BTreeMap::new();
        for (_, entry) in self.window.iter_mut() {
            let Some(sent) = entry.sent else { continue };
            if sent.taken.is_some_and(|taken| taken < forwarding) || sent.at < limit {
                trace!(
                    station = self.station.0,
                    seq = entry.segment.head.seq.0,
                    via = sent.via.0,
                    "not forwarded in time"
                );
                unforwarded(sent.via);
                entry.sent = None;
                self.waiting_bytes += entry.segment.sealed.len();
            } else if sent.via != destination {
                let (all, late) = helpers.entry(sent.via).or_default();
                *all += 1;
                *late += usize::from(sent.at < overdue);
            }
        }
        helpers.retain(|_, (all, late)| *late >= OVERDUE_SEGMENTS.max(*all / 4));
        self.behind = helpers.into_keys().collect();
        self.next_review =
            if self.has_unconfirmed() { now + tempo.rounds(1.0) } else { Instant::NEVER };
    }
}
