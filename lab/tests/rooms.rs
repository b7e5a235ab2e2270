//! TCP in rooms with hidden stations, fading, another network, and cards unlike the textbook.

mod common;

use common::{Repair, SEEDS, assert_all_reach, mean, runs};
use fairmac_lab::options::{Overrides, SimOptions, SimScheme};
use fairmac_lab::scenario::{Place, Scenario, Workload};
use fairmac_lab::sim::{Simulation, simulate};
use fairmac_protocol::{LinkState, Scheme, Span};
use rayon::prelude::*;

const LOADS: [Workload; 4] =
    [Workload::TcpUp, Workload::TcpDown, Workload::TcpMixed, Workload::TcpLone];

fn in_room(name: &str, place: Place, workload: Workload) -> Scenario {
    Scenario { place, ..common::scenario(name) }.with_workload(workload)
}

/// Holds each of [`LOADS`], over two networks, to a mean share of the bound and a least of any run.
fn assert_shares(place: Place, targets: [(f64, f64); 4]) {
    LOADS.into_par_iter().zip(targets).for_each(|(workload, (least_mean, least_run))| {
        let reports = ["office-5", "uneven-6"].into_iter().flat_map(|name| {
            runs(&in_room(name, place, workload), Scheme::Adaptive, Repair::On, 8.0)
        });
        let shares: Vec<_> = reports.map(|report| report.of_bound.unwrap()).collect();
        println!("{place}, {workload}: {shares:.3?}");
        assert_all_reach(least_run, shares.iter().map(|&share| (format!("{workload}"), share)));
        assert_all_reach(least_mean, [(format!("{workload}, the mean"), mean(shares))]);
    });
}

#[test]
fn in_a_calm_room_the_worst_flow_gets_most_of_its_bound() {
    assert_shares(Place::Calm, [(0.7, 0.45); 4]);
}

#[test]
fn indoors_the_worst_flow_gets_about_a_third_of_its_bound() {
    assert_shares(Place::Indoor, [(0.35, 0.2), (0.3, 0.15), (0.35, 0.2), (0.3, 0.2)]);
}

#[test]
fn cards_unlike_the_textbook_cost_it_no_more() {
    assert_shares(Place::Harsh, [(0.35, 0.2), (0.3, 0.15), (0.35, 0.2), (0.3, 0.2)]);
}

/// Holds the median run of the weakest station's call to a median and a 95th percentile, and every
/// run's 95th percentile to `most_ms`.
fn assert_call(place: Place, workload: Workload, (median_ms, p95_ms): (f64, f64), most_ms: f64) {
    let overrides = Overrides { place: Some(place), traffic: Some(workload), call: true };
    let options =
        SimOptions { seconds: Some(1.0), ..SimOptions::new(SimScheme::Fairmac(Scheme::Adaptive)) };
    let reports = ["office-5", "uneven-6"].into_iter().flat_map(|name| {
        SEEDS.map(|seed| {
            let scenario = overrides.apply(&common::scenario(name), seed).unwrap();
            simulate(&scenario, &SimOptions { seed, ..options.clone() }).unwrap()
        })
    });
    let calls = reports.map(|report| report.call.unwrap());
    let (mut medians, mut tails): (Vec<_>, Vec<_>) =
        calls.map(|call| (call.median_ms, call.p95_ms)).unzip();
    medians.sort_by(f64::total_cmp);
    tails.sort_by(f64::total_cmp);
    let middle = tails.len() / 2;
    assert!(
        medians[middle] <= median_ms
            && tails[middle] <= p95_ms
            && tails[tails.len() - 1] <= most_ms,
        "{place}, {workload}: medians {medians:.0?}, 95th percentiles {tails:.0?}"
    );
}

#[test]
fn a_call_stays_clear_when_idle_and_under_load() {
    let targets_ms = [(Place::Calm, 20.0, (30.0, 80.0)), (Place::Indoor, 80.0, (60.0, 250.0))];
    targets_ms.into_par_iter().for_each(|(place, idle, loaded)| {
        assert_call(place, Workload::None, (idle, idle), 2.0 * loaded.1);
        for workload in [Workload::TcpUp, Workload::TcpDown] {
            assert_call(place, workload, loaded, 2.0 * loaded.1);
        }
    });
}

#[test]
fn idle_stations_stay_joined_while_one_that_they_cannot_hear_uploads() {
    let scenario = in_room("disc-20", Place::Calm, Workload::TcpLone);
    (1..=8).into_par_iter().for_each(|seed| {
        let mut simulation = Simulation::new(&scenario, Scheme::Adaptive, seed);
        simulation.run_for(Span::from_secs(6));
        for _ in 0..30 {
            simulation.run_for(Span::from_millis(200));
            for node in 1..scenario.node_count() {
                let link = simulation.status(node).unwrap().link;
                assert_eq!(link, LinkState::Joined, "node {node}, seed {seed}");
            }
        }
    });
}
