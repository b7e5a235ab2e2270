//! The access point as an Ethernet switch between its TAP and the stations.

use pnet_base::MacAddr;
use pnet_packet::ethernet::EthernetPacket;

use super::AccessPoint;
use crate::drops::DropReason;
use crate::host::Host;
use crate::model::NodeId;
use crate::stream::ETHERNET_HEADER_LEN;
use crate::time::Instant;

/// Addresses behind stations that bridge, over all stations.
const MOST_ADDRESSES: usize = 4096;

impl AccessPoint {
    /// Sends on a packet that came from a station, or from the TAP if `origin` is the access point.
    pub fn switch(&mut self, host: &mut Host, now: Instant, origin: NodeId, packet: Vec<u8>) {
        let Some(ethernet) = EthernetPacket::new(&packet) else { return };
        let (source, destination) = (ethernet.get_source(), ethernet.get_destination());
        self.learn(source, origin);
        if let Some(member) = self.members.get_mut(&origin) {
            member.uplink.add(now, (packet.len() - ETHERNET_HEADER_LEN) as u64);
        }
        let from_tap = origin == NodeId::AP;
        if destination.is_multicast() {
            if self.members.keys().any(|&id| id != origin) {
                self.broadcast.push(origin, packet.clone(), &mut host.drops);
            } else if from_tap {
                host.drops.count(DropReason::NoRoute);
            }
            return host.delivered.extend((!from_tap).then_some(packet));
        }
        match self.addresses.get(&destination).and_then(|id| self.members.get_mut(id)) {
            Some(member) if member.id != origin => {
                member.queue.push(now, packet, &mut member.drops)
            }
            None if !from_tap => host.delivered.push_back(packet),
            // Flooding it would show one station's traffic to all.
            _ => host.drops.count(DropReason::NoRoute),
        }
    }

    fn learn(&mut self, source: MacAddr, origin: NodeId) {
        let behind = self.addresses.get(&source).copied();
        let is_station =
            behind.and_then(|id| self.members.get(&id)).is_some_and(|member| member.mac == source);
        if behind.unwrap_or(NodeId::AP) == origin || is_station || source.is_multicast() {
            return;
        }
        if origin == NodeId::AP {
            self.addresses.remove(&source);
            return;
        }
        if self.addresses.len() >= MOST_ADDRESSES {
            // Hosts that are still there are learned again from their next packet.
            self.addresses = self.members.values().map(|member| (member.mac, member.id)).collect();
        }
        self.addresses.insert(source, origin);
    }
}
