//! The shape of the next frame on a link: its rate, its length, and the length of new segments.

use crate::link::{Link, Links};
use crate::model::{NodeId, Packing};
use crate::phy::{Phy, SHORT_FRAME, frame_len_within};
use crate::rate::Rate;
use crate::rate_control::{Choice, Purpose, frame_delivery, intact_blocks};
use crate::schedule::Grant;
use crate::time::Instant;
use crate::wire::{Blocks, FRAME_OVERHEAD, MAX_SEGMENT_LEN, SegmentHead};

/// The longest frame of sparse packets.
pub const MAX_EXPRESS_FRAME: usize = 800;
/// Room beside a relayed segment for the demands that a release 1 helper passes on.
const HELPERS_RECORDS: usize = 12;
/// With fewer intact blocks at the access point than this, checksums cost more than they save.
const WORTH_REPAIRING: f64 = 0.2;
/// With less chance than this that the access point overhears a frame, its ACK is not worth a wait.
const WORTH_WAITING: f64 = 0.02;

/// What waits for a link.
#[derive(Clone, Copy, Debug)]
pub struct Pending {
    pub bytes: usize,
    /// How often the first segment has been lost on it.
    pub losses: u8,
    /// The length of the control records that the frame has already.
    pub control_len: usize,
    /// Its streams ask for less than their share. They are held back by delay, and so by losses.
    pub is_app_limited: bool,
}

/// The link's own choice, within what is granted.
pub fn choose(now: Instant, link: &mut Link, pending: Pending, grant: &Grant, phy: &Phy) -> Choice {
    if grant.express_only || pending.bytes <= SHORT_FRAME {
        let len = (MAX_EXPRESS_FRAME + pending.control_len).min(phy.max_frame);
        return Choice { len, ..short(now, link, pending, phy) };
    }
    let has_time = pending.is_app_limited && grant.is_turn;
    let purpose = match pending.losses {
        _ if has_time || grant.is_ample => Purpose::Sure,
        0 => Purpose::Bulk,
        1 => Purpose::Retransmission,
        _ => Purpose::Sure,
    };
    let mut choice = link.choose(now, purpose);
    if has_time {
        // The rest of the turn would go unused, and a loss would hold the flow up for rounds.
        let surer = link.rate_mut().with_margin(now, purpose).rate;
        if surer.mbps() < choice.rate.mbps() && surer.airtime(pending.bytes) < grant.airtime {
            choice.rate = surer;
        }
    }
    within(choice, pending, grant, phy)
}

fn short(now: Instant, link: &mut Link, pending: Pending, phy: &Phy) -> Choice {
    match pending {
        // Receipts and a request. Without them the sender loses its turns, and its peers repeat.
        Pending { bytes: 0, .. } => link.rate_mut().with_margin(now, Purpose::Urgent),
        // The end of the retry chain, which needs no estimate to be right.
        Pending { losses: 2.., .. } => {
            Choice { rate: phy.base(), ..link.choose(now, Purpose::Urgent) }
        }
        _ => link.choose(now, Purpose::Urgent),
    }
}

/// The end of a turn cuts no frame to less than a short one.
fn within(choice: Choice, pending: Pending, grant: &Grant, phy: &Phy) -> Choice {
    let len = choice.len.min(frame_len_within(choice.rate, grant.airtime));
    Choice { len: len.max(SHORT_FRAME + pending.control_len).min(phy.max_frame), ..choice }
}

/// A far station's frame at the paper's target rate, and whether its helper is to wait for the
/// access point's ACK of it. `keeps_damaged` is Decode-and-Forward.
pub fn at_target_rate(
    now: Instant,
    links: &mut Links,
    target: Rate,
    keeps_damaged: bool,
    pending: Pending,
    grant: &Grant,
) -> (Choice, bool) {
    let phy = links.phy();
    let rate = phy.forced.unwrap_or(target);
    let direct =
        links.get_mut(NodeId::AP).filter(|link| link.signal_dbm().is_some() && grant.is_turn);
    let direct = direct.map(|link| (link.rate_mut().snr_db(now), link.neighbour().repairs));
    let as_blocks = direct.is_some_and(|(snr_db, repairs)| {
        keeps_damaged && repairs && intact_blocks(rate, snr_db) > WORTH_REPAIRING
    });
    let is_overheard = direct.is_some_and(|(snr_db, _)| {
        frame_delivery(rate, snr_db + 0.5, phy.max_frame) > WORTH_WAITING
    });
    (
        within(Choice { rate, len: phy.max_frame, as_blocks }, pending, grant, &phy),
        as_blocks || is_overheard,
    )
}

/// Any segment may have to go through a helper one day, so it leaves room for the helper's record.
/// The paper's joint packet is half relayed data and half the helper's own.
pub fn longest_segment(phy: &Phy, packing: Packing, to_helper: bool, as_blocks: bool) -> usize {
    let room = phy.max_frame - FRAME_OVERHEAD - HELPERS_RECORDS;
    let room =
        if to_helper && packing == Packing::One { (room + HELPERS_RECORDS) / 2 } else { room };
    let relayed = packing == Packing::Packed || !to_helper;
    if as_blocks && to_helper {
        Blocks::longest_segment(relayed, room)
    } else {
        room - SegmentHead::record_overhead(relayed)
    }
    .min(MAX_SEGMENT_LEN)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rate::RateSet;
    use crate::rate_control::Guess;
    use crate::time::Span;
    use crate::wire::Stamp;

    const PHY: Phy = Phy { set: RateSet::Ofdm, forced: None, max_frame: 1500 };

    /// The rate on a link of 18 dB, in a turn that has this much left.
    fn mbps(bytes: usize, is_app_limited: bool, left_us: i64) -> f64 {
        let mut links = Links::new(PHY, 64);
        let link = links.open(NodeId::AP, [2; 6].into(), Stamp::default());
        link.rate_mut().set_guess(Guess { snr_db: 18.0, deviation_db: 0.1 });
        let grant = Grant {
            start: Instant::ZERO,
            airtime: Span::from_micros(left_us),
            is_turn: true,
            express_only: false,
            is_ample: false,
        };
        let pending = Pending { bytes, losses: 0, control_len: 0, is_app_limited };
        choose(Instant::ZERO, link, pending, &grant, &PHY).rate.mbps()
    }

    #[test]
    fn a_frame_of_receipts_alone_goes_slower_than_one_that_will_be_confirmed() {
        assert!(mbps(0, false, 5000) < mbps(200, false, 5000));
    }

    #[test]
    fn a_flow_that_leaves_time_unused_takes_a_surer_rate_only_if_all_of_it_fits() {
        assert!(mbps(3000, true, 5000) < mbps(3000, true, 700));
        assert!(mbps(3000, true, 5000) < mbps(3000, false, 5000));
    }
}
