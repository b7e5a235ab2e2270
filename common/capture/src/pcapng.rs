//! The block format: sections, each with a byte order and interfaces of its own.

use std::time::Duration;

use crate::input::{Fault, Input};
use crate::packet::Packet;

/// The type of a section's header, which reads the same in both byte orders.
pub(super) const MAGIC: &[u8] = &[0x0a, 0x0d, 0x0d, 0x0a];
const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OLD_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;

const END_OF_OPTIONS: u16 = 0;
const TIME_RESOLUTION: u16 = 9;
const TIME_OFFSET: u16 = 14;

/// A block's type and its length, which it states twice.
const FRAMING_LEN: u32 = 12;
const MAX_INTERFACES: usize = 1 << 16;

pub(super) struct Section {
    interfaces: Vec<Interface>,
}

struct Interface {
    link_type: u16,
    /// Zero for no limit.
    snap_len: u32,
    ticks_per_second: u64,
    offset_s: i64,
}

/// Keeps every read within its block.
struct Block {
    len: u32,
    unread: u32,
}

impl Block {
    fn new(len: u32) -> Result<Self, Fault> {
        // Some old writers leave the padding out of the stated length.
        let padded = len.checked_next_multiple_of(4).filter(|_| len >= FRAMING_LEN);
        let padded = padded.ok_or(Fault::Corrupt("a block has an impossible length"))?;
        Ok(Self { len, unread: padded - FRAMING_LEN })
    }

    fn claim(&mut self, len: u32) -> Result<(), Fault> {
        let unread = self.unread.checked_sub(len);
        self.unread = unread.ok_or(Fault::Corrupt("a block is shorter than its contents"))?;
        Ok(())
    }

    fn finish(self, input: &mut Input) -> Result<(), Fault> {
        input.skip(self.unread)?;
        match input.u32()?.div_ceil(4) == self.len.div_ceil(4) {
            true => Ok(()),
            false => Err(Fault::Corrupt("a block's two lengths differ")),
        }
    }
}

impl Section {
    /// Reads the header whose type has just been read.
    pub fn read(input: &mut Input) -> Result<Self, Fault> {
        let mut len = input.u32()?;
        match input.u32()? {
            0x1a2b_3c4d => {}
            0x4d3c_2b1a => (input.big_endian, len) = (!input.big_endian, len.swap_bytes()),
            _ => return Err(Fault::Corrupt("a section has no byte order")),
        }
        let mut block = Block::new(len)?;
        block.claim(4)?;
        block.finish(input)?;
        Ok(Self { interfaces: Vec::new() })
    }

    pub fn next_packet(&mut self, input: &mut Input) -> Result<Option<Packet>, Fault> {
        while !input.at_end()? {
            let kind = input.u32()?;
            if kind == SECTION {
                *self = Self::read(input)?;
                continue;
            }
            let mut block = Block::new(input.u32()?)?;
            let mut packet = None;
            match kind {
                INTERFACE if self.interfaces.len() == MAX_INTERFACES => {
                    return Err(Fault::Corrupt("a section has more than 65536 interfaces"));
                }
                INTERFACE => self.interfaces.push(Interface::read(&mut block, input)?),
                SIMPLE_PACKET => packet = Some(self.simple_packet(&mut block, input)?),
                OLD_PACKET | ENHANCED_PACKET => {
                    packet = Some(self.packet(kind, &mut block, input)?)
                }
                _ => {}
            }
            block.finish(input)?;
            if packet.is_some() {
                return Ok(packet);
            }
        }
        Ok(None)
    }

    fn interface(&self, id: u32) -> Result<&Interface, Fault> {
        self.interfaces.get(id as usize).ok_or(Fault::Corrupt("a packet has an unknown interface"))
    }

    fn packet(&self, kind: u32, block: &mut Block, input: &mut Input) -> Result<Packet, Fault> {
        block.claim(20)?;
        let interface = self.interface(if kind == OLD_PACKET {
            let (id, _drops) = (input.u16()?, input.u16()?);
            id.into()
        } else {
            input.u32()?
        })?;
        let ticks = u64::from(input.u32()?) << 32 | u64::from(input.u32()?);
        let (len, original_len) = (input.u32()?, input.u32()?);
        block.claim(len)?;
        let (time, link_type) = (interface.time(ticks), interface.link_type);
        Ok(Packet { time, link_type, data: input.packet_data(len)?, clipped: len < original_len })
    }

    fn simple_packet(&self, block: &mut Block, input: &mut Input) -> Result<Packet, Fault> {
        block.claim(4)?;
        let &Interface { link_type, snap_len, .. } = self.interface(0)?;
        let original_len = input.u32()?;
        let len = if snap_len == 0 { original_len } else { original_len.min(snap_len) };
        block.claim(len)?;
        let data = input.packet_data(len)?;
        Ok(Packet { time: Duration::ZERO, link_type, data, clipped: len < original_len })
    }
}

impl Interface {
    fn read(block: &mut Block, input: &mut Input) -> Result<Self, Fault> {
        block.claim(8)?;
        let (link_type, _reserved, snap_len) = (input.u16()?, input.u16()?, input.u32()?);
        let mut interface = Self { link_type, snap_len, ticks_per_second: 1_000_000, offset_s: 0 };
        while block.claim(4).is_ok() {
            let (code, len) = (input.u16()?, u32::from(input.u16()?));
            // A broken option costs the options after it, and not the packets.
            if code == END_OF_OPTIONS || block.claim(len.next_multiple_of(4)).is_err() {
                break;
            }
            match (code, len) {
                (TIME_RESOLUTION, 1) => {
                    let [resolution] = input.number()?;
                    let base: u64 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow((resolution & 0x7f).into());
                    input.skip(3)?;
                }
                (TIME_OFFSET, 8) => interface.offset_s = i64::from_le_bytes(input.number()?),
                _ => input.skip(len.next_multiple_of(4))?,
            }
        }
        Ok(interface)
    }

    fn time(&self, ticks: u64) -> Duration {
        let seconds = (ticks / self.ticks_per_second).saturating_add_signed(self.offset_s);
        let fraction = u128::from(ticks % self.ticks_per_second);
        Duration::new(
            seconds,
            (fraction * 1_000_000_000 / u128::from(self.ticks_per_second)) as u32,
        )
    }
}
