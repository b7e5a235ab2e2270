//! `stats` and `doctor` tell the ways in which a link fails apart.

use std::{fs, thread};

use fairmac_files::key;
use fairmac_protocol::{LinkState, Rate, RxInfo, air};
use fairmac_radiotap::ieee80211::DataHeader;

use crate::common::wait_until;
use crate::rig::{AP, Pair, STATION};

fn diagnosed(mut pair: Pair, ap_lines: &str, state: LinkState, words: &str, remedy: &str) {
    pair.ap.start(ap_lines);
    pair.station.start("");
    let (code, report) = pair.station.ctl("doctor");
    assert!(code == Some(1) && report.contains(&format!("FAIL  link         {words}")), "{report}");
    assert_eq!(pair.station.snapshot().status.link, state);
    assert!(pair.station.ctl("stats").1.contains(words));
    assert!(report.contains(remedy), "{report}");
    pair.station.wait_for_log(remedy);
    assert_eq!(pair.station.log().matches(remedy).count(), 1);
}

#[test]
#[ignore = "system test: needs root"]
fn the_four_ways_to_have_no_link_are_told_apart() {
    let [silent, foreign, wrong_key, one_way] = [(); 4].map(|()| Pair::new());
    silent.air.script(|sent| sent.heard.clear());
    fs::remove_file(wrong_key.ap.path("network.key")).unwrap();
    key::generate(&wrong_key.ap.path("network.key")).unwrap();
    one_way.air.script(|sent| sent.heard.retain(|_| sent.from != STATION));
    thread::scope(|scope| {
        for (pair, ap_lines, state, words, remedy) in [
            (silent, "", LinkState::NothingHeard, "nothing heard", "the antenna"),
            (
                foreign,
                "network: other",
                LinkState::OnlyForeignFrames,
                "frames heard, but none",
                "another name",
            ),
            (wrong_key, "", LinkState::WrongKey, "wrong key", "copy the key file"),
            (
                one_way,
                "",
                LinkState::NotHeard,
                "we hear the AP, but it does not hear us",
                "the country",
            ),
        ] {
            scope.spawn(move || diagnosed(pair, ap_lines, state, words, remedy));
        }
    });
}

#[test]
#[ignore = "system test: needs root"]
fn the_doctor_tests_injection_at_each_rate() {
    let pair = Pair::joined();
    pair.air.script(|sent| sent.heard.retain(|_| sent.rate.mbps() < 40.0));
    let (code, report) = pair.station.ctl("doctor");
    assert_eq!(code, Some(0), "{report}");
    for line in ["ok    6 Mbit/s", "ok    36 Mbit/s", "ok    48 Mbit/s    0 of", "is heard by ap"] {
        assert!(report.contains(line), "{report}");
    }

    // A hole among the rates is not the distance's doing. A rate that 802.11 lacks proves nothing.
    pair.air.script(|sent| match sent.rate {
        Rate::Legacy(18) => sent.heard.clear(),
        Rate::Legacy(96) => sent.hear_with(RxInfo { rate: Some(Rate::Legacy(93)), ..sent.info() }),
        _ => {}
    });
    let report: serde_json::Value =
        serde_json::from_str(&pair.station.ctl("doctor --json").1).unwrap();
    let checks = report["checks"].as_array().unwrap();
    let warned = checks.iter().filter(|check| check["result"] != "ok").map(|check| &check["topic"]);
    // nl80211 does not know a scripted radio.
    assert_eq!(warned.collect::<Vec<_>>(), ["adapter", "9 Mbit/s"], "{report}");
    assert_eq!(report["ok"], true);
}

#[test]
#[ignore = "system test: needs root"]
fn other_networks_share_of_the_channel_is_measured() {
    let mut pair = Pair::new();
    pair.ap.start("");
    let share = || pair.ap.snapshot().host.other_networks_share;
    // 1,000 µs at 6 Mbit/s, with the preamble and the FCS.
    let info = RxInfo { rate: Some(Rate::Legacy(12)), ..RxInfo::default() };
    let frame = [&air::receive_header(info, false)[..], &[0x40; 731]].concat();
    for _ in 0..400 {
        pair.air.deliver(AP, &frame);
    }
    // Within its first ten seconds, the share is of the whole uptime as of the last second.
    wait_until("it is measured", || {
        share() > Some(0.0) && pair.ap.snapshot().status.uptime_s > 3.5
    });
    let snapshot = pair.ap.snapshot();
    let (share, uptime_s) = (snapshot.host.other_networks_share.unwrap(), snapshot.status.uptime_s);
    assert!((0.39 / uptime_s..0.41 / (uptime_s - 1.5)).contains(&share), "{share} at {uptime_s} s");
    assert!(!snapshot.host.other_fairmac_heard);
}

#[test]
#[ignore = "system test: needs root"]
fn the_doctor_checks_a_machine_before_any_daemon_runs() {
    let pair = Pair::new();
    for (lines, code, finding) in [
        ("", 3, "FAIL  daemon"),
        ("interface: wlan9", 1, "there is no interface wlan9"),
        ("interface: lo", 1, "lo is not a wireless interface"),
        ("chanel: 6", 2, "did you mean `channel`?"),
        ("key_file: lost.key", 2, "fairmacctl keygen"),
    ] {
        pair.ap.configure(lines);
        let (actual, report) = pair.ap.ctl("doctor --config node.yaml");
        assert!(actual == Some(code) && report.contains(finding), "{actual:?}: {report}");
    }
}

#[test]
#[ignore = "system test: needs root"]
fn foreign_frames_are_all_counted_and_wake_nobody() {
    const FRAMES: u32 = 20_000;
    let mut pair = Pair::new();
    pair.station.start("");
    // The log has a thread of its own, which may be behind.
    pair.station.wait_for_log("the radio allows");
    let (wake_ups, log) =
        (|| pair.station.process_figure("voluntary_ctxt_switches"), pair.station.log());
    let before = wake_ups();
    for number in 0..FRAMES {
        let [a, b, c, d] = number.to_le_bytes();
        let header =
            DataHeader { receiver: [0xff; 6], transmitter: [2, 0, a, b, c, d], bssid: [0; 6] };
        let radiotap = air::receive_header(RxInfo::default(), false);
        pair.air.deliver(STATION, &[&radiotap[..], &header.to_bytes()].concat());
        // Pauses, in which a daemon that had been woken would fall asleep again.
        if number % 10 == 0 {
            thread::sleep(std::time::Duration::from_micros(50));
        }
    }
    pair.air.deliver(STATION, &[0xff; 40]);
    assert!(wake_ups() - before < 500, "{} wake-ups", wake_ups() - before);
    wait_until("all are counted", || pair.station.dropped("foreign") == u64::from(FRAMES));
    assert_eq!(pair.station.dropped("bad_radiotap"), 1);
    let added = pair.station.log().split_off(log.len());
    assert!(
        added.lines().count() <= 2 && added.lines().all(|line| line.contains("no link")),
        "{added}"
    );
}

#[test]
#[ignore = "system test: needs root"]
fn a_driver_that_hands_frames_up_late_is_reported() {
    let pair = Pair::joined();
    // Each of the station's frames is handed up with its next one.
    let mut held = Vec::new();
    pair.air.script(move |sent| {
        if sent.from == STATION {
            std::mem::swap(&mut held, &mut sent.heard);
        }
    });
    let mut flow = pair.uplink();
    wait_until("the access point notices", || {
        flow.offer();
        pair.ap.snapshot().host.problems.iter().any(|problem| problem.topic == "driver")
    });
    pair.ap.wait_for_log("milliseconds late");
    assert!(pair.ap.ctl("doctor").1.contains("warn  driver"));
}
