//! Packets waiting to be sent: FQ-CoDel (RFC 8290), with an express lane for sparse flows.
//!
//! Flows take turns by deficit round robin, and one that stays too long loses a packet now and
//! then, which slows TCP.

use std::collections::VecDeque;

use super::classify::{FlowId, flow_of, is_bare_ack};
use super::codel::Codel;
use super::snoop::TcpRange;
use crate::drops::{DropReason, Drops};
use crate::time::{Instant, Span};

/// A flow this short is never dropped from for its delay: TCP needs a few packets in flight.
const SHORT_FLOW: usize = 12;
/// For senders that ignore drops. TCP is exempt: it answers so many losses at once with a timeout.
const MAX_DELAY: Span = Span::from_millis(700);
/// A full queue makes room only by dropping what is at least this old.
const STALE: Span = Span::from_millis(10);
/// A flow's turn, in bytes: one full Ethernet frame.
const QUANTUM: isize = 1514;

/// A sparse flow has packets no longer than this, and stays under 200 kbit/s: a call, a game, DNS.
const SPARSE_LEN: usize = 600;
const SPARSE_FLOW_TIME_PER_BYTE: Span = Span::from_micros(40);
/// All of a queue's sparse flows together stay under 500 kbit/s.
const SPARSE_TIME_PER_BYTE: Span = Span::from_micros(16);
/// How far ahead of those rates they may be: a call's packets after a hiccup of its host.
const SPARSE_BURST: Span = Span::from_millis(120);
/// Bounds on memory. Flows share the limiters by their hash.
const SPARSE_BUCKETS: usize = 32;
const MAX_EXPRESS: usize = 16;

#[derive(Debug)]
pub struct Packet<T> {
    pub bytes: Vec<u8>,
    pub flow: FlowId,
    pub tcp: Option<TcpRange>,
    pub tag: T,
    arrived: Instant,
    /// TCP has sent it again, and would answer another loss with a timeout.
    is_spared: bool,
}

#[derive(Debug)]
struct Flow<T> {
    id: FlowId,
    /// Never empty.
    packets: VecDeque<Packet<T>>,
    deficit: isize,
    codel: Codel,
}

impl<T> Flow<T> {
    fn must_drop(&mut self, now: Instant, period: Span) -> bool {
        let oldest = &self.packets[0];
        let delay = if self.packets.len() > SHORT_FLOW { now - oldest.arrived } else { Span::ZERO };
        self.codel.drops(now, delay, period)
            || oldest.tcp.is_none() && delay > MAX_DELAY + period * 2
    }
}

/// A rate limit by the generic cell rate algorithm: when the bytes so far are paid for.
#[derive(Clone, Copy, Debug)]
struct Limiter(Instant);

impl Limiter {
    /// Excess is charged too, up to a point, so that a fast flow stays over the limit.
    fn admits(&mut self, now: Instant, cost: Span) -> bool {
        self.0 = (self.0.max(now) + cost).min(now + SPARSE_BURST * 2);
        self.0 <= now + SPARSE_BURST
    }
}

/// `T` is whatever the owner wants to keep with each packet.
#[derive(Debug)]
pub struct FlowQueue<T = ()> {
    express: VecDeque<Packet<T>>,
    /// The front has the turn.
    flows: VecDeque<Flow<T>>,
    sparse_flows: [Limiter; SPARSE_BUCKETS],
    sparse_total: Limiter,
    /// `None` where no TCP ACK is express.
    last_ack: Option<Instant>,
    len: usize,
    bytes: usize,
    limit: usize,
    period: Span,
    waiting_since: Instant,
    last_backlog: Instant,
}

impl<T> FlowQueue<T> {
    /// In packets: TCP's window over a few rounds at the fastest rate.
    pub const LIMIT: usize = 128;

    pub fn new() -> Self {
        Self {
            express: VecDeque::new(),
            flows: VecDeque::new(),
            sparse_flows: [Limiter(Instant::LONG_AGO); SPARSE_BUCKETS],
            sparse_total: Limiter(Instant::LONG_AGO),
            last_ack: None,
            len: 0,
            bytes: 0,
            limit: Self::LIMIT,
            period: Span::ZERO,
            waiting_since: Instant::NEVER,
            last_backlog: Instant::LONG_AGO,
        }
    }

    /// A TCP ACK after a pause is all that its sender has to go on, and the wait for a turn could
    /// outlast TCP's shortest timeout. So a station makes it express. The access point does not:
    /// such ACKs for all stations at once would drown their uploads.
    pub fn of_station() -> Self {
        Self { last_ack: Some(Instant::LONG_AGO), ..Self::new() }
    }

    /// `period` is the length of a round of turns.
    pub fn configure(&mut self, limit: usize, period: Span) {
        self.limit = limit.min(Self::LIMIT);
        self.period = period;
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// What waits of TCP's bulk flows.
    pub fn tcp_ranges(&self) -> impl Iterator<Item = TcpRange> {
        self.flows.iter().flat_map(|flow| &flow.packets).filter_map(|packet| packet.tcp)
    }

    /// Has other packets dropped in place of this one. It keeps its place: if it overtook them, TCP
    /// would take them all for lost (RFC 8985).
    pub fn spare(&mut self, range: TcpRange) {
        let packets = self.flows.iter_mut().flat_map(|flow| &mut flow.packets);
        packets.for_each(|packet| packet.is_spared |= packet.tcp == Some(range));
    }

    /// Whether more than a packet has been waiting without a break for longer than a round.
    pub fn is_backlogged(&self, now: Instant) -> bool {
        self.bytes > QUANTUM as usize && now - self.waiting_since > self.period + STALE
    }

    /// The same, or within the last few rounds.
    pub fn was_backlogged(&self, now: Instant) -> bool {
        self.is_backlogged(now) || now - self.last_backlog < self.period * 4
    }

    /// Giving up a stale packet of the longest flow keeps the way in open for the other flows.
    pub fn has_room(&self, now: Instant) -> bool {
        self.len < self.limit
            || self.longest().is_none_or(|flow| now - self.flows[flow].packets[0].arrived >= STALE)
    }

    pub fn push(&mut self, now: Instant, bytes: Vec<u8>, tag: T, drops: &mut Drops) {
        if self.len >= self.limit
            && let Some(longest) = self.longest()
        {
            self.drop_from(longest);
            drops.count(DropReason::QueueFull);
        }
        self.len += 1;
        self.bytes += bytes.len();
        self.waiting_since = self.waiting_since.min(now);
        let flow = flow_of(&bytes);
        let tcp = TcpRange::of(&bytes);
        let packet = Packet { bytes, flow, tcp, tag, arrived: now, is_spared: false };
        let is_sparse = self.is_sparse(now, &packet);
        match self.flows.iter_mut().find(|flow| flow.id == packet.flow) {
            Some(flow) => flow.packets.push_back(packet),
            None if is_sparse => self.express.push_back(packet),
            None => self.flows.push_back(Flow {
                id: packet.flow,
                packets: [packet].into(),
                deficit: QUANTUM,
                codel: Codel::default(),
            }),
        }
    }

    fn is_sparse(&mut self, now: Instant, packet: &Packet<T>) -> bool {
        let len = packet.bytes.len() as i64;
        let is_bulk_ack = is_bare_ack(&packet.bytes)
            && self
                .last_ack
                .as_mut()
                .is_none_or(|last| now - std::mem::replace(last, now) < SPARSE_BURST);
        let own = &mut self.sparse_flows[packet.flow.0 as usize % SPARSE_BUCKETS];
        packet.bytes.len() <= SPARSE_LEN
            && !is_bulk_ack
            && own.admits(now, SPARSE_FLOW_TIME_PER_BYTE * len)
            && self.sparse_total.admits(now, SPARSE_TIME_PER_BYTE * len)
            && self.express.len() < MAX_EXPRESS
    }

    /// The flow of the first packet in the express lane.
    pub fn express_flow(&self) -> Option<FlowId> {
        self.express.front().map(|packet| packet.flow)
    }

    /// The flow of the packet that [`FlowQueue::pop`] gives next.
    pub fn next_flow(&mut self, now: Instant, drops: &mut Drops) -> Option<FlowId> {
        if let Some(flow) = self.express_flow() {
            return Some(flow);
        }
        loop {
            let flow = self.flows.front_mut()?;
            if flow.deficit <= 0 {
                flow.deficit += QUANTUM;
                self.flows.rotate_left(1);
            } else if flow.must_drop(now, self.period) {
                self.drop_from(0);
                drops.count(DropReason::QueueDelay);
            } else {
                return Some(flow.id);
            }
        }
    }

    pub fn pop(&mut self, now: Instant, drops: &mut Drops) -> Option<Packet<T>> {
        self.next_flow(now, drops)?;
        if self.is_backlogged(now) {
            self.last_backlog = now;
        }
        if let Some(packet) = self.express.pop_front() {
            return Some(self.note_gone(packet));
        }
        self.flows[0].deficit -= self.flows[0].packets[0].bytes.len() as isize;
        self.take(0, 0)
    }

    fn longest(&self) -> Option<usize> {
        (0..self.flows.len()).rev().max_by_key(|&flow| self.flows[flow].packets.len())
    }

    /// Drops the flow's oldest packet that is not spared, or else its oldest.
    fn drop_from(&mut self, flow: usize) {
        let at = self.flows[flow].packets.iter().position(|packet| !packet.is_spared);
        self.take(flow, at.unwrap_or(0));
    }

    fn take(&mut self, flow: usize, at: usize) -> Option<Packet<T>> {
        let packet = self.flows[flow].packets.remove(at)?;
        if self.flows[flow].packets.is_empty() {
            self.flows.remove(flow);
        }
        Some(self.note_gone(packet))
    }

    fn note_gone(&mut self, packet: Packet<T>) -> Packet<T> {
        self.len -= 1;
        self.bytes -= packet.bytes.len();
        if self.len == 0 {
            self.waiting_since = Instant::NEVER;
        }
        packet
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flooded() -> (FlowQueue, Drops) {
        let (mut queue, mut drops) = (FlowQueue::new(), Drops::default());
        while queue.has_room(Instant::ZERO) {
            queue.push(Instant::ZERO, vec![1; 1514], (), &mut drops);
        }
        (queue, drops)
    }

    #[test]
    fn a_lone_packet_passes_a_flood_at_the_floods_expense() {
        let (mut queue, mut drops) = flooded();
        let now = Instant::ZERO + STALE;
        assert!(queue.has_room(now));
        queue.push(now, vec![2; 60], (), &mut drops);
        assert_eq!(queue.pop(now, &mut drops).unwrap().bytes, [2; 60]);
        assert_eq!(drops.by_name()["queue_full"], 1);
    }

    #[test]
    fn packets_that_waited_too_long_are_dropped_and_counted() {
        let (mut queue, mut drops) = flooded();
        let late = Instant::ZERO + MAX_DELAY * 2;
        assert_eq!(std::iter::from_fn(|| queue.pop(late, &mut drops)).count(), SHORT_FLOW);
        assert_eq!(drops.by_name()["queue_delay"] as usize, FlowQueue::<()>::LIMIT - SHORT_FLOW);
    }

    fn tcp(data_len: u8) -> Vec<u8> {
        let mut packet = vec![0; 54 + usize::from(data_len)];
        // IPv4 and its length, TCP, a header of 20 bytes, and the ACK flag.
        for (at, byte) in
            [(12, 8), (14, 0x45), (17, 40 + data_len), (23, 6), (46, 0x50), (47, 0x10)]
        {
            packet[at] = byte;
        }
        packet
    }

    #[test]
    fn tcp_loses_one_packet_at_a_time_however_long_it_has_waited() {
        let (mut queue, mut drops) = (FlowQueue::new(), Drops::default());
        (0..100).for_each(|_| queue.push(Instant::ZERO, tcp(200), (), &mut drops));
        let mut pop = |now| queue.pop(now, &mut drops);
        let early = std::iter::from_fn(|| pop(Instant::ZERO + MAX_DELAY * 2)).take(50).count();
        let late = std::iter::from_fn(|| pop(Instant::ZERO + MAX_DELAY * 3)).count();
        assert_eq!((early, late), (50, 49));
    }

    #[test]
    fn a_tcp_ack_is_express_only_at_a_station_and_after_a_pause() {
        let mut drops = Drops::default();
        let mut express = |mut queue: FlowQueue| {
            [0, 50, 100, 150, 300, 301].map(|ms| {
                let now = Instant::ZERO + Span::from_millis(ms);
                queue.push(now, tcp(0), (), &mut drops);
                let is_express = queue.express_flow().is_some();
                queue.pop(now, &mut drops);
                is_express
            })
        };
        assert_eq!(express(FlowQueue::of_station()), [true, false, false, false, true, false]);
        assert_eq!(express(FlowQueue::new()), [false; 6]);
    }

    #[test]
    fn a_call_is_express_and_a_stream_of_small_packets_is_not() {
        let express_of_200 = |gap: Span, flows: u8| {
            let (mut queue, mut drops) = (FlowQueue::new(), Drops::default());
            let is_express = |count: &u8| {
                let now = Instant::ZERO + gap * i64::from(*count);
                queue.push(now, vec![count % flows; 202], (), &mut drops);
                let express = queue.express_flow().is_some();
                queue.pop(now, &mut drops);
                express
            };
            (0..200).filter(is_express).count()
        };
        assert_eq!(express_of_200(Span::from_millis(20), 1), 200);
        assert!(express_of_200(Span::from_millis(2), 1) < 25);
        assert!(express_of_200(Span::from_micros(500), 200) < 50);
    }
}
