//! The one model of the air, for the simulator and for real daemons alike.
//!
//! It has no I/O and no clock. Give it frames with [`Medium::send`], and call [`Medium::poll`]
//! when [`Medium::next_event`] comes. Each node has the port of its own number.

mod access;
mod errors;
mod host;
mod links;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Arc;

use fairmac_protocol::{Airtime, Instant, Rate, RateSet, ReceiveFilter, Span};
use fairmac_radiotap::fcs;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::scenario::{Adapter, Point, Scenario};
use access::{Access, Flight};
pub use access::{DIFS, SLOT};
pub use errors::{DETECTION_DB, delivery_probability, threshold_db};
use host::HostDelay;
pub(crate) use links::Links;

const NOISE_FLOOR_DBM: f64 = -86.0;
const SIGNAL_BIAS_DB: f64 = 3.0;
const SIGNAL_NOISE_DB: f64 = 1.0;

/// An 802.11 frame with its FCS, and the rate at which it really goes out.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub bytes: Arc<[u8]>,
    pub rate: Rate,
}

impl Frame {
    pub fn without_fcs(&self) -> &[u8] {
        &self.bytes[..self.bytes.len() - fcs::LEN]
    }

    pub fn airtime(&self) -> Airtime {
        self.rate.airtime(self.bytes.len())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    /// A port began to transmit, whatever becomes of the frame.
    OnAir { port: usize, frame: Frame },
    /// A frame reached a port's host.
    Received { port: usize, frame: Frame, signal_dbm: Option<i8>, damaged: bool },
    /// A port's own frame came back to its host.
    TxStatus { port: usize, frame: Frame },
}

/// Totals since the start.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Counters {
    /// By port.
    pub airtime: Vec<Airtime>,
    pub frames: u64,
    pub collisions: u64,
    /// Time with at least one frame on the air.
    pub busy: Span,
    pub dropped_queue_full: u64,
    pub dropped_too_long: u64,
    pub dropped_unknown_rate: u64,
}

impl Counters {
    /// One sentence for each reason for which frames never went out.
    pub fn describe_drops(&self) -> impl Iterator<Item = String> {
        let reasons = [
            (self.dropped_queue_full, "found their port's queue full"),
            (self.dropped_too_long, "were longer than max_frame"),
            (self.dropped_unknown_rate, "asked for a rate that the phy lacks"),
        ];
        let seen = reasons.into_iter().filter(|&(count, _)| count > 0);
        seen.map(|(count, reason)| format!("the medium dropped {count} frames that {reason}"))
    }
}

struct Port {
    adapter: Adapter,
    forced_rate: Option<Rate>,
    signal_bias_db: f64,
    filter: Option<ReceiveFilter>,
    to_card: HostDelay,
    to_host: HostDelay,
}

enum Event {
    ReachesCard { port: usize, frame: Frame },
    Ends { port: usize },
    ReachesHost(Output),
}

/// Ordered for a max-heap: the earliest first, and equal times in the order of scheduling.
struct Scheduled {
    key: (Instant, u64),
    event: Event,
}

impl Ord for Scheduled {
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl PartialOrd for Scheduled {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Scheduled {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl Eq for Scheduled {}

pub struct Medium {
    rates: RateSet,
    max_frame: usize,
    rng: ChaCha8Rng,
    links: Links,
    access: Access,
    ports: Vec<Port>,
    agenda: BinaryHeap<Scheduled>,
    scheduled: u64,
    busy_until: Instant,
    counters: Counters,
}

impl Medium {
    /// `shannon` has no frames, so a scenario with that phy is taken as `ofdm`.
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        let rates = scenario.phy.rate_set().unwrap_or_default();
        let count = scenario.node_count();
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let ports = (0..count).map(|node| scenario.adapter(node)).map(|adapter| Port {
            adapter,
            forced_rate: adapter.forced_rate_mbps.and_then(|mbps| rates.find(mbps)),
            signal_bias_db: rng.random_range(-SIGNAL_BIAS_DB..=SIGNAL_BIAS_DB),
            filter: None,
            to_card: HostDelay::default(),
            to_host: HostDelay::default(),
        });
        Self {
            rates,
            max_frame: scenario.max_frame,
            ports: ports.collect(),
            rng,
            links: Links::new(scenario),
            access: Access::new(count),
            agenda: BinaryHeap::new(),
            scheduled: 0,
            busy_until: Instant::ZERO,
            counters: Counters { airtime: vec![Span::ZERO; count], ..Counters::default() },
        }
    }

    /// Leaves out the frames that this socket filter would drop. They still delay those behind.
    pub fn set_filter(&mut self, port: usize, filter: ReceiveFilter) {
        self.ports[port].filter = Some(filter);
    }

    pub fn move_node(&mut self, port: usize, to: Point) {
        self.links.move_node(port, to);
    }

    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    /// Takes a frame without FCS from a port's host. With no rate, it goes at the slowest.
    pub fn send(&mut self, now: Instant, port: usize, frame: &[u8], rate: Option<Rate>) {
        let rate = self.ports[port].forced_rate.or(rate).unwrap_or(self.rates.base());
        if frame.len() + fcs::LEN > self.max_frame {
            self.counters.dropped_too_long += 1;
        } else if ![self.rates, RateSet::Ofdm].iter().any(|set| set.rates().contains(&rate)) {
            self.counters.dropped_unknown_rate += 1;
        } else {
            let bytes = [frame, &fcs::compute(frame)].concat().into();
            let at = self.ports[port].to_card.pass(now, &mut self.rng);
            self.schedule(at, Event::ReachesCard { port, frame: Frame { bytes, rate } });
        }
    }

    /// When [`Medium::poll`] next has work to do.
    pub fn next_event(&self) -> Instant {
        self.next_scheduled().min(self.access.next_start())
    }

    /// The next thing that has happened by `now`, with its time.
    pub fn poll(&mut self, now: Instant) -> Option<(Instant, Output)> {
        loop {
            let at = self.next_event();
            if at > now {
                return None;
            }
            if at < self.next_scheduled() {
                return Some((at, self.start_transmission(at)));
            }
            match self.agenda.pop()?.event {
                Event::ReachesCard { port, frame } => {
                    if !self.access.enqueue(at, port, frame, &mut self.rng) {
                        self.counters.dropped_queue_full += 1;
                    }
                }
                Event::Ends { port } => self.end_transmission(at, port),
                Event::ReachesHost(output) => return Some((at, output)),
            }
        }
    }

    fn next_scheduled(&self) -> Instant {
        self.agenda.peek().map_or(Instant::NEVER, |next| next.key.0)
    }

    fn schedule(&mut self, at: Instant, event: Event) {
        self.scheduled += 1;
        self.agenda.push(Scheduled { key: (at, self.scheduled), event });
    }

    fn start_transmission(&mut self, now: Instant) -> Output {
        let (port, frame) = self.access.start(&self.links, &mut self.rng);
        let end = now + frame.airtime();
        self.counters.frames += 1;
        self.counters.airtime[port] += frame.airtime();
        self.counters.busy += (end - now.max(self.busy_until)).max(Span::ZERO);
        self.busy_until = self.busy_until.max(end);
        self.schedule(end, Event::Ends { port });
        Output::OnAir { port, frame }
    }

    fn end_transmission(&mut self, now: Instant, sender: usize) {
        let Flight { frame, rivals, .. } = self.access.end(now, sender, &self.links);
        self.counters.collisions += u64::from(!rivals.is_empty());
        for port in (0..self.ports.len()).filter(|&port| port != sender) {
            // A port senses itself, so one that was sending hears nothing.
            if !rivals.iter().any(|&rival| self.links.senses(port, rival)) {
                self.receive(now, sender, port, &frame);
            }
        }
        if self.ports[sender].adapter.reports_tx_status {
            let at = self.ports[sender].to_host.pass(now, &mut self.rng);
            self.schedule(at, Event::ReachesHost(Output::TxStatus { port: sender, frame }));
        }
    }

    fn receive(&mut self, now: Instant, sender: usize, port: usize, frame: &Frame) {
        let (receiver, rng) = (&mut self.ports[port], &mut self.rng);
        let snr_db = self.links.snr_db(now, sender, port, rng);
        if snr_db < DETECTION_DB {
            return;
        }
        let damage = errors::Damage::draw(frame, snr_db, rng);
        let damaged = damage.is_some();
        if damaged && !receiver.adapter.passes_damaged {
            return;
        }
        let at = receiver.to_host.pass(now, rng);
        let wanted = |bytes: &[u8]| receiver.filter.is_none_or(|filter| filter.accepts(bytes));
        if !wanted(&frame.bytes) {
            return;
        }
        let bytes = match damage {
            Some(damage) => damage.apply(&frame.bytes, wanted, rng),
            None => Some(frame.bytes.clone()),
        };
        let Some(bytes) = bytes else { return };
        let signal_dbm = receiver.adapter.reports_signal.then(|| {
            let error_db = receiver.signal_bias_db + SIGNAL_NOISE_DB * normal(rng);
            // Drivers use 0 and -128 for unknown.
            (NOISE_FLOOR_DBM + snr_db + error_db).round().clamp(-127.0, -1.0) as i8
        });
        let frame = Frame { bytes, rate: frame.rate };
        self.schedule(
            at,
            Event::ReachesHost(Output::Received { port, frame, signal_dbm, damaged }),
        );
    }
}

/// Exponential with mean 1.
fn exponential(rng: &mut impl Rng) -> f64 {
    -(1.0 - rng.random::<f64>()).ln()
}

/// Normal with mean 0 and deviation 1, by the Box-Muller transform.
fn normal(rng: &mut impl Rng) -> f64 {
    (2.0 * exponential(rng)).sqrt() * (std::f64::consts::TAU * rng.random::<f64>()).cos()
}
