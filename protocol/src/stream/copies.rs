//! Damaged copies that the access point keeps until their missing blocks arrive.

use crate::model::SeqNo;
use crate::time::{Instant, Span};
use crate::wire::{BlockMask, Blocks, Gap};

/// Copies of one station. Their gaps fit one record.
const MOST_COPIES: usize = 48;
const LIFETIME: Span = Span::from_secs(3);
/// Beacons that name a gap after each change.
const ANNOUNCEMENTS: u8 = 2;

#[derive(Debug)]
struct Copy {
    seq: SeqNo,
    key_phase: bool,
    bytes: Vec<u8>,
    missing: BlockMask,
    touched: Instant,
    announcements: u8,
}

/// The result of adding blocks to a copy.
#[derive(Debug, PartialEq, Eq)]
pub enum Mended {
    /// Every block is there. Only the session key can say whether they are right.
    Whole {
        sealed: Vec<u8>,
        from_parts: bool,
    },
    Partly,
}

#[derive(Debug, Default)]
pub struct Copies(Vec<Copy>);

impl Copies {
    pub fn add(&mut self, blocks: &Blocks<'_>, now: Instant) -> Mended {
        let (seq, key_phase, len) = (blocks.head.seq, blocks.head.key_phase, blocks.segment_len);
        let all = BlockMask::ALL.within(len);
        let kept =
            self.take(seq).filter(|copy| copy.key_phase == key_phase && copy.bytes.len() == len);
        let (mut bytes, missing) =
            kept.map_or_else(|| (vec![0; len], all), |copy| (copy.bytes, copy.missing));
        let good = blocks.copy_good_blocks(&mut bytes);
        let missing = BlockMask(missing.0 & !good.0);
        if missing.count() == 0 {
            return Mended::Whole { sealed: bytes, from_parts: good != all };
        }
        self.keep(Copy {
            seq,
            key_phase,
            bytes,
            missing,
            touched: now,
            announcements: ANNOUNCEMENTS,
        });
        Mended::Partly
    }

    /// Tells the sender that a checksum lied, so that the whole segment comes again.
    pub fn throw_away(&mut self, seq: SeqNo, now: Instant) {
        let missing = BlockMask::ALL;
        self.keep(Copy {
            seq,
            key_phase: false,
            bytes: Vec::new(),
            missing,
            touched: now,
            announcements: ANNOUNCEMENTS,
        });
    }

    /// The segment has arrived whole by another way.
    pub fn forget(&mut self, seq: SeqNo) {
        self.take(seq);
    }

    /// The gaps for the next beacon.
    pub fn announce(&mut self, now: Instant) -> Vec<Gap> {
        self.0.retain(|copy| now - copy.touched < LIFETIME);
        let due = self.0.iter_mut().filter(|copy| copy.announcements > 0);
        due.map(|copy| {
            copy.announcements -= 1;
            Gap { seq: copy.seq, blocks: copy.missing }
        })
        .collect()
    }

    fn take(&mut self, seq: SeqNo) -> Option<Copy> {
        Some(self.0.remove(self.0.iter().position(|copy| copy.seq == seq)?))
    }

    /// When full, the newest is given up: the oldest holds up the stream.
    fn keep(&mut self, copy: Copy) {
        self.0.truncate(MOST_COPIES - 1);
        self.0.push(copy);
    }
}
