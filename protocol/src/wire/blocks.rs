//! A segment, or a part of one, in blocks with a checksum each, so that a damaged copy has value.

use crc::{CRC_16_IBM_3740, Crc, Table};

use super::field::{Field, Reader, field_as};
use super::segment::{MAX_SEGMENT_LEN, SegmentHead};

pub const BLOCK_LEN: usize = 64;
const CHECKSUM_LEN: usize = 2;
pub(super) const HEAD_TAG_LEN: usize = 8;
static CHECKSUM: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_IBM_3740);

/// A set of a segment's blocks; bit 0 is the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockMask(pub u32);

impl BlockMask {
    pub const ALL: Self = Self((1 << (MAX_SEGMENT_LEN / BLOCK_LEN)) - 1);

    pub const NONE: Self = Self(0);

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// The first `count` blocks of this set.
    pub fn first(self, count: usize) -> Self {
        let rest = (0..count.min(self.count())).fold(self.0, |rest, _| rest & (rest - 1));
        Self(self.0 & !rest)
    }

    /// The blocks of this set that a segment of `len` bytes has.
    pub fn within(self, len: usize) -> Self {
        Self(self.0 & ((1 << len.min(MAX_SEGMENT_LEN).div_ceil(BLOCK_LEN)) - 1))
    }

    pub fn count(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Each block's index and its bytes' range in a segment of `len` bytes.
    fn ranges(self, len: usize) -> impl Iterator<Item = (usize, std::ops::Range<usize>)> {
        let chosen = (0..len.div_ceil(BLOCK_LEN)).filter(move |index| self.0 >> index & 1 == 1);
        chosen.map(move |index| (index, index * BLOCK_LEN..len.min((index + 1) * BLOCK_LEN)))
    }

    fn wire_len(self, len: usize) -> usize {
        self.ranges(len).map(|(_, range)| range.len() + CHECKSUM_LEN).sum()
    }
}

field_as!(BlockMask, [u8; 3], |[a, b, c]| BlockMask(u32::from_be_bytes([0, a, b, c])), |mask| {
    let [_, low @ ..] = mask.0.to_be_bytes();
    low
});

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Blocks<'a> {
    pub head: SegmentHead,
    /// The length of the whole segment.
    pub segment_len: usize,
    /// The blocks that this record carries.
    pub mask: BlockMask,
    /// Blocks and checksums, interleaved.
    pub(super) data: &'a [u8],
}

impl<'a> Blocks<'a> {
    pub(super) fn read(reader: &mut Reader<'a>) -> Option<Self> {
        let head = reader.get()?;
        let segment_len = usize::from(reader.get::<u16>()?);
        let mask: BlockMask = reader.get()?;
        reader.take(HEAD_TAG_LEN)?;
        let data = reader.rest();
        let sound = segment_len <= MAX_SEGMENT_LEN
            && mask == mask.within(segment_len)
            && data.len() == mask.wire_len(segment_len);
        sound.then_some(Self { head, segment_len, mask, data })
    }

    /// Writes up to the blocks, leaving the head tag for the frame to fill in.
    pub(super) fn write_head(
        head: SegmentHead,
        segment_len: usize,
        mask: BlockMask,
        out: &mut Vec<u8>,
    ) {
        head.write(out);
        (segment_len as u16).write(out);
        mask.write(out);
        [0; HEAD_TAG_LEN].write(out);
    }

    pub(super) fn write_blocks(segment: &[u8], mask: BlockMask, out: &mut Vec<u8>) {
        for (_, range) in mask.ranges(segment.len()) {
            out.extend_from_slice(&segment[range.clone()]);
            CHECKSUM.checksum(&segment[range]).write(out);
        }
    }

    /// Copies the blocks whose checksums hold into `segment`, and says which those were.
    pub fn copy_good_blocks(&self, segment: &mut [u8]) -> BlockMask {
        let mut reader = Reader(self.data);
        let mut good = 0;
        for (index, range) in self.mask.ranges(self.segment_len) {
            let block = reader.take(range.len());
            let checksum = reader.get::<u16>();
            let block = block.filter(|block| checksum == Some(CHECKSUM.checksum(block)));
            if let (Some(block), Some(place)) = (block, segment.get_mut(range)) {
                place.copy_from_slice(block);
                good |= 1 << index;
            }
        }
        BlockMask(good)
    }

    /// The length of the record that carries `mask` of a segment.
    pub(crate) fn record_len(relayed: bool, segment_len: usize, mask: BlockMask) -> usize {
        SegmentHead::record_overhead(relayed) + 5 + HEAD_TAG_LEN + mask.wire_len(segment_len)
    }

    /// How many whole blocks fit into a record of `room` bytes.
    pub(crate) fn that_fit(relayed: bool, room: usize) -> usize {
        room.saturating_sub(Self::record_len(relayed, 0, BlockMask::NONE))
            / (BLOCK_LEN + CHECKSUM_LEN)
    }

    /// The longest segment whose blocks fit into a record of `room` bytes.
    pub(crate) fn longest_segment(relayed: bool, room: usize) -> usize {
        let room = room.saturating_sub(Self::record_len(relayed, 0, BlockMask::NONE));
        room.saturating_sub(CHECKSUM_LEN * room.div_ceil(BLOCK_LEN + CHECKSUM_LEN))
    }
}
