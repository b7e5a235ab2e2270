//! The fairMACi header, and what it keeps in the three 802.11 addresses.

use std::ops::{Add, Sub};

use fairmac_radiotap::ieee80211::DataHeader;
use pnet_base::MacAddr;

use super::error::FrameError;
use super::field::{Field, Reader, field_as, pack_flags, unpack_flags};
use crate::model::{NodeId, SnrFlag};
use crate::rate::Rate;
use crate::time::{Airtime, Span};

pub const VERSION: u8 = 1;
/// The first byte of address 1: a locally administered group address.
const GROUP: u8 = 0x03;

/// Tells networks on one channel apart. It comes from the name alone, so a wrong key shows as such.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NetworkId(pub [u8; 4]);

/// One run of one access point. It is random, so nothing recorded earlier belongs to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CellId(pub [u8; 6]);

/// Which stations need a frame, so that the kernel can spare the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Audience(pub u8);

/// Microseconds since the access point started, as the sender reckons them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp(pub i64);

/// What a station asks of the next round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Demand {
    /// Zero asks for no turn.
    pub airtime: Airtime,
    /// Whether the station's own data is waiting, and not only that of others.
    pub backlogged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub network: NetworkId,
    pub audience: Audience,
    pub transmitter: MacAddr,
    pub cell: CellId,
    /// Segments are not encrypted.
    pub clear: bool,
    /// The sender takes stations that are out of the access point's range.
    pub helps: bool,
    /// The access point may hear this frame too, so the helper waits for its ACK.
    pub hold: bool,
    /// The sender knows the records of [`super::extension`].
    pub extended: bool,
    /// The sender gets damaged frames from its adapter, and keeps their good blocks.
    pub repairs: bool,
    /// The rate that the sender asked its adapter for.
    pub rate: Option<Rate>,
    pub snr: SnrFlag,
    pub sender: NodeId,
    pub receiver: NodeId,
    pub demand: Demand,
    /// When the frame was due on the air. It rises with every frame of a sender.
    pub stamp: Stamp,
}

impl NetworkId {
    pub fn of(name: &str) -> Self {
        let [a, b, c, d, ..] = blake3::derive_key("fairmac 1 network id", name.as_bytes());
        Self([a, b, c, d])
    }

    /// The first five bytes of address 1.
    pub fn prefix(self) -> [u8; 5] {
        let [a, b, c, d] = self.0;
        [GROUP, a, b, c, d]
    }
}

impl Audience {
    pub const AP: Self = Self(0);
    pub const ALL: Self = Self(u8::MAX);

    /// The audience that includes the station with this address.
    pub fn of(mac: MacAddr) -> Self {
        Self(1 + (mac.octets().into_iter().map(u32::from).sum::<u32>() % 254) as u8)
    }
}

impl Demand {
    const STEP: Airtime = Airtime::from_micros(200);
    pub const MAX: Airtime = Airtime::from_micros(127 * Self::STEP.as_micros());
}

impl Add<Span> for Stamp {
    type Output = Self;
    fn add(self, span: Span) -> Self {
        Self(self.0 + span.as_micros())
    }
}

impl Sub<Span> for Stamp {
    type Output = Self;
    fn sub(self, span: Span) -> Self {
        Self(self.0 - span.as_micros())
    }
}

impl Sub for Stamp {
    type Output = Span;
    fn sub(self, earlier: Self) -> Span {
        Span::from_micros(self.0 - earlier.0)
    }
}

field_as!(
    Stamp,
    [u8; 6],
    |[a, b, c, d, e, f]| Stamp(i64::from_be_bytes([0, 0, a, b, c, d, e, f])),
    |stamp| {
        let [_, _, low @ ..] = stamp.0.max(0).to_be_bytes();
        low
    }
);
field_as!(
    Demand,
    u8,
    |byte| Demand { airtime: Demand::STEP * i64::from(byte & 0x7f), backlogged: byte & 0x80 != 0 },
    |demand| demand.airtime.min(Demand::MAX).ratio(Demand::STEP).ceil() as u8
        | u8::from(demand.backlogged) << 7
);

impl Header {
    /// With the 802.11 header.
    pub const LEN: usize = DataHeader::LEN + 15;

    /// Reads the header and the frame length that it states.
    pub(super) fn parse(bytes: &[u8]) -> Result<(Self, usize), FrameError> {
        let addresses = DataHeader::parse(bytes).ok_or(FrameError::Foreign)?;
        let [GROUP, a, b, c, d, audience] = addresses.receiver else {
            return Err(FrameError::Foreign);
        };
        let mut reader = Reader(bytes.get(DataHeader::LEN..).unwrap_or_default());
        let version: u8 = reader.get().ok_or(FrameError::Truncated)?;
        if version != VERSION {
            return Err(FrameError::UnknownVersion(version));
        }
        let mut fields = || {
            let [clear, helps, hold, extended, repairs] = unpack_flags(reader.get()?);
            let len: u16 = reader.get()?;
            let header = Self {
                network: NetworkId([a, b, c, d]),
                audience: Audience(audience),
                transmitter: addresses.transmitter.into(),
                cell: CellId(addresses.bssid),
                clear,
                helps,
                hold,
                extended,
                repairs,
                rate: reader.get()?,
                snr: reader.get()?,
                sender: reader.get()?,
                receiver: reader.get()?,
                demand: reader.get()?,
                stamp: reader.get()?,
            };
            Some((header, usize::from(len)))
        };
        fields().ok_or(FrameError::Truncated)
    }

    pub(super) fn emit(&self, frame_len: usize, out: &mut Vec<u8>) {
        let [group, a, b, c, d] = self.network.prefix();
        let addresses = DataHeader {
            receiver: [group, a, b, c, d, self.audience.0],
            transmitter: self.transmitter.octets(),
            bssid: self.cell.0,
        };
        out.extend_from_slice(&addresses.to_bytes());
        let flags = [self.clear, self.helps, self.hold, self.extended, self.repairs];
        out.extend([VERSION, pack_flags(flags)]);
        (frame_len as u16).write(out);
        self.rate.write(out);
        self.snr.write(out);
        self.sender.write(out);
        self.receiver.write(out);
        self.demand.write(out);
        self.stamp.write(out);
    }
}
