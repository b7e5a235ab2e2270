//! The control socket and the metrics endpoint, with clients good and bad.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;

use fairmac_control::MAX_CLIENTS;
use fairmac_protocol::Scheme;

use crate::common::{FAIRMACCTL, PATIENCE, output_of, wait_until};
use crate::rig::{Host, Pair};

const STATUS: &str = "{\"version\":1,\"command\":\"status\"}\n";

fn connect(host: &Host) -> UnixStream {
    let stream = UnixStream::connect(host.path("control.sock")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

#[test]
#[ignore = "system test: needs root"]
fn only_root_and_the_group_may_connect() {
    const GROUP: u32 = 4242;
    let mut pair = Pair::new();
    pair.ap.start(&format!("control_group: {GROUP}"));
    let socket = fs::metadata(pair.ap.path("control.sock")).unwrap();
    assert_eq!((socket.uid(), socket.gid(), socket.mode() & 0o777), (0, GROUP, 0o660));

    // Other users may not be able to reach the build directory.
    fs::copy(FAIRMACCTL, pair.ap.path("fairmacctl")).unwrap();
    pair.ap.run(&format!("chmod 755 {0} {0}/fairmacctl", pair.ap.path("").display()));
    let stats_as = |group| {
        let mut command = Command::new(pair.ap.path("fairmacctl"));
        command.arg("stats").env("FAIRMAC_SOCKET", pair.ap.path("control.sock"));
        output_of(command.uid(65534).gid(group))
    };
    assert!(stats_as(GROUP).status.success());
    let outsider = stats_as(65534);
    assert_eq!(outsider.status.code(), Some(3));
    assert!(String::from_utf8_lossy(&outsider.stderr).contains("join the group"));
}

#[test]
#[ignore = "system test: needs root"]
fn a_bad_request_gets_one_error() {
    let mut pair = Pair::new();
    pair.ap.start("");
    for (request, words) in [
        ("x".repeat(5000), "limit of 4096 bytes"),
        ("\u{0}\u{1b}\n".into(), "not understood"),
        ("[".repeat(4000) + "\n", "not understood"),
        (STATUS.replace('1', "2"), "version 2"),
    ] {
        let mut stream = connect(&pair.ap);
        stream.write_all(request.as_bytes()).unwrap();
        let answer = BufReader::new(stream).lines().next().unwrap().unwrap();
        assert!(
            answer.starts_with("{\"version\":1,\"error\":") && answer.contains(words),
            "{answer}"
        );
    }
}

#[test]
#[ignore = "system test: needs root"]
fn stalled_clients_hold_up_neither_traffic_nor_other_clients() {
    let pair = Pair::joined();
    let mut silent: Vec<_> = (0..200).map(|_| connect(&pair.ap)).collect();
    let deaf: Vec<_> = (0..MAX_CLIENTS / 2).map(|_| connect(&pair.ap)).collect();
    for mut stream in &deaf {
        stream.write_all(STATUS.repeat(1000).as_bytes()).unwrap();
    }
    pair.exchange(200);
    assert!(pair.ap.is_joined());

    let is_open = |stream: &mut UnixStream| {
        stream.set_nonblocking(true).unwrap();
        stream.read(&mut [0]).is_err()
    };
    assert!(silent.iter_mut().map(is_open).filter(|&open| open).count() <= MAX_CLIENTS / 2);
}

#[test]
#[ignore = "system test: needs root"]
fn set_changes_the_network_without_losing_a_packet() {
    let pair = Pair::joined();
    let mut flow = pair.uplink();
    std::thread::scope(|scope| {
        let traffic = scope.spawn(|| flow.carry(600));
        for scheme in Scheme::ALL.iter().cycle().take_while(|_| !traffic.is_finished()) {
            assert_eq!(pair.ap.ctl(&format!("set --scheme {scheme}")).0, Some(0));
        }
    });
    assert_eq!(pair.ap.ctl("set --scheme two-hop --target-rate 12").0, Some(0));
    wait_until("the station follows", || {
        let status = pair.station.snapshot().status;
        (status.scheme, status.target_rate_mbps) == (Scheme::TwoHop, Some(12.0))
    });

    assert_eq!(pair.ap.ctl("set --scheme direct --target-rate 13").0, Some(2));
    assert_eq!(pair.ap.snapshot().status.scheme, Scheme::TwoHop);
    assert_eq!(pair.station.ctl("set --scheme direct").0, Some(2));

    assert!(!pair.station.log().contains("TRACE"));
    assert_eq!(pair.station.ctl("set --log-level trace").0, Some(0));
    flow.carry(1);
    let key = fs::read_to_string(pair.station.path("network.key")).unwrap();
    pair.station.wait_for_log("TRACE");
    assert!(!pair.station.log().contains(&key[key.len() - 17..key.len() - 1]));
}

#[test]
#[ignore = "system test: needs root"]
fn metrics_are_off_by_default_and_a_bare_port_is_on_loopback() {
    let pair = Pair::new();
    pair.ap.run("ip link set lo up");
    let pair = pair.join("metrics: 9477", "");
    assert_eq!(pair.station.run("ss -Hltn"), "");
    assert!(pair.ap.run("ss -Hltn").contains(" 127.0.0.1:9477 "));

    let connect = || pair.ap.inside(|| TcpStream::connect("127.0.0.1:9477")).unwrap();
    let _stalled: Vec<_> = (0..50).map(|_| connect()).collect();
    let get = |path| {
        let (mut stream, mut answer) = (connect(), String::new());
        write!(stream, "GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    };
    let page = get("/metrics");
    assert!(page.starts_with("HTTP/1.1 200") && page.contains("\n# TYPE fairmac_"), "{page}");
    assert!(get("/").starts_with("HTTP/1.1 404"));
}
