//! The paper's model against an independent Monte Carlo, and the paper's claims.

mod common;

use fairmac_lab::options::{SimOptions, SimScheme};
use fairmac_lab::report::Report;
use fairmac_lab::scenario::{Phy, Scenario};
use fairmac_lab::shannon::goodput_bound;
use fairmac_lab::sim::simulate;
use fairmac_protocol::Scheme;
use rayon::prelude::*;

fn run(scenario: &Scenario, scheme: Scheme, target_rate: Option<f64>, packets: u64) -> Report {
    let options = SimOptions::new(SimScheme::Fairmac(scheme));
    simulate(scenario, &SimOptions { target_rate, packets: Some(packets), ..options }).unwrap()
}

#[test]
fn every_row_of_the_reference_is_met_within_two_percent_of_its_bound() {
    let rows = common::table("paper-reference.tsv");
    assert_eq!(rows.len(), 25);
    rows.par_iter().for_each(|row| {
        let scenario = common::scenario(&row[0]);
        let [target_rate, reference, bound] = [2, 4, 5].map(|i| row[i].parse::<f64>().unwrap());
        let options = SimOptions {
            target_rate: Some(target_rate),
            window: Some(row[3].parse().unwrap()),
            packets: Some(60_000 * scenario.stations.len() as u64),
            ..SimOptions::new(row[1].parse().unwrap())
        };
        let worst = simulate(&scenario, &options).unwrap().min_goodput;
        assert!((worst - reference).abs() <= 0.02 * bound, "{row:?}: {worst}");
        let our_bound = goodput_bound(scenario.stations.len(), target_rate);
        assert!((our_bound / bound - 1.0).abs() < 1e-4, "{row:?}: {our_bound}");
    });
}

#[test]
fn the_planner_finds_a_target_rate_as_good_as_any_on_a_grid() {
    for name in ["paper-10", "paper-20"] {
        let scenario = common::scenario(name);
        for scheme in [Scheme::TwoHop, Scheme::DecodeForward] {
            let at = |target_rate| run(&scenario, scheme, target_rate, 150_000).min_goodput;
            let grid = (0..14).into_par_iter().map(|step| at(Some(0.99 + 0.04 * f64::from(step))));
            let (found, best) = (at(None), grid.reduce(|| 0.0, f64::max));
            assert!(found >= 0.99 * best, "{name} {scheme}: {found} against {best}");
        }
    }
}

#[test]
fn with_40_stations_at_0_db_adaptive_gains_8_points_more_than_decode_forward() {
    let gains_of_disc = |seed| {
        let disc = Scenario::random_disc(Phy::Shannon, 0.0, 2.0, 40, seed);
        [Scheme::TwoHop, Scheme::DecodeForward, Scheme::Adaptive]
            .map(|scheme| run(&disc, scheme, None, 250_000).min_goodput / goodput_bound(40, 1.0))
    };
    let discs: Vec<_> = (1..=20).into_par_iter().map(gains_of_disc).collect();
    let [two_hop, decode_forward, adaptive] =
        [0, 1, 2].map(|scheme| discs.iter().map(|gains| gains[scheme]).sum::<f64>() / 20.0 - 1.0);
    assert!(two_hop > 0.10 && decode_forward > 0.33, "{two_hop}, {decode_forward}");
    assert!(adaptive >= decode_forward + 0.08, "{adaptive} against {decode_forward}");
}

#[test]
fn all_stations_spend_the_same_energy_and_a_seed_fixes_the_result() {
    let scenario = common::scenario("paper-10");
    for scheme in Scheme::ALL {
        let report = run(&scenario, scheme, None, 500_000);
        assert!(report.airtime_spread.unwrap() < 1.05, "{report}");
        assert_eq!(run(&scenario, scheme, None, 1000), run(&scenario, scheme, None, 1000));
    }
}

#[test]
fn relaying_moves_goodput_between_stations_and_creates_none() {
    let scenario = common::scenario("paper-20");
    let totals = Scheme::ALL.map(|scheme| run(&scenario, scheme, None, 200_000).total_goodput);
    assert!(totals.iter().all(|&total| total <= 1.01 * totals[0]), "{totals:?}");
}

#[test]
fn a_target_rate_that_nobody_reaches_ends_with_nothing_delivered() {
    for scheme in [Scheme::Direct, Scheme::TwoHop, Scheme::DecodeForward] {
        let report = run(&common::scenario("paper-5"), scheme, Some(1e9), u64::MAX);
        assert_eq!((report.total_goodput, report.frames), (0.0, 0));
    }
}
