//! A frame of segments in the making.

use super::chunks::CHUNK_HEAD_LEN;
use super::flow::ETHERNET_HEADER_LEN;
use super::loss::{Carried, Flight};
use crate::crypto::SegmentKey;
use crate::link::Needs;
use crate::wire::{BlockMask, Blocks, FRAME_OVERHEAD, MAX_SEGMENT_LEN, Record, SegmentHead};

pub struct Draft<'a> {
    records: &'a mut Vec<u8>,
    /// The length that the records may reach.
    limit: usize,
    /// What every segment of this frame is marked with.
    flight: Flight,
    as_blocks: bool,
    segments: usize,
    retries: usize,
}

impl<'a> Draft<'a> {
    pub fn new(records: &'a mut Vec<u8>, limit: usize, flight: Flight, as_blocks: bool) -> Self {
        Self { records, limit, flight, as_blocks, segments: 0, retries: 0 }
    }

    pub fn room(&self) -> usize {
        self.limit.saturating_sub(self.records.len())
    }

    pub fn segments(&self) -> usize {
        self.segments
    }

    /// Segments of this frame that had been sent before.
    pub fn retries(&self) -> usize {
        self.retries
    }

    /// A function from a segment to the length of its record in this frame.
    pub fn sizer(&self, relayed: bool) -> impl Fn(&Carried) -> usize + use<> {
        let (last_hop, as_blocks) = (self.flight.last_hop, self.as_blocks);
        move |carried| carried.record_len(relayed, last_hop, as_blocks)
    }

    /// The longest new segment that still fits.
    pub fn longest_segment(&self) -> usize {
        let plain = self.room().saturating_sub(SegmentHead::record_overhead(false));
        if self.as_blocks { Blocks::longest_segment(false, self.room()) } else { plain }
            .min(MAX_SEGMENT_LEN)
    }

    pub fn put(&mut self, head: SegmentHead, carried: &mut Carried) {
        let blocks = carried.blocks_to_send(self.flight.last_hop, self.as_blocks);
        match blocks {
            Some(mask) => Record::emit_blocks(head, &carried.sealed, mask, self.records),
            None => Record::Segment { head, sealed: &carried.sealed }.emit(self.records),
        }
        self.segments += 1;
        self.retries += usize::from(carried.losses > 0);
        carried.sends = carried.sends.saturating_add(1);
        // A plain frame falls or stands whole, whatever form its records have.
        carried.flight = Some(Flight { blocks: blocks.filter(|_| self.as_blocks), ..self.flight });
    }
}

impl Carried {
    /// Only the access point has the damaged copy, so a helper always gets the whole segment.
    fn blocks_to_send(&self, last_hop: bool, as_blocks: bool) -> Option<BlockMask> {
        let whole = as_blocks.then_some(BlockMask::ALL);
        self.missing.filter(|_| last_hop).or(whole).map(|mask| mask.within(self.sealed.len()))
    }

    pub fn needs(&self, relayed: bool, last_hop: bool, as_blocks: bool) -> Needs {
        Needs {
            frame_len: FRAME_OVERHEAD + self.record_len(relayed, last_hop, as_blocks),
            losses: self.losses,
        }
    }

    /// The bytes of packets in the segment, near enough for a display.
    pub fn data_len(&self) -> usize {
        self.sealed
            .len()
            .saturating_sub(SegmentKey::TAG_LEN + 2 * CHUNK_HEAD_LEN + ETHERNET_HEADER_LEN)
    }

    fn record_len(&self, relayed: bool, last_hop: bool, as_blocks: bool) -> usize {
        let plain = SegmentHead::record_overhead(relayed) + self.sealed.len();
        let blocks = self.blocks_to_send(last_hop, as_blocks);
        blocks.map_or(plain, |mask| Blocks::record_len(relayed, self.sealed.len(), mask))
    }

    /// Takes note of a damaged copy, unless mending it would cost more than sending the whole.
    pub fn set_missing(&mut self, missing: BlockMask) {
        let len = self.sealed.len();
        let mask = missing.within(len);
        let saves =
            Blocks::record_len(false, len, mask) < SegmentHead::record_overhead(false) + len;
        self.missing = (saves && mask.count() > 0).then_some(mask);
    }
}
