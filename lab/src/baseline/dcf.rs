//! The distributed coordination function of 802.11, on the links of the medium.

use fairmac_protocol::{Airtime, Instant, Span};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::path::{ACK_BYTES, BASIC_RATES, Hop, Kind, PathFinder};
use super::queue::Queue;
use super::{CONTENTION_WINDOWS, SIFS};
use crate::medium::{Counters, DIFS, Links, SLOT, delivery_probability};
use crate::scenario::{AP, Change, Scenario, Timeline};

/// How long a choice of rate and helper lasts while links fade.
const PATH_LIFETIME: Span = Span::from_millis(100);

#[derive(Clone, Copy)]
struct Packet {
    flow: usize,
    retries: usize,
    /// The receiver has it, and only the ACK was lost.
    arrived: bool,
}

#[derive(Clone, Default)]
struct Card {
    dead: bool,
    packet: Option<Packet>,
    /// The flow that was served last, so that the access point takes its stations in turn.
    last_flow: usize,
    backoff_slots: i64,
    /// When the backoff runs out; `None` while it is frozen.
    starts_at: Option<Instant>,
    sensed_frames: u32,
    /// Until when the card keeps quiet for frames that it expects and may not sense.
    reserved_until: Instant,
    in_exchange: bool,
}

/// One attempt at one packet.
struct Attempt {
    source: usize,
    /// The frames to come, the next one last.
    hops: Vec<Hop>,
    /// When that frame starts or, if it is on the air, ends.
    at: Instant,
    /// The senders that overlap it; `None` until it starts.
    rivals: Option<Vec<usize>>,
}

impl Attempt {
    fn hop(&self) -> Hop {
        self.hops[self.hops.len() - 1]
    }
}

pub struct Network<'a> {
    scenario: &'a Scenario,
    relaying: bool,
    rng: ChaCha8Rng,
    links: Links,
    timeline: Timeline,
    cards: Vec<Card>,
    attempts: Vec<Attempt>,
    busy_until: Instant,
    pub now: Instant,
    pub flows: Vec<Queue>,
    pub counters: Counters,
}

impl<'a> Network<'a> {
    pub fn new(scenario: &'a Scenario, relaying: bool, seed: u64) -> Self {
        let nodes = scenario.node_count();
        Self {
            scenario,
            relaying,
            rng: ChaCha8Rng::seed_from_u64(seed),
            links: Links::new(scenario),
            timeline: Timeline::new(scenario),
            cards: vec![Card::default(); nodes],
            attempts: Vec::new(),
            busy_until: Instant::ZERO,
            now: Instant::ZERO,
            flows: scenario
                .flows()
                .into_iter()
                .map(|f| Queue::new(f, scenario.max_frame))
                .collect(),
            counters: Counters { airtime: vec![Airtime::ZERO; nodes], ..Counters::default() },
        }
    }

    pub fn reset_counts(&mut self) {
        let airtime = vec![Airtime::ZERO; self.cards.len()];
        self.counters = Counters { airtime, ..Counters::default() };
        self.flows.iter_mut().for_each(|flow| flow.delivered_packets = 0);
    }

    /// Runs until `end`, or until `frames` frames are counted.
    pub fn run(&mut self, end: Instant, frames: u64) {
        while self.counters.frames < frames {
            self.apply_changes();
            let other = self.take_packets().min(self.timeline.next_change()).min(end);
            let backoffs = self.cards.iter().enumerate();
            let backoff = backoffs.filter_map(|(node, card)| Some((card.starts_at?, node))).min();
            let frame = self.attempts.iter().enumerate().map(|(i, attempt)| (attempt.at, i)).min();
            let [backoff, frame] = [backoff, frame].map(|next| next.unwrap_or((Instant::NEVER, 0)));
            self.now = other.min(backoff.0).min(frame.0);
            if self.now == end {
                return;
            } else if self.now == frame.0 && self.attempts[frame.1].rivals.is_some() {
                self.end_frame(frame.1);
            } else if self.now == frame.0 {
                self.start_frame(frame.1);
            } else if self.now == backoff.0 {
                self.begin_attempt(backoff.1);
            }
        }
    }

    fn apply_changes(&mut self) {
        while let Some((node, change)) = self.timeline.poll(self.now) {
            match change {
                Change::Move(to) => self.links.move_node(node, to),
                Change::Fail | Change::Restart => {
                    let card = &mut self.cards[node];
                    (card.dead, card.packet, card.starts_at) = (change == Change::Fail, None, None);
                }
            }
            self.flows.iter_mut().for_each(|flow| flow.path_expires = self.now);
        }
    }

    /// Gives every free card its next packet, and returns when more packets come.
    fn take_packets(&mut self) -> Instant {
        let (now, mut next) = (self.now, Instant::NEVER);
        // Starting after the flow that the access point served last makes it go round.
        let first = self.cards[AP].last_flow + 1;
        for index in (first..self.flows.len()).chain(0..first.min(self.flows.len())) {
            let node = self.flows[index].from;
            let card = &self.cards[node];
            if card.dead || card.in_exchange || card.packet.is_some() {
                continue;
            }
            if self.flows[index].next_packet(now) == now {
                self.refresh_path(index);
            }
            let due = self.flows[index].next_packet(now);
            if due > now {
                next = next.min(due);
                continue;
            }
            self.flows[index].take_packet(now);
            self.cards[node].last_flow = index;
            self.back_off(node, Packet { flow: index, retries: 0, arrived: false });
        }
        next
    }

    fn refresh_path(&mut self, flow: usize) {
        let (now, flow) = (self.now, &mut self.flows[flow]);
        if now < flow.path_expires {
            return;
        }
        let helps = |&node: &usize| self.relaying && !self.cards[node].dead;
        let helpers: Vec<_> = (1..self.cards.len()).filter(helps).collect();
        let snr_db = |a, b| self.links.snr_db(now, a, b, &mut self.rng);
        let mut finder =
            PathFinder { scenario: self.scenario, packet_len: flow.packet_len, snr_db };
        flow.path = finder.find(flow.from, flow.to, &helpers);
        flow.path_expires = self.scenario.fading.map_or(Instant::NEVER, |_| now + PATH_LIFETIME);
    }

    fn back_off(&mut self, node: usize, packet: Packet) {
        let slots = self.rng.random_range(0..CONTENTION_WINDOWS[packet.retries]);
        let card = &mut self.cards[node];
        (card.packet, card.backoff_slots) = (Some(packet), slots.into());
        card.resume(self.now);
    }

    fn begin_attempt(&mut self, source: usize) {
        self.cards[source].starts_at = None;
        let Some(packet) = self.cards[source].packet else { return };
        self.refresh_path(packet.flow);
        let hops: Vec<_> = self.flows[packet.flow].path.iter().rev().copied().collect();
        if hops.is_empty() {
            self.cards[source].packet = None;
        } else {
            self.cards[source].in_exchange = true;
            self.attempts.push(Attempt { source, hops, at: self.now, rivals: None });
        }
    }

    fn start_frame(&mut self, index: usize) {
        let (now, hop) = (self.now, self.attempts[index].hop());
        let end = now + hop.airtime();
        let mut rivals = Vec::new();
        for other in &mut self.attempts {
            let sender = other.hop().from;
            if let Some(theirs) = &mut other.rivals {
                theirs.push(hop.from);
                rivals.push(sender);
            }
        }
        (self.attempts[index].at, self.attempts[index].rivals) = (end, Some(rivals));
        for (node, card) in self.cards.iter_mut().enumerate() {
            if self.links.senses(node, hop.from) {
                card.sense_frame(now);
            }
        }
        self.counters.frames += 1;
        self.counters.airtime[hop.from] += hop.airtime();
        self.counters.busy += end.max(self.busy_until) - now.max(self.busy_until);
        self.busy_until = self.busy_until.max(end);
    }

    fn end_frame(&mut self, index: usize) {
        let mut attempt = self.attempts.swap_remove(index);
        let (now, hop, rivals) = (self.now, attempt.hop(), attempt.rivals.take());
        let rivals = rivals.unwrap_or_default();
        attempt.hops.pop();
        self.counters.collisions += u64::from(!rivals.is_empty());

        let snr_db = self.links.snr_db(now, hop.from, hop.to, &mut self.rng);
        let jammed = |node| rivals.iter().any(|&rival| self.links.senses(node, rival));
        let arrived = !jammed(hop.to)
            && !self.cards[hop.to].dead
            && self.rng.random_bool(delivery_probability(hop.rate, snr_db, hop.len));

        // Whoever senses a frame leaves time for its answer, by the NAV or by EIFS.
        let answer = SIFS + BASIC_RATES[0].airtime(ACK_BYTES);
        let rest: Span = attempt.hops.iter().map(|hop| SIFS + hop.airtime()).sum();
        for (node, card) in self.cards.iter_mut().enumerate() {
            if self.links.senses(node, hop.from) {
                let reserved = match hop.kind {
                    Kind::Cts | Kind::Ack if !jammed(node) => rest,
                    _ if arrived => rest.min(answer),
                    _ => answer,
                };
                card.reserved_until = card.reserved_until.max(now + reserved);
                card.sensed_frames -= 1;
                card.resume(now);
            }
        }

        if let Some(packet) = &mut self.cards[attempt.source].packet {
            let flow = &mut self.flows[packet.flow];
            if arrived && hop.kind == Kind::Data && hop.to == flow.to && !packet.arrived {
                packet.arrived = true;
                flow.delivered_packets += 1;
            }
        }
        if arrived && !attempt.hops.is_empty() {
            self.attempts.push(Attempt { at: now + SIFS, ..attempt });
        } else {
            self.finish_attempt(attempt.source, arrived);
        }
    }

    fn finish_attempt(&mut self, source: usize, acknowledged: bool) {
        self.cards[source].in_exchange = false;
        let Some(packet) = self.cards[source].packet.take().filter(|_| !acknowledged) else {
            return;
        };
        if self.scenario.fading.is_some() {
            self.flows[packet.flow].path_expires = self.now;
        }
        if packet.retries + 1 < CONTENTION_WINDOWS.len() {
            self.back_off(source, Packet { retries: packet.retries + 1, ..packet });
        }
    }
}

impl Card {
    fn resume(&mut self, now: Instant) {
        if self.packet.is_some() && self.sensed_frames == 0 && !self.in_exchange {
            self.starts_at = Some(now.max(self.reserved_until) + DIFS + SLOT * self.backoff_slots);
        }
    }

    /// A backoff that ends within this slot can no longer be stopped.
    fn sense_frame(&mut self, now: Instant) {
        self.sensed_frames += 1;
        if let Some(start) = self.starts_at.take_if(|&mut start| start >= now + SLOT) {
            let slots_left = (start - now).ratio(SLOT).ceil() as i64;
            self.backoff_slots = self.backoff_slots.min(slots_left);
        }
    }
}
