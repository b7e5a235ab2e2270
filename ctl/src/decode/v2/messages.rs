//! The messages inside a segment that is not encrypted. Their secrets are left out.

use std::net::IpAddr;

use fairmac_protocol::wire::{BlockMask, Class, Message, Piece, Report, Request, Routes};

use super::values::{block_ack, door, handshake, list, mbps, rounded, with_abilities};
use crate::decode::fields::Fields;
use crate::decode::ours::{Fault, Record};

const SEAL_LEN: usize = 16;

/// There are none unless the piece has all of its segment.
pub fn inside(piece: &Piece<'_>) -> Result<Vec<Record>, Fault> {
    let mut segment = vec![0; piece.len];
    let is_whole = piece.copy_into(&mut segment) == BlockMask::all(piece.len);
    let bytes = match (piece.head.class, &segment[..piece.len.saturating_sub(SEAL_LEN)]) {
        (Class::Control, contents) if is_whole => Some(contents),
        (Class::Data, [_lane, _, _, len, rest @ ..]) if is_whole => rest.get(..usize::from(*len)),
        _ => return Ok(Vec::new()),
    };
    let messages = bytes.and_then(Message::parse_all).ok_or(Fault::MalformedMessage)?;
    Ok(messages.iter().map(show).collect())
}

fn show(message: &Message) -> Record {
    let new = Fields::default();
    let (kind, fields) = match message {
        Message::Request(body) => ("request", request(body)),
        Message::BlockAck(ack) => ("block-ack", block_ack(ack)),
        Message::GroupKey(key) => ("group-key", new.with("epoch", key.epoch)),
        Message::Goodbye(_) => ("goodbye", new),
        Message::PeerLoad(load) => {
            let fields = new
                .with("peer", load.peer.0)
                .with("number", load.number)
                .with("drained", load.is_drained)
                .with("cleared", load.is_clear)
                .with("backlogged", load.is_backlogged);
            ("peer-load", fields.with("goodput_mbps", rounded(load.goodput)))
        }
        Message::Ack(ack) => {
            ("ack", new.with("next", ack.next.0).with("bitmap", hex::encode(&ack.bitmap)))
        }
        Message::Report(body) => ("report", report(body)),
        Message::Assignment(assignment) => {
            let fields = new
                .with("version", assignment.version)
                .with("parent", assignment.parent.0)
                .with("hops", assignment.hops)
                .with("door", door(assignment.door))
                .with("relay_limit", assignment.relay_limit.0)
                .with("repeats_mbps", mbps(assignment.repeats));
            ("assignment", with_routes(fields, &assignment.uplink))
        }
        Message::Join(join) => ("join", handshake(join)),
        Message::Welcome(welcome) => ("welcome", handshake(welcome)),
        Message::Pairing(pairing) => {
            let address = |fields: Fields, ip: &IpAddr| fields.with("address", ip.to_string());
            let fields = new
                .with("peer", pairing.peer.0)
                .with("number", pairing.number)
                .with("mac", pairing.mac.to_string())
                .with("cleared", pairing.is_clear)
                .with_list("own_addresses", list(&pairing.own_addresses.0, address))
                .with_list("peer_addresses", list(&pairing.peer_addresses.0, address));
            ("pairing", with_routes(fields, &pairing.routes))
        }
    };
    Record::new(kind, fields)
}

fn request(request: &Request) -> Fields {
    Fields::default()
        .with("number", request.number)
        .with("down_us", request.down.0.as_micros())
        .with("up_us", request.up.0.as_micros())
        .with("airtime_us", request.airtime.0.as_micros())
        .with("contention_us", request.contention.0.as_micros())
        .with("lateness_us", request.lateness.0.as_micros())
        .with("heard_us", request.heard.0.as_micros())
        .with("backlogged", request.is_backlogged)
        .with("version", request.version)
}

fn report(report: &Report) -> Fields {
    let heard = list(&report.heard.0, |fields, heard| {
        fields.with("peer", heard.peer.0).with("signal_dbm", heard.signal_dbm)
    });
    let links = list(&report.links.0, |fields, link| {
        fields
            .with("peer", link.peer.0)
            .with("snr_db", link.snr.db())
            .with("rate_mbps", mbps(link.rate))
            .with("len", link.len)
            .with("goodput_mbps", rounded(link.goodput))
    });
    with_abilities(Fields::default(), report.abilities)
        .with("forced_mbps", mbps(report.forced))
        .with("relay_limit", report.relay_limit.0)
        .with("epoch", report.group_epoch)
        .with("noise_dbm", report.noise_dbm)
        .with("host_delay_us", report.host_delay.0.as_micros())
        .with("queue", report.queue)
        .with("airtime_share", report.airtime_share.0)
        .with("airtime_ms", report.airtime_ms)
        .with("relayed_ms", report.relayed_ms)
        .with("retries", report.retries)
        .with_list("heard", heard)
        .with_list("links", links)
}

fn with_routes(fields: Fields, routes: &Routes) -> Fields {
    let each = list(&routes.routes.0, |fields, route| {
        fields
            .with("path", format!("{:?}", route.path))
            .with("share", route.share.0)
            .with("rate_mbps", mbps(route.rate))
            .with("overheard", route.is_overheard)
    });
    fields.with("quota", routes.quota).with_list("routes", each)
}
