//! The whole switch, with three stations. Node n has port n, and was given 10.0.0.(n+1) and fd00::(n+1).

use super::samples::*;
use super::*;
use crate::terms::Role;
use DropReason::{AddressHeld, NoRoute, Spoofed};

const CAMERA: MacAddr = MacAddr(2, 9, 9, 9, 9, 9);
const TO_ALL: Outcome = Ok(Egress::Multicast);
const WAITS: Outcome = Ok(Egress::Ports(Vec::new()));

type Outcome = Result<Egress, DropReason>;

fn to(port: u8) -> Outcome {
    Ok(Egress::Port(NodeId(port)))
}

fn copies(ports: &[u8]) -> Outcome {
    Ok(Egress::Ports(ports.iter().copied().map(NodeId).collect()))
}

struct Rig {
    switch: Switch,
    now: Instant,
}

impl Rig {
    fn new(adjust: impl FnOnce(&mut SwitchRules)) -> Self {
        let mut config = Config::new(Role::Ap, mac(0), None);
        let mut switch = Switch::new(mac(0));
        for node in 0..=3 {
            let given = [format!("10.0.0.{}", node + 1), format!("fd00::{}", node + 1)];
            config.switch.given.extend(given.map(|address| (ip(&address), mac(node))));
        }
        (1..=3).for_each(|node| switch.attach(NodeId(node), mac(node)));
        adjust(&mut config.switch);
        switch.configure(&config);
        Self { switch, now: Instant::ZERO }
    }

    fn send(&mut self, port: u8, packet: &[u8]) -> Outcome {
        self.now += Span::from_micros(1);
        self.switch.route(self.now, NodeId(port), packet)
    }

    /// Where the packets go that the switch gives out in this time.
    fn run(&mut self, millis: i64) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        for _ in 0..=millis / 10 {
            outcomes
                .extend(std::iter::from_fn(|| self.switch.poll(self.now)).map(|sent| sent.egress));
            self.now += Span::from_millis(10);
        }
        outcomes
    }

    /// A station takes an address that nobody has.
    fn settle(&mut self, port: u8, host: MacAddr, address: &str) {
        assert_eq!(self.send(port, &announcement(host, address)), WAITS);
        assert_eq!(self.run(50), [to(0), TO_ALL]);
    }
}

#[test]
fn a_given_address_is_its_owners_alone_even_while_that_is_away() {
    let mut rig = Rig::new(|_| {});
    rig.switch.detach(NodeId(2));
    for address in ["10.0.0.1", "10.0.0.3", "fd00::1", "fd00::3", "fe80::ff:fe00:3"] {
        for host in [mac(1), CAMERA] {
            assert_eq!(rig.send(1, &announcement(host, address)), Err(AddressHeld));
            assert_eq!(rig.send(1, &datagram(mac(0), host, address, address)), Err(AddressHeld));
        }
        assert_eq!(rig.send(3, &announcement(mac(3), "10.0.0.4")), TO_ALL);
        assert_eq!(rig.run(5000), []);
    }
    assert_eq!(rig.send(3, &datagram(mac(1), mac(3), "10.0.0.4", "10.0.0.1")), Err(AddressHeld));
    assert_eq!(rig.send(0, &announcement(mac(77), "10.0.0.3")), Err(AddressHeld));
    assert_eq!(rig.send(1, &announcement(CAMERA, "10.0.0.2")), TO_ALL);
    let detection = questions::probe(None, mac(1), 0, ip("fd00::3"));
    assert_eq!(rig.send(1, &detection), Err(AddressHeld));
    assert_eq!(rig.run(0), [to(1)]);
}

#[test]
fn a_station_cannot_point_its_own_address_at_another_node() {
    let mut packet = announcement(mac(2), "10.0.0.2");
    packet[6..12].copy_from_slice(&mac(1).octets());
    assert_eq!(Rig::new(|_| {}).send(1, &packet), Err(Spoofed));
}

#[test]
fn a_host_behind_the_tap_keeps_its_address_though_it_had_not_spoken() {
    for address in ["10.0.0.254", "fe80::1"] {
        let mut rig = Rig::new(|_| {});
        assert_eq!(rig.send(1, &announcement(mac(1), address)), WAITS);
        assert_eq!(rig.run(0), [to(0)]);
        assert_eq!(rig.send(0, &announcement(CAMERA, address)), TO_ALL);
        assert_eq!(rig.run(50), [Err(AddressHeld)]);
    }
}

#[test]
fn a_virtual_address_moves_once_its_holder_no_longer_answers() {
    for address in ["10.0.0.100", "fd00::100"] {
        let mut rig = Rig::new(|_| {});
        rig.settle(1, mac(1), address);
        assert_eq!(rig.send(2, &announcement(mac(2), address)), WAITS);
        assert_eq!(rig.run(0), [to(1)]);
        assert_eq!(rig.send(1, &announcement(mac(1), address)), TO_ALL);
        assert_eq!(rig.run(5000).last(), Some(&Err(AddressHeld)));

        assert_eq!(rig.send(2, &announcement(mac(2), address)), WAITS);
        assert_eq!(rig.run(1500), [to(1), to(1), to(1), TO_ALL]);
        let has_it = |port| rig.switch.own_addresses(NodeId(port)).contains(&ip(address));
        assert_eq!([1, 2].map(has_it), [false, true]);
    }
}

#[test]
fn a_bridged_host_moves_only_if_it_has_left_its_old_place() {
    let mut rig = Rig::new(|_| {});
    let (from_camera, to_camera) = (
        datagram(mac(0), CAMERA, "10.0.0.9", "10.0.0.1"),
        datagram(CAMERA, mac(0), "10.0.0.1", "10.0.0.9"),
    );
    rig.settle(1, CAMERA, "10.0.0.9");
    assert_eq!([rig.send(2, &from_camera), rig.send(0, &to_camera)], [WAITS, to(1)]);
    assert_eq!(rig.send(1, &from_camera), to(0));
    assert_eq!(rig.run(5000).last(), Some(&Err(Spoofed)));
    assert_eq!(rig.send(2, &from_camera), WAITS);
    assert_eq!(rig.run(1500), [to(1), to(1), to(1), to(0)]);
    assert_eq!(rig.send(0, &to_camera), to(2));
}

#[test]
fn a_lease_displaces_a_squatter_and_holds_until_it_ends() {
    let mut rig = Rig::new(|_| {});
    rig.settle(2, mac(2), "10.0.1.5");
    assert_eq!(rig.send(0, &dhcp_ack(mac(0), mac(1), "10.0.1.5", 60)), to(1));
    assert_eq!(rig.send(1, &announcement(mac(1), "10.0.1.5")), TO_ALL);
    rig.run(59_000);
    assert_eq!(rig.send(2, &announcement(mac(2), "10.0.1.5")), Err(AddressHeld));
    rig.run(1000);
    assert_eq!(rig.send(2, &announcement(mac(2), "10.0.1.5")), WAITS);
}

#[test]
fn leases_and_learnt_addresses_outlast_a_restart_and_wait_for_their_station() {
    let mut before = Rig::new(|_| {});
    before.settle(1, CAMERA, "10.0.0.9");
    assert_eq!(before.send(0, &dhcp_ack(mac(0), mac(1), "10.0.1.5", 60)), to(1));
    let learnt = before.switch.learnt(before.now);
    let mut rig = Rig::new(|_| {});
    rig.switch.restore(rig.now, &learnt);
    assert_eq!(rig.switch.learnt(rig.now), learnt);
    assert_eq!(rig.send(0, &datagram(CAMERA, mac(0), "10.0.0.1", "10.0.0.9")), to(1));

    rig.switch.detach(NodeId(1));
    let claims = |rig: &mut Rig| {
        [(mac(2), "10.0.1.5"), (mac(2), "10.0.0.9"), (CAMERA, "10.0.0.9")]
            .map(|(host, address)| rig.send(2, &announcement(host, address)))
    };
    rig.run(29_000);
    assert_eq!(claims(&mut rig), [AddressHeld, AddressHeld, Spoofed].map(Err));
    rig.run(1000);
    assert_eq!(claims(&mut rig), [Err(AddressHeld), WAITS, WAITS]);
}

#[test]
fn only_a_router_advertises_offers_and_forwards() {
    let mut rig = Rig::new(|rules| _ = rules.routers.insert(mac(2)));
    let packets = |node: u8| {
        let own = format!("fe80::ff:fe00:{node}");
        let advert = [134, 0, 0, 0, 64, 0, 7, 8, 0, 0, 0, 0, 0, 0, 0, 0];
        [
            ipv6(mac(3), mac(node), &own, "ff02::1", 58, &advert),
            ipv6(mac(3), mac(node), &own, "fd00::4", 58, &[137; 40]),
            ipv6(mac(3), mac(node), &own, "fd00::4", 17, &udp([547, 546], &[2])),
            dhcp_ack(mac(node), mac(3), "10.0.1.5", 60),
            datagram(mac(3), mac(node), "10.0.0.1", "10.0.0.4"),
        ]
    };
    let (advert, offer) = (DropReason::RouterAdvert, DropReason::DhcpOffer);
    let refused = [advert, advert, offer, offer, AddressHeld].map(Err);
    assert_eq!(packets(1).map(|packet| rig.send(1, &packet)), refused);
    for node in [0, 2] {
        assert_eq!(packets(node).map(|packet| rig.send(node, &packet)), [3; 5].map(to));
    }
}

#[test]
fn unicast_for_an_unknown_host_reaches_no_station_and_the_host_is_asked_for() {
    let mut rig = Rig::new(|_| {});
    let packet = datagram(CAMERA, mac(0), "10.0.0.1", "10.0.0.9");
    assert!((0..100).all(|_| rig.send(0, &packet) == Err(NoRoute)));
    assert_eq!(rig.send(1, &datagram(CAMERA, mac(1), "10.0.0.2", "10.0.0.9")), to(0));
    let asked = rig.switch.poll(rig.now).unwrap();
    assert_eq!((asked.packet, asked.egress), (arp(ALL, mac(0), 1, "0.0.0.0", "10.0.0.9"), TO_ALL));
    assert_eq!(rig.run(1000), []);
}

#[test]
fn isolated_stations_reach_each_other_only_through_the_tap() {
    let mut rig = Rig::new(|rules| rules.isolation = true);
    let unicast = datagram(mac(2), mac(1), "10.0.0.2", "10.0.0.3");
    let group = datagram(ALL, mac(1), "10.0.0.2", "224.0.0.251");
    for packet in [&unicast, &group, &announcement(mac(1), "10.0.0.2")] {
        assert_eq!(rig.send(1, packet), to(0));
    }
    assert_eq!(rig.send(0, &unicast), to(2));
    assert_eq!(rig.send(0, &arp(mac(1), mac(0), 2, "10.0.0.3", "10.0.0.2")), to(1));
    assert!(!rig.switch.may_talk_directly(NodeId(1), NodeId(2)));
    assert!(Rig::new(|_| {}).switch.may_talk_directly(NodeId(1), NodeId(2)));
}

#[test]
fn a_group_goes_to_its_subscribers_and_a_link_local_one_to_all() {
    for (source, group, local) in
        [("10.0.0.1", "239.1.1.1", "224.0.0.251"), ("fd00::1", "ff05::7", "ff02::fb")]
    {
        let mut rig = Rig::new(|_| {});
        let stream = datagram(ALL, mac(0), source, group);
        assert_eq!(rig.send(0, &stream), copies(&[1, 2, 3]));
        assert_eq!(rig.run(1000), [1, 2, 3].map(to));
        assert_eq!(rig.send(0, &stream), Err(DropReason::NoSubscriber));
        assert_eq!(rig.send(2, &report(mac(2), group, true)), copies(&[0]));
        assert_eq!(rig.send(0, &stream), copies(&[2]));
        assert_eq!(rig.send(0, &datagram(ALL, mac(0), source, local)), TO_ALL);
    }
}

#[test]
fn only_plain_unicast_between_own_addresses_is_between_two_stations() {
    let rig = Rig::new(|_| {});
    let [one, two] = [1, 2].map(|port| rig.switch.own_addresses(NodeId(port)));
    let passes = |packet: &[u8]| is_between(packet, (mac(1), &one), (mac(2), &two));
    let plain = datagram(mac(2), mac(1), "10.0.0.2", "10.0.0.3");
    assert!(passes(&plain) && passes(&datagram(mac(2), mac(1), "fd00::2", "fd00::3")));
    for packet in [
        tagged(5, &plain),
        datagram(mac(2), CAMERA, "10.0.0.2", "10.0.0.3"),
        datagram(mac(2), mac(1), "10.0.0.1", "10.0.0.3"),
        datagram(mac(2), mac(1), "10.0.0.2", "10.0.0.1"),
        arp(mac(2), mac(1), 2, "10.0.0.2", "10.0.0.3"),
        over_ip(mac(2), mac(1), "10.0.0.2", "10.0.0.3", 17, &udp([67, 68], &[])),
        ipv6(mac(2), mac(1), "fd00::2", "fd00::3", 58, &[136; 24]),
    ] {
        assert!(!passes(&packet), "{packet:?}");
    }
}
