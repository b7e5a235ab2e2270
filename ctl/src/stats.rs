//! `fairmacctl stats`: one snapshot as text.

use std::collections::BTreeMap;
use std::io::{self, Write};

use fairmac_control::Snapshot;
use fairmac_files::text::printable;
use fairmac_protocol::{NodeStatus, Role, Status};

use crate::table::{self, Align};
use crate::words;

pub fn print(snapshot: &Snapshot, out: &mut impl Write) -> io::Result<()> {
    let status = &snapshot.status;
    let mut nodes: Vec<_> = status.nodes.iter().collect();
    nodes.sort_by_key(|node| words::name_order(node));
    let sections = [overview(snapshot), node_table(&nodes, status), notes(&nodes, status)];
    let sections = sections.iter().filter(|lines| !lines.is_empty()).map(|lines| lines.join("\n"));
    writeln!(out, "{}", sections.collect::<Vec<_>>().join("\n\n"))
}

fn overview(Snapshot { status, host }: &Snapshot) -> Vec<String> {
    let Status { name, role, mac, network, window, frames_sent, frames_received, .. } = status;
    let link = match words::link(status) {
        (state, Some(remedy)) => format!("{state}; {remedy}"),
        (state, None) => state.into(),
    };
    let mut radio = host.interface.clone().unwrap_or_else(|| "a capture file".into());
    radio.extend(host.frequency_mhz.map(|mhz| format!(" on {mhz} MHz")));
    radio.extend(host.radio_fault.as_ref().map(|fault| format!(", out of use: {fault}")));
    let uptime = words::duration(status.uptime_s);
    let frames = format!("{frames_sent} sent, {frames_received} received");
    let rows = [
        ("node", Some(format!("{name}, role {role}, {mac}, up {uptime}"))),
        ("network", Some(network.clone())),
        ("key", status.key_fingerprint.clone().or(Some("none: encryption is off".into()))),
        ("radio", Some(radio)),
        ("link", Some(link)),
        ("scheme", Some(format!("{}, window {window}", words::scheme(status)))),
        ("fairness", status.fairness.map(|index| format!("{index:.3}"))),
        ("frames", Some(frames)),
        ("relaying", (*role == Role::Station).then(|| format!("{} held", status.relay_queue))),
        ("drops", drops(&status.drops).or(Some("none".into()))),
    ];
    let row = |(label, value): (&str, Option<String>)| {
        Some([label.to_owned(), printable(&value?).into_owned()])
    };
    table::lines([Align::Left; 2], &rows.into_iter().filter_map(row).collect::<Vec<_>>())
}

fn node_table(nodes: &[&NodeStatus], status: &Status) -> Vec<String> {
    #[rustfmt::skip]
    let headings = [
        ["NODE", "SIGNAL", "RATE", "GOODPUT", "DOWN", "AIRTIME", "OWN", "RELAYED", "RELAYED", "RETRIES", "QUEUE"],
        ["", "dBm", "Mbit/s", "Mbit/s", "Mbit/s", "", "", "FOR", "BY", "", ""],
    ];
    let mut rows = Vec::from(headings.map(|row| row.map(String::from)));
    rows.extend(nodes.iter().map(|node| {
        [
            printable(&node.name).into(),
            words::signal(node),
            words::rate(node),
            words::measured(node, status, format!("{:.2}", node.goodput_mbps)),
            words::measured(node, status, format!("{:.2}", node.downlink_mbps)),
            words::measured(node, status, words::percent(node.airtime_share)),
            words::measured(node, status, node.own),
            node.relayed.to_string(),
            node.relayed_by.to_string(),
            words::measured(node, status, node.retries),
            words::measured(node, status, node.queue),
        ]
    }));
    let mut aligns = [Align::Right; 11];
    aligns[0] = Align::Left;
    table::lines(aligns, &rows)
}

/// What does not fit a column: relaying, adapters that misbehave, and drops.
fn notes(nodes: &[&NodeStatus], status: &Status) -> Vec<String> {
    let row = |node: &&NodeStatus| {
        let notes = [
            Some(words::relaying(node, status)).filter(|text| !text.is_empty()),
            node.forced_rate_mbps
                .map(|mbps| format!("its adapter sends at {mbps} Mbit/s whatever it is asked")),
            // This node's own are in the overview.
            drops(&node.drops)
                .filter(|_| node.mac != status.mac)
                .map(|drops| format!("drops: {}", printable(&drops))),
        ];
        let notes: Vec<_> = notes.into_iter().flatten().collect();
        (!notes.is_empty()).then(|| [printable(&node.name).into(), notes.join("; ")])
    };
    table::lines([Align::Left; 2], &nodes.iter().filter_map(row).collect::<Vec<_>>())
}

/// The reasons that occurred, commonest first.
fn drops(counts: &BTreeMap<String, u64>) -> Option<String> {
    let mut counts: Vec<_> = counts.iter().filter(|&(_, &count)| count > 0).collect();
    counts.sort_by(|a, b| b.1.cmp(a.1));
    let counts: Vec<_> = counts.iter().map(|(reason, count)| format!("{reason} {count}")).collect();
    (!counts.is_empty()).then(|| counts.join(", "))
}
