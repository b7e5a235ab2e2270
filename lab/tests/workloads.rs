//! Calls, sensors, long chains and crowds of uploads: loads that are not a few bulk flows.

mod common;

use common::{Repair, SEEDS, assert_all_reach, disc, mean, runs, scenario, worst};
use fairmac_lab::options::{Overrides, SimOptions, SimScheme};
use fairmac_lab::report::Report;
use fairmac_lab::scenario::{Load, Place, Scenario, Workload};
use fairmac_lab::sim::{Simulation, simulate};
use fairmac_protocol::{LinkState, Scheme, Span};
use rayon::prelude::*;

const ADAPTIVE: SimScheme = SimScheme::Fairmac(Scheme::Adaptive);

fn measure(scenario: &Scenario, scheme: SimScheme, seconds: f64) -> Vec<Report> {
    let options = |seed| SimOptions { seed, seconds: Some(seconds), ..SimOptions::new(scheme) };
    SEEDS.into_par_iter().map(|seed| simulate(scenario, &options(seed)).unwrap()).collect()
}

fn assert_tcp_uploads_keep(least_of_dcf: f64, scenario: Scenario) {
    let scenario = scenario.with_workload(Workload::TcpUp);
    let [ours, dcf] = [ADAPTIVE, SimScheme::Dcf]
        .map(|scheme| mean(measure(&scenario, scheme, 20.0).iter().map(|run| run.total)));
    assert_all_reach(least_of_dcf, [(format!("{ours:.2} of {dcf:.2} Mbit/s"), ours / dcf)]);
}

#[test]
fn twenty_calls_all_deliver_99_percent() {
    let runs = measure(&scenario("twenty-calls"), ADAPTIVE, 10.0);
    let delivered = runs.iter().flat_map(|run| {
        assert_eq!(run.flows.len(), 40);
        run.flows.iter().map(|flow| {
            (format!("seed {}, {} to {}", run.seed, flow.from, flow.to), 1.0 - flow.loss.unwrap())
        })
    });
    assert_all_reach(0.99, delivered);
}

#[test]
fn a_call_among_96_sensors_stays_under_20_ms_and_seldom_passes_50() {
    let overrides = Overrides { place: None, traffic: None, call: true };
    let scenario = overrides.apply(&scenario("sensors-96"), 1).unwrap();
    for run in measure(&scenario, ADAPTIVE, 4.0) {
        let call = run.call.unwrap();
        assert!(call.median_ms < 20.0 && call.p95_ms < 50.0, "seed {}: {call:?}", run.seed);
    }
}

#[test]
fn tcp_uploads_of_96_stations_get_the_total_of_dcf() {
    assert_tcp_uploads_keep(1.0, scenario("sensors-96"));
}

#[test]
#[ignore = "too long for CI; `make test-lengthy` runs it"]
fn lengthy_tcp_uploads_of_128_stations_get_70_percent_of_the_total_of_dcf() {
    assert_tcp_uploads_keep(0.7, disc(128, 1));
}

#[test]
fn light_traffic_against_the_main_direction_costs_at_most_15_percent() {
    let cases = [
        ("line-2", Workload::TcpUp),
        ("office-5", Workload::TcpUp),
        ("office-5", Workload::TcpDown),
    ];
    let kept = cases.map(|(name, workload)| {
        let alone = Scenario { place: Place::Calm, ..scenario(name) }.with_workload(workload);
        let mut against = alone.clone();
        for station in &mut against.stations {
            let is_up = workload == Workload::TcpUp;
            *if is_up { &mut station.downlink } else { &mut station.uplink } = Load::Mbps(0.05);
        }
        let [alone, against] = [alone, against].map(|it| worst(&measure(&it, ADAPTIVE, 5.0)));
        (format!("{name}, {workload}"), against / alone)
    });
    assert_all_reach(0.85, kept);
}

#[test]
fn a_barn_four_hops_away_uploads_by_way_of_its_three_helpers() {
    let scenario = scenario("smallholding").with_workload(Workload::TcpUp);
    for run in runs(&scenario, Scheme::Adaptive, Repair::On, 10.0) {
        let barn = run.stations.iter().find(|station| station.name == "barn").unwrap();
        let share_of = |name| barn.helpers.iter().find(|it| it.name == name).map(|it| it.share);
        // The last hop is shared with `pi` when `solar` has spent its airtime.
        let shares = [("shed", 0.99), ("cam2", 0.99), ("solar", 0.0)];
        let is_carried = shares.iter().all(|&(name, least)| share_of(name) > Some(least));
        assert!(is_carried && run.of_bound >= Some(0.5), "{run}");
    }
}

fn assert_all_join_within_3_s(scenario: Scenario) {
    let is_late = |&seed: &u64| {
        let mut simulation = Simulation::new(&scenario, Scheme::Adaptive, seed);
        simulation.run_for(Span::from_secs(3));
        (1..scenario.node_count())
            .any(|node| simulation.status(node).unwrap().link != LinkState::Joined)
    };
    let late: Vec<_> = (1..=100).into_par_iter().filter(is_late).collect();
    assert!(late.is_empty(), "a station is late on seeds {late:?}");
}

#[test]
fn a_shed_that_hears_only_a_weak_station_joins_within_3_s() {
    assert_all_join_within_3_s(scenario("late-join"));
}

#[test]
fn a_station_joins_within_3_s_although_hidden_senders_fill_the_channel() {
    for workload in [Workload::UdpDown, Workload::UdpUp] {
        let busy = scenario("uneven-6").with_workload(workload);
        assert_all_join_within_3_s(Scenario { place: Place::Calm, ..busy });
    }
}
