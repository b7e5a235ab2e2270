//! What holds a station back, in plain words and with the remedy.

use fairmac_control::advice::{self, DEAF_REMEDY, OTHER_VERSION, OVERDRIVE_REMEDY, SLOW_DRIVER_MS};
use fairmac_control::{Snapshot, doors};
use fairmac_files::text::printable;
use fairmac_protocol::wire::MAX_HOPS;
use fairmac_protocol::{
    ClosedReason, HopDetails, LinkState, MacAddr, NodeStatus, PathDetails, PeerDetails, Role,
    Scheme, WEIGHT_RANGE,
};

use crate::names::Names;
use crate::words;

/// A hop at this rate or below takes three times the airtime of a good one.
const SLOW_MBPS: f64 = 12.0;
/// Rate control accepts some loss for speed, but not this much.
const LOSSY: f64 = 0.25;
/// A path with less of the airtime than this only keeps a link measured.
const MINOR_SHARE: f64 = 0.2;

/// Each cause that applies, the weightiest first. There is always at least one finding.
pub fn verdict(
    mac: MacAddr,
    snapshot: &Snapshot,
    paths: Option<&PeerDetails>,
    links: &[HopDetails],
) -> Vec<String> {
    if let Some(silence) = words::silence(snapshot, mac) {
        if let Some(problem) = snapshot.peer(mac).and_then(|peer| doors::cut_off(snapshot, peer)) {
            return vec![format!("It is {silence}, and {}.", printable(&problem.message))];
        }
        let deaf = advice::may_be_deaf(snapshot).then(|| {
            format!(
                "This node hears nothing at all. If its own adapter has gone deaf, {DEAF_REMEDY}."
            )
        });
        let absent = format!("It is {silence}. Check its power, its adapter and its log.");
        return [absent]
            .into_iter()
            .chain(closed_doors(snapshot))
            .chain(other_versions(snapshot))
            .chain(deaf)
            .collect();
    }
    let node = snapshot.status.nodes.iter().find(|node| node.mac == mac);
    let is_linked = snapshot.status.role == Role::Ap || snapshot.status.link == LinkState::Joined;
    let Some((node, paths)) = node.zip(paths).filter(|_| is_linked) else {
        let no_link = format!("It has no link: {}.", printable(&words::link(snapshot)));
        return other_versions(snapshot).chain([no_link]).collect();
    };
    let forced = node.forced_rate_mbps.map(|mbps| {
        format!("Its adapter sends at {mbps} Mbit/s whatever it is asked. Use another adapter.")
    });
    let crowded = snapshot.host.other_networks_share.filter(|&share| share >= words::CROWDED).map(|share| {
        let percent = 100.0 * share;
        format!("Other networks take about {percent:.0}% of the channel. `fairmacctl survey` ranks the channels.")
    });
    let mut findings: Vec<_> = (forced.into_iter())
        .chain(weak_hop(snapshot, paths, links).filter(|_| node.forced_rate_mbps.is_none()))
        .chain(overdriven_hop(snapshot, paths))
        .chain(undelivered(snapshot, paths))
        .chain(lesser_abilities(snapshot, paths).filter(|_| node.forced_rate_mbps.is_none()))
        .chain(crowded)
        .chain(slow_drivers(mac, snapshot))
        .chain(load(node, paths, snapshot))
        .collect();
    if findings.is_empty() {
        findings.push("No fault shows on its paths, and they have room. Look at the program or at the network beyond.".into());
    }
    findings.extend(other_versions(snapshot));
    findings
}

pub fn other_versions(snapshot: &Snapshot) -> impl Iterator<Item = String> {
    let problems = snapshot.host.problems.iter().filter(|problem| problem.topic == OTHER_VERSION);
    problems.map(|problem| format!("{}.", printable(&problem.message)))
}

/// The access point cannot tell whom an absent station hears, only who would not let it in.
pub fn closed_doors(snapshot: &Snapshot) -> Option<String> {
    let causes = doors::explain(snapshot).filter(|_| snapshot.status.role == Role::Ap)?;
    Some(format!(
        "Some stations pass no joins on, in case it hears only those: {}.",
        printable(&causes)
    ))
}

fn undelivered(snapshot: &Snapshot, peer: &PeerDetails) -> Option<String> {
    let (features, name) = (words::undelivered(peer)?, Names::new(snapshot).of(peer.mac));
    Some(format!(
        "Frames to {name} with {features} never arrive, so the link does without. One of the two \
         adapters claims more than it does; try another."
    ))
}

/// Which end keeps the link from a width, streams or rates that the other end has.
fn lesser_abilities(snapshot: &Snapshot, peer: &PeerDetails) -> Option<String> {
    let ends = [(peer.mac, peer.abilities?), (snapshot.status.mac, snapshot.host.abilities?)];
    let [(mac, less), (other_mac, more)] =
        [ends, [ends[1], ends[0]]].into_iter().find(|[(_, one), (_, other)]| {
            one.width < other.width || one.streams < other.streams || one.kind < other.kind
        })?;
    let names = Names::new(snapshot);
    Some(format!(
        "{0} has {less}, where {1} has {more}. `fairmacctl doctor` at {0} says how to get more.",
        names.of(mac),
        names.of(other_mac)
    ))
}

fn overdriven_hop(snapshot: &Snapshot, peer: &PeerDetails) -> Option<String> {
    let mut hops = peer.uplink.iter().chain(&peer.downlink).flat_map(|path| &path.hops);
    let hop = hops.find(|hop| advice::is_overdriven(hop.signal_dbm))?;
    let names = Names::new(snapshot);
    Some(format!(
        "The signal from {} to {} is so strong that it overdrives the receiver. Move {OVERDRIVE_REMEDY}.",
        names.of(hop.from),
        names.of(hop.to)
    ))
}

fn weak_hop(snapshot: &Snapshot, peer: &PeerDetails, links: &[HopDetails]) -> Option<String> {
    let used = || peer.uplink.iter().chain(&peer.downlink).filter(|path| path.share >= MINOR_SHARE);
    let is_weak = |hop: &HopDetails| {
        hop.rate_mbps.is_some_and(|mbps| mbps <= SLOW_MBPS) || hop.loss >= Some(LOSSY)
    };
    let hops = used().flat_map(|path| path.hops.iter().map(move |hop| (path, hop)));
    let goodput = |(_, hop): &(&PathDetails, &HopDetails)| hop.goodput_mbps.unwrap_or(0.0);
    let (path, hop) = hops
        .filter(|(_, hop)| is_weak(hop) && !advice::is_overdriven(hop.signal_dbm))
        .min_by(|a, b| goodput(a).total_cmp(&goodput(b)))?;

    let names = Names::new(snapshot);
    let is_helped = |path: &PathDetails| path.hops.len() > 1;
    let is_strong =
        |from, to| links.iter().any(|link| (link.from, link.to) == (from, to) && !is_weak(link));
    let unwilling = snapshot.host.closed_doors.iter().find(|door| {
        door.reason == ClosedReason::NoRelaying
            && is_strong(hop.from, door.mac)
            && is_strong(door.mac, hop.to)
    });
    let remedy = if snapshot.status.scheme == Scheme::Direct {
        "Relaying is off; run `fairmacctl set --scheme adaptive` at the access point."
    } else if path.hops.len() >= MAX_HOPS {
        "The path can have no further hop, so move those two closer, or raise their antennas."
    } else if is_helped(path) && snapshot.status.scheme != Scheme::Adaptive {
        "Move those two closer, or allow more hops with `fairmacctl set --scheme adaptive`."
    } else if let Some(door) = unwilling {
        &format!("{} could bridge it, but its `relay_limit` is 0.", names.of(door.mac))
    } else if is_helped(path) {
        "Move those two closer, raise their antennas, or put a station between them."
    } else if used().any(is_helped) {
        "Helpers already take a part of its traffic. For more, move it closer or add a helper."
    } else {
        "No helper is in use. Move it closer, or put stations between it and the access point."
    };
    Some(format!(
        "The hop from {} to {} is weak: {} Mbit/s with {}% loss. {remedy}",
        names.of(hop.from),
        names.of(hop.to),
        words::figure(hop.rate_mbps, 0),
        words::figure(hop.loss.map(|loss| 100.0 * loss), 0),
    ))
}

fn slow_drivers(mac: MacAddr, snapshot: &Snapshot) -> impl Iterator<Item = String> {
    let own = (snapshot.status.mac, snapshot.host.driver_delay_ms);
    let peer = snapshot.peer(mac).map(|peer| (mac, peer.driver_delay_ms));
    peer.into_iter().chain([own]).filter_map(|(mac, delay_ms)| {
        let (name, delay_ms) = (Names::new(snapshot).of(mac), delay_ms.filter(|&ms| ms >= SLOW_DRIVER_MS)?);
        Some(format!("Frames reach the daemon of {name} {delay_ms:.0} ms late. Lower its load, or try another USB port or adapter."))
    })
}

fn load(node: &NodeStatus, paths: &PeerDetails, snapshot: &Snapshot) -> Option<String> {
    let is_other = |other: &&NodeStatus| other.role == Role::Station && other.mac != node.mac;
    let is_busy = |other: &&NodeStatus| other.backlogged || other.downlink_mbps >= 0.5;
    let others = snapshot.status.nodes.iter().filter(is_other).filter(is_busy).count();
    let sharing = match others {
        0 => String::new(),
        1 => " It shares the channel with one other busy station.".into(),
        _ => format!(" It shares the channel with {others} other busy stations."),
    };
    let backlog = match (node.backlogged, paths.downlink_backlogged) {
        (true, false) => "It has more to send than its share of the airtime carries.",
        (false, true) => {
            "More waits for it at the access point than its share of the channel carries."
        }
        (true, true) => "More waits in both directions than its share of the channel carries.",
        (false, false) => return (others > 0).then(|| sharing.trim_start().into()),
    };
    let can_gain = others > 0 && paths.controls.is_some_and(|set| set.weight < *WEIGHT_RANGE.end());
    let remedy = if can_gain {
        " `fairmacctl control` can raise its weight, at the others' cost."
    } else {
        ""
    };
    Some(format!("{backlog}{sharing}{remedy}"))
}
