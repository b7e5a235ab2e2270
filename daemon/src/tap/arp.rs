//! What an ARP packet says of who has an IPv4 address, in the terms of RFC 5227.

use std::net::Ipv4Addr;

use fairmac_protocol::MacAddr;
use pnet_packet::Packet;
use pnet_packet::arp::{ArpHardwareTypes, ArpOperations, ArpPacket, MutableArpPacket};
use pnet_packet::ethernet::{EtherTypes, EthernetPacket, MutableEthernetPacket};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arp {
    pub sender: MacAddr,
    pub ip: Ipv4Addr,
    /// The sender only asks whether `ip` is free. Otherwise it uses it.
    pub is_probe: bool,
}

impl Arp {
    pub fn parse(packet: &[u8]) -> Option<Self> {
        let frame = EthernetPacket::new(packet)?;
        if frame.get_ethertype() != EtherTypes::Arp {
            return None;
        }
        let arp = ArpPacket::new(frame.payload())?;
        let is_probe = arp.get_sender_proto_addr().is_unspecified();
        let ip = if is_probe { arp.get_target_proto_addr() } else { arp.get_sender_proto_addr() };
        let is_usual = arp.get_protocol_type() == EtherTypes::Ipv4 && arp.get_hw_addr_len() == 6;
        (is_usual && !ip.is_unspecified()).then(|| Self {
            sender: arp.get_sender_hw_addr(),
            ip,
            is_probe,
        })
    }

    /// A probe, or else an announcement.
    pub fn to_packet(self) -> Vec<u8> {
        let header_len = EthernetPacket::minimum_packet_size();
        let mut packet = vec![0; header_len + ArpPacket::minimum_packet_size()];
        let mut frame = MutableEthernetPacket::new(&mut packet).expect("it has this size");
        frame.set_destination(MacAddr::broadcast());
        frame.set_source(self.sender);
        frame.set_ethertype(EtherTypes::Arp);
        let mut arp = MutableArpPacket::new(&mut packet[header_len..]).expect("it has this size");
        arp.set_hardware_type(ArpHardwareTypes::Ethernet);
        arp.set_protocol_type(EtherTypes::Ipv4);
        arp.set_hw_addr_len(6);
        arp.set_proto_addr_len(4);
        arp.set_operation(ArpOperations::Request);
        arp.set_sender_hw_addr(self.sender);
        arp.set_sender_proto_addr(if self.is_probe { Ipv4Addr::UNSPECIFIED } else { self.ip });
        arp.set_target_proto_addr(self.ip);
        packet
    }
}
