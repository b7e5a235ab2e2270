//! Segments of which only some blocks have arrived: from damaged frames, or split over several.

use crate::model::SeqNo;
use crate::time::{Instant, Span};
use crate::wire::{BlockMask, Blocks, Gap};

/// Copies of one stream. Their gaps fit one record.
const MAX_COPIES: usize = 48;
/// By then the segment has come whole, or its source has sent it another way.
const LIFETIME: Span = Span::from_secs(3);

#[derive(Debug)]
struct Copy {
    seq: SeqNo,
    key_phase: bool,
    bytes: Vec<u8>,
    missing: BlockMask,
    touched: Instant,
}

/// Every block of a segment. Only the session key can say whether they are right.
pub struct Assembled {
    pub sealed: Vec<u8>,
    pub is_repaired: bool,
}

/// The last touched comes last.
#[derive(Debug, Default)]
pub struct Copies(Vec<Copy>);

impl Copies {
    pub fn add(&mut self, now: Instant, blocks: &Blocks<'_>) -> Option<Assembled> {
        let seq = blocks.head.seq;
        let key_phase = blocks.head.key_phase;
        let len = blocks.segment_len;
        let all = BlockMask::ALL.within(len);
        let kept =
            self.take(seq).filter(|copy| copy.key_phase == key_phase && copy.bytes.len() == len);
        let (mut bytes, missing) =
            kept.map_or_else(|| (vec![0; len], all), |copy| (copy.bytes, copy.missing));
        let good = blocks.copy_good_blocks(&mut bytes);
        let missing = missing.without(good);
        if missing.is_empty() {
            return Some(Assembled { sealed: bytes, is_repaired: good != all });
        }
        self.keep(Copy { seq, key_phase, bytes, missing, touched: now });
        None
    }

    /// Tells the sender that a checksum lied, so that the whole segment comes again.
    pub fn throw_away(&mut self, now: Instant, seq: SeqNo) {
        self.keep(Copy {
            seq,
            key_phase: false,
            bytes: Vec::new(),
            missing: BlockMask::ALL,
            touched: now,
        });
    }

    /// The segment has arrived whole by another way.
    pub fn forget(&mut self, seq: SeqNo) {
        self.take(seq);
    }

    /// The gaps of the copies that have changed `since`, the latest first.
    pub fn gaps(&self, since: Instant) -> impl Iterator<Item = Gap> {
        let changed = self.0.iter().rev().take_while(move |copy| copy.touched >= since);
        changed.map(|copy| Gap { seq: copy.seq, blocks: copy.missing })
    }

    fn take(&mut self, seq: SeqNo) -> Option<Copy> {
        Some(self.0.remove(self.0.iter().position(|copy| copy.seq == seq)?))
    }

    fn keep(&mut self, copy: Copy) {
        let stale = self.0.partition_point(|kept| copy.touched - kept.touched > LIFETIME);
        self.0.drain(..stale.max((self.0.len() + 1).saturating_sub(MAX_COPIES)));
        self.0.push(copy);
    }
}
