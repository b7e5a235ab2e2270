//! What kind of packet this is, and which flow it belongs to.

use pnet_packet::ethernet::{EtherType, EtherTypes, EthernetPacket};
use pnet_packet::ip::{IpNextHeaderProtocol, IpNextHeaderProtocols};
use pnet_packet::ipv4::{self, Ipv4Flags, Ipv4Packet, MutableIpv4Packet};
use pnet_packet::ipv6::{Ipv6Packet, MutableIpv6Packet};
use pnet_packet::tcp::TcpPacket;
use pnet_packet::udp::UdpPacket;

use crate::terms::MAX_PACKET_LEN;

pub const ETHERNET_HEADER_LEN: usize = EthernetPacket::minimum_packet_size();
const DHCP_PORTS: [u16; 4] = [67, 68, 546, 547];
/// Router and neighbour solicitations and advertisements, and redirects (RFC 4861).
const NEIGHBOUR_DISCOVERY: std::ops::RangeInclusive<u8> = 133..=137;

/// One of a stream's queues. Its packets are kept in order, and wait for no other lane's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lane(pub u8);

/// Stands for one flow, in both its directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlowHash(pub u64);

impl FlowHash {
    /// The lane that it takes unless another flow has that.
    pub fn home(self) -> Lane {
        Lane(self.0.to_be_bytes()[0])
    }
}

/// What a packet's DSCP asks for, in RFC 8325's access categories.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    VoiceOrVideo,
    BestEffort,
    Background,
}

pub fn is_ethernet(packet: &[u8]) -> bool {
    (ETHERNET_HEADER_LEN..=MAX_PACKET_LEN).contains(&packet.len())
}

/// The type and the payload, behind a VLAN tag if there is one.
fn payload(packet: &[u8]) -> Option<(EtherType, &[u8])> {
    let at = if packet.get(12..14)? == [0x81, 0x00] { 16 } else { 12 };
    let (kind, rest) = packet.get(at..)?.split_first_chunk()?;
    Some((EtherType(u16::from_be_bytes(*kind)), rest))
}

struct Ip<'a> {
    addresses: &'a [u8],
    protocol: IpNextHeaderProtocol,
    /// Empty in a fragment.
    transport: &'a [u8],
    before_transport: usize,
}

fn ip(packet: &[u8]) -> Option<Ip<'_>> {
    match payload(packet)? {
        (EtherTypes::Ipv4, bytes) => {
            let header = Ipv4Packet::new(bytes)?;
            let is_whole = header.get_fragment_offset() == 0
                && header.get_flags() & Ipv4Flags::MoreFragments == 0;
            let end = usize::from(header.get_total_length()).min(bytes.len());
            let header_len = 4 * usize::from(header.get_header_length());
            let transport = bytes.get(header_len..end).filter(|_| is_whole);
            Some(Ip {
                addresses: &bytes[12..20],
                protocol: header.get_next_level_protocol(),
                transport: transport.unwrap_or_default(),
                before_transport: packet.len() - bytes.len() + header_len,
            })
        }
        (EtherTypes::Ipv6, bytes) => {
            let protocol = Ipv6Packet::new(bytes)?.get_next_header();
            Some(Ip {
                addresses: &bytes[8..40],
                protocol,
                transport: &bytes[40..],
                before_transport: packet.len() - bytes.len() + 40,
            })
        }
        _ => None,
    }
}

/// A flow is the packets between two ports of two hosts, or else two hosts, or two MAC addresses.
/// Without the `salt` nobody can aim at another's lane.
pub fn flow_of(packet: &[u8], salt: u64) -> FlowHash {
    let (addresses, ports) = match ip(packet) {
        Some(Ip { addresses, protocol, transport, .. }) => {
            let has_ports =
                matches!(protocol, IpNextHeaderProtocols::Tcp | IpNextHeaderProtocols::Udp);
            (addresses, transport.get(..4).filter(|_| has_ports).unwrap_or_default())
        }
        None => (packet.get(..12).unwrap_or_default(), &[][..]),
    };
    let (addresses, ports) =
        (addresses.split_at(addresses.len() / 2), ports.split_at(ports.len() / 2));
    let ends = [(addresses.0, ports.0), (addresses.1, ports.1)];
    // FNV-1a from the salt, and then Fibonacci hashing for its top bits.
    let bytes = [ends[0].min(ends[1]), ends[0].max(ends[1])]
        .into_iter()
        .flat_map(|(a, p)| a.iter().chain(p));
    let hash =
        bytes.fold(salt, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    FlowHash(hash.wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

pub fn priority_of(packet: &[u8]) -> Priority {
    let dscp = match payload(packet) {
        Some((EtherTypes::Ipv4, bytes)) => Ipv4Packet::new(bytes).map(|header| header.get_dscp()),
        Some((EtherTypes::Ipv6, bytes)) => {
            Ipv6Packet::new(bytes).map(|header| header.get_traffic_class() >> 2)
        }
        _ => None,
    };
    match dscp {
        // Lower effort (RFC 8622) and CS1.
        Some(1 | 8) => Priority::Background,
        // From CS3, broadcast video, up to CS6.
        Some(24..=48) => Priority::VoiceOrVideo,
        _ => Priority::BestEffort,
    }
}

/// Whether it is a fragment of an IP datagram, and not the first.
pub fn is_later_fragment(packet: &[u8]) -> bool {
    match payload(packet) {
        Some((EtherTypes::Ipv4, bytes)) => {
            Ipv4Packet::new(bytes).is_some_and(|header| header.get_fragment_offset() != 0)
        }
        Some((EtherTypes::Ipv6, bytes)) => {
            bytes.get(6) == Some(&IpNextHeaderProtocols::Ipv6Frag.0)
                && bytes.get(42..44).is_some_and(|offset| offset[0] | offset[1] & 0xf8 != 0)
        }
        _ => false,
    }
}

/// Sets ECN's "congestion experienced" (RFC 3168). False if the flow does not use ECN.
pub fn mark_congestion(packet: &mut [u8]) -> bool {
    const CONGESTED: u8 = 3;
    let Some((kind, len)) = payload(packet).map(|(kind, bytes)| (kind, bytes.len())) else {
        return false;
    };
    let start = packet.len() - len;
    let bytes = &mut packet[start..];
    let marked = match kind {
        EtherTypes::Ipv4 => MutableIpv4Packet::new(bytes)
            .filter(|header| header.get_ecn() != 0)
            .map(|mut header| {
                header.set_ecn(CONGESTED);
                header.set_checksum(ipv4::checksum(&header.to_immutable()));
            }),
        EtherTypes::Ipv6 => MutableIpv6Packet::new(bytes)
            .filter(|header| header.get_traffic_class() & CONGESTED != 0)
            .map(|mut header| header.set_traffic_class(header.get_traffic_class() | CONGESTED)),
        _ => None,
    };
    marked.is_some()
}

/// The length of the headers that are known: Ethernet's, IP's, and TCP's or UDP's.
pub fn headers_len(packet: &[u8]) -> usize {
    let Some(Ip { protocol, transport, before_transport, .. }) = ip(packet) else {
        return ETHERNET_HEADER_LEN.min(packet.len());
    };
    let own = match protocol {
        IpNextHeaderProtocols::Tcp => {
            TcpPacket::new(transport).map_or(0, |tcp| 4 * usize::from(tcp.get_data_offset()))
        }
        IpNextHeaderProtocols::Udp => UdpPacket::minimum_packet_size(),
        _ => 0,
    };
    (before_transport + own.min(transport.len())).min(packet.len())
}

/// ARP, DHCP and neighbour discovery, without which nothing else works.
pub fn is_discovery(packet: &[u8]) -> bool {
    match ip(packet) {
        Some(Ip { protocol: IpNextHeaderProtocols::Udp, transport, .. }) => {
            UdpPacket::new(transport).is_some_and(|udp| DHCP_PORTS.contains(&udp.get_destination()))
        }
        Some(Ip { protocol: IpNextHeaderProtocols::Icmpv6, transport, .. }) => {
            transport.first().is_some_and(|kind| NEIGHBOUR_DISCOVERY.contains(kind))
        }
        _ => payload(packet).is_some_and(|(kind, _)| kind == EtherTypes::Arp),
    }
}
