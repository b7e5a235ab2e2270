//! Records: a kind, a length and a body. A frame is a list of them.

use pnet_base::MacAddr;

use super::blocks::{BlockMask, Blocks};
use super::control::{Beacon, LinkReports, Missing, Report, Routes, Schedule, Tally};
use super::error::FrameError;
use super::extension::{Proof, Receipt, Request, Survey, Timing};
use super::field::{Field, Reader};
use super::header::Demand;
use super::segment::{MAX_SEGMENT_LEN, SegmentHead};
use crate::model::{Ack, NodeId, SnrFlag};
use crate::rate::Rate;

/// Kinds from here on have a length of two bytes, the others of one.
const LONG: u8 = 0x80;

const BEACON: u8 = 0x01;
const ACK: u8 = 0x02;
const DOWN_ACK: u8 = 0x03;
const MISSING: u8 = 0x04;
const ROUTES: u8 = 0x05;
const REPORT: u8 = 0x06;
const LINKS: u8 = 0x07;
const DEMAND: u8 = 0x08;
const JOIN: u8 = 0x09;
const WELCOME: u8 = 0x0a;
const LEAVE: u8 = 0x0b;
const NAME: u8 = 0x0c;
const FORCED_RATE: u8 = 0x0d;
const PROBE: u8 = 0x0e;
const TALLY: u8 = 0x0f;
const MORE_ACKS: u8 = 0x10;
const HEARD: u8 = 0x11;
const RECEIPT: u8 = 0x12;
const REQUEST: u8 = 0x13;
const SURVEY: u8 = 0x14;
const TIMING: u8 = 0x15;
const PROVEN_ACK: u8 = 0x16;
const GOODBYE: u8 = 0x17;
const RENEW: u8 = 0x18;
const MOVE: u8 = 0x19;
const SEGMENT: u8 = 0x80;
const BLOCKS: u8 = 0x81;
const SCHEDULE: u8 = 0x82;

#[derive(Clone, Debug, PartialEq)]
pub enum Record<'a> {
    Segment {
        head: SegmentHead,
        sealed: &'a [u8],
    },
    Blocks(Blocks<'a>),
    Beacon(Beacon),
    Schedule(Schedule),
    /// The access point confirms a station's segments.
    Ack {
        station: NodeId,
        ack: Ack<'a>,
    },
    /// The beacon had no room for every ACK, so a missing one means nothing.
    MoreAcks,
    /// A station confirms the access point's segments.
    DownAck {
        station: NodeId,
        ack: Ack<'a>,
    },
    Missing(Missing),
    Routes(Routes),
    Report(Report),
    Links(LinkReports),
    /// A helper passes on the demand from a header that the access point did not hear.
    Demand {
        station: NodeId,
        demand: Demand,
    },
    Join {
        station: MacAddr,
        handshake: &'a [u8],
    },
    Welcome {
        station: MacAddr,
        handshake: &'a [u8],
    },
    Leave {
        node: NodeId,
    },
    /// The sender's name. It may be any bytes.
    Name(&'a [u8]),
    /// The rate at which a station's frames come whatever it asks for, or that they no longer do.
    ForcedRate {
        station: NodeId,
        rate: Option<Rate>,
    },
    /// The SNR at which the access point reckons that it hears a station.
    Heard {
        station: NodeId,
        snr: SnrFlag,
    },
    Probe {
        test: u8,
    },
    Tally(Tally),
    Receipt(Receipt),
    Request(Request),
    Survey(Survey),
    Timing(Timing),
    /// The access point confirms an invited station's segments.
    ProvenAck {
        station: NodeId,
        proof: Proof,
        ack: Ack<'a>,
    },
    /// Either end closes an invited station's session.
    Goodbye {
        station: NodeId,
        proof: Proof,
    },
    /// The access point asks for a handshake, to hand out the next broadcast key.
    Renew {
        station: NodeId,
    },
    /// The network changes its channel, this long after the time of the beacon.
    Move {
        frequency_mhz: u16,
        in_ms: u16,
    },
    /// From a later release; skipped.
    Unknown {
        kind: u8,
        body: &'a [u8],
    },
}

impl<'a> Record<'a> {
    /// Bytes after the known fields of a body are ignored, so that later releases can add some.
    fn parse(kind: u8, body: &'a [u8]) -> Option<Self> {
        let reader = &mut Reader(body);
        let ack =
            |reader: &mut Reader<'a>| Some(Ack { next: reader.get()?, bitmap: reader.rest() });
        Some(match kind {
            SEGMENT => Self::Segment {
                head: reader.get()?,
                sealed: Some(reader.rest()).filter(|sealed| sealed.len() <= MAX_SEGMENT_LEN)?,
            },
            BLOCKS => Self::Blocks(Blocks::read(reader)?),
            BEACON => Self::Beacon(reader.get()?),
            SCHEDULE => Self::Schedule(reader.get()?),
            ACK => Self::Ack { station: reader.get()?, ack: ack(reader)? },
            MORE_ACKS => Self::MoreAcks,
            DOWN_ACK => Self::DownAck { station: reader.get()?, ack: ack(reader)? },
            MISSING => Self::Missing(reader.get()?),
            ROUTES => Self::Routes(reader.get()?),
            REPORT => Self::Report(reader.get()?),
            LINKS => Self::Links(reader.get()?),
            DEMAND => Self::Demand { station: reader.get()?, demand: reader.get()? },
            JOIN => Self::Join { station: reader.get()?, handshake: reader.rest() },
            WELCOME => Self::Welcome { station: reader.get()?, handshake: reader.rest() },
            LEAVE => Self::Leave { node: reader.get()? },
            NAME => Self::Name(body),
            FORCED_RATE => Self::ForcedRate { station: reader.get()?, rate: reader.get()? },
            HEARD => Self::Heard { station: reader.get()?, snr: reader.get()? },
            PROBE => Self::Probe { test: reader.get()? },
            TALLY => Self::Tally(reader.get()?),
            RECEIPT => Self::Receipt(reader.get()?),
            REQUEST => Self::Request(reader.get()?),
            SURVEY => Self::Survey(reader.get()?),
            TIMING => Self::Timing(reader.get()?),
            PROVEN_ACK => {
                Self::ProvenAck { station: reader.get()?, proof: reader.get()?, ack: ack(reader)? }
            }
            GOODBYE => Self::Goodbye { station: reader.get()?, proof: reader.get()? },
            RENEW => Self::Renew { station: reader.get()? },
            MOVE => Self::Move { frequency_mhz: reader.get()?, in_ms: reader.get()? },
            _ => Self::Unknown { kind, body },
        })
    }

    pub fn kind(&self) -> u8 {
        match self {
            Self::Segment { .. } => SEGMENT,
            Self::Blocks(_) => BLOCKS,
            Self::Beacon(_) => BEACON,
            Self::Schedule(_) => SCHEDULE,
            Self::Ack { .. } => ACK,
            Self::MoreAcks => MORE_ACKS,
            Self::DownAck { .. } => DOWN_ACK,
            Self::Missing(_) => MISSING,
            Self::Routes(_) => ROUTES,
            Self::Report(_) => REPORT,
            Self::Links(_) => LINKS,
            Self::Demand { .. } => DEMAND,
            Self::Join { .. } => JOIN,
            Self::Welcome { .. } => WELCOME,
            Self::Leave { .. } => LEAVE,
            Self::Name(_) => NAME,
            Self::ForcedRate { .. } => FORCED_RATE,
            Self::Heard { .. } => HEARD,
            Self::Probe { .. } => PROBE,
            Self::Tally(_) => TALLY,
            Self::Receipt(_) => RECEIPT,
            Self::Request(_) => REQUEST,
            Self::Survey(_) => SURVEY,
            Self::Timing(_) => TIMING,
            Self::ProvenAck { .. } => PROVEN_ACK,
            Self::Goodbye { .. } => GOODBYE,
            Self::Renew { .. } => RENEW,
            Self::Move { .. } => MOVE,
            Self::Unknown { kind, .. } => *kind,
        }
    }

    /// The station that the record is about, if it is about one.
    pub fn subject(&self) -> Option<NodeId> {
        match *self {
            Self::Ack { station, .. }
            | Self::DownAck { station, .. }
            | Self::ProvenAck { station, .. }
            | Self::Goodbye { station, .. }
            | Self::Renew { station }
            | Self::Demand { station, .. }
            | Self::ForcedRate { station, .. }
            | Self::Heard { station, .. }
            | Self::Leave { node: station }
            | Self::Missing(Missing { station, .. })
            | Self::Routes(Routes { station, .. })
            | Self::Report(Report { station, .. })
            | Self::Links(LinkReports { station, .. })
            | Self::Receipt(Receipt { station, .. })
            | Self::Request(Request { station, .. })
            | Self::Survey(Survey { station, .. })
            | Self::Timing(Timing { station, .. }) => Some(station),
            _ => None,
        }
    }

    /// Appends the record. Its body must fit the length field of its kind.
    pub fn emit(&self, out: &mut Vec<u8>) {
        framed(self.kind(), out, |out| match self {
            Self::Segment { head, sealed } => field_and_bytes(head, sealed, out),
            Self::Blocks(blocks) => {
                Blocks::write_head(blocks.head, blocks.segment_len, blocks.mask, out);
                out.extend_from_slice(blocks.data);
            }
            Self::Beacon(beacon) => beacon.write(out),
            Self::Schedule(schedule) => schedule.write(out),
            Self::Ack { station, ack } | Self::DownAck { station, ack } => {
                station.write(out);
                field_and_bytes(&ack.next, ack.bitmap, out);
            }
            Self::MoreAcks => {}
            Self::Missing(missing) => missing.write(out),
            Self::Routes(routes) => routes.write(out),
            Self::Report(report) => report.write(out),
            Self::Links(links) => links.write(out),
            Self::Demand { station, demand } => {
                station.write(out);
                demand.write(out);
            }
            Self::Join { station, handshake } | Self::Welcome { station, handshake } => {
                field_and_bytes(station, handshake, out);
            }
            Self::Leave { node } => node.write(out),
            Self::Name(body) | Self::Unknown { body, .. } => out.extend_from_slice(body),
            Self::ForcedRate { station, rate } => {
                station.write(out);
                rate.write(out);
            }
            Self::Heard { station, snr } => {
                station.write(out);
                snr.write(out);
            }
            Self::Probe { test } => test.write(out),
            Self::Tally(tally) => tally.write(out),
            Self::Receipt(receipt) => receipt.write(out),
            Self::Request(request) => request.write(out),
            Self::Survey(survey) => survey.write(out),
            Self::Timing(timing) => timing.write(out),
            Self::ProvenAck { station, proof, ack } => {
                field_and_bytes(station, &proof.0, out);
                field_and_bytes(&ack.next, ack.bitmap, out);
            }
            Self::Goodbye { station, proof } => field_and_bytes(station, &proof.0, out),
            Self::Renew { station } => station.write(out),
            Self::Move { frequency_mhz, in_ms } => {
                frequency_mhz.write(out);
                in_ms.write(out);
            }
        });
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.emit(&mut bytes);
        bytes
    }

    /// Appends the record unless that would make `out` longer than `limit`.
    pub fn emit_within(&self, limit: usize, out: &mut Vec<u8>) -> bool {
        let before = out.len();
        self.emit(out);
        let fits = out.len() <= limit;
        if !fits {
            out.truncate(before);
        }
        fits
    }

    /// Appends a [`Record::Blocks`] with those of `mask` that `segment` has.
    pub fn emit_blocks(head: SegmentHead, segment: &[u8], mask: BlockMask, out: &mut Vec<u8>) {
        let mask = mask.within(segment.len());
        framed(BLOCKS, out, |out| {
            Blocks::write_head(head, segment.len(), mask, out);
            Blocks::write_blocks(segment, mask, out);
        });
    }
}

fn field_and_bytes(field: &impl Field, bytes: &[u8], out: &mut Vec<u8>) {
    field.write(out);
    out.extend_from_slice(bytes);
}

fn framed(kind: u8, out: &mut Vec<u8>, write_body: impl FnOnce(&mut Vec<u8>)) {
    let width = if kind >= LONG { 2 } else { 1 };
    out.push(kind);
    let body = out.len() + width;
    out.resize(body, 0);
    write_body(out);
    let len = (out.len() - body) as u16;
    debug_assert!(width == 2 || len <= 255, "record {kind:#x} is too long");
    out[body - width..body].copy_from_slice(&len.to_be_bytes()[2 - width..]);
}

/// The records of a frame. It ends after the first error.
#[derive(Clone, Debug)]
pub struct Records<'a>(pub(super) Reader<'a>);

impl<'a> Records<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(Reader(bytes))
    }

    fn split(&mut self) -> Option<Record<'a>> {
        let kind = self.0.get()?;
        let len = if kind >= LONG { self.0.get::<u16>()? } else { self.0.get::<u8>()?.into() };
        Record::parse(kind, self.0.take(len.into())?)
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Result<Record<'a>, FrameError>;

    fn next(&mut self) -> Option<Self::Item> {
        let kind = *self.0.0.first()?;
        let record = self.split();
        if record.is_none() {
            self.0.rest();
        }
        Some(record.ok_or(FrameError::Malformed { kind }))
    }
}
