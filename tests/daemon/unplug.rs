//! Radios that go away and come back.

use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::common::{Figures, wait_until};
use crate::rig::{AP, Host, Pair, STATION};

fn wait_for_fault(host: &Host, words: &str) {
    wait_until(words, || host.snapshot().host.radio_fault.is_some_and(|f| f.contains(words)));
}

#[test]
#[ignore = "system test: needs root"]
fn traffic_resumes_after_down_and_up() {
    let pair = Pair::joined();
    let mut flow = pair.uplink();
    pair.station.run("ip link set radio0 down");
    wait_for_fault(&pair.station, "run `ip link set radio0 up`");
    pair.station.without_spinning(|| sleep(Duration::from_secs(1)));
    assert!(pair.station.run("ip link show radio0").contains("state DOWN"));

    pair.station.run("ip link set radio0 up");
    Figures::default().at_most(
        "seconds to resume after up",
        flow.resume().as_secs_f64(),
        3.0,
        10.0,
    );
    assert_eq!(pair.station.snapshot().host.radio_fault, None);
    flow.carry(50);
}

#[test]
#[ignore = "system test: needs root"]
fn traffic_resumes_after_either_adapter_returns_and_the_tap_keeps_its_addresses() {
    let pair = Pair::new().join("address: 10.77.0.1/16", "address: 10.77.0.2/16");
    let mut figures = Figures::default();
    let mut flow = pair.uplink();
    for (side, host, peer) in [(STATION, &pair.station, &pair.ap), (AP, &pair.ap, &pair.station)] {
        host.run("ip address add 192.0.2.7/24 dev fairmac0");
        let addresses = host.run("ip -o address show fairmac0");
        pair.air.unplug(side);
        wait_for_fault(host, "there is no interface radio0");
        host.without_spinning(|| {
            wait_until("the peer has given up", || !peer.is_joined());
        });

        pair.air.plug(side, host);
        figures.at_most("seconds to resume after a return", flow.resume().as_secs_f64(), 3.0, 10.0);
        flow.carry(50);
        assert_eq!(host.run("ip -o address show fairmac0"), addresses);
        assert!(addresses.contains("10.77.0."));
        host.wait_for_log("radio0 is back in use");
    }
}

#[test]
#[ignore = "system test: needs root"]
fn a_station_that_only_listens_notices_a_new_adapter() {
    let mut pair = Pair::new();
    pair.station.start("");
    pair.air.unplug(STATION);
    wait_for_fault(&pair.station, "there is no interface radio0");
    pair.air.plug(STATION, &pair.station);
    pair.ap.start("");
    pair.wait_until_joined();
}

#[test]
#[ignore = "system test: needs root"]
fn a_deleted_tap_ends_the_daemon_with_a_reason() {
    let mut pair = Pair::joined();
    pair.station.run("ip link delete fairmac0");
    assert_eq!(pair.station.wait(), Some(1));
    assert!(pair.station.log().contains("fairmac0 was deleted"));
}

#[test]
#[ignore = "system test: needs root"]
fn a_dead_station_shows_as_silent_and_then_stays_listed_as_lost() {
    let mut pair = Pair::joined();
    let peer = |ap: &Host| ap.snapshot().peers.remove(0);
    pair.station.signal(Signal::SIGKILL);
    pair.station.wait();
    wait_until("stats notices", || pair.ap.ctl("stats").1.contains("station  silent for"));
    wait_until("the session ends", || peer(&pair.ap).lost);
    assert!(peer(&pair.ap).last_heard_s > 4.0);
    assert!(pair.ap.ctl("stats").1.contains("station  lost, last heard"));
    assert!(pair.ap.ctl("doctor").1.contains("warn  peer         station is lost"));

    pair.station.start("");
    wait_until("it is back", || !peer(&pair.ap).lost && peer(&pair.ap).last_heard_s < 1.0);
}
