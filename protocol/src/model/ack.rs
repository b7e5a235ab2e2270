//! Names of nodes and segments, and the acknowledgment that confirms segments.

/// A node's short name on the air, given by the access point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u8);

impl NodeId {
    pub const AP: Self = Self(0);
    /// As a sender, a station that is joining. As a receiver, everyone.
    pub const ANY: Self = Self(u8::MAX);
}

/// The low 16 bits of a segment's position in its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SeqNo(pub u16);

/// Streams start just short of a wrap, so that every run and every test crosses one.
pub(crate) const FIRST_POSITION: u64 = (1 << 16) - 40;

impl SeqNo {
    pub fn of(position: u64) -> Self {
        Self(position as u16)
    }

    /// How far this lies after `other`; negative if before.
    pub fn since(self, other: Self) -> i16 {
        self.0.wrapping_sub(other.0) as i16
    }

    /// The position with these low bits that is nearest to `near`.
    pub fn position_near(self, near: u64) -> u64 {
        near.wrapping_add_signed(i64::from(self.since(Self::of(near))))
    }
}

/// Everything before `next` has arrived, and so has `next + 1 + i` for each set bit `i`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ack<'a> {
    pub next: SeqNo,
    /// Lowest bit of the first byte first.
    pub bitmap: &'a [u8],
}

impl Ack<'_> {
    #[inline]
    pub fn covers(&self, seq: SeqNo) -> bool {
        match seq.since(self.next) {
            ..0 => true,
            0 => false,
            ahead => {
                let bit = ahead as usize - 1;
                self.bitmap.get(bit / 8).is_some_and(|byte| byte >> (bit % 8) & 1 == 1)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ack_covers_the_past_and_its_set_bits_across_a_wrap() {
        let ack = Ack { next: SeqNo(65_535), bitmap: &[0b10] };
        let covered = [65_534, 65_535, 0, 1, 2, 20].map(|seq| ack.covers(SeqNo(seq)));
        assert_eq!(covered, [true, false, false, true, false, false]);
    }

    #[test]
    fn positions_expand_to_the_nearest() {
        assert_eq!(SeqNo(2).position_near(65_530), 65_538);
        assert_eq!(SeqNo(65_530).position_near(65_538), 65_530);
    }
}
