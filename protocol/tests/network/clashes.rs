//! Two nodes with one MAC address, and two access points with one key.

use fairmac_protocol::{Clash, Event, Role};
use rand::Rng;

use crate::ledger::mac;
use crate::net::{CUT, NEAR, Net, invite, millis, secs};
use crate::sent::Sent;

#[test]
fn the_first_station_with_an_address_keeps_it_until_it_goes() {
    for seed in 0..6 {
        let mut net =
            Net::new(seed, &[NEAR, NEAR], |config| invite(config, &[1][..seed as usize % 2]));
        net.kill(2);
        net.run(secs(3));
        net.configs[2] = net.configs[1].clone();
        net.restart(2);
        net.run(secs(12));
        net.events(0);
        assert!((0..150).all(|_| net.ping(1)), "seed {seed}");
        assert_eq!(net.events(0), Vec::<Event>::new());
        assert_eq!(net.clashes(0), [Clash::StationAddress(mac(1))]);
        assert!(net.clashes(2) == [Clash::OwnAddress] && !net.is_joined(2));

        net.kill(1);
        net.run(secs(15));
        assert!(net.ping(2) && net.clashes(0).is_empty() && net.clashes(2).is_empty());
    }
}

#[test]
fn twins_that_start_together_settle() {
    for seed in 0..6 {
        let mut net = Net::new(seed, &[NEAR, NEAR], |config| config.mac = config.mac.min(mac(1)));
        net.run(secs(30));
        let winner = if net.is_joined(1) { 1 } else { 2 };
        assert!(!net.is_joined(3 - winner) && (0..30).all(|_| net.ping(winner)), "seed {seed}");
    }
}

#[test]
fn restarts_and_echoes_are_no_clash() {
    let mut net = Net::joined(&[NEAR], |_| {});
    for _ in 0..10 {
        net.restart(1);
        for echo in net.record(millis(500)) {
            net.inject(echo.from, &echo);
        }
        assert!(net.ping(1) && net.clashes(0).is_empty() && net.clashes(1).is_empty());
    }
    assert!(net.drops("echoed") > 10);
}

#[test]
fn a_station_with_the_access_points_address_is_told_so() {
    let mut net = Net::new(1, &[NEAR], |config| config.mac = mac(0));
    net.run(secs(1));
    assert_eq!(net.clashes(1), [Clash::OwnAddress]);
}

fn two_access_points(seed: u64, between_db: f64) -> Net {
    Net::new(seed, &[between_db, NEAR, NEAR, NEAR], |config| {
        if config.mac == mac(1) {
            config.role = Role::Ap;
        }
    })
}

#[test]
fn the_later_access_point_stands_back_until_the_first_is_gone() {
    for seed in 0..10 {
        let mut net = two_access_points(seed, NEAR);
        let (first, delay) =
            if seed == 0 { (0, 0) } else { (seed as usize % 2, net.rng.random_range(30..500)) };
        net.kill(1 - first);
        net.run(millis(delay));
        (0..5).filter(|&node| node != first).for_each(|node| net.restart(node));
        net.run(secs(5));
        assert_eq!(net.status(first).nodes.len(), 4, "seed {seed}");
        assert_eq!(net.clashes(1 - first), [Clash::StandingBack(mac(first))]);
        net.kill(first);
        net.run(secs(4));
        assert_eq!(net.status(1 - first).nodes.len(), 4, "seed {seed}");
    }
}

#[test]
fn stations_name_access_points_that_do_not_hear_each_other() {
    let mut net = two_access_points(1, CUT);
    net.run(secs(3));
    assert_eq!(net.clashes(2), [Clash::AccessPoints([mac(0), mac(1)])]);
}

#[test]
fn a_recording_of_an_older_access_point_does_not_silence_one_that_is_in_use() {
    let mut other = two_access_points(2, CUT);
    other.run(secs(60));
    let beacon = other.next_frame(|sent: &Sent| sent.from == 1 && sent.is_beacon());
    let mut net =
        Net::joined(&[NEAR], |config| config.mac.5 += 2 * u8::from(config.role == Role::Station));
    net.inject(0, &beacon);
    assert_eq!(net.clashes(0), [Clash::AccessPoints([mac(0), mac(1)])]);
    assert!(net.ping(1));
}

/// A frame of this node, with another version and another last byte of its sender's address.
fn of_version(net: &mut Net, from: usize, version: u8, last_byte: u8) -> Sent {
    let mut frame = net.next_frame(|sent| sent.from == from);
    // The version follows the 802.11 header.
    (frame.bytes[24], frame.bytes[15]) = (version, last_byte);
    frame
}

#[test]
fn damage_to_the_version_names_nobody() {
    let mut net = Net::joined(&[NEAR], |_| {});
    let frames = [mac(0).5, mac(1).5, 77, 78, 79].map(|last| of_version(&mut net, 1, 212, last));
    for _ in 0..2 {
        frames.iter().for_each(|frame| net.inject(0, frame));
        assert_eq!(net.clashes(0), [], "the frames of different senders add up");
    }
    assert!(net.ping(1));
    frames[..2].iter().for_each(|frame| net.inject(0, frame));
    assert_eq!(net.clashes(0), [], "a node that has been understood since is named");
}

#[test]
fn a_node_of_another_release_is_named() {
    for (from, to) in [(0, 1), (1, 0)] {
        let mut net = Net::joined(&[NEAR], |_| {});
        let old = of_version(&mut net, from, 1, mac(9).5);
        net.inject(to, &old);
        assert_eq!(net.clashes(to), [], "one frame may be damage");
        (0..2).for_each(|_| net.inject(to, &old));
        net.run(secs(9));
        assert_eq!(net.clashes(to), [Clash::OtherVersion { mac: mac(9), version: 1 }]);
        net.run(secs(1));
        assert_eq!(net.clashes(to), []);
    }
}
