//! How soon `adaptive` settles after a start, a move or a helper's death.

mod common;

use common::{assert_all_reach, ofdm};
use fairmac_lab::scenario::{Change, Point, Scenario};
use fairmac_lab::sim::Simulation;
use fairmac_protocol::{Scheme, Span};
use rayon::prelude::*;

/// What happens to which node; `None` for nothing but the start.
type Event = Option<(usize, Change)>;

/// The least goodput of the living stations over the next `seconds`.
fn worst_over(simulation: &mut Simulation, scenario: &Scenario, seconds: i64) -> f64 {
    let start = simulation.tally();
    simulation.run_for(Span::from_secs(seconds));
    let end = simulation.tally();
    let living = (1..scenario.node_count()).filter(|&node| simulation.status(node).is_some());
    living.map(|node| end.since(&start).uplink_mbps(node)).fold(f64::INFINITY, f64::min)
}

/// The worst goodput in a window that opens 5 s after `event`, over its mean from 10 to 20 s.
///
/// The least of many short counts lies under the least of long ones, so all windows are alike.
fn recovered(scenario: &Scenario, event: Event, seed: u64) -> f64 {
    let mut simulation = Simulation::new(scenario, Scheme::Adaptive, seed);
    if let Some((node, change)) = event {
        simulation.run_for(Span::from_secs(6));
        simulation.apply(node, change);
    }
    simulation.run_for(Span::from_secs(5));
    // Among 40 stations one loss holds back a station's later packets for up to a second.
    let window = if scenario.stations.len() < 40 { 2 } else { 5 };
    let early = worst_over(&mut simulation, scenario, window);
    simulation.run_for(Span::from_secs(5 - window));
    let later = (0..10 / window).map(|_| worst_over(&mut simulation, scenario, window));
    let steady = later.sum::<f64>() / (10 / window) as f64;
    assert!(steady > 0.0);
    early / steady
}

fn assert_recovery(cases: &[(&str, Scenario, Event)]) {
    let mean_of_seeds = |(name, scenario, event): &(&str, Scenario, Event)| {
        let ratios = [1, 2].map(|seed| recovered(scenario, *event, seed));
        println!("{name}: {ratios:.2?}");
        (name.to_string(), (ratios[0] + ratios[1]) / 2.0)
    };
    assert_all_reach(0.9, cases.par_iter().map(mean_of_seeds).collect::<Vec<_>>());
}

fn moves(node: usize, x: f64, y: f64) -> Event {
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
