//! The baselines `dcf` and `coopmac`: stock 802.11, and the same with CoopMAC's two-hop paths.
//!
//! They share the medium's links, airtime and errors. They run in the card, so they have no host
//! latency, and they know every link's SNR, so they never probe.

mod dcf;
mod path;
mod queue;

use fairmac_protocol::{Instant, Span};

use crate::options::{SimOptions, SimScheme, UsageError, WARMUP_S};
use crate::report::{HelperReport, Report, Rig, StationReport};
use crate::scenario::{AP, MAX_SECONDS, Phy, Scenario};
use crate::sim::DEFAULT_SECONDS;
use dcf::Network;
use path::Kind;
use queue::Queue;

const SIFS: Span = Span::from_micros(16);
/// The number of backoff values at each attempt. After the last, the packet is dropped.
const CONTENTION_WINDOWS: [u16; 7] = [16, 32, 64, 128, 256, 512, 1024];

pub fn simulate(scenario: &Scenario, options: &SimOptions) -> anyhow::Result<Report> {
    let scheme = options.scheme;
    if scenario.phy == Phy::Shannon {
        let remedy = "use a scenario with phy ofdm or ht20, or another scheme";
        return Err(UsageError(format!("{scheme} needs 802.11 frames; {remedy}")).into());
    }
    let mut network = Network::new(scenario, scheme == SimScheme::Coopmac, options.seed);

    let start = Instant::ZERO + Span::from_secs_f64(WARMUP_S);
    network.run(start, u64::MAX);
    network.reset_counts();
    let longest = options.packets.map_or(DEFAULT_SECONDS, |_| MAX_SECONDS);
    let end = start + Span::from_secs_f64(options.seconds.unwrap_or(longest));
    network.run(end, options.packets.unwrap_or(u64::MAX));

    let seconds = (network.now - start).max(SIFS).as_secs_f64();
    let stations = (1..scenario.node_count())
        .map(|node| station_report(scenario, &network, node, seconds))
        .collect();
    let counters = &network.counters;
    Ok(Report {
        seed: options.seed,
        warmup_s: WARMUP_S,
        frames: counters.frames,
        collisions: counters.collisions,
        channel_use: (counters.busy.as_secs_f64() / seconds).min(1.0),
        ap_airtime_s: counters.airtime[AP].as_secs_f64(),
        ..Report::new(Rig::Simulator, scenario, scheme.name(), seconds, stations)
    })
}

fn station_report(
    scenario: &Scenario,
    network: &Network,
    node: usize,
    seconds: f64,
) -> StationReport {
    let uplink = network.flows.iter().find(|flow| flow.from == node);
    let downlink = network.flows.iter().find(|flow| flow.to == node);
    let goodput =
        |flow: &Queue| 8e-6 * flow.packet_len as f64 * flow.delivered_packets as f64 / seconds;
    let data = uplink.and_then(|flow| flow.path.iter().find(|hop| hop.kind == Kind::Data));
    let helper = data.filter(|hop| hop.to != AP).map(|hop| scenario.name(hop.to).into());
    StationReport {
        name: scenario.name(node).into(),
        goodput: uplink.map_or(0.0, goodput),
        downlink_goodput: downlink.map_or(0.0, goodput),
        airtime_s: network.counters.airtime[node].as_secs_f64(),
        rate: data.filter(|hop| hop.to == AP).map(|hop| hop.rate.mbps()),
        helpers: helper.map(|name| HelperReport { name, share: 1.0 }).into_iter().collect(),
    }
}
