//! Rounds as the scheduler plans them, and as a pacer follows them.

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::*;
use crate::model::NodeId;
use crate::phy::{ACCESS_DELAY, FRAME_TIME};
use crate::time::{Airtime, Instant, Span};
use crate::wire::{Schedule, Turn};

const BEACON: Airtime = Span::from_micros(300);
const FRAME: Airtime = Span::from_micros(500);
const MUCH: Airtime = Span::from_millis(100);

fn claim(node: u8, airtime: Airtime, stage: Stage) -> Claim {
    let need = Need::with_factor(airtime, 1.2);
    Claim { is_busy: airtime >= MUCH, stage, ..Claim::new(NodeId(node), need, 0.25) }
}

fn plan(scheduler: &mut Scheduler, now: Instant, claims: &[Claim]) -> Option<Round> {
    scheduler.plan(now, claims.to_vec(), Urgency::None, BEACON, |_, _| 20.0)
}

fn granted(round: &Round, node: u8) -> Airtime {
    let turns = round.schedule.turns.iter().filter(|turn| turn.node == NodeId(node));
    turns.map(|turn| Schedule::ticks(turn.airtime)).sum()
}

#[test]
fn a_small_need_is_met_in_full_and_the_busy_share_the_rest_equally() {
    let small = Span::from_micros(800);
    let claims = [MUCH, MUCH * 3, MUCH, small].into_iter().zip(1..);
    let claims: Vec<_> = claims.map(|(need, node)| claim(node, need, Stage::Alone)).collect();
    let round = plan(&mut Scheduler::new(), Instant::ZERO, &claims).unwrap();
    assert_eq!(granted(&round, 4), small);
    assert_eq!([granted(&round, 2), granted(&round, 3)], [granted(&round, 1); 2]);
    assert!((granted(&round, 1) * 3).ratio(round.schedule.period()) > 0.72, "{round:?}");
}

#[test]
fn the_helped_come_after_the_access_point_and_a_beacon_parts_them_from_the_helpers() {
    let claims = [
        claim(1, MUCH, Stage::Helper),
        claim(2, MUCH, Stage::Helped),
        claim(0, MUCH, Stage::Alone),
    ];
    let round = plan(&mut Scheduler::new(), Instant::ZERO, &claims).unwrap();
    let turns = round.schedule.turns.iter().filter(|turn| turn.node != NodeId::ANY);
    let order: Vec<_> = turns.map(|turn| (turn.node.0, turn.airtime > 0)).collect();
    assert_eq!(order, [(0, true), (2, true), (0, false), (1, true), (0, false)]);
}

#[test]
fn a_station_that_cannot_hear_the_access_point_does_not_follow_its_long_turn() {
    let closeness =
        |a: NodeId, b: NodeId| if (a.0.min(b.0), a.0.max(b.0)) == (0, 2) { -5.0 } else { 20.0 };
    for (own, expected) in [(MUCH, [0, 0, 1, 2, 0]), (Schedule::TICK, [0, 2, 0, 1, 0])] {
        let claims = vec![
            claim(1, MUCH, Stage::Helper),
            claim(2, MUCH, Stage::Helped),
            claim(0, own, Stage::Alone),
        ];
        let round = Scheduler::new().plan(Instant::ZERO, claims, Urgency::None, BEACON, closeness);
        let turns = round.unwrap().schedule.turns.into_iter().map(|turn| turn.node);
        assert_eq!(
            turns.filter(|&node| node != NodeId::ANY).collect::<Vec<_>>(),
            expected.map(NodeId)
        );
    }
}

#[test]
fn silence_surrounds_a_drowned_station_and_many_of_them_take_little_of_the_round() {
    let round_with = |colliding| {
        let colliding = (2..).take(colliding).map(|node| claim(node, Schedule::TICK, Stage::Alone));
        let colliding = colliding.map(|claim| Claim { is_colliding: true, ..claim });
        let claims: Vec<_> = colliding.chain([claim(1, MUCH, Stage::Alone)]).collect();
        plan(&mut Scheduler::new(), Instant::ZERO, &claims).unwrap()
    };
    let Schedule { turns, .. } = round_with(1).schedule;
    let at = turns.iter().position(|turn| turn.node == NodeId(2)).unwrap();
    assert_eq!(turns[at - 1].node, NodeId::ANY);
    for turn in &turns[at - 1..=at] {
        assert!(Schedule::ticks(turn.slot - turn.airtime) >= Span::from_millis(2), "{turns:?}");
    }
    let Schedule { turns, .. } = round_with(60).schedule;
    let ticks = |turn: &Turn| f64::from(turn.slot);
    let silent: f64 = turns.iter().filter(|turn| turn.node == NodeId::ANY).map(ticks).sum();
    assert!(silent < 0.1 * turns.iter().map(ticks).sum::<f64>(), "{turns:?}");
}

#[test]
fn rounds_follow_each_other_and_end_when_little_is_asked() {
    let (mut scheduler, light) = (Scheduler::new(), [claim(1, FRAME, Stage::Alone)]);
    let first = plan(&mut scheduler, Instant::ZERO, &light).unwrap();
    let second = plan(&mut scheduler, first.beacons[0], &light).unwrap();
    assert_eq!(second.start, first.start + first.schedule.period());
    assert!((0..10).any(|_| plan(&mut scheduler, second.start, &light).is_none()));
}

/// The stretch after 100 rounds in which frames come as late as `lateness` says.
fn stretch_after(scheduler: &mut Scheduler, now: &mut Instant, lateness: fn(i64) -> Span) -> f64 {
    for _ in 0..100 {
        let round = plan(scheduler, *now, &[claim(1, MUCH, Stage::Alone)]).unwrap();
        for frame in 0..20 {
            scheduler.observe(round.start + FRAME * frame, NodeId(1), lateness(frame), FRAME);
        }
        *now = round.beacons[0];
    }
    scheduler.stretch()
}

#[test]
fn slots_stretch_for_a_standing_queue_but_little_for_jitter_and_shrink_again() {
    let (scheduler, now) = (&mut Scheduler::new(), &mut Instant::from_micros(0));
    assert_eq!(stretch_after(scheduler, now, |frame| Span::from_micros(50 * frame)), 1.0);
    assert!(stretch_after(scheduler, now, Span::from_millis) <= 1.35);
    assert!(stretch_after(scheduler, now, |_| Span::from_millis(8)) > 3.0);
    assert_eq!(stretch_after(scheduler, now, |_| Span::ZERO), 1.0);
}

/// A pacer of station 2, which has been told of a round in which it follows station 1.
fn pacer_in_round() -> (Pacer, Round) {
    let claims = [claim(1, MUCH, Stage::Helped), claim(2, MUCH, Stage::Helper)];
    let round = plan(&mut Scheduler::new(), Instant::ZERO, &claims).unwrap();
    let mut pacer = Pacer::new(NodeId(2), true, Instant::ZERO, SmallRng::seed_from_u64(1));
    pacer.announce(Instant::ZERO, Some((round.start, &round.schedule)), 0.05);
    (pacer, round)
}

#[test]
fn a_pacer_waits_for_its_turn_and_spends_its_grant() {
    let (mut pacer, round) = pacer_in_round();
    let (turn, mut now, mut spent) = (pacer.next_turn().unwrap(), Instant::ZERO, Span::ZERO);
    while now < round.start + round.schedule.period() {
        match pacer.access(now, Waiting::Other, |_| true) {
            Ok(grant) if grant.airtime >= FRAME => {
                assert!(grant.is_turn && grant.start >= turn, "{grant:?}");
                pacer.charge(now, FRAME);
                spent += FRAME;
            }
            Ok(_) => now = pacer.end_turn(now),
            Err(later) => now = later,
        }
    }
    assert!((spent - granted(&round, 2)).abs() <= FRAME + ACCESS_DELAY, "{spent:?} of {round:?}");
}

#[test]
fn a_turn_runs_over_for_unspent_credit_only_into_one_whose_owner_hears_it() {
    let claims = [1, 2].map(|node| claim(node, MUCH, Stage::Helped));
    let last_grant = |is_heard: bool| {
        let mut scheduler = Scheduler::new();
        let mut pacer = Pacer::new(NodeId(1), true, Instant::ZERO, SmallRng::seed_from_u64(1));
        let round = plan(&mut scheduler, Instant::ZERO, &claims).unwrap();
        pacer.announce(Instant::ZERO, Some((round.start, &round.schedule)), 0.05);
        let next = plan(&mut scheduler, round.beacons[0], &claims).unwrap();
        pacer.announce(round.beacons[0], Some((next.start, &next.schedule)), 0.05);
        // Late in the turn, its end limits a frame and the credit does not.
        let start = pacer.next_turn().unwrap();
        pacer.access(start + Span::from_millis(10), Waiting::Other, |_| is_heard).unwrap().airtime
    };
    assert_eq!(last_grant(true) - last_grant(false), FRAME_TIME / 2);
}

#[test]
fn an_express_frame_goes_out_of_turn_only_where_carrier_sense_protects_it() {
    let (mut pacer, round) = pacer_in_round();
    let turn = pacer.next_turn().unwrap();
    assert!(round.start < turn, "station 1 has the first turn");
    assert!(pacer.access(round.start, Waiting::Express, |_| true).unwrap().express_only);
    let at = pacer.access(round.start, Waiting::Express, |node| node != NodeId(1)).unwrap_err();
    assert!(round.start + granted(&round, 1) <= at && at <= turn);
}

#[test]
fn an_express_frame_leaves_room_for_the_last_frame_of_a_turn_that_it_cannot_hear() {
    let (_, round) = pacer_in_round();
    let mut pacer = Pacer::new(NodeId(3), true, Instant::ZERO, SmallRng::seed_from_u64(1));
    pacer.announce(Instant::ZERO, Some((round.start, &round.schedule)), 0.05);
    let (end, hears) = (round.beacons[0], |node| node != NodeId(1));
    for now in [end - FRAME, end + FRAME] {
        let at = pacer.access(now, Waiting::Express, hears).unwrap_err();
        assert!((at - end - FRAME * 2).abs() < Schedule::TICK, "{at:?} for {end:?}");
    }
}

#[test]
fn express_frames_borrow_enough_for_a_fade_and_pay_it_all_back() {
    let claims = [1, 2, 3].map(|node| claim(node, MUCH, Stage::Alone));
    let (mut scheduler, mut now) = (Scheduler::new(), Instant::ZERO);
    let mut pacer = Pacer::new(NodeId(2), true, now, SmallRng::seed_from_u64(1));
    let (mut spent, mut given) = (Span::ZERO, Span::ZERO);
    for _ in 0..100 {
        let round = plan(&mut scheduler, now, &claims).unwrap();
        pacer.announce(now, Some((round.start, &round.schedule)), 0.05);
        given += granted(&round, 2);
        while now < round.beacons[0] {
            if pacer.access(now, Waiting::Express, |_| true).is_ok() {
                pacer.charge(now, FRAME);
                spent += FRAME;
            }
            now += FRAME + ACCESS_DELAY;
        }
    }
    let borrowed = spent - given;
    assert!((Span::from_millis(40)..Span::from_millis(70)).contains(&borrowed), "{borrowed:?}");
}

#[test]
fn an_express_frame_waits_out_any_turn_of_an_access_point_that_it_cannot_hear() {
    let claims = [claim(0, MUCH, Stage::Alone), claim(2, FRAME, Stage::Helped)];
    let claims = claims.map(|claim| Claim { is_busy: true, ..claim });
    let round = plan(&mut Scheduler::new(), Instant::ZERO, &claims).unwrap();
    assert!(granted(&round, 0) > Span::from_millis(25), "{round:?}");
    let mut pacer = Pacer::new(NodeId(2), true, Instant::ZERO, SmallRng::seed_from_u64(1));
    pacer.announce(Instant::ZERO, Some((round.start, &round.schedule)), 0.05);
    let at = pacer.access(round.start, Waiting::Express, |node| node != NodeId::AP).unwrap_err();
    assert!(at >= round.start + granted(&round, 0));
}

#[test]
fn rounds_grow_slowly_and_shrink_at_once_for_a_flow_that_minds_delay() {
    let claims: Vec<_> = (1..=20).map(|node| claim(node, MUCH, Stage::Alone)).collect();
    let (mut scheduler, mut now) = (Scheduler::new(), Instant::ZERO);
    let mut period_ms = |urgency| {
        let round = scheduler.plan(now, claims.clone(), urgency, BEACON, |_, _| 20.0).unwrap();
        now = round.beacons[0];
        round.schedule.period().as_secs_f64() * 1e3
    };
    let periods: Vec<_> = (0..100).map(|_| period_ms(Urgency::TwoWay)).collect();
    assert!(periods.windows(2).all(|pair| pair[1] < 1.05 * pair[0]), "{periods:?}");
    assert!(periods[0] < 55.0 && periods[99] > 85.0, "{periods:?}");
    assert!(period_ms(Urgency::Hurry) < 55.0);
}
