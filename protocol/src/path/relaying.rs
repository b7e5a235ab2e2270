//! What each scheme means. Nothing else in the core looks at a scheme.

use crate::config::Scheme;
use crate::model::Packing;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relaying {
    None,
    /// The paper's Two-Hop: far stations send at a target rate, and a joint packet has one relayed segment.
    WholeSegment,
    /// The paper's Decode-and-Forward: the same, but the helper sends only what the access point lacks.
    MissingBlocks,
    /// Any flow is split over any paths, and helpers pack what they relay.
    Packed,
}

impl Relaying {
    pub fn of(scheme: Scheme) -> Self {
        match scheme {
            Scheme::Direct => Self::None,
            Scheme::TwoHop => Self::WholeSegment,
            Scheme::DecodeForward => Self::MissingBlocks,
            Scheme::Adaptive => Self::Packed,
        }
    }

    pub fn has_target_rate(self) -> bool {
        matches!(self, Self::WholeSegment | Self::MissingBlocks)
    }

    /// Whether the access point keeps what it overhears of a frame to a helper, damaged or not.
    pub fn keeps_damaged(self) -> bool {
        self == Self::MissingBlocks
    }

    pub(crate) fn packing(self) -> Packing {
        if self.has_target_rate() { Packing::One } else { Packing::Packed }
    }
}
