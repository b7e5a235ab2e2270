//! How soon `adaptive` settles after a start, a move or a helper's death.
//!
//! The measure is a network that starts afresh in the new situation, so one that clings to its old
//! paths falls short however steady it is.

mod common;

use common::{SEEDS, assert_all_reach, mean, ofdm};
use fairmac_lab::bound::{Allocation, Relaying};
use fairmac_lab::scenario::{Change, Point, Scenario, Workload};
use fairmac_lab::sim::Simulation;
use fairmac_protocol::{Scheme, Span};
use rayon::prelude::*;

const LOADS: &[Workload] = &[Workload::UdpUp, Workload::UdpDown];
const BEFORE: Span = Span::from_secs(5);
const ALLOWED: Span = Span::from_secs(5);
const SETTLED: Span = Span::from_secs(10);

struct Case {
    name: &'static str,
    scenario: Scenario,
    /// What happens to which node; `None` for nothing but the start.
    event: Option<(usize, Change)>,
}

/// The least goodput of the living stations in the next few seconds.
fn worst_from_now(simulation: &mut Simulation, scenario: &Scenario) -> f64 {
    let start = simulation.tally();
    // The least of many short counts lies under their mean.
    simulation.run_for(Span::from_secs(if scenario.stations.len() < 40 { 3 } else { 5 }));
    let end = simulation.tally();
    let living = (1..scenario.node_count()).filter(|&node| simulation.status(node).is_some());
    let goodput =
        |node| end.since(&start).uplink_mbps(node) + end.since(&start).downlink_mbps(node);
    living.map(goodput).fold(f64::INFINITY, f64::min)
}

impl Case {
    fn recovered(&self, workload: Workload, seed: u64) -> f64 {
        let scenario = self.scenario.clone().with_workload(workload);
        let mut simulation = Simulation::new(&scenario, Scheme::Adaptive, seed);
        if let Some((node, change)) = self.event {
            simulation.run_for(BEFORE);
            simulation.apply(node, change);
        }
        simulation.run_for(ALLOWED);
        worst_from_now(&mut simulation, &scenario)
    }

    fn afresh(&self, workload: Workload, seed: u64) -> f64 {
        let mut scenario = self.scenario.clone().with_workload(workload);
        match self.event {
            Some((node, Change::Move(Point { x, y }))) => {
                (scenario.stations[node - 1].x, scenario.stations[node - 1].y) = (x, y);
            }
            Some((node, _)) => drop(scenario.stations.remove(node - 1)),
            None => {}
        }
        let mut simulation = Simulation::new(&scenario, Scheme::Adaptive, seed);
        simulation.run_for(SETTLED);
        let worst = worst_from_now(&mut simulation, &scenario);
        // A measure that is itself poor would let anything pass.
        let unaided = Allocation::of(&scenario, Relaying::Off).unwrap().unwrap().bound_mbps();
        assert!(worst > 0.0 && worst > 0.3 * unaided, "{}, afresh: {worst}", self.name);
        worst
    }
}

fn assert_recovery(workloads: &[Workload], cases: &[Case]) {
    let trials: Vec<_> =
        cases.iter().flat_map(|case| workloads.iter().map(move |&w| (case, w))).collect();
    let ratios = trials.into_par_iter().map(|(case, workload)| {
        let ratios = SEEDS.map(|seed| case.recovered(workload, seed) / case.afresh(workload, seed));
        println!("{}, {workload}: {ratios:.2?}", case.name);
        (format!("{}, {workload}", case.name), mean(ratios))
    });
    assert_all_reach(0.9, ratios.collect::<Vec<_>>());
}

fn moving(name: &'static str, scenario: Scenario, node: usize, (x, y): (f64, f64)) -> Case {
    Case { name, scenario, event: Some((node, Change::Move(Point { x, y }))) }
}

fn starting(name: &'static str) -> Case {
    Case { name, scenario: common::scenario(name), event: None }
}

#[test]
fn within_5_s_of_the_start() {
    let names = ["line-2", "one-helper-4", "out-of-range-3", "disc-10"];
    assert_recovery(&[Workload::UdpUp], &names.map(starting));
}

#[test]
#[ignore = "too long for CI; `make test-lengthy` runs it"]
fn lengthy_within_5_s_of_the_start_of_40_stations() {
    assert_recovery(&[Workload::UdpUp], &[starting("disc-40")]);
}

#[test]
fn within_5_s_of_a_move() {
    let office = || common::scenario("office-5");
    assert_recovery(
        LOADS,
        &[
            moving("a helper walks to the edge", office(), 3, (0.95, -0.3)),
            moving("a far station walks out of range", office(), 4, (1.25, 0.0)),
            moving("a helper appears", ofdm(&[(-0.5, 0.0), (1.0, 0.0)]), 1, (0.5, 0.0)),
            moving(
                "the worst station comes near",
                ofdm(&[(0.3, 0.0), (-1.0, 0.0)]),
                2,
                (-0.3, 0.0),
            ),
            moving("a far station changes sides", common::scenario("disc-10"), 3, (0.9, 0.4)),
        ],
    );
}

#[test]
fn within_5_s_of_a_helpers_death() {
    let helpers = [("office-5", 1), ("one-helper-4", 1), ("out-of-range-3", 2), ("disc-10", 9)];
    let case = |(name, helper)| Case {
        name,
        scenario: common::scenario(name),
        event: Some((helper, Change::Fail)),
    };
    assert_recovery(LOADS, &helpers.map(case));
}
