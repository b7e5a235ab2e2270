//! Each part of a link alone.

use std::sync::Arc;

use pnet_base::MacAddr;

use super::arrivals::{Arrivals, Owed};
use super::flights::Flights;
use super::{Assembly, Band, HopQueue, Parcel};
use crate::drops::{DropReason, Drops};
use crate::model::{NodeId, SeqNo, SnrFlag};
use crate::rate::Rate;
use crate::rate_control::{Fade, Sample};
use crate::time::{Instant, Span};
use crate::wire::*;

const START: Instant = Instant::ZERO;
/// Longer than anything is kept.
const LONG: Span = Span::from_secs(60);
const UP: Band = Band::Granted(Direction::Up);
const LEN: usize = 4 * BLOCK_LEN;

fn parcel(seq: u16) -> Parcel {
    let path = Path::direct(NodeId(1), NodeId::AP);
    let head = SegmentHead {
        path,
        class: Class::Data,
        key_phase: false,
        is_sparse: false,
        is_overheard: false,
        seq: SeqNo(seq),
    };
    Parcel::new(START, head, None, Arc::new((0..LEN).map(|at| at as u8).collect()))
}

fn seqs<'a>(parcels: impl IntoIterator<Item = &'a Parcel>) -> Vec<u16> {
    parcels.into_iter().map(|parcel| parcel.head.seq.0).collect()
}

fn ack(largest: u16, missing: &[u8]) -> BlockAck {
    let (snr, delay) = (SnrFlag::UNKNOWN, Delay::default());
    BlockAck { peer: NodeId(1), largest, snr, delay, forced: None, missing: missing.into() }
}

fn launch(flights: &mut Flights, now: Instant, parcel: Parcel) -> (u16, u8) {
    let sample = Sample { rate: Rate::BASE, len: LEN, is_repairable: true, fade: Fade::USUAL };
    flights.push((now, None), Some(sample), false, vec![parcel])
}

/// Frame n carries segment n.
fn in_flight(count: u16) -> Flights {
    let mut flights = Flights::new();
    (0..count).for_each(|seq| _ = launch(&mut flights, START, parcel(seq)));
    flights
}

#[test]
fn a_block_ack_judges_each_frame_up_to_its_largest_once() {
    let mut flights = in_flight(4);
    let fates = flights.handle_ack(START, &ack(2, &[0b010]));
    assert_eq!(fates.iter().map(|fate| fate.arrived).collect::<Vec<_>>(), [1.0, 0.0, 1.0]);
    assert_eq!(seqs(fates.iter().flat_map(|fate| &fate.lost)), [1]);
    assert!(
        flights.handle_ack(START, &ack(2, &[0b010])).is_empty() && flights.timeout_at().is_some()
    );
    assert_eq!((flights.handle_ack(START, &ack(3, &[])).len(), flights.timeout_at()), (1, None));
}

#[test]
fn a_block_ack_for_a_frame_that_was_never_sent_confirms_nothing() {
    assert!(in_flight(4).handle_ack(START, &ack(4, &[])).is_empty());
}

#[test]
fn a_timeout_probes_with_the_oldest_frame_and_judges_none() {
    let mut flights = in_flight(3);
    let at = flights.timeout_at().unwrap();
    assert!(flights.run_timer(at - Span::from_micros(1)).is_empty());
    assert_eq!(seqs(&flights.run_timer(at)), [0]);
    let fates = flights.handle_ack(at, &ack(2, &[]));
    assert!(fates.len() == 3 && fates.iter().all(|fate| fate.arrived == 1.0));
}

#[test]
fn a_calls_frame_is_probed_after_its_usual_round_trip_but_only_twice_in_a_row() {
    let (mut flights, mut now, mut probe) = (Flights::new(), START, parcel(0));
    for _ in 0..2 {
        let answer_by = flights.usual_answer().map(|trip| now + trip);
        flights.push((now, answer_by), None, true, vec![probe]);
        assert_eq!(flights.timeout_at(), answer_by);
        now = answer_by.unwrap();
        probe = flights.run_timer(now).remove(0);
    }
    assert_eq!(flights.usual_answer(), None);
}

#[test]
fn a_silent_link_goes_down_and_one_block_ack_brings_it_back() {
    let (mut flights, mut now) = (in_flight(1), START);
    while !flights.is_down(now) {
        now = flights.timeout_at().unwrap();
        assert!(now - START < LONG);
        flights.run_timer(now).into_iter().for_each(|probe| _ = launch(&mut flights, now, probe));
    }
    assert!(flights.timeouts() > 1 && !flights.is_down(now + LONG));
    flights.handle_ack(now, &ack(flights.next_number() - 1, &[]));
    assert!(!flights.is_down(now));
}

#[test]
fn blocks_that_the_peer_holds_count_as_arrived_and_are_not_sent_again() {
    let mut flights = in_flight(1);
    flights.strike(parcel(0).head.id(), BlockMask(0b1101));
    let fate = flights.handle_ack(START, &ack(0, &[1])).remove(0);
    assert_eq!((fate.arrived, fate.lost[0].blocks), (0.75, BlockMask(0b0010)));
}

fn arrive(arrivals: &mut Arrivals, (number, span): (u16, u8), is_intact: bool, is_newest: bool) {
    let header = Header {
        network: NetworkId::of(""),
        audience: Audience::AP,
        transmitter: MacAddr::zero(),
        cell: CellId([0; 6]),
        is_clear: false,
        is_public: false,
        group_phase: false,
        is_prompt: false,
        leads: false,
        repairs: false,
        rate: None,
        snr: SnrFlag::UNKNOWN,
        sender: NodeId(1),
        receiver: NodeId::AP,
        number,
        span,
        advance: Delay::default(),
        stamp: Stamp(0),
    };
    arrivals.note(
        &header,
        is_intact,
        is_newest,
        Owed { since: START, is_prompt: false, is_urgent: false },
    );
}

/// What the next block ACK says of these frames.
fn says<const N: usize>(arrivals: &mut Arrivals, numbers: [u16; N]) -> [bool; N] {
    let (largest, missing) = arrivals.take_ack().unwrap();
    numbers.map(|number| ack(largest, &missing).has(number).unwrap())
}

#[test]
fn lost_and_damaged_frames_are_missing_across_a_wrap_until_they_come() {
    let mut arrivals = Arrivals::default();
    for (number, is_intact) in [(65_534, true), (0, false), (1, true)] {
        arrive(&mut arrivals, (number, 1), is_intact, true);
    }
    assert_eq!(
        says(&mut arrivals, [65_533, 65_534, 65_535, 0, 1]),
        [false, true, false, false, true]
    );
    arrive(&mut arrivals, (65_535, 1), true, false);
    assert_eq!(says(&mut arrivals, [65_535, 0, 1]), [true, false, true]);
}

#[test]
fn a_sender_that_counts_anew_is_not_credited_with_its_old_frames() {
    let mut arrivals = Arrivals::default();
    (0..10).for_each(|number| arrive(&mut arrivals, (number, 3), true, true));
    arrive(&mut arrivals, (1, 1), true, true);
    assert_eq!(says(&mut arrivals, [0, 1]), [false, true]);
}

#[test]
fn feedback_is_owed_once_and_repeated_only_a_few_times() {
    let mut arrivals = Arrivals::default();
    arrive(&mut arrivals, (0, 0), true, true);
    arrivals.note_holding(START, parcel(0).head.id(), BlockMask(1));
    arrivals.note_holding(START, parcel(0).head.id(), BlockMask(3));
    assert!(
        arrivals.owed().is_some() && arrivals.take_ack().is_some() && arrivals.owed().is_none()
    );
    assert_eq!(arrivals.take_holdings(), [(parcel(0).head.id(), BlockMask(3))]);
    assert!((1..20).contains(&(0..20).filter_map(|_| arrivals.take_ack()).count()));
    assert!((0..20).any(|_| arrivals.take_holdings().is_empty()) && !arrivals.has_feedback());
}

#[test]
fn a_sender_learns_the_true_fate_of_every_frame_whichever_block_acks_are_lost() {
    let (mut flights, mut arrivals) = (Flights::new(), Arrivals::default());
    let arrives = |seq: u16| seq % 7 != 3 && !(100..160).contains(&seq);
    let mut fates = Vec::new();
    for seq in 0..=300 {
        let numbered = launch(&mut flights, START, parcel(seq));
        if arrives(seq) {
            arrive(&mut arrivals, numbered, true, true);
        }
        if let Some((largest, missing)) = arrivals.take_ack().filter(|_| seq % 30 == 0) {
            fates.extend(flights.handle_ack(START, &ack(largest, &missing)));
        }
    }
    let lost: Vec<_> = (0..=300).filter(|&seq| !arrives(seq)).collect();
    assert_eq!((fates.len(), seqs(fates.iter().flat_map(|fate| &fate.lost))), (301, lost));
}

fn checked(parcel: &Parcel, blocks: u64) -> Vec<u8> {
    let mut record = Vec::new();
    Piece::emit_from(&parcel.head, None, (&parcel.bytes, BlockMask(blocks)), true, &mut record);
    record
}

fn piece(record: &[u8]) -> Piece<'_> {
    let Some(Ok(Record::Piece(piece))) = Records::new(record).next() else { panic!("no piece") };
    piece
}

#[test]
fn a_damaged_copy_is_mended_by_its_missing_block() {
    let (mut assembly, drops, parcel) = (Assembly::default(), &mut Drops::default(), parcel(0));
    let mut damaged = checked(&parcel, 0b1111);
    *damaged.last_mut().unwrap() ^= 1;
    assert_eq!(assembly.add(START, &piece(&damaged), false, drops).err(), Some(BlockMask(0b0111)));
    let whole = assembly.add(START, &piece(&checked(&parcel, 0b1000)), true, drops).unwrap();
    assert!(whole.is_mended && whole.bytes == *parcel.bytes);
}

#[test]
fn unfinished_copies_are_bounded_and_each_is_counted_when_it_goes() {
    let (mut assembly, drops) = (Assembly::default(), &mut Drops::default());
    let failed = |drops: &Drops| drops.by_name()[DropReason::RepairFailed.name()];
    for seq in 0..3000 {
        assert!(assembly.add(START, &piece(&checked(&parcel(seq), 1)), false, drops).is_err());
    }
    assert!((1..3000).contains(&failed(drops)));
    assembly.expire(START + LONG, Span::ZERO, drops);
    assert_eq!(failed(drops), 3000);
}

#[test]
fn a_parcel_is_split_to_fit_and_arrives_whole() {
    let (mut queue, mut assembly) = (HopQueue::default(), Assembly::default());
    queue.push(parcel(0));
    assert!(queue.emit(UP, false, BLOCK_LEN, &mut Vec::new()).is_none());
    let outcomes = [LEN / 2, 0].map(|left| {
        let (mut record, limit) = (Vec::new(), 3 * BLOCK_LEN);
        queue.emit(UP, false, limit, &mut record).unwrap();
        assert!(record.len() <= limit && queue.bytes(UP) == left);
        assembly.add(START, &piece(&record), true, &mut Drops::default()).map(|whole| whole.bytes)
    });
    assert_eq!(outcomes, [Err(BlockMask(0b11)), Ok(parcel(0).bytes.to_vec())]);
}

#[test]
fn what_was_lost_goes_first_and_what_is_held_goes_at_its_time() {
    let (mut queue, soon) = (HopQueue::default(), START + Span::from_millis(1));
    queue.hold(START + LONG, parcel(3));
    queue.hold(soon, parcel(2));
    queue.push(parcel(1));
    queue.push_front(parcel(0));
    queue.release(soon);
    let sent: Vec<_> =
        std::iter::from_fn(|| queue.emit(UP, false, 1500, &mut Vec::new())).collect();
    assert_eq!((seqs(&sent), queue.held_until()), (vec![0, 1, 2], Some(START + LONG)));
}

#[test]
fn struck_and_expired_parcels_leave_the_queue_and_its_count() {
    let mut queue = HopQueue::default();
    queue.push(parcel(0));
    queue.push(Parcel { relayed: Some(MacAddr::zero()), ..parcel(1) });
    queue.push(Parcel { queued: START + LONG, ..parcel(2) });
    queue.push(parcel(3));
    queue.strike(parcel(0).head.id(), BlockMask::all(LEN));
    queue.strike(parcel(2).head.id(), BlockMask(1));
    assert_eq!(seqs(queue.parcels()), [1, 2, 3]);
    assert_eq!(queue.expire(START + LONG), 1);
    assert_eq!((seqs(queue.parcels()), queue.total_bytes()), (vec![2], LEN - BLOCK_LEN));
}

#[test]
fn a_probe_that_is_answered_with_its_frame_does_not_keep_the_timeout_short() {
    let (mut flights, batch) = (Flights::new(), Span::from_millis(100));
    let mut probes = Vec::new();
    for round in 0..30 {
        let (sent, answered) = (START + batch * round, START + batch * (round + 1));
        launch(&mut flights, sent, parcel(0));
        while let Some(at) = flights.timeout_at().filter(|&at| at < answered) {
            flights.run_timer(at).into_iter().for_each(|it| _ = launch(&mut flights, at, it));
            probes.push(round);
        }
        flights.handle_ack(answered, &ack(flights.next_number() - 1, &[]));
    }
    assert!(probes.last() < Some(&5), "probes in the rounds {probes:?}");
}

#[test]
fn under_long_superframes_a_copy_waits_for_its_other_half() {
    let (mut assembly, drops, parcel) = (Assembly::default(), &mut Drops::default(), parcel(0));
    let superframe = Span::from_millis(250);
    assert!(assembly.add(START, &piece(&checked(&parcel, 0b0011)), true, drops).is_err());
    let later = START + superframe * 8;
    assembly.expire(later, superframe, drops);
    assert!(assembly.add(later, &piece(&checked(&parcel, 0b1100)), true, drops).is_ok());
}
