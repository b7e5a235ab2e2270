//! Paths of several hops: what they carry, where they end, and how soon they form and mend.

use fairmac_protocol::{ClosedDoor, ClosedReason, LinkState, MAX_PACKET_LEN, MAX_STATIONS, Node};
use rand::Rng;

use crate::faults::for_seeds;
use crate::ledger::{EVERYONE, mac};
use crate::net::{CUT, NEAR, Net, invite, millis, secs};

/// Whether a packet that each station sends now, and one for each, arrive within 200 ms.
fn all_deliver(net: &mut Net) -> bool {
    let since = net.ledger.entries.len();
    for station in 1..net.count() {
        net.send(station, 0, 100);
        net.send(0, station, 100);
    }
    net.run(millis(200));
    net.ledger.missing(since).count() == 0
}

#[test]
fn four_hops_carry_full_packets_broadcasts_a_move_and_a_new_group_key() {
    let mut net = Net::layered(1, &[1, 2, 3, 4, 4], |config| invite(config, &[1, 2, 3, 4, 5]));
    net.run(secs(3));
    let carry = |net: &mut Net, others: usize| {
        let since = net.ledger.entries.len();
        for _ in 0..100 {
            for (from, to) in [(4, 0), (0, 4), (0, EVERYONE), (4, EVERYONE)] {
                net.send(from, to, MAX_PACKET_LEN);
            }
            net.run(millis(100));
        }
        net.run(secs(1));
        let receivers = |to| if to == EVERYONE { others } else { 1 };
        let mut entries = net.ledger.entries[since..].iter();
        assert_eq!(entries.find(|entry| entry.deliveries != receivers(entry.to)), None);
    };
    carry(&mut net, 5);
    let far = net.details(0).peers.into_iter().find(|peer| peer.mac == mac(4)).unwrap();
    assert_eq!([far.uplink[0].hops.len(), far.downlink[0].hops.len()], [4, 4]);

    net.with(0, |ap, now| ap.announce_move(now, 2462));
    net.run(millis(1520));
    assert!((0..6).all(|node| net.with(node, Node::poll_move) == Some(Some(2462))));

    net.revoke(5);
    net.recording = Some(Vec::new());
    net.run(secs(1));
    assert!(!net.is_changing_key());
    carry(&mut net, 4);
    let rejoined = net.recording.unwrap().into_iter().find(|sent| sent.from < 5 && sent.is_join());
    assert_eq!(rejoined.map(|sent| sent.from), None);
}

#[test]
fn a_station_with_no_way_in_is_told_why() {
    let too_far = Net::layered(1, &[1, 2, 3, 4, 5], |_| {});
    let unhelped = Net::layered(1, &[1, 2], |config| config.relay_limit = 0.0);
    for (mut net, reason) in
        [(too_far, ClosedReason::TooManyHops), (unhelped, ClosedReason::NoRelaying)]
    {
        net.run(secs(5));
        let last = net.count() - 1;
        let door = ClosedDoor { mac: mac(last - 1), hops: last as u8 - 1, reason };
        assert_eq!(net.details(last).closed_doors, [door]);
        assert_eq!((net.status(last).link, net.status(0).nodes.len()), (LinkState::NotHeard, last));
        assert_eq!(net.details(last - 1).closed_doors, []);
    }
}

#[test]
fn traffic_is_back_within_two_seconds_when_any_helper_dies() {
    for_seeds(0..90, |seed| {
        let (place, gap_ms) = (seed as usize % 3, [10, 100][seed as usize / 3 % 2]);
        let flows = [&[(7, 0)][..], &[(0, 7)], &[(7, 0), (0, 7)]][seed as usize / 6 % 3];
        let mut net = Net::layered(seed, &[1, 1, 2, 2, 3, 3, 4], |_| {});
        let load = |net: &mut Net, ms| {
            for _ in 0..ms / gap_ms {
                flows.iter().for_each(|&(from, to)| net.send(from, to, 1000));
                net.run(millis(gap_ms));
            }
        };
        net.run(secs(4));
        load(&mut net, 2000);
        let relayed = |&helper: &usize| net.status(helper).nodes[0].relayed;
        let busiest = [2 * place + 1, 2 * place + 2].into_iter().max_by_key(relayed).unwrap();
        net.kill(busiest);
        load(&mut net, 1900);
        let since = net.ledger.entries.len();
        flows.iter().for_each(|&(from, to)| net.send(from, to, 1000));
        net.run(millis(100));
        assert_eq!(net.ledger.missing(since).count(), 0, "helper {busiest} of {flows:?}");
    });
}

#[test]
fn every_station_delivers_within_three_seconds_of_a_start_or_a_restart() {
    for_seeds(0..60, |seed| {
        let layouts = [&[1, 1, 1][..], &[1, 2, 2], &[1, 2, 3, 4], &[1, 1, 2, 2, 3, 3, 4, 4]];
        let mut net = Net::layered(seed, layouts[seed as usize % 4], |_| {});
        net.run(millis(2800));
        assert!(all_deliver(&mut net), "after the start");
        for node in [net.rng.random_range(1..net.count()), 0] {
            let wait = net.rng.random_range(0..2000);
            net.run(millis(wait));
            net.restart(node);
            net.run(millis(2800));
            assert!(all_deliver(&mut net), "after a restart of node {node}");
        }
    });
}

#[test]
fn a_full_network_is_back_within_four_seconds_of_its_access_points_restart() {
    let mut net = Net::joined(&[NEAR; MAX_STATIONS], |_| {});
    net.restart(0);
    net.run(millis(3800));
    assert!(all_deliver(&mut net));
}

#[test]
fn a_refused_station_ends_at_one_frame_a_second() {
    for to_ap in [NEAR, CUT] {
        let mut net = Net::new(1, &[NEAR, to_ap], |config| {
            invite(config, &[1]);
            config.invited_only = true;
        });
        net.run(secs(10));
        let frames = net.record(secs(60)).iter().filter(|sent| sent.from == 2).count();
        assert!((50..=70).contains(&frames), "{frames} frames in a minute at {to_ap} dB");
    }
}
