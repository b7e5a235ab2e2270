//! Generated rooms with hidden stations, fading, another network, and cards unlike the textbook.

mod common;

use std::sync::LazyLock;

use common::SEEDS;
use fairmac_lab::call::CallReport;
use fairmac_lab::census::{Census, Kind, Outcome, Summary};
use fairmac_lab::options::{Overrides, SimOptions, SimScheme};
use fairmac_lab::scenario::{Place, Scenario, Workload};
use fairmac_lab::sim::{Simulation, simulate};
use fairmac_protocol::{LinkState, Scheme, Span};
use rayon::prelude::*;

fn in_room(name: &str, place: Place, workload: Workload) -> Scenario {
    Scenario { place, ..common::scenario(name) }.with_workload(workload)
}

/// 28 rooms have every kind with every load.
fn census(place: Place) -> Vec<Outcome> {
    Census { first: 1000, place, seconds: 8.0, ..Census::default() }.run().unwrap()
}

static CALM: LazyLock<Vec<Outcome>> = LazyLock::new(|| census(Place::Calm));
static INDOOR: LazyLock<Vec<Outcome>> = LazyLock::new(|| census(Place::Indoor));
static HARSH: LazyLock<Vec<Outcome>> = LazyLock::new(|| census(Place::Harsh));

#[track_caller]
fn assert_shares(rooms: &[Outcome], mean: f64, lowest_tenth: f64) {
    let summary = Summary::of(rooms).unwrap();
    rooms.iter().for_each(|room| println!("{room}"));
    assert!(summary.mean >= mean && summary.lowest_tenth >= lowest_tenth, "{summary}");
}

#[test]
fn in_calm_rooms_the_worst_flow_gets_most_of_its_bound() {
    assert_shares(&CALM, 0.68, 0.50);
}

#[test]
#[ignore = "the core falls short of this; see docs/schemes.md"]
fn unmet_indoors_the_worst_flow_gets_two_fifths_of_its_bound() {
    assert_shares(&INDOOR, 0.40, 0.25);
}

#[test]
fn cards_unlike_the_textbook_leave_the_worst_flow_a_third_of_its_bound() {
    assert_shares(&HARSH, 0.35, 0.20);
}

#[test]
#[ignore = "too long for CI; `make test-lengthy` runs it"]
fn lengthy_in_crowds_the_worst_flow_gets_over_half_of_its_bound() {
    let crowds = Census {
        first: 1000,
        count: 7,
        kinds: vec![Kind::Crowd],
        call: false,
        ..Census::default()
    };
    assert_shares(&crowds.run().unwrap(), 0.55, 0.40);
}

#[test]
fn in_no_room_does_a_flow_starve_or_a_station_spend_over_its_share() {
    for room in CALM.iter().chain(&*INDOOR).filter(|room| room.of_bound.is_some()) {
        assert!(room.worst > 0.0 && room.most_airtime <= 1.05, "{room}");
    }
}

/// Holds one figure of the call, in the median room, to these round trips in `calm` and indoors.
fn assert_median_room(figure: fn(&CallReport) -> f64, most_ms: [f64; 2]) {
    for (rooms, most_ms) in [&*CALM, &*INDOOR].into_iter().zip(most_ms) {
        let mut delays: Vec<_> =
            rooms.iter().filter_map(|room| room.call.as_ref()).map(figure).collect();
        delays.sort_by(f64::total_cmp);
        assert!(delays[delays.len() / 2] <= most_ms, "over {most_ms} ms: {delays:.0?}");
    }
}

#[test]
fn the_call_in_the_median_room_has_a_short_round_trip() {
    assert_median_room(|call| call.median_ms, [20.0, 35.0]);
}

#[test]
fn the_call_in_the_median_room_is_seldom_late() {
    assert_median_room(|call| call.p95_ms, [50.0, 110.0]);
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
fn a_hidden_stations_call_stays_clear_when_idle_and_under_load() {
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
