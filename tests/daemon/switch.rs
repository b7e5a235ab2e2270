//! Linux itself answers the probes and queries of the access point's switch.

use std::fs;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use fairmac_linux::link::Link;
use nix::sys::signal::Signal;
use socket2::SockRef;

use crate::common::wait_until;
use crate::rig::{Host, Pair};

fn pair_with_ipv6() -> Pair {
    let pair = Pair::new();
    pair.ap.enable_ipv6();
    pair.station.enable_ipv6();
    let pair = pair.join(AP_LINES, "address: [10.77.0.2/16, fd77::2/64]");
    await_addresses(&pair);
    pair
}

const AP_LINES: &str = "address: [10.77.0.1/16, fd77::1/64]";

fn await_addresses(pair: &Pair) {
    for host in [&pair.ap, &pair.station] {
        wait_until("no address is tentative", || !host.run("ip address").contains("tentative"));
    }
}

/// With a socket of the group's family, on the TAP.
fn multicast_socket(host: &Host, group: IpAddr, port: u16, joins: bool) -> UdpSocket {
    host.inside(|| {
        let index = Link::find("fairmac0").unwrap().unwrap().index;
        let any = if group.is_ipv4() { "0.0.0.0" } else { "::" };
        let socket = UdpSocket::bind((any, port)).unwrap();
        SockRef::from(&socket).bind_device(Some(b"fairmac0")).unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        match group {
            IpAddr::V4(group) if joins => {
                socket.join_multicast_v4(&group, &Ipv4Addr::new(10, 77, 0, 2))
            }
            IpAddr::V6(group) if joins => socket.join_multicast_v6(&group, index),
            _ => Ok(()),
        }
        .unwrap();
        socket
    })
}

#[test]
#[ignore = "system test: needs root"]
fn a_group_that_was_joined_before_the_access_point_started_is_delivered_and_no_other() {
    let mut pair = pair_with_ipv6();
    let groups = [(5004, "239.1.1.1", "239.1.1.2"), (5006, "ff05::11", "ff05::12")].map(
        |(port, wanted, other)| {
            [wanted, other].map(|ip| SocketAddr::new(ip.parse().unwrap(), port))
        },
    );
    let listeners = groups.map(|[to, _]| multicast_socket(&pair.station, to.ip(), to.port(), true));
    pair.ap.stop();
    // Linux repeats a new report within a second.
    std::thread::sleep(Duration::from_millis(1200));
    pair.ap.start(AP_LINES);
    pair.wait_until_joined();
    await_addresses(&pair);
    for ([wanted, other], listener) in groups.into_iter().zip(listeners) {
        let sender = multicast_socket(&pair.ap, wanted.ip(), 0, false);
        let is_delivered = |to| {
            let before = pair.ap.dropped("no_subscriber");
            sender.send_to(b"frame", to).unwrap();
            listener.recv(&mut [0; 8]).is_ok() || pair.ap.dropped("no_subscriber") == before
        };
        wait_until("the other group is held back", || !is_delivered(other) && !is_delivered(other));
        wait_until("the wanted group arrives", || {
            sender.send_to(b"frame", wanted).unwrap();
            listener.recv(&mut [0; 8]).is_ok()
        });
    }
}

#[test]
#[ignore = "system test: needs root"]
fn an_address_moves_to_a_station_only_once_its_holder_has_given_it_up() {
    let pair = pair_with_ipv6();
    for (address, options, target) in
        [("10.77.0.99", "", "10.77.0.1"), ("fd77::99", "nodad", "fd77::1")]
    {
        let before = pair.ap.dropped("address_held");
        for host in [&pair.ap, &pair.station] {
            host.run(&format!("ip address add {address} dev fairmac0 {options}"));
        }
        pair.station.run("ip neighbour flush dev fairmac0");
        pair.station.inside(|| UdpSocket::bind((address, 0))?.send_to(&[], (target, 9))).unwrap();
        wait_until("the holder has answered", || pair.ap.dropped("address_held") > before);
        let bits = if options.is_empty() { 32 } else { 128 };
        pair.ap.run(&format!("ip address delete {address}/{bits} dev fairmac0"));
        pair.ap.run(&format!("ping -c 1 -w 20 {address}"));
    }
}

#[test]
#[ignore = "system test: needs root"]
fn a_learnt_address_is_still_its_stations_after_a_crash_and_a_reload() {
    let mut pair = Pair::new().join("address: 10.77.0.1/16", "address: 10.77.0.2/16");
    pair.station.run("ping -c 1 -w 20 10.77.0.1");
    let state = pair.ap.path("node.state");
    let is_kept = || fs::read_to_string(&state).is_ok_and(|text| text.contains("10.77.0.2"));
    wait_until("the address is on the disk", is_kept);
    pair.station.stop();
    pair.ap.signal(Signal::SIGKILL);
    pair.ap.wait();
    pair.ap.start("address: 10.77.0.1/16");
    pair.ap.wait_for_log("is running");
    pair.ap.reload("address: 10.77.0.1/16\nwindow: 512", "reloaded");

    pair.station.start("address: 10.77.0.2/16\nmac: 02:fa:00:00:00:09");
    wait_until("another station is refused it", || pair.ap.dropped("address_held") > 0);
}
