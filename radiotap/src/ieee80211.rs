//! 802.11 MAC headers: [`DataHeader`] to send with, and [`MacHeader`] to read any frame.

use crate::Error;

pub type Address = [u8; 6];

/// A three-address, non-QoS data header outside any distribution system.
///
/// It has no duration or sequence number, because firmware may rewrite both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DataHeader {
    pub receiver: Address,
    pub transmitter: Address,
    pub bssid: Address,
}

impl DataHeader {
    pub const LEN: usize = 24;
    /// Where the receiver's address begins, for packet filters.
    pub const RECEIVER_OFFSET: usize = 4;
    /// The first byte of every such frame, for packet filters.
    pub const FIRST_BYTE: u8 = 0x08;

    /// `None` for a frame that is too short or of any other kind. The body starts at [`Self::LEN`].
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let header: &[u8; Self::LEN] = frame.first_chunk()?;
        if header[0] != Self::FIRST_BYTE || header[1] & (TO_DS | FROM_DS) != 0 {
            return None;
        }
        let [receiver, transmitter, bssid] = [0, 1, 2].map(|index| address(header, index));
        Some(Self { receiver: receiver?, transmitter: transmitter?, bssid: bssid? })
    }

    pub fn to_bytes(&self) -> [u8; Self::LEN] {
        let mut bytes = [0; Self::LEN];
        bytes[0] = Self::FIRST_BYTE;
        let addresses = [self.receiver, self.transmitter, self.bssid];
        bytes[Self::RECEIVER_OFFSET..SEQUENCE_OFFSET].copy_from_slice(addresses.as_flattened());
        bytes
    }

    /// Appends the header, to a `Vec<u8>` for instance.
    pub fn emit(&self, out: &mut impl Extend<u8>) {
        out.extend(self.to_bytes());
    }
}

const SEQUENCE_OFFSET: usize = 22;
const TO_DS: u8 = 0x01;
const FROM_DS: u8 = 0x02;
const RETRY: u8 = 0x08;
const PROTECTED: u8 = 0x40;
const HT_CONTROL: u8 = 0x80;
const QOS_SUBTYPES: u8 = 0x08;

fn address(header: &[u8], index: usize) -> Option<Address> {
    header.get(DataHeader::RECEIVER_OFFSET + 6 * index..)?.first_chunk().copied()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameType {
    Management = 0,
    Control = 1,
    Data = 2,
    Extension = 3,
}

/// The first two bytes of every frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameControl(pub [u8; 2]);

impl FrameControl {
    /// The rest of this type holds for version 0 only.
    pub fn version(self) -> u8 {
        self.0[0] & 0x03
    }

    pub fn frame_type(self) -> FrameType {
        use FrameType::*;
        [Management, Control, Data, Extension][usize::from(self.0[0] >> 2 & 0x03)]
    }

    pub fn subtype(self) -> u8 {
        self.0[0] >> 4
    }

    pub fn retry(self) -> bool {
        self.0[1] & RETRY != 0
    }

    pub fn protected(self) -> bool {
        self.0[1] & PROTECTED != 0
    }

    /// The name of the subtype, in lower case with dashes.
    pub fn name(self) -> &'static str {
        const MANAGEMENT: &str = "association-request association-response reassociation-request \
            reassociation-response probe-request probe-response timing-advertisement reserved \
            beacon atim disassociation authentication deauthentication action action-no-ack";
        const CONTROL: &str = "reserved reserved trigger tack beamforming-report-poll \
            ndp-announcement control-extension control-wrapper block-ack-request block-ack \
            ps-poll rts cts ack cf-end cf-end-cf-ack";
        const DATA: &str = "data data-cf-ack data-cf-poll data-cf-ack-cf-poll null cf-ack cf-poll \
            cf-ack-cf-poll qos-data qos-data-cf-ack qos-data-cf-poll qos-data-cf-ack-cf-poll \
            qos-null reserved qos-cf-poll qos-cf-ack-cf-poll";
        let names = [MANAGEMENT, CONTROL, DATA, "dmg-beacon s1g-beacon"];
        let mut names = names[self.frame_type() as usize].split(' ');
        names.nth(self.subtype().into()).unwrap_or("reserved")
    }

    /// The header's length, and whether its second address is there and is the transmitter's.
    fn shape(self) -> (usize, bool) {
        let flags = self.0[1];
        let ht_control = if flags & HT_CONTROL != 0 { 4 } else { 0 };
        match (self.frame_type(), self.subtype()) {
            (FrameType::Management, _) => (DataHeader::LEN + ht_control, true),
            (FrameType::Control, 0 | 1 | 12 | 13) | (FrameType::Extension, _) => (10, false),
            (FrameType::Control, 7) => (16, false),
            (FrameType::Control, _) => (16, true),
            (FrameType::Data, subtype) => {
                let fourth_address = if flags & TO_DS != 0 && flags & FROM_DS != 0 { 6 } else { 0 };
                let qos = if subtype & QOS_SUBTYPES != 0 { 2 + ht_control } else { 0 };
                (DataHeader::LEN + fourth_address + qos, true)
            }
        }
    }
}

/// The header of a frame of any type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MacHeader {
    pub control: FrameControl,
    pub duration: u16,
    /// The first address. In the beacons of type [`FrameType::Extension`] it is the sender's.
    pub receiver: Address,
    pub transmitter: Option<Address>,
    /// Known in management frames, and in data frames with three addresses.
    pub bssid: Option<Address>,
    pub sequence: Option<u16>,
    pub fragment: Option<u8>,
    /// Where the body begins, before any padding that the driver added.
    pub len: usize,
}

impl MacHeader {
    pub fn parse(frame: &[u8]) -> Result<Self, Error> {
        let cut_off = |needed| Error::CutOff { needed, available: frame.len() };
        let control = FrameControl(*frame.first_chunk().ok_or(cut_off(10))?);
        if control.version() != 0 {
            return Err(Error::MacVersion(control.version()));
        }
        let (len, has_transmitter) = control.shape();
        let header = frame.get(..len).ok_or(cut_off(len))?;
        let word = |at: usize| Some(u16::from_le_bytes(*header.get(at..)?.first_chunk()?));
        let bssid_index = match (control.frame_type(), control.0[1] & (TO_DS | FROM_DS)) {
            (FrameType::Management, _) | (FrameType::Data, 0) => Some(2),
            (FrameType::Data, TO_DS) => Some(0),
            (FrameType::Data, FROM_DS) => Some(1),
            _ => None,
        };
        Ok(Self {
            control,
            duration: word(2).ok_or(cut_off(len))?,
            receiver: address(header, 0).ok_or(cut_off(len))?,
            transmitter: address(header, 1).filter(|_| has_transmitter),
            bssid: bssid_index.and_then(|index| address(header, index)),
            sequence: word(SEQUENCE_OFFSET).map(|word| word >> 4),
            fragment: word(SEQUENCE_OFFSET).map(|word| word as u8 & 0x0f),
            len,
        })
    }
}
