//! `why` and `scenario`, and the limit on relaying that they show.

use std::fs;
use std::process::Command;

use fairmac_control::{Problem, Snapshot, advice};
use fairmac_protocol::{Abilities, Feature, PeerDetails, Rate, Scheme};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::common::{FAIRMAC_LAB, FAIRMACCTL, Lab, number, report_of, wait_until};
use crate::fake_daemon::{AWKWARD_NAME, FakeDaemon, snapshot};
use crate::{outcome, stdout_of};

/// An access point whose station `s2` sends through `s1` at `helped_mbps`, and receives directly.
pub fn with_paths(helped_mbps: f64, direct_mbps: f64) -> Snapshot {
    let mut snapshot = snapshot(2);
    let mac = |node: usize| snapshot.status.nodes[node].mac;
    let hop = |from, to, mbps: f64| {
        json!({ "from": mac(from), "to": mac(to), "signal_dbm": -70.0, "snr_db": mbps / 2.0,
                "rate_mbps": mbps, "rate": Rate::Legacy(2 * mbps as u8),
                "goodput_mbps": 0.7 * mbps, "loss": 0.05 })
    };
    let links = [hop(2, 1, helped_mbps), hop(1, 0, 54.0), hop(0, 2, direct_mbps), hop(0, 1, 54.0)];
    let peer = json!({
        "mac": mac(2),
        "round_trip_ms": 12.0,
        "uplink": [{ "share": 1.0, "hops": links[..2] }],
        "downlink": [{ "share": 1.0, "hops": links[2..3] }],
    });
    snapshot.details = serde_json::from_value(json!({ "peers": [peer], "links": links })).unwrap();
    snapshot
}

#[test]
fn why_shows_each_hop_and_blames_the_weakest() {
    let expected = "\
s2, 02:fa:00:00:00:03
4.80 Mbit/s up, 0.25 down, 40.0% airtime, round trip 12 ms

PATH  SHARE  HOP      dBm  Mbit/s   MHz  LOSS
up     100%  s2 > s1  -70       6  20x1  5.0%
             s1 > ap  -70      54  20x1  5.0%
down   100%  ap > s2  -70      12  20x1  5.0%

The hop from s2 to s1 is weak: 6 Mbit/s with 5% loss. Move those two closer, or
allow more hops with `fairmacctl set --scheme adaptive`.

It has more to send than its share of the airtime carries. It shares the channel
with one other busy station.
";
    let daemon = FakeDaemon::start(with_paths(6.0, 12.0));
    for station in ["s2", "02:fa:00:00:00:03"] {
        assert_eq!(stdout_of(&mut daemon.ctl(&["why", station])), expected);
    }
    for args in [&["why"][..], &["why", "s3"]] {
        let (code, _, error) = outcome(&mut daemon.ctl(args));
        assert!(code == 2 && error.contains("s1, s2"), "{error}");
    }
    let (code, _, error) = outcome(&mut FakeDaemon::start(snapshot(1)).ctl(&["why"]));
    assert!(code == 1 && error.contains("missing field `details`"), "{error}");
}

fn s2(snapshot: &mut Snapshot) -> &mut PeerDetails {
    &mut snapshot.details.as_mut().unwrap().peers[0]
}

#[test]
fn each_cause_has_its_verdict() {
    let first_finding = |direct_mbps, change: fn(&mut Snapshot)| {
        let mut snapshot = with_paths(36.0, direct_mbps);
        snapshot.status.nodes.iter_mut().for_each(|node| node.backlogged = false);
        change(&mut snapshot);
        let answer = stdout_of(&mut FakeDaemon::start(snapshot).ctl(&["why", "s2", "--json"]));
        serde_json::from_str::<Value>(&answer).unwrap()["verdict"][0].to_string()
    };
    let overdrive = |s: &mut Snapshot| s2(s).downlink[0].hops[0].signal_dbm = Some(-10.0);
    for (finding, words) in [
        (first_finding(36.0, |_| {}), "No fault shows"),
        (
            first_finding(36.0, |s| {
                s.details.as_mut().unwrap().peers[0].downlink_backlogged = true
            }),
            "More waits for it",
        ),
        (
            first_finding(36.0, |s| s2(s).undelivered = vec![Feature::Width80, Feature::Ldpc]),
            "to s2 with 80 MHz or LDPC never arrive",
        ),
        (first_finding(36.0, |s| s2(s).abilities = Some(Abilities::ALL)), "No fault shows"),
        (first_finding(36.0, |s| s2(s).abilities = Some(Abilities::SAFE)), "s2 has 802.11a/g"),
        (first_finding(6.0, |_| {}), "from ap to s2 is weak"),
        (first_finding(6.0, overdrive), "overdrives the receiver. Move the adapters a metre"),
        (first_finding(36.0, overdrive), "from ap to s2 is so strong"),
        (first_finding(6.0, |s| s.status.scheme = Scheme::Direct), "Relaying is off"),
        (first_finding(6.0, |s| s.status.nodes[2].forced_rate_mbps = Some(1.0)), "another adapter"),
        (first_finding(6.0, |s| s.peers[1].last_heard_s = 9.0), "silent for 9s"),
        (first_finding(36.0, |s| s.host.other_networks_share = Some(0.6)), "about 60%"),
        (first_finding(36.0, |s| s.peers[1].driver_delay_ms = Some(20.0)), "of s2 20 ms late"),
        (first_finding(36.0, |s| s.host.driver_delay_ms = Some(8.0)), "of ap 8 ms late"),
    ] {
        assert!(finding.contains(words), "{finding}");
    }
}

#[test]
fn the_doctor_names_what_is_undelivered_and_both_name_another_version() {
    let mut snapshot = with_paths(36.0, 36.0);
    s2(&mut snapshot).undelivered = vec![Feature::TwoStreams];
    snapshot.status.link = fairmac_protocol::LinkState::NothingHeard;
    snapshot.host.problems.push(Problem::minor(advice::OTHER_VERSION, "X is old; upgrade".into()));
    let daemon = FakeDaemon::start(snapshot);
    let (_, report, _) = outcome(&mut daemon.ctl(&["doctor"]));
    for line in [
        "ok    abilities    802.11ac, two streams, 80 MHz",
        "warn  undelivered  frames to s2 with two streams never arrive",
        "warn  version      X is old; upgrade",
    ] {
        assert!(report.contains(line), "{report}");
    }
    for station in ["s2", "one that cannot join"] {
        let (_, answer, error) = outcome(&mut daemon.ctl(&["why", station]));
        assert!((answer + &error).contains("X is old; upgrade"), "{station}: {error}");
    }
}

/// What the simulator makes of an exported scenario.
pub fn simulated(scenario: &str) -> Value {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("here.yaml"), scenario).unwrap();
    stdout_of(Command::new(FAIRMAC_LAB).args(["plan", "here.yaml"]).current_dir(&directory));
    let mut sim = Command::new(FAIRMAC_LAB);
    report_of(sim.args(["sim", "here.yaml", "--seconds", "2"]).current_dir(&directory))
}

#[test]
fn the_lab_takes_an_exported_scenario_whatever_the_nodes_are_called() {
    for (given, expected) in [
        (["pi", "pi"], ["pi", "pi-2"]),
        (["007", "ap"], ["007", "ap-2"]),
        (["", AWKWARD_NAME], ["station", "a_____2J台"]),
    ] {
        let mut snapshot = with_paths(36.0, 36.0);
        snapshot.status.nodes[0].name = "gateway".into();
        snapshot.status.nodes[1..]
            .iter_mut()
            .zip(given)
            .for_each(|(node, name)| node.name = name.into());
        let report = simulated(&stdout_of(&mut FakeDaemon::start(snapshot).ctl(&["scenario"])));
        assert_eq!([0, 1].map(|index| &report["stations"][index]["name"]), expected);
    }
}

#[test]
#[ignore = "system test: needs root and iperf3"]
fn a_live_network_explains_itself_and_a_helper_may_refuse() {
    let lab = Lab::up("line-2", "");
    let _load = lab.saturate(&["s1", "s2"]);
    let ctl = |node, arguments| lab.run(node, &format!("{FAIRMACCTL} {arguments}"));
    let is_helped = || ctl("ap", "why s2").contains("s2 > s1");
    let relayed_s = || {
        let stats: Value = serde_json::from_str(&ctl("s1", "stats --json")).unwrap();
        number(&stats["host"]["relayed_airtime_s"])
    };
    wait_until("s1 helps", || is_helped() && relayed_s() > 0.3);
    assert!(ctl("s2", "why").contains("s2 > s1"));
    let report = simulated(&ctl("ap", "scenario"));
    assert!(number(&report["min_goodput"]) > 2.0, "{report}");

    let config = lab.directory.join("s1/fairmacd.yaml");
    fs::write(&config, fs::read_to_string(&config).unwrap() + "relay_limit: 0%\n").unwrap();
    let daemon = lab.daemon("s1").file_name().unwrap().to_str().unwrap().parse().unwrap();
    kill(Pid::from_raw(daemon), Signal::SIGHUP).unwrap();
    wait_until("s1 has reloaded", || lab.log("s1").contains("reloaded"));
    let own = lab.station("s2").own;
    wait_until("s2 sends by itself", || !is_helped() && lab.station("s2").own > own + 1500);
    assert_eq!(relayed_s(), 0.0);
}
