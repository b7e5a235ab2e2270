//! `dcf` against Bianchi's model, and what both baselines do with the scenario's keys.

use fairmac_lab::options::{SimOptions, SimScheme};
use fairmac_lab::report::Report;
use fairmac_lab::scenario::{Fading, Failure, Load, Move, Phy, Scenario, Workload};
use fairmac_lab::sim::simulate;

fn run(scenario: &Scenario, scheme: SimScheme) -> Report {
    simulate(scenario, &SimOptions::new(scheme)).unwrap()
}

fn at(places: &[(f64, f64)]) -> Scenario {
    Scenario::new(Phy::Ofdm, 4.5, 3.5, places)
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() <= tolerance, "{value} is not near {expected}");
}

/// Total Mbit/s and the chance that an attempt collides, from G. Bianchi's fixed point (IEEE JSAC
/// 18(3), 2000) with seven attempts a packet, for error-free 1500-byte frames.
fn bianchi(stations: i32, data_us: f64, ack_us: f64) -> (f64, f64) {
    let attempt_chance = |collision: f64| {
        let stages = (0..7).map(|stage| (collision.powi(stage), f64::from(16 << stage)));
        let (attempts, slots) = stages.fold((0.0, 0.0), |(attempts, slots), (reached, window)| {
            (attempts + reached, slots + reached * (window + 1.0) / 2.0)
        });
        attempts / slots
    };
    let mut collision = 0.0;
    for _ in 0..1000 {
        let implied = 1.0 - (1.0_f64 - attempt_chance(collision)).powi(stations - 1);
        collision += 0.1 * (implied - collision);
    }
    let tau = attempt_chance(collision);
    let idle = (1.0 - tau).powi(stations);
    let success = f64::from(stations) * tau * (1.0 - collision);
    let (success_us, collision_us) = (data_us + 16.0 + ack_us + 34.0, data_us + 94.0);
    let slot_us = idle * 9.0 + success * success_us + (1.0 - idle - success) * collision_us;
    (success * 8.0 * 1448.0 / slot_us, collision)
}

#[test]
fn dcf_follows_bianchis_model() {
    for stations in [1, 2, 5, 10, 20, 40] {
        for (mbps, data_us, ack_us) in [(54.0, 244.0, 28.0), (6.0, 2024.0, 44.0)] {
            let mut scenario = at(&vec![(0.1, 0.0); stations as usize]);
            scenario.stations.iter_mut().for_each(|s| s.adapter.forced_rate_mbps = Some(mbps));
            // As many frames for each rate, so that chance weighs the same on both.
            let options = SimOptions { packets: Some(100_000), ..SimOptions::new(SimScheme::Dcf) };
            let report = simulate(&scenario, &options).unwrap();
            // Every frame is a collided attempt, a successful one, or the ACK of that.
            let attempts = (report.frames + report.collisions) as f64 / 2.0;
            let collided = report.collisions as f64 / attempts;
            let (total, collision) = bianchi(stations, data_us, ack_us);
            let measured = report.total_goodput;
            println!(
                "{stations} at {mbps}: {measured:.2} {collided:.3}, model {total:.2} {collision:.3}"
            );
            assert_near(measured, total, 0.03);
            assert!((collided - collision).abs() < 0.03, "{collided} against {collision}");
        }
    }
}

#[test]
fn dcf_gives_a_slow_station_nearly_equal_goodput_for_more_airtime() {
    let report = run(&at(&[(0.1, 0.0), (0.9, 0.0)]), SimScheme::Dcf);
    assert_near(report.stations[1].goodput, report.stations[0].goodput, 0.1);
    assert!(report.airtime_spread.unwrap() > 5.0);
}

#[test]
fn coopmac_speeds_up_the_far_station_at_the_helpers_cost() {
    let scenario = at(&[(0.5, 0.0), (1.0, 0.0)]);
    let (dcf, coopmac) = (run(&scenario, SimScheme::Dcf), run(&scenario, SimScheme::Coopmac));
    assert!(coopmac.min_goodput > 1.4 * dcf.min_goodput);
    assert_eq!(coopmac.stations[1].helpers[0].name, "s1");
    assert_near(coopmac.airtime_spread.unwrap(), 2.0, 0.1);
}

#[test]
fn only_coopmac_reaches_a_station_out_of_range_and_it_survives_a_helper() {
    let mut scenario = at(&[(0.65, 0.0), (0.6, 0.2), (1.3, 0.0)]);
    scenario.stations[0].failures.push(Failure { at_s: 4.0, restart_s: None });
    assert_eq!(run(&scenario, SimScheme::Dcf).stations[2].goodput, 0.0);
    let coopmac = run(&scenario, SimScheme::Coopmac);
    assert_eq!(coopmac.stations[0].airtime_s, 0.0);
    assert_eq!(coopmac.stations[2].helpers[0].name, "s2");
    assert!(coopmac.stations[2].goodput > 3.0);
}

#[test]
fn hidden_stations_collide_more_and_rts_keeps_the_cost_small() {
    let mut scenario = at(&[(0.8, 0.0), (-0.8, 0.0)]);
    let open = run(&scenario, SimScheme::Dcf);
    scenario.hidden.push(["s1".into(), "s2".into()]);
    let hidden = run(&scenario, SimScheme::Dcf);
    assert!(hidden.collisions > open.collisions);
    assert!((0.8..1.0).contains(&(hidden.total_goodput / open.total_goodput)), "{hidden}");
}

#[test]
fn offered_loads_are_carried_both_ways_while_they_last() {
    let mut scenario = at(&[(0.3, 0.0), (0.5, 0.0)]);
    scenario.stations[0].uplink = Load::Mbps(2.0);
    scenario.stations[0].downlink = Load::Mbps(1.0);
    scenario.stations[1].uplink = Load::Mbps(3.0);
    scenario.stations[1].stop_s = Some(15.0);
    let report = run(&scenario, SimScheme::Dcf);
    assert_near(report.stations[0].goodput, 2.0, 0.01);
    assert_near(report.stations[0].downlink_goodput, 1.0, 0.01);
    assert_near(report.stations[1].goodput, 1.5, 0.01);
}

#[test]
fn the_rate_follows_a_move() {
    let steady = run(&at(&[(0.5, 0.0)]), SimScheme::Dcf).min_goodput;
    let mut scenario = at(&[(1.0, 0.0)]);
    scenario.stations[0].moves.push(Move { at_s: 2.0, x: 0.5, y: 0.0 });
    assert_near(run(&scenario, SimScheme::Dcf).min_goodput, steady, 0.01);
}

#[test]
fn under_slow_fading_the_learnt_rate_beats_every_fixed_one() {
    let options = SimOptions { seconds: Some(100.0), ..SimOptions::new(SimScheme::Dcf) };
    let goodput = |scenario: &Scenario| simulate(scenario, &options).unwrap().min_goodput;
    let mut scenario = at(&[(0.5, 0.0)]);
    let steady = goodput(&scenario);
    scenario.fading = Some(Fading { sigma_db: 3.0, coherence_s: 2.0 });
    let learnt = goodput(&scenario);
    assert!(learnt > 0.85 * steady, "{learnt} against {steady}");
    for mbps in [18.0, 24.0, 36.0] {
        scenario.stations[0].adapter.forced_rate_mbps = Some(mbps);
        let fixed = goodput(&scenario);
        assert!(learnt > fixed, "{learnt} against {fixed} at {mbps} Mbit/s");
    }
}

#[test]
fn tcp_gets_most_of_what_udp_does_and_a_call_gets_through_beside_it() {
    let mut scenario = at(&[(0.5, 0.0), (0.0, 0.5)]);
    scenario.caller = Some("s1".into());
    let udp = run(&scenario, SimScheme::Dcf).total;
    for workload in [Workload::TcpUp, Workload::TcpDown] {
        let scenario = scenario.clone().with_workload(workload);
        let delays_ms = [1, 2, 3].map(|seed| {
            let options = SimOptions { seed, ..SimOptions::new(SimScheme::Dcf) };
            let report = simulate(&scenario, &options).unwrap();
            assert!(
                (0.75..0.9).contains(&(report.total / udp)) && report.warnings.is_empty(),
                "{report}"
            );
            report.call.unwrap().p95_ms
        });
        assert!(delays_ms.iter().sum::<f64>() / 3.0 < 30.0, "{workload}: {delays_ms:?}");
    }
}

#[test]
fn another_network_takes_its_share_from_the_baseline_too() {
    let mut scenario = at(&[(0.1, 0.0)]);
    let alone = run(&scenario, SimScheme::Dcf).total;
    scenario.room.other_network = Some(0.2);
    assert_near(run(&scenario, SimScheme::Dcf).total, 0.79 * alone, 0.04);
}

#[test]
fn the_baselines_refuse_the_papers_model() {
    let scenario = Scenario::new(Phy::Shannon, 0.0, 2.0, &[(1.0, 0.0)]);
    let error = simulate(&scenario, &SimOptions::new(SimScheme::Dcf)).unwrap_err();
    assert!(error.to_string().contains("phy ofdm or ht20"));
}
