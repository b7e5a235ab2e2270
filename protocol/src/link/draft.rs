//! A frame of segments in the making.

use super::confirmation::Segment;
use crate::rate_control::Choice;
use crate::wire::{BlockMask, Blocks, FRAME_OVERHEAD, Record, SegmentHead};

/// A frame may run this much over its length, as a factor, to keep a segment in one piece.
const MAX_EXCESS: f64 = 1.3;
/// Fewer blocks than this are not worth a record of their own.
const MIN_BLOCKS: usize = 3;

/// What a frame carries of one segment.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub head: SegmentHead,
    pub blocks: BlockMask,
    /// The length of its record.
    pub len: usize,
    /// The segment was lost on this link before.
    pub is_retry: bool,
}

pub struct Draft {
    pub choice: Choice,
    records: Vec<u8>,
    /// The length that the records may never pass.
    max_len: usize,
    /// The peer puts a segment together from several frames.
    splits: bool,
    parts: Vec<Part>,
}

impl Draft {
    pub fn new(records: Vec<u8>, choice: Choice, max_len: usize, splits: bool) -> Self {
        Self { choice, records, max_len, splits, parts: Vec::new() }
    }

    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    /// On the air, FCS included.
    pub fn frame_len(&self) -> usize {
        FRAME_OVERHEAD + self.records.len()
    }

    fn room(&self) -> usize {
        (self.choice.len - FRAME_OVERHEAD).min(self.max_len).saturating_sub(self.records.len())
    }

    /// The longest new segment that still fits.
    pub fn longest_segment(&self) -> usize {
        if self.choice.as_blocks {
            Blocks::longest_segment(false, self.room())
        } else {
            self.room().saturating_sub(SegmentHead::record_overhead(false))
        }
    }

    /// Adds what fits of the `wanted` blocks of a segment, and returns those that the frame has.
    pub fn put(&mut self, segment: &Segment, wanted: BlockMask, is_retry: bool) -> Option<Part> {
        let Segment { head, sealed } = segment;
        let relayed = head.relayed.is_some();
        let all = BlockMask::ALL.within(sealed.len());
        let before = self.records.len();
        let is_first = self.parts.is_empty();
        let whole_len = SegmentHead::record_overhead(relayed) + sealed.len();
        let blocks_len = Blocks::record_len(relayed, sealed.len(), wanted);
        let overrun = if self.splits { self.room() as f64 * MAX_EXCESS } else { f64::MAX };
        let room =
            if is_first { (overrun as usize).min(self.max_len - before) } else { self.room() };
        let prefers_blocks = self.choice.as_blocks || blocks_len < whole_len;
        let fitting = wanted.first(Blocks::that_fit(relayed, self.room()));

        let blocks = if prefers_blocks && blocks_len <= room {
            Some(wanted)
        } else if whole_len <= room && !(prefers_blocks && self.splits) {
            None
        } else if self.splits
            && (is_first || self.choice.as_blocks)
            && fitting.count() >= if is_first { 1 } else { MIN_BLOCKS }
        {
            Some(fitting)
        } else {
            return None;
        };
        match blocks {
            Some(blocks) => Record::emit_blocks(*head, sealed, blocks, &mut self.records),
            None => Record::Segment { head: *head, sealed }.emit(&mut self.records),
        }
        let len = self.records.len() - before;
        let part = Part { head: *head, blocks: blocks.unwrap_or(all), len, is_retry };
        self.parts.push(part);
        Some(part)
    }

    pub fn finish(self) -> (Vec<u8>, Vec<Part>) {
        (self.records, self.parts)
    }
}
