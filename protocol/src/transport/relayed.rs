//! What a helper has sent for others, and the little that it keeps for itself meanwhile.

use std::collections::BTreeMap;

use crate::link::Segment;
use crate::meter::Meter;
use crate::model::NodeId;
use crate::phy::FRAME_TIME;
use crate::time::{Airtime, Instant};
use crate::wire::{Direction, SegmentHead};

/// Others' downloads go before a helper's own data, but for this much airtime to each unit of theirs.
/// Its own TCP ACKs would starve otherwise, and its upload would pay for each error in the plan.
const OWN_SHARE: f64 = 0.2;

#[derive(Clone, Debug, Default)]
pub struct Relayed {
    /// Segments that the next hop has confirmed, by their station.
    pub segments: BTreeMap<NodeId, u64>,
    pub bytes: u64,
    /// In microseconds.
    pub airtime: Meter,
    own_claim: Airtime,
}

impl Relayed {
    pub(super) fn note_taken(&mut self, segment: &Segment) {
        *self.segments.entry(segment.head.station).or_default() += 1;
        self.bytes += segment.sealed.len() as u64;
    }

    /// Takes the airtime of any segment that a station sends, its own too.
    pub(super) fn note_sent(&mut self, now: Instant, head: SegmentHead, airtime: Airtime) {
        if head.relayed.is_some() {
            self.airtime.add(now, airtime.as_micros() as u64);
        }
        match (head.direction, head.relayed) {
            (Direction::Down, Some(_)) => self.own_claim += airtime.scaled(OWN_SHARE),
            (_, None) => self.own_claim -= airtime,
            _ => {}
        }
        self.own_claim = self.own_claim.clamp(Airtime::ZERO - FRAME_TIME, FRAME_TIME);
    }

    pub(super) fn is_own_due(&self) -> bool {
        self.own_claim > Airtime::ZERO
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::SeqNo;

    #[test]
    fn a_helper_of_endless_downloads_keeps_a_fifth_as_much_airtime_for_itself() {
        let (mut relayed, mut own_frames) = (Relayed::default(), 0);
        for _ in 0..600 {
            let is_own = relayed.is_own_due();
            own_frames += usize::from(is_own);
            let head = SegmentHead {
                station: NodeId(1),
                direction: if is_own { Direction::Up } else { Direction::Down },
                key_phase: false,
                express: false,
                seq: SeqNo(0),
                relayed: (!is_own).then_some([2; 6].into()),
            };
            relayed.note_sent(Instant::ZERO, head, FRAME_TIME / 2);
        }
        assert_eq!(own_frames, 100);
    }
}
