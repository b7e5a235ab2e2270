//! The bytes of a pcap file of radiotap frames, in pieces that each leave the file whole.

use std::io;
use std::time::Duration;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pcap_file::{DataLink, Endianness};

/// A frame behind its radiotap header, and its time since the Unix epoch.
pub type Timed = (Duration, Vec<u8>);

pub fn file_header() -> io::Result<Vec<u8>> {
    whole_file(&[])
}

pub fn records(frames: &[Timed]) -> io::Result<Vec<u8>> {
    Ok(whole_file(frames)?.split_off(file_header()?.len()))
}

fn whole_file(frames: &[Timed]) -> io::Result<Vec<u8>> {
    let header = PcapHeader {
        datalink: DataLink::IEEE802_11_RADIOTAP,
        endianness: Endianness::Little,
        ..PcapHeader::default()
    };
    let mut writer = PcapWriter::with_header(Vec::new(), header).map_err(io::Error::other)?;
    for (time, bytes) in frames {
        let packet = PcapPacket::new(*time, bytes.len() as u32, bytes);
        writer.write_packet(&packet).map_err(io::Error::other)?;
    }
    Ok(writer.into_writer())
}
