//! Real daemons that are killed, and real daemons that are flooded.

mod common;

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use common::{Figures, Lab, Transfer, scenario, stdout_of, wait_until};
use fairmac_lab::medium::Output;
use fairmac_lab::scenario::Scenario;
use fairmac_lab::sim::Simulation;
use fairmac_protocol::{RxInfo, Scheme, air};
use fairmac_radiotap::fcs;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

/// More than can have been on its way when a daemon died.
const FRESH_BYTES: u64 = 100_000;

fn seconds_until_flowing(transfer: &Transfer) -> f64 {
    let before = transfer.received();
    wait_until("the transfer moves", || transfer.received() > before + FRESH_BYTES).as_secs_f64()
}

#[test]
#[ignore = "system test: needs root"]
fn tcp_survives_the_death_of_its_helper_and_of_the_access_point() {
    let mut figures = Figures::default();
    let lab = Lab::up("out-of-range-3", "");
    let transfer = Transfer::upload(&lab, "s3", u64::MAX);
    wait_until("a megabyte has arrived", || transfer.received() > 1_000_000);

    let helper = ["s1", "s2"].into_iter().max_by_key(|name| lab.station(name).relayed).unwrap();
    stdout_of(&mut lab.command(&format!("kill {helper}")));
    let resumed = seconds_until_flowing(&transfer);
    figures.at_most("TCP resumes after kill -9 of its helper, s", resumed, 3.0, 10.0);
    sleep(Duration::from_secs(1));

    stdout_of(&mut lab.command("kill ap"));
    sleep(Duration::from_secs(1));
    let stalled_at = transfer.received();
    sleep(Duration::from_millis(200));
    assert_eq!(transfer.received(), stalled_at, "the access point is not dead");
    stdout_of(&mut lab.command("restart ap"));
    let resumed = seconds_until_flowing(&transfer);
    figures.at_most("TCP resumes after the AP's restart, s", resumed, 3.0, 10.0);

    transfer.cut_short();
    assert!(transfer.finish() > stalled_at);
}

/// Frames of a network of the same name with another key, from its first join on. Each gets a new
/// sender, and every fourth a foreign network's address too.
fn write_flood(path: &Path, count: u32) {
    const RECEIVER: usize = 4;
    const TRANSMITTER: usize = 10;
    let header = PcapHeader { datalink: DataLink::IEEE802_11_RADIOTAP, ..Default::default() };
    let mut file =
        PcapWriter::with_header(BufWriter::new(File::create(path).unwrap()), header).unwrap();
    let mut strangers =
        Simulation::new(&Scenario::load(&scenario("disc-10")).unwrap(), Scheme::Adaptive, 7);
    let mut frames = Vec::new();
    strangers.watch_until(fairmac_protocol::Instant::from_micros(2_000_000), |_, output| {
        if let Output::OnAir { frame, .. } = output {
            frames.push(frame.clone());
        }
        true
    });
    for (index, frame) in (0..count).zip(frames.iter().cycle()) {
        let mut bytes = frame.without_fcs().to_vec();
        bytes[TRANSMITTER + 1..][..4].copy_from_slice(&index.to_be_bytes());
        if index % 4 == 3 {
            bytes[RECEIVER + 1..][..4].copy_from_slice(&index.to_le_bytes());
        }
        let info = RxInfo { rate: Some(frame.rate), signal_dbm: Some(-60), bad_fcs: false };
        let packet = [&air::receive_header(info, true)[..], &bytes, &fcs::compute(&bytes)].concat();
        file.write_packet(&PcapPacket::new(Duration::ZERO, packet.len() as u32, &packet)).unwrap();
    }
}

const STATIONS: [&str; 2] = ["s1", "s2"];

/// The worst station's goodput while `meanwhile` runs, in Mbit/s.
fn worst_goodput(lab: &Lab, meanwhile: impl FnOnce()) -> f64 {
    let delivered = || STATIONS.map(|name| lab.station(name).uplink_bytes);
    let (start, before) = (Instant::now(), delivered());
    meanwhile();
    let least = delivered().iter().zip(before).map(|(after, before)| after - before).min().unwrap();
    8e-6 * least as f64 / start.elapsed().as_secs_f64()
}

fn resident_kib(lab: &Lab, node: &str) -> u64 {
    let status = fs::read_to_string(lab.daemon(node).join("status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
    line.trim().trim_end_matches(" kB").parse().unwrap()
}

#[test]
#[ignore = "system test: needs root and iperf3"]
fn a_flood_of_strangers_grows_nothing_and_costs_little() {
    let mut figures = Figures::default();
    let directory = tempfile::tempdir().unwrap();
    let flood = directory.path().join("flood.pcap");
    write_flood(&flood, 60_000);

    let lab = Lab::up("line-2", "");
    let _load = lab.saturate(&STATIONS);
    sleep(Duration::from_secs(2));
    let quiet = worst_goodput(&lab, || sleep(Duration::from_secs(3)));
    for node in ["ap", "s1"] {
        let (before, log, resident) = (lab.status(node), lab.log(node), resident_kib(&lab, node));
        let mut inject = lab.command(&format!("inject {node} --per-second 20000"));
        let flooded = worst_goodput(&lab, || print!("{}", stdout_of(inject.arg(&flood))));
        let cost = 100.0 * (1.0 - flooded / quiet);
        figures.at_most(&format!("line-2: goodput lost to a flood at {node}, %"), cost, 20.0, 50.0);

        let after = lab.status(node);
        let refused = |status: &fairmac_protocol::Status| status.drops["bad_tag"];
        assert!(refused(&after) > refused(&before) + 1000, "the flood missed: {:?}", after.drops);
        assert_eq!(after.nodes.len(), before.nodes.len());
        assert!(lab.log(node).lines().count() <= log.lines().count() + 2, "{}", lab.log(node));
        assert!(resident_kib(&lab, node) < resident + 512, "{node} grew from {resident} KiB");
    }
}
