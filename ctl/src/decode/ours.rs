//! The fairMACi header and its records. The field names are a stable format, which the Wireshark
//! dissector shares.

use std::io::{self, Write};

use fairmac_protocol::model::Ack;
use fairmac_protocol::wire::{
    Beacon, BlockMask, Demand, Direction, Frame, FrameError, FrameKey, Gap, Receipt, Record,
    Report, Schedule, SegmentHead, Survey, Timing,
};
use fairmac_protocol::{Rate, RateSet};
use serde::Serialize;

use super::fields::Fields;

pub struct Keys {
    pub network: Option<FrameKey>,
    /// For networks with encryption off.
    pub public: FrameKey,
}

#[derive(Debug, Serialize)]
pub struct Ours {
    #[serde(flatten)]
    header: Fields,
    /// `None` without the key.
    tag_ok: Option<bool>,
    /// Whether the frame carries a segment of another station's.
    joint: bool,
    records: Vec<Explained>,
    #[serde(skip)]
    pub fault: Option<FrameError>,
}

#[derive(Debug, Serialize)]
struct Explained {
    kind: &'static str,
    #[serde(flatten)]
    fields: Fields,
}

impl Ours {
    pub fn new(frame: &Frame<'_>, keys: &Keys) -> Self {
        let header = &frame.header;
        // A frame's own word that it is in the clear must not excuse it from a key that was given.
        let key = keys.network.as_ref().or(header.clear.then_some(&keys.public));
        let fields = Fields::default()
            .with("sender", header.sender.0)
            .with("receiver", header.receiver.0)
            .with("snr_flag", header.snr.0)
            .with("snr_db", header.snr.db())
            .with("requested_mbps", mbps(header.rate));
        let fields = with_demand(fields, header.demand)
            .with("clear", header.clear)
            .with("helps", header.helps)
            .with("hold", header.hold)
            .with("extended", header.extended)
            .with("repairs", header.repairs)
            .with("stamp_us", header.stamp.0)
            .with("network", hex(&header.network.0))
            .with("cell", hex(&header.cell.0));
        let records: Vec<_> = frame.records().map_while(Result::ok).collect();
        Self {
            header: fields,
            tag_ok: key.map(|key| key.verify(frame).is_some()),
            joint: records.iter().filter_map(segment_head).any(|head| head.relayed.is_some()),
            records: records.iter().map(explain).collect(),
            fault: frame.records().find_map(Result::err),
        }
    }

    pub fn remark(&self) -> Option<&'static str> {
        match self.tag_ok {
            Some(false) => Some("wrong tag"),
            _ => self.joint.then_some("joint packet"),
        }
    }

    pub fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let records = self.records.iter().map(|record| (record.kind, &record.fields));
        for (kind, fields) in [("header", &self.header)].into_iter().chain(records) {
            writeln!(out, "{}", format!("        {kind:<11} {fields}").trim_end())?;
        }
        Ok(())
    }
}

fn segment_head(record: &Record<'_>) -> Option<SegmentHead> {
    match record {
        Record::Segment { head, .. } => Some(*head),
        Record::Blocks(blocks) => Some(blocks.head),
        _ => None,
    }
}

fn explain(record: &Record<'_>) -> Explained {
    let new = Fields::default;
    let about = |station: u8| new().with("station", station);
    let (kind, fields) = match record {
        Record::Segment { head, sealed } => ("segment", segment(head, sealed.len())),
        Record::Blocks(blocks) => {
            ("blocks", segment(&blocks.head, blocks.segment_len).with("mask", mask(blocks.mask)))
        }
        Record::Beacon(fields) => ("beacon", beacon(fields)),
        Record::Schedule(fields) => ("schedule", schedule(fields)),
        Record::Ack { station, ack } => ("ack", with_ack(about(station.0), ack)),
        Record::MoreAcks => ("more-acks", new()),
        Record::DownAck { station, ack } => ("down-ack", with_ack(about(station.0), ack)),
        Record::Missing(missing) => ("missing", with_gaps(about(missing.station.0), &missing.gaps)),
        Record::Routes(routes) => (
            "routes",
            about(routes.station.0).with_list("routes", &routes.routes, |route| {
                (new().with("via", route.via.0))
                    .with("rate_mbps", mbps(route.rate))
                    .with("share", route.share)
            }),
        ),
        Record::Report(fields) => ("report", report(fields)),
        Record::Links(links) => (
            "links",
            (about(links.station.0).with("access_overhead", links.access_overhead)).with_list(
                "links",
                &links.links,
                |link| {
                    (new().with("peer", link.peer.0))
                        .with("snr_db", link.snr.db())
                        .with("rate_mbps", mbps(link.rate))
                        .with("goodput_mbps", link.goodput.0)
                },
            ),
        ),
        Record::Demand { station, demand } => ("demand", with_demand(about(station.0), *demand)),
        Record::Join { station, handshake } => {
            ("join", new().with("mac", station.to_string()).with("len", handshake.len()))
        }
        Record::Welcome { station, handshake } => {
            ("welcome", new().with("mac", station.to_string()).with("len", handshake.len()))
        }
        Record::Leave { node } => ("leave", new().with("node", node.0)),
        Record::Name(name) => ("name", new().with("name", String::from_utf8_lossy(name))),
        Record::ForcedRate { station, rate } => {
            ("forced-rate", about(station.0).with("rate_mbps", mbps(*rate)))
        }
        Record::Heard { station, snr } => ("heard", about(station.0).with("snr_db", snr.db())),
        Record::Probe { test } => ("probe", new().with("test", *test)),
        Record::Tally(tally) => (
            "tally",
            (new().with("tester", tally.tester.0).with("test", tally.test)).with_list(
                "rates",
                &tally.rates,
                |rate| new().with("heard", rate.heard).with("heard_at_mbps", mbps(rate.heard_at)),
            ),
        ),
        Record::Receipt(fields) => ("receipt", receipt(fields)),
        Record::Request(request) => (
            "request",
            (about(request.station.0).with("airtime_us", request.airtime_us))
                .with("frames", f64::from(request.quarter_frames) / 4.0)
                .with("backlogged", request.backlogged),
        ),
        Record::Survey(fields) => ("survey", survey(fields)),
        Record::Timing(timing) => (
            "timing",
            (about(timing.station.0).with("advance_us", Timing::span(timing.advance).as_micros()))
                .with("delay_us", Timing::span(timing.delay).as_micros()),
        ),
        Record::ProvenAck { station, proof, ack } => {
            ("proven-ack", with_ack(about(station.0).with("proof", hex(&proof.0)), ack))
        }
        Record::Goodbye { station, proof } => {
            ("goodbye", about(station.0).with("proof", hex(&proof.0)))
        }
        Record::Renew { station } => ("renew", about(station.0)),
        Record::Move { frequency_mhz, in_ms } => {
            ("move", new().with("frequency_mhz", *frequency_mhz).with("in_ms", *in_ms))
        }
        Record::Unknown { kind, body } => {
            ("unknown", new().with("code", *kind).with("len", body.len()))
        }
    };
    Explained { kind, fields }
}

fn direction(direction: Direction) -> &'static str {
    match direction {
        Direction::Up => "up",
        Direction::Down => "down",
        Direction::Broadcast => "broadcast",
    }
}

fn segment(head: &SegmentHead, len: usize) -> Fields {
    Fields::default()
        .with("station", head.station.0)
        .with("direction", direction(head.direction))
        .with("seq", head.seq.0)
        .with("len", len)
        .with("relayed", head.relayed.map(|mac| mac.to_string()))
        .with("key_phase", head.key_phase)
        .with("express", head.express)
}

fn receipt(receipt: &Receipt) -> Fields {
    let fields = Fields::default()
        .with("holder", receipt.holder.0)
        .with("station", receipt.station.0)
        .with("direction", direction(receipt.direction))
        .with("as_of", receipt.as_of.0)
        .with("proof", receipt.proof.map(|proof| hex(&proof.0)));
    with_ack(with_gaps(fields, &receipt.gaps), &receipt.ack())
}

fn survey(survey: &Survey) -> Fields {
    Fields::default()
        .with("station", survey.station.0)
        .with("relay_limit", f64::from(survey.relay_limit) / 100.0)
        .with("host_delay_us", Timing::span(survey.host_delay).as_micros())
        .with("relayed_ms", survey.relayed_ms)
        .with_list("heard", &survey.heard, |heard| {
            Fields::default().with("peer", heard.peer.0).with("signal_dbm", heard.signal_dbm)
        })
}

fn with_gaps(fields: Fields, gaps: &[Gap]) -> Fields {
    fields.with_list("gaps", gaps, |gap| {
        Fields::default().with("seq", gap.seq.0).with("mask", mask(gap.blocks))
    })
}

fn beacon(beacon: &Beacon) -> Fields {
    let params = &beacon.params;
    Fields::default()
        .with("number", beacon.number)
        .with("scheme", params.scheme.name())
        .with("target_rate_mbps", params.target_rate.0)
        .with("target_rate_auto", params.target_rate_auto)
        .with("ht20", params.rates == RateSet::Ht20)
        .with("repairs", params.repairs)
        .with("window", params.window)
        .with("max_frame", params.max_frame)
        .with("stations", beacon.stations)
        .with("free_share", beacon.free_share)
        .with("lag_us", Schedule::ticks(beacon.lag).as_micros())
        .with("time_us", beacon.time.0)
}

fn schedule(schedule: &Schedule) -> Fields {
    Fields::default()
        .with("offset_us", Schedule::ticks(schedule.offset).as_micros())
        .with("stretch", schedule.stretch)
        .with_list("turns", &schedule.turns, |turn| {
            Fields::default()
                .with("node", turn.node.0)
                .with("slot_us", schedule.slot(turn).as_micros())
                .with("airtime_us", Schedule::ticks(turn.airtime).as_micros())
        })
}

fn report(report: &Report) -> Fields {
    Fields::default()
        .with("station", report.station.0)
        .with("parent", report.parent.0)
        .with("key_generation", report.key_generation)
        .with("ap_forced_mbps", mbps(report.ap_forced_rate))
        .with("queue", report.queue)
        .with("airtime_share", f64::from(report.airtime_share) / 10_000.0)
        .with("airtime_ms", report.airtime_ms)
        .with("retries", report.retries)
}

fn with_ack(fields: Fields, ack: &Ack<'_>) -> Fields {
    fields.with("next", ack.next.0).with("bitmap", hex(ack.bitmap))
}

fn with_demand(fields: Fields, demand: Demand) -> Fields {
    fields.with("demand_us", demand.airtime.as_micros()).with("backlogged", demand.backlogged)
}

fn mbps(rate: Option<Rate>) -> Option<f64> {
    rate.map(Rate::mbps)
}

fn mask(mask: BlockMask) -> String {
    format!("{:06x}", mask.0)
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
