//! What `adaptive` and `direct` achieve in a steady network, with every frame counted.
//!
//! Goodput is a mean over several seeds, and the cap on airtime holds in each run. Block repair is off
//! unless a test says otherwise, because the bounds have none.

mod common;

use std::sync::LazyLock;

use common::{Repair, assert_all_reach, disc, mean, ofdm, runs, worst};
use fairmac_lab::bound::Limits;
use fairmac_lab::report::Report;
use fairmac_lab::scenario::{Fading, Load, Phy, Scenario, Workload};
use fairmac_protocol::Scheme;
use rayon::prelude::*;

/// The worst of 40 stations sends about 12 frames a second, so chance alone moves it by 4% over 20 s.
fn seconds(scenario: &Scenario) -> f64 {
    if scenario.stations.len() == 40 {
        40.0
    } else if scenario.stations.len() >= 20 {
        20.0
    } else {
        10.0
    }
}

struct Case {
    name: String,
    limits: Limits,
    direct: Vec<Report>,
    adaptive: Vec<Report>,
}

impl Case {
    fn new(name: impl Into<String>, scenario: &Scenario) -> Self {
        let of = |scheme| runs(scenario, scheme, Repair::Off, seconds(scenario));
        let (direct, adaptive) = rayon::join(|| of(Scheme::Direct), || of(Scheme::Adaptive));
        Self { name: name.into(), limits: Limits::of(scenario).unwrap().unwrap(), direct, adaptive }
    }

    fn share_of_bound(&self) -> (String, f64) {
        (self.name.clone(), worst(&self.adaptive) / self.limits.cooperative_mbps)
    }

    fn gain(&self) -> (String, f64) {
        (self.name.clone(), worst(&self.adaptive) / worst(&self.direct))
    }
}

/// The scenarios of the table of limits, random discs, and two of each on `ht20`.
fn cases(is_wanted: fn(usize) -> bool) -> Vec<Case> {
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
    all.retain(|(_, scenario)| is_wanted(scenario.stations.len()));
    all.par_iter().map(|(name, scenario)| Case::new(name, scenario)).collect()
}

static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| cases(|stations| stations < 40));
static CROWDS: LazyLock<Vec<Case>> = LazyLock::new(|| cases(|stations| stations >= 40));

fn in_range() -> impl Iterator<Item = &'static Case> {
    CASES.iter().filter(|case| case.limits.direct_mbps > 0.0)
}

/// An equal share over the airtime of the busiest station, in the run where that is lowest.
fn thrift(runs: &[Report]) -> f64 {
    runs.iter().map(|run| run.most_airtime.recip()).fold(f64::INFINITY, f64::min)
}

fn direct_share(case: &Case) -> (String, f64) {
    (format!("{}, direct", case.name), worst(&case.direct) / case.limits.direct_mbps)
}

#[test]
fn adaptive_reaches_70_percent_of_the_cooperative_bound() {
    assert_all_reach(0.70, CASES.iter().map(Case::share_of_bound));
}

#[test]
fn forty_stations_reach_70_percent_of_the_bound_and_75_under_direct() {
    assert_all_reach(0.70, CROWDS.iter().map(Case::share_of_bound));
    assert_all_reach(0.75, CROWDS.iter().map(direct_share));
}

#[test]
#[ignore = "the core falls short of this; see docs/schemes.md"]
fn unmet_no_upload_of_the_table_of_limits_has_lost_5_percent_since_release_1() {
    // The worst goodput under `adaptive`, with repair, as that release's `docs/schemes.md` has it.
    let release_1_mbps = [
        ("disc-40", 0.298),
        ("disc-20", 0.550),
        ("disc-10", 1.069),
        ("line-2", 6.089),
        ("office-5", 2.651),
        ("one-helper-4", 2.396),
        ("out-of-range-3", 3.635),
        ("no-helper-3", 2.255),
    ];
    let kept = release_1_mbps.into_par_iter().map(|(name, mbps)| {
        let runs = runs(&common::scenario(name), Scheme::Adaptive, Repair::On, 20.0);
        (name.to_string(), worst(&runs) / mbps)
    });
    assert_all_reach(0.95, kept.collect::<Vec<_>>());
}

#[test]
fn direct_reaches_75_percent_of_its_bound() {
    assert_all_reach(0.75, in_range().map(direct_share));
}

#[test]
fn on_discs_of_20_adaptive_is_1_8_times_direct_on_average() {
    let discs = CASES.iter().filter(|case| case.direct[0].stations.len() == 20);
    assert_all_reach(1.8, [("20 stations".into(), mean(discs.map(|case| case.gain().1)))]);
}

#[test]
fn on_discs_of_40_adaptive_is_1_8_times_direct_on_average() {
    assert_all_reach(1.8, [("40 stations".into(), mean(CROWDS.iter().map(|case| case.gain().1)))]);
}

#[test]
fn adaptive_never_hurts() {
    let awkward = [
        ("all near", ofdm(&[(0.1, 0.0), (0.0, 0.2), (-0.15, 0.0)])),
        ("one station", ofdm(&[(0.7, 0.0)])),
        ("a helper too near the access point", ofdm(&[(0.05, 0.0), (0.8, 0.0)])),
        ("a helper too near the station", ofdm(&[(0.9, 0.0), (1.0, 0.0)])),
    ];
    let awkward = awkward.iter().map(|(name, scenario)| Case::new(*name, scenario).gain());
    assert_all_reach(0.97, in_range().chain(&*CROWDS).map(Case::gain).chain(awkward));
}

/// Relayed frames are short, and all pay for their waits: 2.4% of each equal share here. One run
/// deviates by as much, so it takes many to tell.
#[test]
fn adaptive_hardly_hurts_a_worst_station_that_has_no_helper() {
    let scenario = ofdm(&[(0.4, 0.0), (0.9, 0.0), (-1.0, 0.0)]);
    let [direct, adaptive] = [Scheme::Direct, Scheme::Adaptive].map(|scheme| {
        let run = |seed| common::run(&scenario, scheme, Repair::Off, seconds(&scenario), seed);
        worst(&(1..=60).into_par_iter().map(run).collect::<Vec<_>>())
    });
    assert!(adaptive >= 0.97 * direct, "{adaptive:.3} against {direct:.3}");
}

#[test]
fn where_nobody_can_help_direct_and_adaptive_agree_within_5_percent() {
    // Links that damage many frames, so that repair matters.
    let apart =
        [("no-helper-3", common::scenario("no-helper-3")), ("one station", ofdm(&[(1.05, 0.0)]))];
    let mut agreements = Vec::new();
    for (name, scenario) in apart {
        for workload in [Workload::UdpUp, Workload::TcpUp, Workload::TcpDown] {
            for repair in [Repair::Off, Repair::On] {
                let scenario = scenario.clone().with_workload(workload);
                let of = |scheme| worst(&runs(&scenario, scheme, repair, 10.0));
                let (direct, adaptive) =
                    rayon::join(|| of(Scheme::Direct), || of(Scheme::Adaptive));
                let case =
                    format!("{name}, {workload}, repair {repair:?}: {direct:.3}, {adaptive:.3}");
                agreements.push((case, (direct / adaptive).min(adaptive / direct)));
            }
        }
    }
    assert_all_reach(0.95, agreements);
}

#[test]
fn repair_helps_direct_on_a_link_that_damages_frames() {
    let scenario = ofdm(&[(1.05, 0.0)]);
    let [off, on] =
        [Repair::Off, Repair::On].map(|r| worst(&runs(&scenario, Scheme::Direct, r, 5.0)));
    assert!(on > 1.1 * off, "{on} against {off}");
}

#[test]
fn no_station_spends_more_than_an_equal_share_and_5_percent() {
    let adaptive =
        CASES.iter().chain(&*CROWDS).map(|case| (case.name.clone(), thrift(&case.adaptive)));
    let direct = in_range()
        .chain(&*CROWDS)
        .map(|case| (format!("{}, direct", case.name), thrift(&case.direct)));
    assert_all_reach(1.0 / 1.05, adaptive.chain(direct));
}

#[test]
fn a_helper_keeps_95_percent_of_what_those_it_helps_get() {
    let cases = CASES.iter().chain(&*CROWDS);
    let mut ratios = Vec::new();
    for (name, adaptive) in cases.flat_map(|case| case.adaptive.iter().map(|run| (&case.name, run)))
    {
        for station in &adaptive.stations {
            for helper in &station.helpers {
                let own = adaptive.stations.iter().find(|other| other.name == helper.name).unwrap();
                let case = format!("{name}: {} for {}", helper.name, station.name);
                ratios.push((case, own.goodput / station.goodput));
            }
        }
    }
    ratios.sort_by(|a, b| a.1.total_cmp(&b.1));
    println!("the least of {}: {:.3?}", ratios.len(), &ratios[..5]);
    assert_all_reach(0.95, ratios);
}

#[test]
fn an_upload_through_an_idle_helper_reaches_80_percent_of_its_bound() {
    let of_bound = |name: &str| {
        let mut scenario = common::scenario(name);
        scenario.stations[0].uplink = Load::Idle;
        let runs = runs(&scenario, Scheme::Adaptive, Repair::Off, seconds(&scenario));
        (name.to_string(), mean(runs.iter().map(|run| run.of_bound.unwrap())))
    };
    assert_all_reach(0.8, ["line-2", "one-helper-4"].map(of_bound));
}

#[test]
fn an_idle_helper_helps_and_spends_no_more_than_an_equal_share() {
    for name in ["line-2", "one-helper-4"] {
        let mut scenario = common::scenario(name);
        scenario.stations[0].uplink = Load::Idle;
        let case = Case::new(name, &scenario);
        for run in &case.adaptive {
            let [helper, far @ ..] = &run.stations[..] else { unreachable!() };
            let busiest = far.iter().map(|station| station.airtime_s).fold(0.0, f64::max);
            // A lone far station's share is all the time, which no helper could exceed.
            let equal_share = seconds(&scenario) / far.len().max(2) as f64;
            assert!((0.2 * busiest..=equal_share).contains(&helper.airtime_s), "{run}");
        }
        // On the other side of the access point it is of no use, and the gain must go with it.
        scenario.stations[0].x *= -1.0;
        let unaided = worst(&runs(&scenario, Scheme::Adaptive, Repair::Off, seconds(&scenario)));
        let owed_to_helper = (format!("{name}, over no helper"), worst(&case.adaptive) / unaided);
        assert_all_reach(1.1, [case.gain(), owed_to_helper]);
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
        let [among, alone] =
            [among, alone].map(|s| worst(&runs(&s, Scheme::Adaptive, Repair::Off, 3.0)));
        (crowd.stations[busy].name.clone(), among / alone)
    });
    assert_all_reach(0.85, shares.collect::<Vec<_>>());
}

#[test]
#[ignore = "too long for CI; `make test-lengthy` runs it"]
fn lengthy_a_hundred_stations_work() {
    let case = Case::new("disc of 100", &disc(100, 1));
    case.direct.iter().for_each(|run| assert!(run.worst > 0.0, "{run}"));
    assert_all_reach(1.8, [case.gain()]);
    assert_all_reach(1.0 / 1.1, [("direct".into(), thrift(&case.direct))]);
    assert_all_reach(1.0 / 1.05, [(case.name, thrift(&case.adaptive))]);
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
    let of = |scheme, repair| worst(&runs(&scenario, scheme, repair, seconds(&scenario)));
    let decode_forward = of(Scheme::DecodeForward, Repair::On);
    // The paper's Two-Hop keeps no damaged copy. Ours does, and so has most of the gain already.
    for (repair, gain) in [(Repair::Off, 1.2), (Repair::On, 1.0)] {
        let two_hop = of(Scheme::TwoHop, repair);
        assert!(decode_forward > gain * two_hop, "{decode_forward} against {two_hop}");
    }
}
