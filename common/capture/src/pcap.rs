//! The classic format: one header, then records.

use std::time::Duration;

use crate::input::{Fault, Input};
use crate::packet::Packet;

/// What the first four bytes say.
#[derive(Clone, Copy)]
pub(super) struct Magic {
    big_endian: bool,
    nanos_per_tick: u64,
    /// Bytes that a patched libpcap, still found in routers, adds to each record's header.
    record_extra: u32,
}

impl Magic {
    pub fn recognise(bytes: &[u8]) -> Option<Self> {
        let bytes: [u8; 4] = bytes.try_into().ok()?;
        let big_endian = bytes[0] == 0xa1;
        let magic = if big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) };
        let (nanos_per_tick, record_extra) = match magic {
            0xa1b2_c3d4 => (1000, 0),
            0xa1b2_3c4d => (1, 0),
            0xa1b2_cd34 => (1000, 8),
            _ => return None,
        };
        Some(Self { big_endian, nanos_per_tick, record_extra })
    }
}

pub(super) struct FileHeader {
    magic: Magic,
    link_type: u16,
}

impl FileHeader {
    pub fn read(magic: Magic, input: &mut Input) -> Result<Self, Fault> {
        input.big_endian = magic.big_endian;
        // Version, time zone, accuracy and snap length.
        input.skip(16)?;
        // The upper half holds hints about the FCS.
        Ok(Self { magic, link_type: input.u32()? as u16 })
    }

    pub fn next_packet(&self, input: &mut Input) -> Result<Option<Packet>, Fault> {
        if input.at_end()? {
            return Ok(None);
        }
        let seconds = Duration::from_secs(input.u32()?.into());
        let fraction = Duration::from_nanos(u64::from(input.u32()?) * self.magic.nanos_per_tick);
        let (len, original_len) = (input.u32()?, input.u32()?);
        input.skip(self.magic.record_extra)?;
        Ok(Some(Packet {
            time: seconds + fraction,
            link_type: self.link_type,
            data: input.packet_data(len)?,
            clipped: len < original_len,
        }))
    }
}
