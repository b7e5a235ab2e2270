//! `stats` and `doctor` tell the ways in which a link fails apart.

use std::{fs, thread};

use fairmac_files::key;
use fairmac_protocol::{LinkState, RxInfo, air};
use fairmac_radiotap::ieee80211::DataHeader;

use crate::common::wait_until;
use crate::rig::{Pair, STATION};

fn diagnosed(mut pair: Pair, ap_lines: &str, state: LinkState, words: &str) {
    pair.ap.start(ap_lines);
    pair.station.start("");
    let (code, report) = pair.station.ctl("doctor");
    assert!(code == Some(1) && report.contains(&format!("FAIL  link         {words}")), "{report}");
    assert_eq!(pair.station.snapshot().status.link, state);
    assert!(pair.station.ctl("stats").1.contains(words));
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
        for (pair, ap_lines, state, words) in [
            (silent, "", LinkState::NothingHeard, "nothing heard"),
            (foreign, "network: other", LinkState::OnlyForeignFrames, "frames heard, but none"),
            (wrong_key, "", LinkState::WrongKey, "wrong key"),
            (one_way, "", LinkState::NotHeard, "we hear the AP, but it does not hear us"),
        ] {
            scope.spawn(move || diagnosed(pair, ap_lines, state, words));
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
    for line in ["ok    6 Mbit/s", "ok    36 Mbit/s", "warn  48 Mbit/s    0 of", "ok    injection"]
    {
        assert!(report.contains(line), "{report}");
    }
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
    assert_eq!(pair.station.log(), log);
}
