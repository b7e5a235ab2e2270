//! One link, against a peer that the tests play.

use super::neighbour::Neighbour;
use super::*;
use crate::model::{Ack, NodeId, Packing, SeqNo};
use crate::phy::Phy;
use crate::rate::RateSet;
use crate::rate_control::Choice;
use crate::time::{Instant, Span};
use crate::wire::{Direction, SegmentHead, Stamp};

const STATION: NodeId = NodeId(1);
const PHY: Phy = Phy { set: RateSet::Ofdm, forced: None, max_frame: 1500 };

fn to_helper() -> Link {
    let mut link = Link::new(NodeId(2), Neighbour::new([2; 6].into(), Stamp::default()), PHY);
    link.neighbour_mut().extended = true;
    link
}

fn push(link: &mut Link, now: Instant, seq: u16, express: bool) {
    let head = SegmentHead {
        station: STATION,
        direction: Direction::Up,
        key_phase: false,
        express,
        seq: SeqNo(seq),
        relayed: None,
    };
    let sealed = vec![0; if express { 200 } else { 1000 }].into();
    link.queue_mut().push(now, Segment { head, sealed }, None).unwrap();
}

/// Sends a frame of what is ready, and returns the segments in it.
fn send(link: &mut Link, now: Instant, timebase: &Timebase) -> Vec<u16> {
    let choice = Choice { rate: PHY.base(), len: PHY.max_frame, as_blocks: false };
    let mut draft = link.draft(Vec::new(), choice, &PHY);
    let selection = Selection {
        express_only: false,
        packing: Packing::Packed,
        own_waits: false,
        period: timebase.period,
    };
    link.queue_mut().fill(now, &mut draft, selection);
    link.sent(now, &draft, now, timebase);
    draft.parts().iter().map(|part| part.head.seq.0).collect()
}

#[test]
fn delivery_excuses_a_silent_helper_only_if_the_segment_took_no_other_hop() {
    for has_moved in [false, true] {
        let (mut link, timebase) = (to_helper(), Timebase::default());
        let mut now = Instant::ZERO;
        for seq in 0..40 {
            push(&mut link, now, seq, false);
            send(&mut link, now, &timebase);
            link.queue_mut().give_up(|head| has_moved && head.seq.0 % 2 == 0);
            let confirmation = Confirmation {
                holder: NodeId::AP,
                station: STATION,
                direction: Direction::Up,
                as_of: now,
                ack: Ack { next: SeqNo(seq + 1), bitmap: &[] },
                gaps: &[],
            };
            link.confirm(now, &confirmation, &timebase);
            now += Span::from_millis(100);
            link.run_timers(now, &timebase, Repeats::All);
        }
        assert_eq!(link.rate().is_measured(now), has_moved);
    }
}

#[test]
fn a_node_in_debt_repeats_each_express_segment_once_and_then_only_the_oldest() {
    let timebase = Timebase { period: Span::from_millis(40), ..Timebase::default() };
    for (repeats, later) in [(Repeats::All, &[0, 1, 2][..]), (Repeats::Oldest, &[0])] {
        let mut link = to_helper();
        (0..3).for_each(|seq| push(&mut link, Instant::ZERO, seq, true));
        let frames = [0, 30, 60, 90].map(|ms| {
            let now = Instant::ZERO + Span::from_millis(ms);
            link.run_timers(now, &timebase, repeats);
            send(&mut link, now, &timebase)
        });
        assert_eq!(frames, [&[0, 1, 2], &[0, 1, 2], later, later]);
    }
}
