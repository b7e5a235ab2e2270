//! The access point as a learning Ethernet switch between its TAP and the stations (802.1Q, with
//! independent learning for each VLAN).

use std::collections::BTreeMap;

use pnet_base::MacAddr;
use pnet_packet::ethernet::EthernetPacket;

use crate::drops::DropReason;
use crate::model::NodeId;
use crate::stream::vlan_of;
use crate::time::{Instant, Span};

/// Addresses that may be learnt behind one station, and behind the TAP. More are reached by flooding.
const STATION_QUOTA: usize = 256;
const TAP_QUOTA: usize = 4096;
/// 802.1Q's default.
const AGEING: Span = Span::from_secs(300);
const SWEEP: Span = Span::from_secs(10);
/// Unknown unicast is flooded at 20 packets a second, in bursts of 10. One answer ends the need.
const FLOOD_INTERVAL: Span = Span::from_millis(50);
const FLOOD_BURST: Span = Span::from_millis(500);

/// Where a packet goes. The access point's own id stands for its TAP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Egress {
    Port(NodeId),
    /// Every port but the one it came from.
    Multicast,
    /// The same for an address that is not known. `may_flood` is false beyond the rate for that,
    /// and then only the TAP gets it.
    Unknown {
        may_flood: bool,
    },
}

#[derive(Debug)]
pub struct Switch {
    /// The nodes' own addresses, which hold in every VLAN and never move. `None` has left.
    nodes: BTreeMap<MacAddr, Option<NodeId>>,
    hosts: BTreeMap<(u16, MacAddr), (NodeId, Instant)>,
    learnt: BTreeMap<NodeId, usize>,
    swept: Instant,
    /// When the floods so far are paid for.
    flooded_until: Instant,
}

impl Switch {
    pub fn new(own: MacAddr) -> Self {
        Self {
            nodes: [(own, Some(NodeId::AP))].into(),
            hosts: BTreeMap::new(),
            learnt: BTreeMap::new(),
            swept: Instant::LONG_AGO,
            flooded_until: Instant::LONG_AGO,
        }
    }

    pub fn attach(&mut self, port: NodeId, mac: MacAddr) {
        if self.nodes.len() > TAP_QUOTA {
            self.nodes.retain(|_, port| port.is_some());
        }
        self.nodes.insert(mac, Some(port));
    }

    /// The station's own address is remembered, so that its packets are not shown to the others.
    pub fn detach(&mut self, port: NodeId) {
        self.nodes.values_mut().for_each(|known| *known = known.filter(|&known| known != port));
        self.hosts.retain(|_, (behind, _)| *behind != port);
        self.learnt.remove(&port);
    }

    pub fn route(
        &mut self,
        now: Instant,
        ingress: NodeId,
        packet: &[u8],
    ) -> Result<Egress, DropReason> {
        let ethernet = EthernetPacket::new(packet).ok_or(DropReason::BadPacket)?;
        let vlan = vlan_of(packet);
        let source = ethernet.get_source();
        let destination = ethernet.get_destination();
        self.age(now);
        match self.nodes.get(&source).copied().flatten() {
            Some(owner) if owner != ingress && ingress != NodeId::AP => {
                return Err(DropReason::Spoofed);
            }
            None if source.is_unicast() => self.learn(now, vlan, source, ingress),
            _ => {}
        }
        if destination.is_multicast() {
            return Ok(Egress::Multicast);
        }
        let node = self.nodes.get(&destination);
        match node
            .copied()
            .flatten()
            .or(self.hosts.get(&(vlan, destination)).map(|(port, _)| *port))
        {
            Some(port) if port == ingress => Err(DropReason::NoRoute),
            Some(port) => Ok(Egress::Port(port)),
            None => {
                let may_flood = node.is_none() && self.flooded_until < now + FLOOD_BURST;
                if may_flood {
                    self.flooded_until = self.flooded_until.max(now) + FLOOD_INTERVAL;
                }
                Ok(Egress::Unknown { may_flood })
            }
        }
    }

    fn learn(&mut self, now: Instant, vlan: u16, source: MacAddr, port: NodeId) {
        if let Some(entry) =
            self.hosts.get_mut(&(vlan, source)).filter(|(behind, _)| *behind == port)
        {
            entry.1 = now;
            return;
        }
        if let Some((before, _)) = self.hosts.remove(&(vlan, source)) {
            self.learnt.entry(before).and_modify(|count| *count -= 1);
        }
        let count = self.learnt.entry(port).or_default();
        if *count < if port == NodeId::AP { TAP_QUOTA } else { STATION_QUOTA } {
            *count += 1;
            self.hosts.insert((vlan, source), (port, now));
        }
    }

    fn age(&mut self, now: Instant) {
        if now - self.swept > SWEEP {
            self.swept = now;
            for (_, (port, _)) in self.hosts.extract_if(.., |_, (_, seen)| now - *seen > AGEING) {
                self.learnt.entry(port).and_modify(|count| *count -= 1);
            }
        }
    }
}
