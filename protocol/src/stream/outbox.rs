//! The sending end of a stream: cuts and seals segments, and keeps them until the destination has them.
//!
//! Links retransmit on their own hops. The outbox sends a segment again only when a link gives it
//! back, or when it is late.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::chunks::{CHUNK_HEAD_LEN, Contents, Cutter};
use super::classify::FlowId;
use super::delta::{CONTEXT_REACH, HeaderContext};
use super::path_timers::{Attempt, Custody, PathTimers};
use super::queue::FlowQueue;
use super::snoop::TcpRange;
use crate::config::WINDOW_RANGE;
use crate::drops::Drops;
use crate::link::{Segment, Timebase};
use crate::model::{Ack, NodeId, SeqNo, Window};
use crate::session::SegmentKey;
use crate::time::{Instant, Span};
use crate::wire::{Direction, Field, SegmentHead};

/// A segment shorter than this is not worth its head, unless it is all that waits.
const MIN_SEGMENT: usize = 120;

/// Which packets the destination keeps in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ordering {
    /// All, as in release 1.
    Total,
    /// Those of each flow. A segment holds one flow, and names that flow's previous segment.
    ByFlow,
}

#[derive(Debug)]
struct Unconfirmed {
    segment: Segment,
    payload_len: usize,
    /// Of its first packet.
    tcp: Option<TcpRange>,
    attempt: Attempt,
    is_resent: bool,
}

#[derive(Debug)]
struct Tail {
    position: u64,
    context: HeaderContext,
}

/// A segment that its destination has confirmed.
#[derive(Clone, Copy, Debug)]
pub struct Confirmed {
    /// Of the packets that end in it, without their Ethernet headers.
    pub payload_len: usize,
    pub via: NodeId,
    pub round_trip: Option<Span>,
}

/// A segment that goes again, with the first hops of its last try and of this one.
#[derive(Debug)]
pub struct Resent {
    pub segment: Segment,
    pub last_via: NodeId,
    pub via: NodeId,
}

pub struct Outbox {
    station: NodeId,
    direction: Direction,
    ordering: Ordering,
    key: SegmentKey,
    cutter: Cutter,
    /// Of the last segment that the cutter made.
    cutter_flow: FlowId,
    cutter_via: NodeId,
    /// Of the packet that the cutter has.
    cutter_tcp: Option<TcpRange>,
    /// The last segment of each flow that has one unconfirmed or unfinished.
    tails: BTreeMap<FlowId, Tail>,
    window: Window<Unconfirmed>,
    /// For each segment of the window, the packets that end in it.
    packets: VecDeque<u16>,
    has_returned: bool,
    timers: PathTimers,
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
            cutter_via: NodeId::AP,
            cutter_tcp: None,
            tails: BTreeMap::new(),
            window: Window::new(1),
            packets: VecDeque::new(),
            has_returned: false,
            timers: PathTimers::new(),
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
        self.window.iter().any(|entry| entry.attempt.via != entry.segment.head.destination())
    }

    /// Packets that have left the queue and that the peer is not known to have delivered.
    pub fn unconfirmed_packets(&self) -> u64 {
        self.packets.iter().copied().map(u64::from).sum::<u64>()
            + u64::from(self.cutter.remaining() > 0)
    }

    /// Bytes that could be sent now.
    pub fn sendable(&self, queue: &FlowQueue) -> usize {
        if self.window.is_full() { 0 } else { self.backlog(queue) }
    }

    /// Bytes that wait, whether or not the window has room for them.
    pub fn backlog(&self, queue: &FlowQueue) -> usize {
        self.cutter.remaining() + queue.bytes()
    }

    /// The first hop of the packet that is partly sent.
    pub fn unfinished_via(&self) -> Option<NodeId> {
        (self.cutter.remaining() > 0).then_some(self.cutter_via)
    }

    fn unfinished_tcp(&self) -> Option<TcpRange> {
        self.cutter_tcp.filter(|_| self.cutter.remaining() > 0)
    }

    /// What is on its way of TCP's bulk flows. Of several packets in one segment, only the first.
    pub fn tcp_ranges(&self) -> impl Iterator<Item = TcpRange> {
        self.window.iter().filter_map(|entry| entry.tcp).chain(self.unfinished_tcp())
    }

    /// Whether more for this helper would only wait there.
    pub fn is_behind(&self, helper: NodeId) -> bool {
        self.timers.is_behind(helper)
    }

    /// The segments that are to be sent again, each by the hop that `after` names for its last one.
    pub fn resend(&mut self, now: Instant, after: impl Fn(NodeId) -> NodeId) -> Vec<Resent> {
        if !std::mem::take(&mut self.has_returned) {
            return Vec::new();
        }
        let entries = self.window.iter_mut().map(|(_, entry)| entry);
        let resend = |entry: &mut Unconfirmed| {
            let last_via = entry.attempt.via;
            entry.attempt = Attempt::new(now, after(last_via));
            entry.is_resent = true;
            Resent { segment: entry.segment.clone(), last_via, via: entry.attempt.via }
        };
        entries.filter(|entry| entry.attempt.custody == Custody::Returned).map(resend).collect()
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
        let all = self.backlog(queue) + CHUNK_HEAD_LEN * (queue.len() + 2);
        if self.window.is_full() || len < MIN_SEGMENT.min(all) {
            return None;
        }
        if self.cutter.remaining() == 0 {
            self.cutter_flow = queue.next_flow(now, drops)?;
        }
        let (flow, ordering) = (self.cutter_flow, self.ordering);
        let mut data = self.begin(flow, len.min(all));
        let mut tcp = self.unfinished_tcp();
        let context = self.tails.get_mut(&flow).map(|tail| &mut tail.context);
        let contents = self.cutter.fill(&mut data, len, context, || {
            queue
                .next_flow(now, drops)
                .filter(|&next| next == flow || ordering == Ordering::Total)?;
            let packet = queue.pop(now, drops)?;
            self.cutter_tcp = packet.tcp;
            tcp = tcp.or(packet.tcp);
            Some(packet.bytes)
        });
        self.cutter_via = via;
        Some(self.seal(now, data, contents, tcp, false, via))
    }

    /// A segment of the first packet in the express lane, if that may pass the packet being cut.
    pub fn cut_express(
        &mut self,
        now: Instant,
        queue: &mut FlowQueue,
        via: NodeId,
        drops: &mut Drops,
    ) -> Option<Segment> {
        // A stuck segment of another flow must not close the window on a call. Every destination
        // has room for the largest window.
        let reach = if self.ordering == Ordering::ByFlow { *WINDOW_RANGE.end() } else { 0 };
        let flow = queue.express_flow().filter(|_| self.window.has_room_within(reach.into()))?;
        if self.cutter.remaining() > 0
            && (self.ordering == Ordering::Total || flow == self.cutter_flow)
        {
            return None;
        }
        let mut packet = queue.pop(now, drops).map(|packet| packet.bytes);
        let mut data = self.begin(flow, packet.as_ref()?.len() + 2 * CHUNK_HEAD_LEN);
        let context = self.tails.get_mut(&flow).map(|tail| &mut tail.context);
        let contents = Cutter::default().fill(&mut data, usize::MAX, context, || packet.take());
        Some(self.seal(now, data, contents, None, true, via))
    }

    /// A segment with no packet, which shows the destination that we hold the key.
    pub fn cut_empty(&mut self, now: Instant, via: NodeId) -> Option<Segment> {
        let data = if self.ordering == Ordering::ByFlow { vec![0; 2] } else { Vec::new() };
        (!self.window.is_full())
            .then(|| self.seal(now, data, Contents::default(), None, false, via))
    }

    /// Under [`Ordering::ByFlow`] a segment begins with the distance back to its flow's previous one.
    fn begin(&mut self, flow: FlowId, capacity: usize) -> Vec<u8> {
        let mut data = Vec::with_capacity(capacity + SegmentKey::TAG_LEN);
        if self.ordering == Ordering::ByFlow {
            let position = self.window.next_position();
            let tail = self
                .tails
                .entry(flow)
                .or_insert(Tail { position, context: HeaderContext::default() });
            let distance = position - std::mem::replace(&mut tail.position, position);
            if distance > CONTEXT_REACH {
                tail.context = HeaderContext::default();
            }
            u16::try_from(distance).unwrap_or(0).write(&mut data);
        }
        data
    }

    fn seal(
        &mut self,
        now: Instant,
        mut data: Vec<u8>,
        contents: Contents,
        tcp: Option<TcpRange>,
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
        self.window.push(Unconfirmed {
            segment: segment.clone(),
            payload_len: contents.payload_len,
            tcp,
            attempt: Attempt::new(now, via),
            is_resent: false,
        });
        self.packets.push_back(contents.packets);
        self.timers.note_sent(now);
        segment
    }

    fn sent_through(&mut self, seq: SeqNo, via: NodeId) -> Option<&mut Unconfirmed> {
        self.window.get_mut(seq).filter(|entry| entry.attempt.via == via)
    }

    /// The first hop has the segment.
    pub fn note_taken(&mut self, now: Instant, seq: SeqNo, via: NodeId) {
        if let Some(entry) = self.sent_through(seq, via) {
            entry.attempt.custody = Custody::Taken(now);
        }
    }

    /// The link to the first hop has given the segment up.
    pub fn note_returned(&mut self, seq: SeqNo, via: NodeId) {
        if let Some(entry) = self.sent_through(seq, via) {
            entry.attempt.custody = Custody::Returned;
            self.has_returned = true;
        }
    }

    /// Takes back all that went through a helper which has failed.
    pub fn recall(&mut self, via: NodeId) {
        for (_, entry) in self.window.iter_mut().filter(|(_, entry)| entry.attempt.via == via) {
            entry.attempt.custody = Custody::Returned;
            self.has_returned = true;
        }
    }

    pub fn handle_ack(&mut self, now: Instant, ack: Ack<'_>, mut confirmed: impl FnMut(Confirmed)) {
        self.window.handle_ack(ack, |entry| {
            let Unconfirmed { payload_len, attempt: Attempt { via, at, .. }, is_resent, .. } =
                entry;
            self.timers.note_confirmed(now, via, entry.segment.head.express);
            confirmed(Confirmed { payload_len, via, round_trip: (!is_resent).then(|| now - at) });
        });
        self.packets.drain(..self.packets.len() - self.window.outstanding());
        let first = self.window.next_position() - self.window.outstanding() as u64;
        let unfinished = (self.cutter.remaining() > 0).then_some(self.cutter_flow);
        self.tails.retain(|&flow, tail| tail.position >= first || Some(flow) == unfinished);
    }

    pub fn next_review(&self) -> Instant {
        self.timers.next_review()
    }

    /// Takes back what is late, and tells `unforwarded` of each segment that a helper has had for too
    /// long. `has_choice` says that there is another path to try.
    pub fn review(
        &mut self,
        now: Instant,
        timebase: &Timebase,
        has_choice: bool,
        unforwarded: impl FnMut(NodeId),
    ) {
        let attempts =
            self.window.iter_mut().map(|(_, entry)| (&entry.segment, &mut entry.attempt));
        self.has_returned |= self.timers.review(now, timebase, has_choice, attempts, unforwarded);
    }
}
