//! The access point as a switch among stations that do not mean well.

use fairmac_protocol::model::NodeId;
use fairmac_protocol::wire::{Direction, Record};
use fairmac_protocol::{MacAddr, Span};

use crate::ledger::{EVERYONE, mac};
use crate::net::{CUT, NEAR, Net, loose_packet, millis, secs};

const CAMERA: MacAddr = MacAddr(2, 9, 9, 9, 9, 9);

/// The stations that get a packet from the access point's TAP.
fn receivers(net: &mut Net, packet: &[u8]) -> Vec<usize> {
    net.run(millis(200));
    net.put(0, packet);
    net.run(millis(200));
    (1..net.count()).filter(|&node| net.has_got(node, packet)).collect()
}

fn in_vlan(vlan: u8, packet: Vec<u8>) -> Vec<u8> {
    [&packet[..12], &[0x81, 0, 0, vlan], &packet[12..]].concat()
}

#[test]
fn a_station_cannot_take_another_nodes_address() {
    let mut net = Net::joined(&[NEAR, NEAR], |_| {});
    for victim in [0, 2] {
        net.put(1, &loose_packet(mac(EVERYONE), mac(victim), 0, 60));
    }
    net.run(millis(200));
    assert_eq!((net.drops("spoofed"), net.loose.len()), (2, 0));
    assert!(net.ping(2));
    assert!(net.loose.iter().all(|(receiver, _)| *receiver != 1));
}

#[test]
fn a_station_cannot_push_out_the_hosts_behind_another() {
    let mut net = Net::joined(&[NEAR, NEAR], |_| {});
    net.put(2, &loose_packet(mac(0), CAMERA, 0, 60));
    for [high, low] in (0..5000_u16).map(u16::to_be_bytes) {
        net.put(1, &loose_packet(mac(0), MacAddr(2, 1, 1, 1, high, low), 0, 60));
        net.run(millis(1));
    }
    assert!(net.loose.len() > 4500);
    assert_eq!(receivers(&mut net, &loose_packet(CAMERA, mac(0), 1, 60)), [2]);
}

#[test]
fn a_host_is_flooded_to_until_it_speaks_and_again_when_it_has_aged() {
    let mut net = Net::joined(&[NEAR, NEAR], |_| {});
    assert_eq!(receivers(&mut net, &loose_packet(CAMERA, mac(0), 1, 60)), [1, 2]);
    net.put(2, &loose_packet(mac(0), CAMERA, 0, 60));
    assert_eq!(receivers(&mut net, &loose_packet(CAMERA, mac(0), 2, 60)), [2]);
    net.run(secs(320));
    assert_eq!(receivers(&mut net, &loose_packet(CAMERA, mac(0), 3, 60)), [1, 2]);
}

#[test]
fn flooding_is_limited_and_the_rest_is_counted() {
    let mut net = Net::joined(&[NEAR], |_| {});
    for number in 0..1000 {
        net.put(0, &loose_packet(CAMERA, mac(0), number, 60));
        net.run(millis(1));
    }
    net.run(secs(1));
    assert!((20..=31).contains(&net.loose.len()), "{} were flooded", net.loose.len());
    assert_eq!(net.drops("no_route"), 1000);
}

#[test]
fn a_packet_flooded_before_its_addressee_joined_does_not_follow_later_ones() {
    let mut net = Net::joined(&[NEAR, NEAR], |_| {});
    net.with(2, |node, _| node.leave());
    net.configs[2].mac = CAMERA;
    net.restart(2);
    net.next_frame(|sent| sent.is_welcome());
    let [first, second] = [1, 2].map(|number| loose_packet(CAMERA, mac(0), number, 60));
    (net.snr_db[2][0], net.snr_db[2][1]) = (CUT, CUT);
    net.run(millis(3));
    (net.recording, net.snr_db[0][2]) = (Some(Vec::new()), CUT);
    net.put(0, &first);
    net.run(millis(3));
    let flood = net.recording.take().unwrap();
    net.link(0, 2, NEAR);
    net.put(2, &loose_packet(mac(0), CAMERA, 0, 60));
    net.run(millis(5));
    net.put(0, &second);
    net.run(millis(5));
    assert!(net.has_got(2, &second) && !net.has_got(1, &second));
    let dropped = net.drops("no_route");
    flood.iter().for_each(|frame| net.inject(2, frame));
    assert!(net.has_got(1, &first) && !net.has_got(2, &first));
    assert_eq!(net.drops("no_route"), dropped + 1);
}

#[test]
fn a_station_does_not_get_back_what_it_broadcast_under_an_earlier_id() {
    let mut net = Net::joined(&[NEAR, NEAR], |_| {});
    net.meddler = Some(Box::new(|sent| {
        *sent = sent.rewritten(|mut record, out| {
            if let Record::Segment { head, .. } = &mut record
                && head.direction == Direction::Broadcast
            {
                head.station = NodeId(99);
            }
            record.emit(out);
        });
    }));
    let packet = loose_packet(mac(EVERYONE), mac(1), 0, 60);
    net.put(1, &packet);
    net.run(millis(200));
    assert_eq!([1, 2].map(|station| net.has_got(station, &packet)), [false, true]);
}

#[test]
fn each_vlan_learns_by_itself() {
    let mut net = Net::joined(&[NEAR, NEAR], |_| {});
    for station in [1, 2] {
        net.put(station, &in_vlan(station as u8, loose_packet(mac(0), CAMERA, 0, 60)));
    }
    for (vlan, expected) in [(1, &[1][..]), (2, &[2]), (3, &[1, 2])] {
        let packet = in_vlan(vlan, loose_packet(CAMERA, mac(0), 1, 60));
        assert_eq!(receivers(&mut net, &packet), expected);
    }
}

#[test]
fn a_multicast_stream_does_not_starve_other_broadcasts() {
    let mut net = Net::joined(&[NEAR, NEAR], |_| {});
    for number in 0..3000 {
        net.put(1, &loose_packet(MacAddr(1, 0, 0x5e, 1, 1, 1), mac(1), number, 1400));
        if number % 30 == 0 {
            net.send(0, EVERYONE, 42);
        }
        net.run(Span::from_micros(500));
    }
    net.run(secs(1));
    assert!(net.drops("queue_full") + net.drops("queue_delay") > 0, "the stream is too light");
    assert_eq!(net.ledger.entries.iter().filter(|entry| entry.deliveries == 2).count(), 100);
}

#[test]
fn strong_links_carry_4_mbits_of_multicast_beside_unicast() {
    let mut net = Net::joined(&[NEAR, NEAR], |_| {});
    let mut offer = |packets| {
        let first = net.ledger.entries.len();
        for _ in 0..packets {
            net.send(0, EVERYONE, 1400);
            net.send(1, 0, 1400);
            net.send(0, 2, 1400);
            net.run(Span::from_micros(2800));
        }
        first
    };
    offer(300);
    let first = offer(1000);
    net.run(secs(1));
    let (multicast, unicast): (Vec<_>, Vec<_>) =
        net.ledger.entries[first..].iter().partition(|entry| entry.to == EVERYONE);
    let at_both = multicast.iter().filter(|entry| entry.deliveries == 2).count();
    assert!(at_both >= 990, "{at_both} of 1000");
    assert!(unicast.iter().all(|entry| entry.deliveries == 1));
}

#[test]
fn arp_reaches_a_station_behind_a_helper_through_loss_and_multicast() {
    let mut net = Net::joined(&[NEAR, CUT], |_| {});
    net.faults.loss = 0.2;
    let arp = |number| {
        let mut packet = loose_packet(MacAddr::broadcast(), mac(0), number, 42);
        packet[12..14].copy_from_slice(&crate::net::ARP);
        packet
    };
    for number in 0..3000 {
        net.put(0, &loose_packet(MacAddr(1, 0, 0x5e, 1, 1, 1), mac(0), number, 1400));
        if number % 30 == 0 {
            net.put(0, &arp(number));
        }
        net.run(Span::from_millis(1));
    }
    net.run(secs(1));
    let arrived = (0..3000).step_by(30).filter(|&number| net.has_got(2, &arp(number))).count();
    assert!(arrived >= 95, "{arrived} of 100");
}
