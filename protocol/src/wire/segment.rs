//! What is said in the clear about a segment: enough for a helper to forward it.

use pnet_base::MacAddr;

use super::field::{Field, Reader, pack_flags, unpack_flags};
use crate::model::{NodeId, SeqNo};

/// The longest segment, with its tag.
pub const MAX_SEGMENT_LEN: usize = 1536;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Direction {
    /// From the station to the access point.
    Up,
    /// From the access point to the station.
    Down,
    /// From the access point to all but the station, which is where the data came from.
    Broadcast,
}

impl Direction {
    /// Where the stream of `station` in this direction ends.
    pub(crate) fn destination(self, station: NodeId) -> NodeId {
        if self == Self::Up { NodeId::AP } else { station }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentHead {
    pub station: NodeId,
    pub direction: Direction,
    /// Which of two session keys seals the segment.
    pub key_phase: bool,
    /// The segment belongs to a sparse flow, and does not wait for a turn.
    pub express: bool,
    pub seq: SeqNo,
    /// In a joint packet, the address of the station whose segment this is.
    pub relayed: Option<MacAddr>,
}

impl SegmentHead {
    pub(crate) fn destination(&self) -> NodeId {
        self.direction.destination(self.station)
    }

    /// The bytes of a segment record beyond the segment itself.
    pub(crate) const fn record_overhead(relayed: bool) -> usize {
        if relayed { 13 } else { 7 }
    }
}

impl Field for SegmentHead {
    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let station = reader.get()?;
        let [key_phase, down, broadcast, relayed, express] = unpack_flags(reader.get()?);
        let direction = match (down, broadcast) {
            (_, true) => Direction::Broadcast,
            (true, false) => Direction::Down,
            (false, false) => Direction::Up,
        };
        let seq = reader.get()?;
        let relayed = if relayed { Some(reader.get()?) } else { None };
        Some(Self { station, direction, key_phase, express, seq, relayed })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let is = |direction| self.direction == direction;
        self.station.write(out);
        out.push(pack_flags([
            self.key_phase,
            is(Direction::Down),
            is(Direction::Broadcast),
            self.relayed.is_some(),
            self.express,
        ]));
        self.seq.write(out);
        if let Some(mac) = self.relayed {
            mac.write(out);
        }
    }
}
