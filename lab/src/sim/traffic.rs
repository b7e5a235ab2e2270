//! The programs on the simulated nodes: what they offer, and what they see arrive.

use std::collections::VecDeque;

use fairmac_protocol::{Instant, Node, Span};

use super::packet::{Stamp, Template};
use crate::scenario::{AP, Flow, Load, Scenario};

/// A saturated station has this many packets waiting: enough never to run dry.
const BACKLOG: usize = 48;
/// The packets that wait in a TAP while its daemon does not read it.
const TAP_QUEUE: usize = 100;

struct Stream {
    flow: Flow,
    template: Template,
    /// `None` for a source that keeps its node's queue topped up.
    interval: Option<Span>,
    next_at: Instant,
    offered: u64,
    /// The least number that may still arrive.
    expected: u64,
    delays: Option<Vec<Span>>,
}

impl Stream {
    fn stamp(&mut self, flow: usize, offered_at: Instant) -> Stamp {
        self.offered += 1;
        Stamp { flow: flow as u32, number: self.offered - 1, offered_at }
    }
}

#[derive(Clone, Default)]
struct Source {
    streams: Vec<usize>,
    tap: VecDeque<Stamp>,
    /// When one of the streams next has something to do.
    next_at: Instant,
}

pub struct Traffic {
    streams: Vec<Stream>,
    /// By node.
    sources: Vec<Source>,
    pub uplink_bytes: Vec<u64>,
    pub downlink_bytes: Vec<u64>,
    /// Packets that arrived altered, twice, out of order or at the wrong node.
    pub wrong_deliveries: u64,
}

impl Traffic {
    pub fn new(scenario: &Scenario) -> Self {
        let flows = scenario.flows();
        let count = flows.len();
        let lasting = |flow: &&Flow| flow.period == (Instant::ZERO..Instant::NEVER);
        let saturated = |flow: &&Flow| flow.from == AP && flow.load == Load::Saturated;
        let downlinks = flows.iter().filter(saturated).filter(lasting).count();
        let mut sources = vec![Source::default(); scenario.node_count()];
        let streams = flows.into_iter().enumerate().map(|(index, flow)| {
            sources[flow.from].streams.push(index);
            let interval = match flow.load {
                Load::Mbps(mbps) => Some(flow.interval(mbps)),
                // The access point's queue serves many flows, so its length says nothing of one.
                _ if flow.from == AP => Some(flow.interval(scenario.saturating_mbps(downlinks))),
                _ => None,
            };
            // Flows of one rate would otherwise all send at the same instant.
            let phase = interval.unwrap_or(Span::ZERO) * index as i64 / count as i64;
            Stream {
                template: Template::new(&flow),
                next_at: flow.period.start + phase,
                flow,
                interval,
                offered: 0,
                expected: 0,
                delays: None,
            }
        });
        Self {
            streams: streams.collect(),
            sources,
            uplink_bytes: vec![0; scenario.node_count()],
            downlink_bytes: vec![0; scenario.node_count()],
            wrong_deliveries: 0,
        }
    }

    /// When the node's programs next send by their own clock.
    pub fn next_offer(&self, index: usize) -> Instant {
        self.sources[index].next_at
    }

    /// Hands the node the packets that are due and that it has room for.
    pub fn feed(&mut self, now: Instant, index: usize, node: &mut Node) {
        if self.sources[index].next_at <= now {
            self.fill_tap(now, index);
        }
        let source = &mut self.sources[index];
        while let Some(stamp) = source.tap.pop_front_if(|_| node.wants_packet(now)) {
            node.handle_packet(now, self.streams[stamp.flow as usize].template.stamped(stamp));
        }
        if let Some(&flow) = source.streams.first().filter(|_| index != AP && node.is_joined()) {
            let stream = &mut self.streams[flow];
            let saturated = stream.interval.is_none() && stream.flow.period.contains(&now);
            let mut missing = BACKLOG.saturating_sub(node.queued_packets());
            while saturated && missing > 0 && node.wants_packet(now) {
                let stamp = stream.stamp(flow, now);
                node.handle_packet(now, stream.template.stamped(stamp));
                missing -= 1;
            }
        }
    }

    fn fill_tap(&mut self, now: Instant, index: usize) {
        let source = &mut self.sources[index];
        source.next_at = Instant::NEVER;
        for &flow in &source.streams {
            let stream = &mut self.streams[flow];
            if stream.next_at <= now {
                let mut next_at = Instant::NEVER;
                if let Some(interval) = stream.interval.filter(|_| now < stream.flow.period.end) {
                    if source.tap.len() < TAP_QUEUE {
                        source.tap.push_back(stream.stamp(flow, now));
                    }
                    next_at = now + interval;
                }
                stream.next_at = next_at;
            }
            source.next_at = source.next_at.min(stream.next_at);
        }
    }

    /// A node that dies takes its TAP with it.
    pub fn discard_tap(&mut self, index: usize) {
        self.sources[index].tap.clear();
    }

    /// Takes a packet that came out of a node.
    pub fn deliver(&mut self, now: Instant, index: usize, packet: &[u8]) {
        let sound = Stamp::read(packet).and_then(|stamp| {
            let stream = self.streams.get_mut(stamp.flow as usize)?;
            let in_order = (stream.expected..stream.offered).contains(&stamp.number);
            let intact = stream.template.stamped(stamp) == packet;
            (in_order && intact && stream.flow.to == index).then_some((stream, stamp))
        });
        let Some((stream, stamp)) = sound else {
            self.wrong_deliveries += 1;
            return;
        };
        stream.expected = stamp.number + 1;
        let totals = if index == AP { &mut self.uplink_bytes } else { &mut self.downlink_bytes };
        totals[stream.flow.station()] += stream.flow.packet_len as u64;
        if let Some(delays) = &mut stream.delays {
            delays.push(now - stamp.offered_at);
        }
    }

    pub fn take_delays(&mut self, from: usize, to: usize) -> Vec<Span> {
        let stream = self.streams.iter_mut().find(|s| (s.flow.from, s.flow.to) == (from, to));
        stream.and_then(|stream| stream.delays.replace(Vec::new())).unwrap_or_default()
    }
}
