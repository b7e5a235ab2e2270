//! Mixes of traffic that the core cannot tell apart by their headers, with real daemons.

mod common;

use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};
use std::{fs, thread};

use common::traffic::{Bursts, End, Flow, end, goodputs, tunnel};
use common::{Figures, Lab, Transfer};

const CALL: Bursts = Bursts { count: 1, len: 160, period: Duration::from_millis(20) };

/// `s2` is far, and `s1` helps it.
fn line() -> (Lab, [End<'static>; 3]) {
    (Lab::up("line-2", "--place calm"), [end("ap", 0), end("s1", 1), end("s2", 2)])
}

fn percentile(sorted: &[f64], part: f64) -> f64 {
    sorted[(part * sorted.len() as f64) as usize]
}

#[test]
#[ignore = "system test: needs root and wireguard-go"]
fn a_download_inside_wireguard_keeps_its_goodput_and_a_call_beside_it() {
    let (mut figures, (lab, [ap, near, far])) = (Figures::default(), line());
    let downloads = |far| [Flow::tcp(&lab, "ap", near), Flow::tcp(&lab, "ap", far)];
    let plain = goodputs(&downloads(far));
    let ([inner_ap, inner_far], _tunnel) = tunnel(&lab, [ap, far]);
    let flows = downloads(inner_far);
    let tunnelled = goodputs(&flows);
    figures.at_least("TCP inside WireGuard over plain TCP", tunnelled[1] / plain[1], 0.8, 0.65);
    figures.at_least("what a plain station keeps beside it", tunnelled[0] / plain[0], 0.95, 0.75);

    let call = Flow::udp(&lab, inner_ap, inner_far, inner_far.1, CALL);
    thread::sleep(Duration::from_secs(5));
    let delay = percentile(&call.delays_ms(), 0.5);
    figures.at_most("a call in that tunnel: median one way, ms", delay, 150.0, 250.0);
}

#[test]
#[ignore = "system test: needs root"]
fn light_traffic_against_the_uploads_or_a_burst_of_arp_costs_little() {
    let (mut figures, (lab, [ap, near, far])) = (Figures::default(), line());
    let uploads = ["s1", "s2"].map(|station| Flow::tcp(&lab, station, ap));
    let total = || goodputs(&uploads).iter().sum::<f64>();
    let alone = total();

    let light = [near, far].map(|to| Flow::udp(&lab, ap, to, to.1, Bursts::steady(1200, 0.1)));
    figures.at_most("the cost of 0.1 Mbit/s down to each", 1.0 - total() / alone, 0.15, 0.3);
    drop(light);

    // The kernel asks three times for each host that is not there: 60 questions a second.
    let scanner = lab.inside("ap", || UdpSocket::bind((ap.1, 0))).unwrap();
    let scanned = thread::scope(|scope| {
        scope.spawn(|| {
            for host in 1..=160 {
                scanner.send_to(&[0], (Ipv4Addr::new(10, 77, 1, host), 9)).unwrap();
                thread::sleep(Duration::from_millis(50));
            }
        });
        total()
    });
    figures.at_most("the cost of a scan by ARP", 1.0 - scanned / alone, 0.15, 0.3);
}

#[test]
#[ignore = "system test: needs root"]
fn a_lossy_station_fetches_beside_6_mbits_of_multicast() {
    const LOSSY: &str = "phy: ofdm\nplace: calm\n\
        stations: [{name: screen}, {name: lossy, card: {loss_floor: 0.1}}]\n\
        links: {ap: {screen: 12, lossy: 12}, screen: {ap: 12, lossy: 12}, lossy: {ap: 12, screen: 12}}\n";
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, LOSSY).unwrap();
    let (mut figures, lab) = (Figures::default(), Lab::up_from(file.path(), ""));
    // A link-local group goes to all, and takes the most air.
    let (group, stream) = (Ipv4Addr::new(224, 0, 0, 200), Bursts::steady(1316, 6.0));
    let multicast = [Flow::udp(&lab, end("ap", 0), end("screen", 1), group, stream)];
    let [alone] = goodputs(&multicast);
    let fetch = |_| {
        lab.run("lossy", "ip neighbour flush all");
        lab.run("ap", "ip neighbour flush all");
        let start = Instant::now();
        assert_eq!(Transfer::download(&lab, "lossy", 100_000).finish(), 100_000);
        start.elapsed().as_secs_f64()
    };
    let slowest = (0..10).map(fetch).fold(0.0, f64::max);
    figures.at_most("the slowest of ten fetches of 100 kB, s", slowest, 5.0, 5.0);

    let download = Flow::tcp(&lab, "ap", end("lossy", 2));
    let [multicast] = multicast;
    let [beside, _] = goodputs(&[multicast, download]);
    // Its share falls from all the time for data to two thirds.
    figures.at_least("what multicast keeps beside one download", beside / alone, 0.63, 0.5);
}

#[test]
#[ignore = "system test: needs root and ping"]
fn a_cameras_key_frames_arrive() {
    let (mut figures, (lab, [ap, _, far])) = (Figures::default(), line());
    // The kernel keeps only so many packets while it waits for ARP.
    lab.run("s2", &format!("ping -c 1 -w 5 {}", ap.1));
    let key_frames = Bursts { count: 200, len: 1400, period: Duration::from_secs(2) };
    let flows =
        [key_frames, Bursts::steady(1400, 1.0)].map(|it| Flow::udp(&lab, far, ap, ap.1, it));
    thread::sleep(Duration::from_millis(7500));
    let delays: Vec<_> = flows.iter().flat_map(Flow::delays_ms).collect();
    let arrived = delays.iter().filter(|delay| delay.is_finite()).count();
    figures.at_least("the part that arrives", arrived as f64 / delays.len() as f64, 0.99, 0.95);
}

#[test]
#[ignore = "system test: needs root"]
fn fragmented_datagrams_at_twice_the_share_keep_half_the_goodput_of_small_ones() {
    let (mut figures, (lab, [ap, near, far])) = (Figures::default(), line());
    // Each station's share is under 6 Mbit/s.
    let upload = |from, len| Flow::udp(&lab, from, ap, ap.1, Bursts::steady(len, 12.0));
    let [small, fragmented] =
        [1400, 16_000].map(|len| goodputs(&[upload(near, 1400), upload(far, len)])[1]);
    figures.at_least("fragmented over small datagrams", fragmented / small, 0.5, 0.5);
}

#[test]
#[ignore = "system test: needs root and ping"]
fn a_chain_of_four_hops_passes_full_pings_and_tcp_both_ways() {
    let lab = Lab::up("smallholding", "");
    assert_eq!(Transfer::upload(&lab, "barn", 500_000).finish(), 500_000);
    assert_eq!(Transfer::download(&lab, "barn", 500_000).finish(), 500_000);
    for (from, (_, to)) in [("barn", end("ap", 0)), ("ap", end("barn", 7))] {
        let said = lab.run(from, &format!("ping -c 10 -i 0.05 -W 2 -M do -s 1472 {to}"));
        assert!(said.contains(" 10 received"), "{said}");
    }
    for helper in ["shed", "cam2", "solar"] {
        assert!(lab.station(helper).relayed > 100, "{helper} has carried little");
    }
}
