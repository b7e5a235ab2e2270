//! Everyday IP traffic from a station that is relayed.

mod common;

use std::time::Instant;

use common::{AP_ADDRESS, FAIRMACCTL, Figures, Lab, Transfer, output_of, wait_until};

const TWO_HOP: &str = "--scheme two-hop --target-rate 12";
const AP_LINK_LOCAL: &str = "fe80::fa:ff:fe00:1%fairmac0";

/// The round trips that `ping` printed, in milliseconds, shortest first.
fn round_trips(ping_output: &str) -> Vec<f64> {
    assert!(!ping_output.contains("DUP") && !ping_output.contains("wrong data"), "{ping_output}");
    let times =
        ping_output.lines().filter_map(|line| line.split_once("time=")?.1.strip_suffix(" ms"));
    let mut times: Vec<f64> = times.map(|time| time.parse().unwrap()).collect();
    times.sort_by(f64::total_cmp);
    times
}

/// With a deadline, ping sends on until `count` answers are in, so a loss shows as a gap.
fn assert_answered(ping_output: &str, count: usize) {
    let numbers = ping_output.split("icmp_seq=").skip(1);
    let numbers = numbers.map(|rest| rest.split(' ').next().unwrap().parse::<usize>().unwrap());
    let in_order = numbers.take(count).eq(1..=count);
    assert!(in_order && round_trips(ping_output).len() >= count, "{ping_output}");
}

/// A lost ping counts as slower than any other.
fn median_ping(lab: &Lab, station: &str) -> f64 {
    const COUNT: usize = 40;
    let times = round_trips(&lab.run(station, &format!("ping -c {COUNT} -i 0.05 {AP_ADDRESS}")));
    times.get(COUNT / 2).copied().unwrap_or(f64::INFINITY)
}

#[test]
#[ignore = "system test: needs root, ping, dnsmasq and busybox"]
fn ping_and_dhcp_work_through_a_helper() {
    // s3 cannot hear the access point at all, so nothing of its can have gone direct.
    for (scenario, options, station) in [("line-2", TWO_HOP, "s2"), ("out-of-range-3", "", "s3")] {
        let lab = Lab::up(scenario, options);
        let ping = format!("ping -c 1 -W 0.3 {AP_LINK_LOCAL}");
        wait_until("IPv6 has its addresses", || {
            output_of(&mut lab.on(station, &ping)).status.success()
        });
        // A few small packets of s2's go direct. Long ones are relayed once the plan has seen them.
        wait_until("long packets are relayed", || {
            lab.run(station, &format!("ping -c 5 -i 0.05 -w 10 -s 1472 {AP_ADDRESS}"));
            lab.station(station).relayed_by > 0
        });
        let full_size = [format!("-s 1472 {AP_ADDRESS}"), format!("-s 1452 {AP_LINK_LOCAL}")];
        for target in [AP_ADDRESS.into(), AP_LINK_LOCAL.into()].into_iter().chain(full_size) {
            let output = lab.run(station, &format!("ping -c 5 -i 0.05 -w 10 -M do {target}"));
            assert_answered(&output, 5);
        }

        let _server = lab.spawn(
            "ap",
            "dnsmasq --no-daemon --conf-file=/dev/null --port=0 --interface=fairmac0 --no-ping \
             --leasefile-ro --log-facility=/dev/null --dhcp-range=10.77.1.7,10.77.1.7",
        );
        let client = "busybox udhcpc -i fairmac0 -f -q -n -t 10 -T 1 -s /bin/true";
        let said = String::from_utf8(output_of(&mut lab.on(station, client)).stderr).unwrap();
        assert!(said.contains("lease of 10.77.1.7 obtained"), "{said}");
    }
}

#[test]
#[ignore = "system test: needs root, ping and iperf3"]
fn ping_is_quick_when_idle_and_bearable_under_full_load() {
    let mut figures = Figures::default();
    for (scheme, options) in [("two-hop", TWO_HOP), ("adaptive", "")] {
        let lab = Lab::up("office-5", options);
        let name = |when| format!("office-5, {scheme}: median ping from s4 {when}, ms");
        figures.at_most(&name("when idle"), median_ping(&lab, "s4"), 15.0, 45.0);
        let _load = lab.saturate(&["s1", "s2", "s3", "s4", "s5"]);
        std::thread::sleep(std::time::Duration::from_secs(1));
        figures.at_most(&name("under full load"), median_ping(&lab, "s4"), 150.0, 450.0);
    }
}

#[test]
#[ignore = "system test: needs root"]
fn tcp_carries_a_file_intact_both_ways() {
    let lab = Lab::up("line-2", TWO_HOP);
    let both_ways = [
        ("up", Transfer::upload as fn(_, _, _) -> _, 20_000_000),
        ("down", Transfer::download, 2_000_000),
    ];
    for (direction, transfer, len) in both_ways {
        let start = Instant::now();
        assert_eq!(transfer(&lab, "s2", len).finish(), len);
        let mbps = 8e-6 * len as f64 / start.elapsed().as_secs_f64();
        println!("figure: line-2, two-hop: {len} bytes of TCP {direction} at s2: {mbps:.2} Mbit/s");
    }
    assert!(lab.station("s2").relayed_by > 1000);
}

#[test]
#[ignore = "system test: needs root and ping"]
fn set_changes_the_scheme_without_losing_a_packet() {
    const COUNT: usize = 500;
    let lab = Lab::up("office-5", "--scheme direct");
    let pings = std::thread::scope(|scope| {
        let line = format!("ping -c {COUNT} -i 0.01 -s 1000 -w 30 {AP_ADDRESS}");
        let pings = scope.spawn({
            let lab = &lab;
            move || lab.run("s4", &line)
        });
        for (scheme, rate) in [
            ("two-hop", "12"),
            ("two-hop", "9"),
            ("decode-forward", "auto"),
            ("adaptive", "auto"),
            ("direct", "auto"),
        ] {
            std::thread::sleep(std::time::Duration::from_millis(600));
            lab.run("ap", &format!("{FAIRMACCTL} set --scheme {scheme} --target-rate {rate}"));
            wait_until("the station follows", || lab.status("s4").scheme.name() == scheme);
        }
        pings.join().unwrap()
    });
    assert_answered(&pings, COUNT);
    assert!(lab.station("s4").relayed_by > 0);
}
