//! Puts a segment together from pieces of any frames, whole or damaged.

use std::collections::BTreeMap;

use super::hop::parcel_life;
use crate::drops::{DropReason, Drops};
use crate::time::{Instant, Span};
use crate::wire::{BlockMask, Piece, SegmentId};

/// Bounds the memory, to 2 MB.
const MAX_COPIES: usize = 512;

#[derive(Debug)]
struct Copy {
    bytes: Vec<u8>,
    blocks: BlockMask,
    begun: Instant,
    is_mended: bool,
}

pub struct Assembled {
    pub bytes: Vec<u8>,
    /// Some of it came in a damaged frame.
    pub is_mended: bool,
}

#[derive(Debug, Default)]
pub struct Assembly(BTreeMap<SegmentId, Copy>);

impl Assembly {
    /// The segment if it is now whole, or else the blocks that it has.
    pub fn add(
        &mut self,
        now: Instant,
        piece: &Piece<'_>,
        is_intact: bool,
        drops: &mut Drops,
    ) -> Result<Assembled, BlockMask> {
        let id = piece.head.id();
        let known = self.0.remove(&id).filter(|copy| copy.bytes.len() == piece.len);
        if let Some(bytes) = piece.whole() {
            return Ok(Assembled { bytes: bytes.to_vec(), is_mended: false });
        }
        let fresh = || Copy {
            bytes: vec![0; piece.len],
            blocks: BlockMask::NONE,
            begun: now,
            is_mended: false,
        };
        let mut copy = known.unwrap_or_else(fresh);
        let good = piece.copy_into(&mut copy.bytes);
        copy.blocks = copy.blocks.or(good);
        copy.is_mended |= !is_intact && !good.is_empty();
        let blocks = copy.blocks;
        if blocks == BlockMask::all(piece.len) {
            return Ok(Assembled { bytes: copy.bytes, is_mended: copy.is_mended });
        }
        if self.0.len() == MAX_COPIES
            && let Some((&oldest, _)) = self.0.iter().min_by_key(|(_, copy)| copy.begun)
        {
            self.0.remove(&oldest);
            drops.count(DropReason::RepairFailed);
        }
        self.0.insert(id, copy);
        Err(blocks)
    }

    /// A copy is kept for as long as a hop goes on repairing it.
    pub fn expire(&mut self, now: Instant, superframe: Span, drops: &mut Drops) {
        let life = parcel_life(superframe);
        for (_, copy) in self.0.extract_if(.., |_, copy| now - copy.begun > life) {
            drops.count(if copy.is_mended {
                DropReason::RepairFailed
            } else {
                DropReason::RelayExpired
            });
        }
    }
}
