//! What a station and an access point have in common: the radio, the counters, and the way out.

use std::collections::VecDeque;

use pnet_base::MacAddr;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha20Rng;

use crate::config::{Config, MAX_FRAME_RANGE, Role, WINDOW_RANGE};
use crate::drops::Drops;
use crate::hearing::Hearing;
use crate::link::LinkTable;
use crate::meter::Meter;
use crate::model::{NodeId, SnrFlag};
use crate::name::Name;
use crate::node::RxInfo;
use crate::pacer::Pacer;
use crate::rate::{Rate, RateSet};
use crate::rate_test::RateTester;
use crate::status::{Event, NodeStatus};
use crate::time::{Airtime, Instant, Span};
use crate::wire::{
    Audience, CellId, Demand, FRAME_OVERHEAD, FrameKey, Header, NetworkId, Record, Records, Stamp,
};

/// Events that nobody collects are dropped, oldest first.
const MOST_EVENTS: usize = 256;

/// An authentic frame.
#[derive(Clone, Debug)]
pub struct Received<'a> {
    pub now: Instant,
    pub header: Header,
    pub records: Records<'a>,
    pub info: RxInfo,
    pub airtime: Airtime,
}

/// What came of asking for a frame.
#[derive(Clone, Copy, Debug)]
pub enum Poll {
    Sent(Rate),
    Wait(Instant),
}

/// The header fields that the sender of a frame chooses.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    pub cell: CellId,
    /// The network's time now.
    pub time: Stamp,
    pub sender: NodeId,
    pub receiver: NodeId,
    pub audience: Audience,
    pub snr: SnrFlag,
    pub helps: bool,
    pub hold: bool,
    /// What is left to send after this frame.
    pub backlog: Demand,
}

pub struct Host {
    pub config: Config,
    pub name: Name,
    pub network: NetworkId,
    pub frame_key: FrameKey,
    pub rng: ChaCha20Rng,
    pub started: Instant,
    pub links: LinkTable,
    pub pacer: Pacer,
    pub rates: RateSet,
    /// The rate that a peer says our adapter uses, whatever it is asked.
    pub forced_rate: Option<Rate>,
    pub rate_tester: RateTester,
    pub hearing: Hearing,
    pub drops: Drops,
    pub delivered: VecDeque<Vec<u8>>,
    pub events: VecDeque<Event>,
    /// In microseconds.
    pub airtime: Meter,
    pub frames_sent: u64,
    pub frames_received: u64,
    pub retries: u64,
    pub last_stamp: Stamp,
    spare_buffer: Vec<u8>,
}

impl Envelope {
    /// A frame for everyone that asks for nothing.
    pub fn new(cell: CellId, time: Stamp, sender: NodeId) -> Self {
        Self {
            cell,
            time,
            sender,
            receiver: NodeId::ANY,
            audience: Audience::ALL,
            snr: SnrFlag::UNKNOWN,
            helps: false,
            hold: false,
            backlog: Demand::default(),
        }
    }

    pub fn to(self, receiver: NodeId, mac: MacAddr) -> Self {
        Self {
            receiver,
            audience: if receiver == NodeId::AP { Audience::AP } else { Audience::of(mac) },
            ..self
        }
    }
}

impl Host {
    pub fn new(mut config: Config, seed: [u8; 32], now: Instant) -> Self {
        config.window = config.window.clamp(*WINDOW_RANGE.start(), *WINDOW_RANGE.end());
        config.max_frame = config.max_frame.clamp(*MAX_FRAME_RANGE.start(), *MAX_FRAME_RANGE.end());
        Self {
            name: Name::new(config.name.as_bytes()),
            network: NetworkId::of(&config.network),
            frame_key: FrameKey::new(config.key.as_ref()),
            rng: ChaCha20Rng::from_seed(seed),
            started: now,
            links: LinkTable::new(config.rates, config.max_frame),
            pacer: Pacer::new(config.pacing, now),
            rates: config.rates,
            forced_rate: None,
            rate_tester: RateTester::default(),
            hearing: Hearing::new(),
            drops: Drops::default(),
            delivered: VecDeque::new(),
            events: VecDeque::new(),
            airtime: Meter::default(),
            frames_sent: 0,
            frames_received: 0,
            retries: 0,
            last_stamp: Stamp::default(),
            spare_buffer: Vec::new(),
            config,
        }
    }

    pub fn is_clear(&self) -> bool {
        self.config.key.is_none()
    }

    /// A random span between half and one and a half of `span`, so that nodes do not act in step.
    pub fn around(&mut self, span: Span) -> Span {
        span.scaled(self.rng.random_range(0.5..1.5))
    }

    pub fn emit_event(&mut self, event: Event) {
        if self.events.len() == MOST_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }

    pub fn set_forced_rate(&mut self, forced: Option<Rate>) {
        if let Some(rate) = forced.filter(|_| forced != self.forced_rate) {
            let (name, mac) = (self.name.as_str().into(), self.config.mac);
            self.emit_event(Event::RateIgnored { name, mac, actual_mbps: rate.mbps() });
        }
        self.forced_rate = forced;
    }

    /// An empty buffer for records. [`Host::send`] takes it back.
    pub fn buffer(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.spare_buffer)
    }

    /// The airtime of a frame with these records, at the rate that the adapter will really use.
    pub fn airtime_of(&self, rate: Rate, records: &[u8]) -> Airtime {
        self.forced_rate.unwrap_or(rate).airtime(FRAME_OVERHEAD + records.len())
    }

    /// Sends one record at the rate that everyone hears.
    pub fn send_record(
        &mut self,
        now: Instant,
        envelope: Envelope,
        record: &Record<'_>,
        out: &mut Vec<u8>,
    ) -> Rate {
        let mut records = self.buffer();
        record.emit(&mut records);
        self.send(now, envelope, self.rates.base(), records, out)
    }

    /// Appends a frame to `out`, accounts for it, and returns the rate to ask the adapter for.
    pub fn send(
        &mut self,
        now: Instant,
        envelope: Envelope,
        rate: Rate,
        records: Vec<u8>,
        out: &mut Vec<u8>,
    ) -> Rate {
        // Asking for another rate than the forced one lets the peer see when the adapter obeys again.
        let other = |forced| self.rates.rates()[usize::from(forced == self.rates.base())];
        self.send_asking(now, envelope, self.forced_rate.map_or(rate, other), records, out)
    }

    fn send_asking(
        &mut self,
        now: Instant,
        envelope: Envelope,
        rate: Rate,
        mut records: Vec<u8>,
        out: &mut Vec<u8>,
    ) -> Rate {
        let airtime = self.airtime_of(rate, &records);
        let mut stamp = envelope.time + (self.pacer.start(now) - now);
        // A join runs on the clock of whichever cell it tries.
        if envelope.sender != NodeId::ANY {
            stamp = stamp.max(self.last_stamp + Span::from_micros(1));
            self.last_stamp = stamp;
        }
        self.pacer.charge(now, airtime);
        let mut demand = Demand::default();
        if self.config.role == Role::Station && envelope.sender != NodeId::ANY {
            demand = Demand {
                airtime: self.pacer.demand(now, envelope.backlog.airtime),
                ..envelope.backlog
            };
            self.pacer.requested(now, demand.airtime, &mut self.rng);
        }
        let header = Header {
            network: self.network,
            audience: envelope.audience,
            transmitter: self.config.mac,
            cell: envelope.cell,
            clear: self.is_clear(),
            helps: envelope.helps,
            hold: envelope.hold,
            rate: Some(rate),
            snr: envelope.snr,
            sender: envelope.sender,
            receiver: envelope.receiver,
            demand,
            stamp,
        };
        self.frame_key.emit(&header, &records, out);
        self.airtime.add(now, airtime.as_micros() as u64);
        self.frames_sent += 1;
        records.clear();
        self.spare_buffer = records;
        rate
    }

    /// Sends the next frame of a rate test, ours or a peer's. `envelope` is for everyone.
    pub fn poll_rate_test(
        &mut self,
        now: Instant,
        envelope: Envelope,
        out: &mut Vec<u8>,
    ) -> Option<Rate> {
        let (record, rate) = self.rate_tester.poll(now, self.rates)?;
        let Some(rate) = rate else { return Some(self.send_record(now, envelope, &record, out)) };
        let mut records = self.buffer();
        record.emit(&mut records);
        Some(self.send_asking(now, envelope, rate, records, out))
    }

    pub fn hear_probe(&mut self, frame: &Received<'_>, test: u8) {
        if let Some(index) =
            self.rates.rates().iter().position(|&rate| Some(rate) == frame.header.rate)
        {
            self.rate_tester.hear_probe(
                frame.now,
                frame.header.sender,
                test,
                index,
                frame.info.rate,
                &mut self.rng,
            );
        }
    }

    /// This node's own row of the status, as far as both roles fill it alike.
    pub fn own_status(&self, now: Instant) -> NodeStatus {
        NodeStatus {
            forced_rate_mbps: self.forced_rate.map(Rate::mbps),
            airtime_share: self.airtime.per_micro(now),
            airtime_s: self.airtime.total() as f64 / 1e6,
            retries: self.retries,
            drops: self.drops.nonzero(),
            ..NodeStatus::unknown(&self.name, self.config.mac, self.config.role)
        }
    }
}
