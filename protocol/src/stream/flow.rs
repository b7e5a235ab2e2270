//! Which flow a packet belongs to.

use pnet_packet::Packet;
use pnet_packet::ethernet::{EtherTypes, EthernetPacket};
use pnet_packet::ip::{IpNextHeaderProtocol, IpNextHeaderProtocols};
use pnet_packet::ipv4::{Ipv4Flags, Ipv4Packet};
use pnet_packet::ipv6::Ipv6Packet;

use crate::config::MAX_PACKET_LEN;

pub const ETHERNET_HEADER_LEN: usize = EthernetPacket::minimum_packet_size();

pub fn is_ethernet(packet: &[u8]) -> bool {
    (ETHERNET_HEADER_LEN..=MAX_PACKET_LEN).contains(&packet.len())
}

/// The same for all packets between two ports of two hosts, or else two hosts, or two MAC addresses.
pub fn flow_of(packet: &[u8]) -> u32 {
    let Some(ethernet) = EthernetPacket::new(packet) else { return 0 };
    let ip = ethernet.payload();
    let addressed = match ethernet.get_ethertype() {
        EtherTypes::Ipv4 => Ipv4Packet::new(ip).map(|header| {
            let whole = header.get_fragment_offset() == 0
                && header.get_flags() & Ipv4Flags::MoreFragments == 0;
            let transport = ip.get(4 * usize::from(header.get_header_length())..).filter(|_| whole);
            mix(&ip[12..20], header.get_next_level_protocol(), transport)
        }),
        EtherTypes::Ipv6 => Ipv6Packet::new(ip)
            .map(|header| mix(&ip[8..40], header.get_next_header(), ip.get(40..))),
        _ => None,
    };
    addressed.unwrap_or_else(|| fnv(&packet[..ETHERNET_HEADER_LEN]))
}

fn mix(addresses: &[u8], protocol: IpNextHeaderProtocol, transport: Option<&[u8]>) -> u32 {
    let has_ports = matches!(protocol, IpNextHeaderProtocols::Tcp | IpNextHeaderProtocols::Udp);
    let ports = transport.filter(|_| has_ports).and_then(|header| header.get(..4));
    fnv(addresses.iter().chain([&protocol.0]).chain(ports.unwrap_or_default()))
}

fn fnv<'a>(bytes: impl IntoIterator<Item = &'a u8>) -> u32 {
    bytes
        .into_iter()
        .fold(0x811c_9dc5, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}
