//! The timetable, the order of grants and the clock, each alone.

use super::clock::Clock;
use super::order::{Neighbourhood, Order, Sender};
use super::timetable::{Owner, Timetable};
use crate::model::NodeId;
use crate::time::{Instant, Span};
use crate::wire::{Direction, Fraction, Grant, Map, Stamp, Ticks};

fn ms(millis: i64) -> Span {
    Span::from_millis(millis)
}

fn at(millis: i64) -> Stamp {
    Stamp(0) + ms(millis)
}

fn grant(owner: u8) -> Grant {
    let direction = Direction::from_source(NodeId(owner));
    Grant { owner: NodeId(owner), direction, is_guarded: false, length: ms(10) }
}

fn turn_of(owner: u8) -> Owner {
    Owner::Node(NodeId(owner), grant(owner).direction)
}

/// Two superframes and a gap of 5 ms.
fn map(start_ms: i64, grants: &[Grant]) -> Map {
    Map {
        start: at(start_ms),
        superframes: 2,
        gap: Ticks(ms(5)),
        stretch: Fraction(1.0),
        grants: grants.into(),
    }
}

fn timetable(maps: &[Map]) -> Timetable {
    let mut timetable = Timetable::default();
    maps.iter().for_each(|map| timetable.learn(at(0), map, NodeId(1)));
    timetable
}

#[test]
fn a_map_runs_its_superframes_and_its_gap_and_then_says_nothing() {
    let timetable = timetable(&[map(0, &[grant(0), grant(NodeId::ANY.0), grant(1)])]);
    let owners = [0, 10, 29, 30, 59, 60, 65].map(|millis| timetable.turn(at(millis)).owner);
    let (ap, one, open) = (turn_of(0), turn_of(1), Owner::Contention);
    assert_eq!(owners, [ap, open, one, ap, one, open, Owner::Unknown]);
    assert_eq!(timetable.next_turn(at(25), |owner| owner == one), at(50));
    assert_eq!(
        [29, 30, 100].map(|millis| timetable.superframe_start(at(millis))),
        [0, 30, 95].map(at)
    );
}

#[test]
fn a_guarded_turn_begins_after_its_guard() {
    let timetable = timetable(&[map(0, &[grant(0), Grant { is_guarded: true, ..grant(1) }])]);
    let turn = timetable.turn(at(10));
    assert_eq!((turn.start, turn.end), (at(10) + Grant::GUARD, at(20) + Grant::GUARD));
}

#[test]
fn the_next_map_takes_over_at_its_start_and_an_older_one_never() {
    let (free, granted) = (map(0, &[]), map(100, &[grant(0), grant(1)]));
    let mut timetable = timetable(&[free.clone(), granted]);
    let turn = timetable.turn(at(50));
    assert_eq!((turn.owner, turn.end), (Owner::Nobody, at(100)));
    assert_eq!(timetable.next_turn(at(50), |owner| owner == turn_of(1)), at(110));
    timetable.learn(at(105), &free, NodeId(1));
    assert!(timetable.turn(at(105)).owner == turn_of(0) && timetable.granted() == ms(10));
}

#[test]
fn the_next_turn_lies_ahead_whatever_the_map() {
    let empty = Grant { length: Span::ZERO, ..grant(1) };
    for grants in [&[][..], &[empty], &[empty, grant(2)]] {
        for superframes in [0, 1, u8::MAX] {
            let timetable = timetable(&[Map { superframes, ..map(0, grants) }, map(50, grants)]);
            for time in [0, 7, 50, 9000].map(at) {
                assert!(timetable.next_turn(time, |_| false) > time);
                assert!(timetable.superframe_start(time) <= time);
            }
        }
    }
}

struct Around {
    feeds: Vec<(Sender, Sender)>,
    hidden: &'static [[u8; 2]],
}

impl Neighbourhood for Around {
    fn hiddenness(&self, a: NodeId, b: NodeId) -> f64 {
        self.hidden.contains(&[a.min(b).0, a.max(b).0]).into()
    }

    fn feeds(&self) -> &[(Sender, Sender)] {
        &self.feeds
    }
}

/// The order of the access point and three stations, and whose grants are guarded.
fn ordered(hops: &[(u8, u8)], hidden: &'static [[u8; 2]]) -> (Vec<u8>, Vec<u8>) {
    let up = |id| (NodeId(id), Direction::Up);
    let feeds = hops.iter().map(|&(from, to)| (up(from), up(to))).collect();
    let grants = Order::new().arrange(&[0, 1, 2, 3].map(grant), ms(0), &Around { feeds, hidden });
    let guarded = grants.iter().filter(|grant| grant.is_guarded).map(|grant| grant.owner.0);
    (grants.iter().map(|grant| grant.owner.0).collect(), guarded.collect())
}

#[test]
fn a_helper_comes_after_those_that_feed_it() {
    assert_eq!(ordered(&[(3, 2), (2, 1)], &[]), (vec![0, 3, 2, 1], vec![]));
}

#[test]
fn stations_that_feed_each_other_still_get_one_grant_each() {
    let (mut owners, _) = ordered(&[(1, 2), (2, 3), (3, 1)], &[]);
    owners.sort_unstable();
    assert_eq!(owners, [0, 1, 2, 3]);
}

#[test]
fn hidden_nodes_are_kept_apart_or_else_guarded() {
    let (owners, guarded) = ordered(&[], &[[1, 2]]);
    assert_eq!((owners[2], guarded), (3, vec![]));
    // Station 1 hears nobody, so it and the grant after it need guards in any order.
    let (_, guarded) = ordered(&[], &[[0, 1], [1, 2], [1, 3]]);
    assert!(guarded.len() == 2 && guarded.contains(&1), "{guarded:?}");
}

#[test]
fn an_order_that_no_move_betters_is_kept() {
    let (around, mut order) =
        (Around { feeds: Vec::new(), hidden: &[[1, 2], [3, 4]] }, Order::new());
    let first = order.arrange(&[0, 1, 2, 3, 4].map(grant), ms(1), &around);
    assert_eq!(order.arrange(&[0, 4, 3, 2, 1].map(grant), ms(1), &around), first);
}

#[test]
fn the_clock_follows_the_least_late_beacon() {
    let local = |millis| Instant::ZERO + ms(5000 + millis);
    let mut clock = Clock::new(local(9), at(0));
    for (sent, late) in [(100, 4), (200, 0), (300, 30)] {
        clock.observe(local(sent + late), at(sent));
    }
    assert_eq!((clock.time(local(400)), clock.instant(at(400))), (at(400), local(400)));
    assert!(clock.host_delay() > Span::ZERO);
}

#[test]
fn the_clock_follows_drift_in_either_direction() {
    for ppm in [-50, 50] {
        let local = |millis: i64| Instant::from_micros(1000 * millis + millis * ppm / 1000);
        let mut clock = Clock::new(local(0), at(0));
        (1..=6000).for_each(|tenths| clock.observe(local(100 * tenths), at(100 * tenths)));
        assert!((clock.time(local(600_000)) - at(600_000)).abs() < ms(1));
    }
}

#[test]
fn the_clock_runs_ahead_by_the_delay_that_neighbours_measure() {
    let mut clock = Clock::new(Instant::ZERO, at(0));
    (0..200).for_each(|_| clock.observe_delay(ms(2)));
    assert!((clock.time(Instant::ZERO) - at(2)).abs() < Span::from_micros(50));
    assert_eq!(clock.unadvanced(Instant::ZERO), at(0));
}

#[test]
fn a_clock_that_was_set_by_a_late_frame_never_runs_ahead() {
    let local = |millis| Instant::ZERO + ms(millis);
    let mut clock = Clock::new(local(100), at(0));
    (0..200).for_each(|_| clock.observe_delay(ms(100)));
    clock.observe(local(200), at(200));
    assert_eq!(clock.time(local(200)), at(200));
    clock.observe_delay(ms(40));
    clock.observe_delay(ms(1));
    assert_eq!(clock.time(local(200)), at(201));
}
