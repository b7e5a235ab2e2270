//! What `adaptive` and `direct` achieve in a steady network, with every frame counted.

mod common;

use std::sync::LazyLock;

use common::{assert_all_reach, disc, ofdm, run};
use fairmac_lab::bound::Limits;
use fairmac_lab::report::Report;
use fairmac_lab::scenario::{Fading, Load, Phy, Scenario};
use fairmac_protocol::Scheme;
use rayon::prelude::*;

/// The worst of 40 stations sends about 12 frames a second, so chance alone moves it by 4% over 20 s.
fn seconds(scenario: &Scenario) -> f64 {
    if scenario.stations.len() == 40 { 40.0 } else { 20.0 }
}

struct Case {
    name: String,
    limits: Limits,
    direct: Report,
    adaptive: Report,
}

impl Case {
    fn new(name: impl Into<String>, scenario: &Scenario) -> Self {
        let (direct, adaptive) = (
            run(scenario, Scheme::Direct, seconds(scenario)),
            run(scenario, Scheme::Adaptive, seconds(scenario)),
        );
        Self { name: name.into(), limits: Limits::of(scenario).unwrap().unwrap(), direct, adaptive }
    }

    fn share_of_bound(&self) -> (String, f64) {
        (self.name.clone(), self.adaptive.min_goodput / self.limits.cooperative_mbps)
    }

    fn gain(&self) -> (String, f64) {
        (self.name.clone(), self.adaptive.min_goodput / self.direct.min_goodput)
    }
}

/// The scenarios of the table of limits, random discs, and two of each on `ht20`.
static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let shipped = common::table("limits.tsv").into_iter().map(|row| row[0].clone());
    let mut all: Vec<_> = shipped.map(|name| (name.clone(), common::scenario(&name))).collect();
    for (size, seed) in [(5, 1), (5, 2), (5, 3), (10, 1), (10, 2), (20, 1), (20, 2), (40, 1)] {
        all.push((format!("disc of {size}, seed {seed}"), disc(size, seed)));
    }
    for name in ["office-5", "disc-10"] {
        all.push((
            format!("{name} on ht20"),
            Scenario { phy: Phy::Ht20, ..common::scenario(name) },
        ));
    }
    all.par_iter().map(|(name, scenario)| Case::new(name, scenario)).collect()
});

fn in_range() -> impl Iterator<Item = &'static Case> {
    CASES.iter().filter(|case| case.limits.direct_mbps > 0.0)
}

fn evenness(report: &Report) -> f64 {
    report.airtime_spread.map_or(0.0, f64::recip)
}

#[test]
fn adaptive_reaches_70_percent_of_the_cooperative_bound() {
    assert_all_reach(0.70, CASES.iter().map(Case::share_of_bound));
}

#[test]
fn direct_reaches_75_percent_of_its_bound() {
    let share =
        |case: &Case| (case.name.clone(), case.direct.min_goodput / case.limits.direct_mbps);
    assert_all_reach(0.75, in_range().map(share));
}

#[test]
fn on_discs_of_20_and_40_adaptive_is_1_8_times_direct_on_average() {
    let mean = |size| {
        let discs = CASES.iter().filter(|case| case.direct.stations.len() == size);
        let gains: Vec<_> = discs.map(|case| case.gain().1).collect();
        (format!("{size} stations"), gains.iter().sum::<f64>() / gains.len() as f64)
    };
    assert_all_reach(1.8, [20, 40].map(mean));
}

#[test]
fn adaptive_never_hurts() {
    let awkward = [
        ("all near", ofdm(&[(0.1, 0.0), (0.0, 0.2), (-0.15, 0.0)])),
        ("one station", ofdm(&[(0.7, 0.0)])),
        ("a helper too near the access point", ofdm(&[(0.05, 0.0), (0.8, 0.0)])),
        ("a helper too near the station", ofdm(&[(0.9, 0.0), (1.0, 0.0)])),
        ("the worst station has no helper", ofdm(&[(0.4, 0.0), (0.9, 0.0), (-1.0, 0.0)])),
    ];
    let awkward = awkward.iter().map(|(name, scenario)| Case::new(*name, scenario).gain());
    assert_all_reach(0.97, in_range().map(Case::gain).chain(awkward));
}

#[test]
fn backlogged_stations_spend_the_same_airtime_within_5_percent() {
    let adaptive = CASES.iter().map(|case| (case.name.clone(), evenness(&case.adaptive)));
    let direct = in_range().map(|case| (format!("{}, direct", case.name), evenness(&case.direct)));
    assert_all_reach(1.0 / 1.05, adaptive.chain(direct));
}

#[test]
fn a_helper_keeps_95_percent_of_what_those_it_helps_get() {
    let mut ratios = Vec::new();
    for Case { name, adaptive, .. } in CASES.iter() {
        for station in &adaptive.stations {
            for helper in &station.helpers {
                let own = adaptive.stations.iter().find(|other| other.name == helper.name).unwrap();
                let case = format!("{name}: {} for {}", helper.name, station.name);
                ratios.push((case, own.goodput / station.goodput));
            }
        }
    }
    assert_all_reach(0.95, ratios);
}

#[test]
fn an_idle_helper_helps_and_spends_no_more_than_a_backlogged_station() {
    for name in ["line-2", "one-helper-4"] {
        let mut scenario = common::scenario(name);
        scenario.stations[0].uplink = Load::Idle;
        let case = Case::new(name, &scenario);
        let [helper, far @ ..] = &case.adaptive.stations[..] else { unreachable!() };
        let busiest = far.iter().map(|station| station.airtime_s).fold(0.0, f64::max);
        assert!(helper.airtime_s <= busiest, "{}", case.adaptive);
        assert_all_reach(1.1, [case.gain()]);
    }
}

#[test]
fn one_busy_station_among_19_idle_ones_gets_85_percent_of_what_it_would_alone() {
    let crowd = common::scenario("disc-20");
    // The farthest, the nearest and one between.
    let shares = [1, 9, 4].into_par_iter().map(|busy| {
        let alone = Scenario { stations: vec![crowd.stations[busy].clone()], ..crowd.clone() };
        let mut among = crowd.clone();
        among.stations.iter_mut().for_each(|station| station.uplink = Load::Idle);
        among.stations[busy].uplink = Load::Saturated;
        let [among, alone] = [among, alone].map(|s| run(&s, Scheme::Adaptive, 3.0).min_goodput);
        (crowd.stations[busy].name.clone(), among / alone)
    });
    assert_all_reach(0.85, shares.collect::<Vec<_>>());
}

#[test]
fn a_hundred_stations_work() {
    let case = Case::new("disc of 100", &disc(100, 1));
    assert!(case.direct.min_goodput > 0.0, "{}", case.direct);
    assert_all_reach(1.8, [case.gain()]);
    assert_all_reach(1.0 / 1.05, [(case.name, evenness(&case.adaptive))]);
}

#[test]
fn relaying_still_pays_when_links_fade() {
    let gains = [(2.0, 0.05), (3.0, 1.0)].into_par_iter().map(|(sigma_db, coherence_s)| {
        let fading = Some(Fading { sigma_db, coherence_s });
        let scenario = Scenario { fading, ..common::scenario("office-5") };
        Case::new(format!("{sigma_db} dB over {coherence_s} s"), &scenario).gain()
    });
    assert_all_reach(1.5, gains.collect::<Vec<_>>());
}

#[test]
fn stations_that_are_hidden_from_each_other_keep_most_of_the_bound() {
    let mut scenario = ofdm(&[(0.5, 0.0), (1.0, 0.0), (-0.5, 0.0), (-1.0, 0.0)]);
    for pair in [["s1", "s4"], ["s2", "s3"], ["s2", "s4"]] {
        scenario.hidden.push(pair.map(String::from));
    }
    let case = Case::new("two hidden wings", &scenario);
    assert_all_reach(0.70, [case.share_of_bound()]);
    assert_all_reach(0.97, [case.gain()]);
}

#[test]
fn decode_forward_beats_two_hop_where_the_access_point_keeps_most_blocks() {
    let scenario = common::scenario("slow-helper-2");
    let [two_hop, decode_forward] = [Scheme::TwoHop, Scheme::DecodeForward]
        .map(|scheme| run(&scenario, scheme, seconds(&scenario)));
    assert!(decode_forward.min_goodput > 1.2 * two_hop.min_goodput, "{two_hop}\n{decode_forward}");
}
