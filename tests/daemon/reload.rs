//! SIGHUP.

use std::fs;

use fairmac_files::key;
use fairmac_protocol::Scheme;

use crate::common::wait_until;
use crate::rig::Pair;

#[test]
#[ignore = "system test: needs root"]
fn a_reload_applies_what_it_can_and_names_the_rest() {
    let pair = Pair::new().join("address: 10.77.0.1/16", "");
    let mut flow = pair.uplink();
    std::thread::scope(|scope| {
        scope.spawn(|| flow.carry(300));
        pair.ap.reload("scheme: direct\naddress: 10.77.0.9/16\ntap: other0", "reloaded");
    });
    assert_eq!(pair.ap.snapshot().status.scheme, Scheme::Direct);
    let addresses = || pair.ap.run("ip -o address show fairmac0");
    wait_until("the new address is there", || addresses().contains("10.77.0.9/16"));
    assert!(!addresses().contains("10.77.0.1/"), "{}", addresses());
    assert!(pair.ap.log().contains("`tap` takes effect at the next start"));
}

#[test]
#[ignore = "system test: needs root"]
fn a_wrong_config_changes_nothing() {
    let pair = Pair::new().join("scheme: two-hop", "");
    for (lines, reason) in [
        ("scheme: direct\nwindw: 8", "did you mean `window`?"),
        ("scheme: direct\nkey_file: lost.key", "no such key file"),
    ] {
        pair.ap.reload(lines, reason);
        assert_eq!(pair.ap.snapshot().status.scheme, Scheme::TwoHop);
    }
    assert_eq!(pair.ap.log().matches("keeping the old config").count(), 2);
    pair.exchange(20);
}

#[test]
#[ignore = "system test: needs root"]
fn a_new_key_and_network_name_take_effect() {
    let pair = Pair::joined();
    let fingerprint = key::generate(&pair.ap.path("new.key")).unwrap().fingerprint();
    fs::copy(pair.ap.path("new.key"), pair.station.path("new.key")).unwrap();
    for host in [&pair.ap, &pair.station] {
        host.reload("key_file: new.key\nnetwork: renamed", "reloaded");
        assert_eq!(host.snapshot().status.key_fingerprint.as_ref(), Some(&fingerprint));
    }
    pair.wait_until_joined();
    pair.exchange(20);
}
