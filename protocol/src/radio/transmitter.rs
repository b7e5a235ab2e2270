//! From records to the bytes of a frame, and the count of what has been sent.

use pnet_base::MacAddr;

use crate::config::Config;
use crate::meter::Meter;
use crate::model::{NodeId, SnrFlag};
use crate::phy::Phy;
use crate::rate::{RATES, Rate};
use crate::time::{Airtime, Instant};
use crate::wire::{
    Audience, CellId, Demand, FRAME_OVERHEAD, FrameKey, Header, NetworkId, Record, Stamp,
};

/// Where 802.11 has its sequence control.
const SEQUENCE_CONTROL: std::ops::Range<usize> = 22..24;

/// A frame's content, and where it goes.
#[derive(Clone, Debug)]
pub struct Outgoing {
    pub receiver: NodeId,
    pub audience: Audience,
    /// The rate that the adapter will use.
    pub rate: Rate,
    /// The rate to ask it for in a rate test, whatever it is known to do.
    pub probe_rate: Option<Rate>,
    pub records: Vec<u8>,
    /// The access point may hear it too, so the helper is to wait for its ACK.
    pub hold: bool,
}

impl Outgoing {
    pub fn to_all(rate: Rate, records: Vec<u8>) -> Self {
        Self {
            receiver: NodeId::ANY,
            audience: Audience::ALL,
            rate,
            probe_rate: None,
            records,
            hold: false,
        }
    }

    pub fn to(receiver: NodeId, mac: MacAddr, rate: Rate, records: Vec<u8>) -> Self {
        let audience = if receiver == NodeId::AP { Audience::AP } else { Audience::of(mac) };
        Self { receiver, audience, ..Self::to_all(rate, records) }
    }

    /// One record for everyone, at the slowest rate.
    pub fn announcing(record: &Record<'_>, phy: &Phy) -> Self {
        Self::to_all(phy.base(), record.to_bytes())
    }

    pub fn airtime(&self) -> Airtime {
        self.rate.airtime(FRAME_OVERHEAD + self.records.len())
    }
}

/// What a frame's header says of its sender.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    pub cell: CellId,
    pub sender: NodeId,
    /// When the frame is due on the air.
    pub stamp: Stamp,
    pub snr: SnrFlag,
    pub helps: bool,
    pub extended: bool,
    pub demand: Demand,
    /// The rate that the adapter uses whatever it is asked, and the rates to ask for all the same.
    pub phy: Phy,
}

impl Envelope {
    /// It offers nothing and asks for nothing.
    pub fn new(cell: CellId, sender: NodeId, stamp: Stamp, phy: Phy) -> Self {
        Self {
            cell,
            sender,
            stamp,
            snr: SnrFlag::UNKNOWN,
            helps: false,
            extended: true,
            demand: Demand::default(),
            phy,
        }
    }
}

/// What came of asking for a frame.
#[derive(Debug)]
pub enum Poll {
    Send(Envelope, Outgoing),
    Wait(Instant),
}

pub struct Transmitter {
    mac: MacAddr,
    network: NetworkId,
    key: FrameKey,
    clear: bool,
    frames: u64,
    /// In microseconds.
    airtime: Meter,
}

impl Transmitter {
    pub fn new(config: &Config) -> Self {
        Self {
            mac: config.mac,
            network: NetworkId::of(&config.network),
            key: FrameKey::new(config.key.as_ref()),
            clear: config.key.is_none(),
            frames: 0,
            airtime: Meter::default(),
        }
    }

    pub fn frames(&self) -> u64 {
        self.frames
    }

    pub fn airtime(&self) -> &Meter {
        &self.airtime
    }

    /// Appends a frame to `out`, and returns the rate to ask the adapter for.
    pub fn emit(
        &mut self,
        now: Instant,
        envelope: &Envelope,
        frame: &Outgoing,
        repairs: bool,
        out: &mut Vec<u8>,
    ) -> Rate {
        // Asking for the slowest and the fastest in turn lets peers see when the adapter obeys again.
        let in_turn = |_| envelope.phy.set.rates()[(self.frames % 2) as usize * (RATES - 1)];
        let rate = frame.probe_rate.or(envelope.phy.forced.map(in_turn)).unwrap_or(frame.rate);
        let header = Header {
            network: self.network,
            audience: frame.audience,
            transmitter: self.mac,
            cell: envelope.cell,
            clear: self.clear,
            helps: envelope.helps,
            hold: frame.hold,
            extended: envelope.extended,
            repairs,
            rate: Some(rate),
            snr: envelope.snr,
            sender: envelope.sender,
            receiver: frame.receiver,
            demand: envelope.demand,
            stamp: envelope.stamp,
        };
        let start = out.len();
        self.key.emit(&header, &frame.records, out);
        // rt2800 and mt76x02 drop a frame that repeats the last one's sequence number.
        out[start..][SEQUENCE_CONTROL].copy_from_slice(&((self.frames as u16) << 4).to_le_bytes());
        self.frames += 1;
        self.airtime.add(now, frame.airtime().as_micros() as u64);
        rate
    }
}
