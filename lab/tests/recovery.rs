//! How soon `adaptive` settles after a start, a move or a helper's death.

mod common;

use common::{assert_all_reach, ofdm};
use fairmac_lab::scenario::{Change, Point, Scenario};
use fairmac_lab::sim::Simulation;
use fairmac_protocol::{Scheme, Span};
use rayon::prelude::*;

/// The least goodput of the living stations over the next `seconds`.
fn worst_over(simulation: &mut Simulation, scenario: &Scenario, seconds: i64) -> f64 {
    let start = simulation.tally();
    simulation.run_for(Span::from_secs(seconds));
    let end = simulation.tally();
    let living = (1..scenario.node_count()).filter(|&node| simulation.status(node).is_some());
    living.map(|node| end.since(&start).uplink_mbps(node)).fold(f64::INFINITY, f64::min)
}

/// The worst goodput from 5 to 7 s after `change`, or after the start, over that from 10 to 16 s.
fn recovered(scenario: &Scenario, change: Option<(usize, Change)>) -> f64 {
    let mut simulation = Simulation::new(scenario, Scheme::Adaptive, 1);
    if let Some((node, change)) = change {
        simulation.run_for(Span::from_secs(6));
        simulation.apply(node, change);
    }
    simulation.run_for(Span::from_secs(5));
    let early = worst_over(&mut simulation, scenario, 2);
    simulation.run_for(Span::from_secs(3));
    let steady = worst_over(&mut simulation, scenario, 6);
    assert!(steady > 0.0);
    early / steady
}

fn assert_recovery(cases: &[(&str, Scenario, Option<(usize, Change)>)]) {
    let ratios =
        cases.par_iter().map(|(name, s, change)| (name.to_string(), recovered(s, *change)));
    assert_all_reach(0.9, ratios.collect::<Vec<_>>());
}

fn moves(node: usize, x: f64, y: f64) -> Option<(usize, Change)> {
    Some((node, Change::Move(Point { x, y })))
}

#[test]
fn within_5_s_of_the_start() {
    let names = ["line-2", "one-helper-4", "out-of-range-3", "disc-10", "disc-40"];
    assert_recovery(&names.map(|name| (name, common::scenario(name), None)));
}

#[test]
fn within_5_s_of_a_move() {
    let office = || common::scenario("office-5");
    assert_recovery(&[
        ("a helper walks to the edge", office(), moves(3, 0.95, -0.3)),
        ("a far station walks out of range", office(), moves(4, 1.25, 0.0)),
        ("a helper appears", ofdm(&[(-0.5, 0.0), (1.0, 0.0)]), moves(1, 0.5, 0.0)),
        ("the worst station comes near", ofdm(&[(0.3, 0.0), (-1.0, 0.0)]), moves(2, -0.3, 0.0)),
        ("a far station changes sides", common::scenario("disc-10"), moves(3, 0.9, 0.4)),
    ]);
}

#[test]
fn within_5_s_of_a_helpers_death() {
    let cases = [("office-5", 1), ("one-helper-4", 1), ("out-of-range-3", 2), ("disc-10", 9)];
    assert_recovery(
        &cases.map(|(name, helper)| (name, common::scenario(name), Some((helper, Change::Fail)))),
    );
}
