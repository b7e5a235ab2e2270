//! What can be said of any captured frame. The field names are a stable format.

use std::io::{self, Write};

use fairmac_capture::{self as capture, Packet};
use fairmac_protocol::wire::FrameError;
use fairmac_protocol::{MacAddr, NetworkKey};
use fairmac_radiotap::ieee80211::{DataHeader, MacHeader};
use fairmac_radiotap::{Flags, Header, Summary, fcs};
use serde::Serialize;

use super::ours::{Fault, Ours};
use super::{v1, v2};
use crate::words::UNKNOWN;

#[derive(Debug, Default, Serialize)]
pub struct Decoded {
    frame: u64,
    pub time_s: f64,
    header_len: Option<u16>,
    /// Captured bytes after the radiotap header.
    frame_len: Option<usize>,
    freq_mhz: Option<u16>,
    signal_dbm: Option<i8>,
    noise_dbm: Option<i8>,
    rate_mbps: Option<f64>,
    mcs: Option<u8>,
    bad_fcs: Option<bool>,
    fcs_ok: Option<bool>,
    tx_status: Option<bool>,
    #[serde(rename = "type")]
    kind: Option<&'static str>,
    receiver: Option<MacAddr>,
    transmitter: Option<MacAddr>,
    bssid: Option<MacAddr>,
    sequence: Option<u16>,
    fairmac: Option<Ours>,
    problems: Vec<String>,
    /// The rate of a frame that is not legacy, in words.
    #[serde(skip)]
    modulation: Option<String>,
}

impl Decoded {
    pub fn new(frame: u64, packet: &Packet, key: Option<&NetworkKey>) -> Self {
        let time_s = packet.time.as_micros() as f64 / 1e6;
        let mut decoded = Self { frame, time_s, ..Self::default() };
        if packet.clipped {
            decoded.problems.push("only the beginning was captured".into());
        }
        match packet.link_type {
            capture::RADIOTAP => decoded.read_radiotap(packet, key),
            capture::IEEE_802_11 => _ = decoded.read_frame(&packet.data, key),
            other => decoded.problems.push(format!("link type {other} is not decoded")),
        }
        decoded
    }

    fn read_radiotap(&mut self, packet: &Packet, key: Option<&NetworkKey>) {
        self.header_len = Header::stated_len(&packet.data);
        let header = match Header::parse(&packet.data) {
            Ok(header) => header,
            Err(error) => return self.problems.push(format!("radiotap: {error}")),
        };
        let summary = header.summary();
        self.freq_mhz = summary.freq_mhz;
        self.signal_dbm = summary.signal_dbm;
        self.noise_dbm = summary.noise_dbm;
        self.rate_mbps = summary.mbps().map(|mbps| (mbps * 10.0).round() / 10.0);
        self.mcs = summary.ht_index();
        self.modulation = modulation(&summary);
        self.bad_fcs = summary.flags.map(|flags| flags.contains(Flags::BAD_FCS));
        self.tx_status = Some(summary.tx_status);
        self.problems.extend(summary.error.map(|error| format!("radiotap: {error}")));
        if summary.no_frame {
            return;
        }

        let bytes = header.frame();
        let mac_header_len = self.read_frame(bytes, key);
        if summary.has(Flags::FCS_AT_END) && !packet.clipped {
            let padded_header = mac_header_len.filter(|_| summary.has(Flags::DATA_PAD));
            self.fcs_ok = check_fcs(bytes, padded_header.unwrap_or(0));
        }
    }

    /// Returns the length of the 802.11 header.
    fn read_frame(&mut self, bytes: &[u8], key: Option<&NetworkKey>) -> Option<usize> {
        self.frame_len = Some(bytes.len());
        let header = MacHeader::parse(bytes)
            .inspect_err(|error| self.problems.push(format!("802.11: {error}")))
            .ok()?;
        self.kind = Some(header.control.name());
        self.receiver = Some(header.receiver.into());
        self.transmitter = header.transmitter.map(MacAddr::from);
        self.bssid = header.bssid.map(MacAddr::from);
        self.sequence = header.sequence;
        let fault = match read_ours(bytes, key) {
            Some(Ok(ours)) => self.fairmac.insert(ours).fault,
            Some(Err(fault)) => Some(fault),
            None => None,
        };
        self.problems.extend(fault.map(|error| format!("fairmac: {error}")));
        Some(header.len)
    }

    /// One line, with time counted from `start_s`, and under it what our own frames carry.
    pub fn print(&self, start_s: f64, out: &mut impl Write) -> io::Result<()> {
        fn cell(value: Option<impl ToString>, unit: &str) -> String {
            value.map_or(UNKNOWN.into(), |value| value.to_string() + unit)
        }
        let kind = if self.fairmac.is_some() { Some("fairmac") } else { self.kind };
        write!(
            out,
            "{:>5} {:>10.6} {:>8} {:>8} {:>11} {:>6}  {} > {}  {}",
            self.frame,
            self.time_s - start_s,
            cell(self.freq_mhz, " MHz"),
            cell(self.signal_dbm, " dBm"),
            cell(self.rate_mbps, " Mbit/s"),
            cell(self.frame_len, " B"),
            cell(self.transmitter, ""),
            cell(self.receiver, ""),
            cell(kind, ""),
        )?;
        let remarks = [
            self.modulation.as_deref(),
            (self.tx_status == Some(true)).then_some("sent"),
            (self.bad_fcs == Some(true)).then_some("flagged as damaged"),
            (self.fcs_ok == Some(false)).then_some("wrong FCS"),
            self.fairmac.as_ref().and_then(Ours::remark),
            self.fairmac.as_ref().and_then(Ours::caveat),
        ];
        for remark in remarks.into_iter().flatten().chain(self.problems.iter().map(String::as_str))
        {
            write!(out, ", {remark}")?;
        }
        writeln!(out)?;
        self.fairmac.iter().try_for_each(|ours| ours.print(out))
    }
}

/// `None` for a frame that is not fairmac's. Every version has its number in the same place.
fn read_ours(frame: &[u8], key: Option<&NetworkKey>) -> Option<Result<Ours, Fault>> {
    /// The first byte of address 1: a locally administered group address.
    const GROUP: u8 = 0x03;
    DataHeader::parse(frame).filter(|header| header.receiver[0] == GROUP)?;
    Some(match frame.get(DataHeader::LEN) {
        Some(&v1::VERSION) => v1::read(frame, key),
        Some(&v2::VERSION) => v2::read(frame, key),
        Some(&other) => Err(FrameError::UnknownVersion(other).into()),
        None => Err(FrameError::Truncated.into()),
    })
}

fn modulation(summary: &Summary) -> Option<String> {
    let vht = || summary.vht?.mcs_and_streams();
    (summary.ht_index().map(|index| format!("HT MCS {index}")))
        .or_else(|| vht().map(|(mcs, streams)| format!("VHT MCS {mcs} x{streams}")))
        .or_else(|| Some(format!("HE MCS {}", summary.he?.mcs()?)))
}

/// Padding that the driver put after `padded_header` bytes was never on the air.
fn check_fcs(frame: &[u8], padded_header: usize) -> Option<bool> {
    let (covered, recorded) = frame.split_last_chunk()?;
    let body = covered.get(padded_header.next_multiple_of(4)..).unwrap_or_default();
    Some(fcs::compute_parts(&[covered.get(..padded_header)?, body]) == *recorded)
}
