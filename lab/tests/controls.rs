//! What a station's `weight`, `power` and `relay_limit` do to real traffic.

mod common;

use std::path::Path;

use common::{Repair, SEEDS, assert_all_reach, mean, ofdm, runs, scenario, worst};
use fairmac_lab::report::Report;
use fairmac_lab::scenario::{Load, Place, Scenario, Workload};
use fairmac_lab::sim::Simulation;
use fairmac_protocol::{Power, Scheme, Span};
use rayon::prelude::*;

fn measure(scenario: &Scenario) -> Vec<Report> {
    runs(scenario, Scheme::Adaptive, Repair::On, 6.0)
}

/// The part of its packets that a camera of weight 3 delivers in each run, when it sends 1.4 times
/// what it can get with a weight of 1.
fn camera_deliveries(name: &str, camera: &str, bulk: &[&str]) -> Vec<(String, f64)> {
    let mut scenario = Scenario { place: Place::Calm, ..scenario(name) };
    let uploaders = scenario.stations.iter_mut().filter(|one| bulk.contains(&one.name.as_str()));
    uploaders.for_each(|station| station.uplink = Load::Tcp);
    let at = scenario.stations.iter().position(|station| station.name == camera).unwrap();
    scenario.stations[at].uplink = Load::Saturated;
    let equal_share = mean(measure(&scenario).iter().map(|run| run.stations[at].goodput));
    scenario.stations[at].uplink = Load::Mbps(1.4 * equal_share);
    scenario.stations[at].weight = 3.0;
    let delivered = |run: &Report| {
        let flow = run.flows.iter().find(|flow| flow.from == camera).unwrap();
        assert!(run.worst > 0.25 * equal_share, "{name}: a bulk upload gets {}", run.worst);
        (format!("{name}, seed {}", run.seed), 1.0 - flow.loss.unwrap())
    };
    measure(&scenario).iter().map(delivered).collect()
}

#[test]
fn a_far_camera_of_weight_3_keeps_more_than_its_share_beside_bulk_uploads() {
    let (office, smallholding) = rayon::join(
        || camera_deliveries("office-5", "s4", &["s1", "s2", "s3", "s5"]),
        || camera_deliveries("smallholding", "cam2", &["cam1", "solar", "nvr", "pi"]),
    );
    assert_all_reach(0.98, office.into_iter().chain(smallholding));
}

#[test]
fn a_helper_on_mains_raises_the_worst_of_six_far_uploads_by_half() {
    let far = [(1.0, 0.0), (0.98, 0.15), (0.98, -0.15), (1.03, 0.08), (1.03, -0.08), (0.95, 0.25)];
    let room = Scenario { place: Place::Calm, ..ofdm(&[&[(0.5, 0.0)], &far[..]].concat()) };
    let gains = [Workload::UdpUp, Workload::TcpUp].into_par_iter().map(|workload| {
        let [battery, mains] = [Power::Battery, Power::Mains].map(|power| {
            let mut room = room.clone().with_workload(workload);
            room.stations[0].power = power;
            worst(&measure(&room))
        });
        (workload.to_string(), mains / battery)
    });
    assert_all_reach(1.5, gains.collect::<Vec<_>>());
}

/// What a far station may be doing, from a trickle of short packets to a bulk flow.
const LOADS: [&str; 4] =
    ["uplink: 0.1, packet_bytes: 100", "uplink: 1", "uplink: tcp", "uplink: idle, downlink: tcp"];

/// The part of the time that each of two helpers with equal links spends for a station behind them.
fn relaying(helpers: [&str; 2]) -> Vec<(String, [f64; 2])> {
    const MEASURED: Span = Span::from_secs(3);
    let cases = LOADS.into_par_iter().flat_map_iter(|load| SEEDS.map(|seed| (load, seed)));
    let spent = |(load, seed)| {
        let text = format!(
            "phy: ofdm\nplace: calm\nstations:\n- {{name: a, uplink: idle, {}}}\n\
             - {{name: b, uplink: idle, {}}}\n- {{name: far, {load}}}\nlinks:\n  ap: {{a: 22, b: 22}}\n  \
             a: {{ap: 22, b: 22, far: 22}}\n  b: {{ap: 22, a: 22, far: 22}}\n  far: {{a: 22, b: 22}}\n",
            helpers[0], helpers[1]
        );
        let scenario = Scenario::parse(Path::new("test"), &text).unwrap();
        let mut simulation = Simulation::new(&scenario, Scheme::Adaptive, seed);
        let [before, after] = [Span::from_secs(5), MEASURED].map(|span| {
            simulation.run_for(span);
            let now = simulation.now();
            [1, 2].map(|node| simulation.node_mut(node).unwrap().details(now).relayed_airtime_s)
        });
        let spent = [0, 1].map(|at| (after[at] - before[at]) / MEASURED.as_secs_f64());
        assert!(spent[0] + spent[1] > 0.0, "{load}, seed {seed}: nothing was relayed");
        (format!("{load}, seed {seed}"), spent)
    };
    cases.map(spent).collect()
}

#[test]
fn a_helper_on_mains_is_preferred_to_one_on_a_battery() {
    let cases = relaying(["power: battery", "power: mains"]);
    assert_all_reach(0.8, cases.into_iter().map(|(case, [a, b])| (case, b / (a + b))));
}

#[test]
fn a_helper_keeps_to_its_relay_limit() {
    for limit in [0.01, 0.1] {
        let key = format!("relay_limit: {limit}");
        let within = |(case, [a, b]): (_, [f64; 2])| (format!("{key}, {case}"), limit / a.max(b));
        assert_all_reach(1.0 / 1.1, relaying([&key, &key]).into_iter().map(within));
    }
}
