//! From the adapter's bytes to an authentic frame, or the authentic part of a damaged one.

use fairmac_radiotap::ieee80211::DataHeader;
use pnet_base::MacAddr;

use super::rate_check::is_standard;
use crate::config::Config;
use crate::drops::DropReason;
use crate::model::NodeId;
use crate::rate::Rate;
use crate::time::{Airtime, Instant, Span};
use crate::wire::{
    Audience, Frame, FrameError, FrameKey, Header, NetworkId, Record, Records, SegmentHead,
};

/// How long a damaged frame is kept to be compared with its retransmission.
const WITNESS_LIFE: Span = Span::from_millis(500);
/// So many equal bytes of ciphertext in a row cannot be chance.
const WITNESS_RUN: usize = 16;

/// What the adapter says of a received frame. None of it is trusted.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RxInfo {
    pub rate: Option<Rate>,
    /// `None` when absent, 0 or -128.
    pub signal_dbm: Option<i8>,
    pub bad_fcs: bool,
}

/// Which frames a node needs, by their first 802.11 address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReceiveFilter {
    /// The first five bytes of the address: a group bit and the network id.
    pub prefix: [u8; 5],
    /// The values that the sixth byte may have; `None` takes all.
    pub audiences: Option<[u8; 2]>,
}

impl ReceiveFilter {
    pub fn accepts(&self, frame: &[u8]) -> bool {
        let address =
            frame.get(DataHeader::RECEIVER_OFFSET..).and_then(|rest| rest.first_chunk::<6>());
        address.is_some_and(|[prefix @ .., audience]| {
            *prefix == self.prefix && self.audiences.is_none_or(|ours| ours.contains(audience))
        })
    }
}

/// An authentic frame.
#[derive(Clone, Debug)]
pub struct Received<'a> {
    pub now: Instant,
    pub header: Header,
    pub records: Records<'a>,
    pub info: RxInfo,
    pub airtime: Airtime,
    /// Otherwise its blocks may be damaged, and its last records are missing.
    pub intact: bool,
}

impl<'a> Received<'a> {
    pub fn first_record(&self) -> Option<Record<'a>> {
        self.records.clone().next()?.ok()
    }
}

/// Whether the adapter passes damaged frames up. No driver says so, and anyone can send garbage, so
/// it takes a damaged segment that later arrives intact and authentic.
enum Repair {
    Off,
    Unproven { witness: Option<(Instant, SegmentHead, Vec<u8>)> },
    On,
}

pub struct Receiver {
    mac: MacAddr,
    filter: ReceiveFilter,
    key: FrameKey,
    repair: Repair,
}

impl Receiver {
    pub fn new(config: &Config) -> Self {
        let prefix = NetworkId::of(&config.network).prefix();
        Self {
            mac: config.mac,
            filter: ReceiveFilter { prefix, audiences: None },
            key: FrameKey::new(config.key.as_ref()),
            repair: if config.repair { Repair::Unproven { witness: None } } else { Repair::Off },
        }
    }

    pub fn filter(&self) -> ReceiveFilter {
        self.filter
    }

    pub fn repairs(&self) -> bool {
        matches!(self.repair, Repair::On)
    }

    /// `me` is `None` at a node that takes every frame.
    pub fn authenticate<'a>(
        &mut self,
        now: Instant,
        bytes: &'a [u8],
        info: RxInfo,
        me: Option<NodeId>,
    ) -> Result<Received<'a>, DropReason> {
        let blame = |otherwise| if info.bad_fcs { DropReason::Damaged } else { otherwise };
        if !self.filter.accepts(bytes) {
            return Err(blame(DropReason::Foreign));
        }
        let frame = Frame::parse(bytes).map_err(|error| match error {
            FrameError::Truncated => blame(DropReason::Truncated),
            FrameError::UnknownVersion(_) => blame(DropReason::UnknownVersion),
            FrameError::Foreign | FrameError::Malformed { .. } => blame(DropReason::Foreign),
        })?;
        let header = frame.header;
        if header.transmitter == self.mac {
            return Err(DropReason::Echoed);
        }
        let is_for_all = header.audience == Audience::ALL || header.receiver == NodeId::ANY;
        if !is_for_all && me.is_some_and(|me| me != header.receiver) {
            return Err(DropReason::NotForUs);
        }
        let whole = self.key.verify(&frame);
        let intact = whole.is_some();
        self.compare(now, &frame, intact);
        let repairable =
            || self.key.verify_head(&frame).filter(|_| !matches!(self.repair, Repair::Off));
        let records = whole.or_else(repairable).ok_or(blame(DropReason::BadTag))?;
        if !intact {
            self.repair = Repair::On;
        }
        let rate = info.rate.filter(|&rate| is_standard(rate)).or(header.rate);
        let airtime = rate.map_or(Span::ZERO, |rate| rate.airtime(frame.air_len()));
        Ok(Received { now, header, records, info, airtime, intact })
    }

    /// Whether the frame's tag holds, whoever it is from or for.
    pub fn is_authentic(&self, frame: &Frame<'_>) -> bool {
        self.key.verify(frame).is_some()
    }

    fn compare(&mut self, now: Instant, frame: &Frame<'_>, intact: bool) {
        let Repair::Unproven { witness } = &mut self.repair else { return };
        witness.take_if(|(seen, ..)| now - *seen > WITNESS_LIFE);
        if intact == witness.is_none() {
            return;
        }
        let mut segments =
            frame.records().map_while(Result::ok).filter_map(|record| match record {
                Record::Segment { head, sealed } => Some((head, sealed)),
                _ => None,
            });
        let Some((_, damaged_head, damaged)) = witness else {
            *witness = segments.next().map(|(head, sealed)| (now, head, sealed.to_vec()));
            return;
        };
        let is_same = |(head, sealed): (SegmentHead, &[u8])| {
            let mut runs = sealed.chunks_exact(WITNESS_RUN).zip(damaged.chunks_exact(WITNESS_RUN));
            (head.station, head.seq) == (damaged_head.station, damaged_head.seq)
                && runs.any(|(a, b)| a == b)
        };
        if segments.any(is_same) {
            self.repair = Repair::On;
        }
    }
}
