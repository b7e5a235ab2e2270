//! The access point's side of a change of keys. The downlink moves to a new key only when the
//! station has shown that it holds it.

use super::key::SegmentKey;

pub enum Keying {
    Settled {
        generation: u8,
    },
    /// A welcome has offered the next generation, whose downlink key this is.
    Offered {
        generation: u8,
        next: SegmentKey,
    },
}

impl Keying {
    /// The generation in use.
    pub fn generation(&self) -> u8 {
        let (Self::Settled { generation } | Self::Offered { generation, .. }) = self;
        *generation
    }

    /// Whether a station can be using this generation. A join that names another was delayed.
    pub fn allows(&self, generation: u8) -> bool {
        generation == self.generation() || self.is_offered(generation)
    }

    pub fn is_offered(&self, offered: u8) -> bool {
        matches!(self, Self::Offered { generation, .. } if generation.wrapping_add(1) == offered)
    }

    pub fn offer(&mut self, next: SegmentKey) {
        *self = Self::Offered { generation: self.generation(), next };
    }

    /// The station uses the key of this phase. Returns the downlink's new key if that is the offered one.
    pub fn commit(&mut self, phase: bool) -> Option<SegmentKey> {
        let Self::Offered { generation, next } = self else { return None };
        let next = Some(next.clone()).filter(|next| next.phase() == phase)?;
        *self = Self::Settled { generation: generation.wrapping_add(1) };
        Some(next)
    }
}
