//! TCP in rooms with hidden stations, fading, another network, and cards unlike the textbook.

mod common;

use common::{Repair, SEEDS, assert_all_reach, mean, runs};
use fairmac_lab::scenario::{Place, Scenario, Workload};
use fairmac_lab::sim::Simulation;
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

#[test]
fn idle_stations_stay_joined_while_one_that_they_cannot_hear_uploads() {
    let scenario = in_room("disc-20", Place::Calm, Workload::TcpLone);
    SEEDS.into_par_iter().for_each(|seed| {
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
