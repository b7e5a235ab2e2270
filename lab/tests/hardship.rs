//! What is left with slow drivers, in a crowd, and beside a station that cannot be helped.

mod common;

use std::path::Path;

use common::{Repair, assert_all_reach, disc, mean, ofdm, runs, scenario, worst};
use fairmac_lab::report::Report;
use fairmac_lab::scenario::{Scenario, Workload};
use fairmac_protocol::Scheme;
use rayon::prelude::*;

const UDP: [Workload; 2] = [Workload::UdpUp, Workload::UdpDown];
const TCP: [Workload; 2] = [Workload::TcpUp, Workload::TcpDown];

fn adaptive(scenario: &Scenario, workload: Workload, seconds: f64) -> Vec<Report> {
    runs(&scenario.clone().with_workload(workload), Scheme::Adaptive, Repair::On, seconds)
}

/// Two near stations, with these `host` keys at the access point and at the stations.
fn with_hosts(ap: &str, stations: &str) -> Scenario {
    let text = format!(
        "phy: ofdm\nsnr_db: 4.5\npath_loss_exponent: 3.5\nap: {{host: {{{ap}}}}}\nstations:\n\
         - {{name: s1, x: 0.4, y: 0, host: {{{stations}}}}}\n\
         - {{name: s2, x: 0.3, y: 0.3, host: {{{stations}}}}}\n"
    );
    Scenario::parse(Path::new("test"), &text).unwrap()
}

fn mean_total(workload: Workload, ap: &str, stations: &str) -> f64 {
    mean(adaptive(&with_hosts(ap, stations), workload, 2.0).iter().map(|run| run.total))
}

fn assert_hosts_keep(least: f64, workloads: [Workload; 2], hosts: &[&str]) {
    let kept = workloads.into_par_iter().flat_map_iter(|workload| {
        let quick = mean_total(workload, "", "");
        hosts.iter().flat_map(|&host| [(host, ""), ("", host)]).map(move |(ap, stations)| {
            (
                format!("{workload}, AP {{{ap}}}, stations {{{stations}}}"),
                mean_total(workload, ap, stations) / quick,
            )
        })
    });
    assert_all_reach(least, kept.collect::<Vec<_>>());
}

#[test]
fn drivers_that_take_up_to_10_ms_keep_70_percent() {
    for workloads in [UDP, TCP] {
        assert_hosts_keep(0.7, workloads, &["batch_ms: 10", "delay_ms: 10", "reorder_ms: 3"]);
    }
}

#[test]
fn drivers_that_take_50_ms_keep_60_percent_of_udp() {
    assert_hosts_keep(0.6, UDP, &["batch_ms: 50", "delay_ms: 50"]);
}

#[test]
fn drivers_that_batch_for_50_ms_keep_half_of_tcp() {
    assert_hosts_keep(0.5, TCP, &["batch_ms: 50"]);
}

#[test]
#[ignore = "the core falls short of this; see docs/schemes.md"]
fn unmet_drivers_that_delay_by_50_ms_keep_half_of_tcp() {
    assert_hosts_keep(0.5, TCP, &["delay_ms: 50"]);
}

#[test]
fn frames_that_were_only_late_at_the_start_leave_no_link_passing_for_poor() {
    let scenario = with_hosts("delay_ms: 50", "");
    let quick = mean_total(Workload::UdpUp, "", "");
    let kept = (1..=24).into_par_iter().map(|seed| {
        let report = common::run(&scenario, Scheme::Adaptive, Repair::On, 2.0, seed);
        (format!("seed {seed}"), report.total / quick)
    });
    assert_all_reach(0.5, kept.collect::<Vec<_>>());
}

#[test]
fn the_long_slots_of_2_4_ghz_and_short_queues_keep_70_percent() {
    let total = |host| mean_total(Workload::TcpMixed, host, host);
    let usual = total("");
    // With this window the mean wait for the channel is that of 20 µs slots, which by itself
    // costs a fifth of the time at 36 Mbit/s.
    let both = ["backoff_slots: 38", "queue_frames: 16"]
        .into_par_iter()
        .map(|host| (host.to_string(), total(host) / usual));
    assert_all_reach(0.7, both.collect::<Vec<_>>());
}

#[test]
fn beside_a_network_that_takes_half_the_channel_the_worst_flow_keeps_a_quarter_of_its_bound() {
    let mut scenario = scenario("office-5");
    scenario.room.other_network = Some(0.5);
    let shares = TCP.into_par_iter().map(|workload| {
        let runs = adaptive(&scenario, workload, 10.0);
        (workload.to_string(), mean(runs.iter().map(|run| run.of_bound.unwrap())))
    });
    assert_all_reach(0.25, shares.collect::<Vec<_>>());
}

fn assert_no_download_starves(size: usize) {
    let runs = adaptive(&disc(size, 1), Workload::UdpDown, 10.0);
    assert_all_reach(
        0.3,
        runs.iter().map(|run| (format!("{size} stations"), run.of_bound.unwrap())),
    );
}

fn assert_the_papers_schemes_keep_to_equal_shares(size: usize) {
    let thrift = [Scheme::TwoHop, Scheme::DecodeForward].into_par_iter().map(|scheme| {
        let runs = runs(&disc(size, 1), scheme, Repair::On, 20.0);
        let most = runs.iter().map(|run| run.most_airtime).fold(0.0, f64::max);
        (format!("{scheme}, {size} stations"), 1.0 / most)
    });
    assert_all_reach(1.0 / 1.1, thrift.collect::<Vec<_>>());
}

#[test]
fn no_download_starves_among_40_stations() {
    assert_no_download_starves(40);
}

#[test]
#[ignore = "too long for CI; `make test-lengthy` runs it"]
fn lengthy_no_download_starves_among_100_stations() {
    assert_no_download_starves(100);
}

#[test]
#[ignore = "too long for CI; `make test-lengthy` runs it"]
fn lengthy_the_papers_schemes_keep_to_equal_shares_among_40_stations() {
    assert_the_papers_schemes_keep_to_equal_shares(40);
}

#[test]
#[ignore = "too long for CI; `make test-lengthy` runs it"]
fn lengthy_the_papers_schemes_keep_to_equal_shares_among_100_stations() {
    assert_the_papers_schemes_keep_to_equal_shares(100);
}

fn assert_a_hopeless_station_costs_at_most_three_shares(workload: Workload) {
    let near: Vec<_> = (0..9).map(|index| (0.35, 0.02 * f64::from(index))).collect();
    // It has 2.6 dB to the access point, and hears no helper.
    let all = [&near[..], &[(-1.135, 0.0)]].concat();
    let of_near = |run: &Report| {
        let stations = run.stations[..near.len()].iter();
        stations.map(|s| s.goodput + s.downlink_goodput).sum::<f64>()
    };
    let [with, without] = [&all, &near].map(|places| adaptive(&ofdm(places), workload, 4.0));
    assert!(worst(&with) < 0.5 * worst(&without), "it is not hopeless: {}", with[0]);
    let kept = mean(with.iter().map(of_near)) / mean(without.iter().map(of_near));
    assert_all_reach(1.0 - 3.0 / all.len() as f64, [(workload.to_string(), kept)]);
}

#[test]
fn a_hopeless_upload_costs_the_others_at_most_three_shares() {
    assert_a_hopeless_station_costs_at_most_three_shares(Workload::UdpUp);
}

#[test]
fn a_hopeless_download_costs_the_others_at_most_three_shares() {
    assert_a_hopeless_station_costs_at_most_three_shares(Workload::UdpDown);
}
