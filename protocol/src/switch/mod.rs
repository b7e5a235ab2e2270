//! The access point as an Ethernet switch between its TAP and the stations, which need not trust
//! each other. It learns each VLAN by itself (802.1Q), and floods no unicast to stations.

mod contests;
mod groups;
mod guard;
mod learnt;
mod message;
mod packet;
mod ports;
mod questions;
#[cfg(test)]
mod samples;
mod table;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::net::IpAddr;

use pnet_base::MacAddr;

use crate::config::Config;
use crate::drops::DropReason;
use crate::model::NodeId;
use crate::switch_rules::SwitchRules;
use crate::time::{Instant, Span};
use contests::{Probe, Step};
use groups::Groups;
use guard::{Arrival, Guard, Stop};
pub use learnt::LearntAddress;
use message::Kind;
use packet::Packet;
use ports::Ports;

/// A broadcast goes at the lowest rate, which takes about as long as this many copies at a good one.
const MAX_COPIES: usize = 8;
/// Unknown hosts are asked for at most this often. One answer ends the need.
const SEARCH_INTERVAL: Span = Span::from_millis(200);

/// Where a packet goes. The access point's own id stands for its TAP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Egress {
    Port(NodeId),
    /// A copy for each. With none, the switch keeps the packet for [`Switch::poll`].
    Ports(Vec<NodeId>),
    /// Every port but the one it came from.
    Multicast,
}

/// A packet of the switch's own, or one that it had kept. It has been routed.
#[derive(Debug)]
pub struct Routed {
    pub ingress: NodeId,
    pub packet: Vec<u8>,
    pub egress: Result<Egress, DropReason>,
}

impl Routed {
    fn own(port: NodeId, packet: Vec<u8>) -> Self {
        Self { ingress: NodeId::AP, packet, egress: Ok(Egress::Port(port)) }
    }
}

#[derive(Debug)]
pub struct Switch {
    rules: SwitchRules,
    ports: Ports,
    guard: Guard,
    groups: BTreeMap<NodeId, Groups>,
    /// Spares [`Self::poll`] a look at every station.
    has_queries: bool,
    defence: Option<Routed>,
    search: Option<Routed>,
    next_search: Option<Instant>,
}

impl Switch {
    pub fn new(own: MacAddr) -> Self {
        Self {
            rules: SwitchRules::default(),
            ports: Ports::new(own),
            guard: Guard::new(own),
            groups: BTreeMap::new(),
            has_queries: false,
            defence: None,
            search: None,
            next_search: None,
        }
    }

    /// Takes [`Config::switch`] and [`Config::invited`], at the start and whenever either changes.
    pub fn configure(&mut self, config: &Config) {
        self.rules = config.switch.clone();
        let own = self.ports.access_point();
        self.rules.given.extend(config.switch.own.iter().map(|&ip| (ip, own)));
        self.ports.set_invited(config.invited.keys().copied().collect());
    }

    pub fn learnt(&self, now: Instant) -> Vec<LearntAddress> {
        self.guard.learnt(now, &self.ports)
    }

    /// Takes what [`Self::learnt`] gave in an earlier run.
    pub fn restore(&mut self, now: Instant, addresses: &[LearntAddress]) {
        self.guard.restore(now, addresses);
    }

    pub fn attach(&mut self, port: NodeId, mac: MacAddr) {
        self.ports.attach(port, mac);
        self.groups.insert(port, Groups::default());
        self.guard.trim(&self.ports);
    }

    pub fn detach(&mut self, port: NodeId) {
        self.ports.detach(port);
        self.groups.remove(&port);
    }

    pub fn route(
        &mut self,
        now: Instant,
        ingress: NodeId,
        bytes: &[u8],
    ) -> Result<Egress, DropReason> {
        let packet = &Packet::parse(bytes).ok_or(DropReason::BadPacket)?;
        let node = self.ports.node(ingress).ok_or(DropReason::UnknownStation)?;
        let arrival = Arrival { now, node, packet, bytes, ports: &self.ports, rules: &self.rules };
        match self.guard.check(&arrival) {
            Ok(()) => {}
            Err(Stop::Waiting) => return Ok(Egress::Ports(Vec::new())),
            Err(Stop::Dropped(reason)) => return Err(reason),
        }
        // The owner may be starting too, and would give its address up. So the switch answers.
        if let Kind::Detection(ip @ IpAddr::V6(address)) = packet.kind
            && let Some(owner) = guard::given_to(&arrival, ip).filter(|&owner| owner != node)
            && ingress != NodeId::AP
        {
            let packet = questions::defence(packet.source, owner, packet.vlan, address);
            self.defence = Some(Routed::own(ingress, packet));
            return Err(DropReason::AddressHeld);
        }
        let is_isolated = self.rules.isolation && ingress != NodeId::AP;
        if packet.destination.is_multicast() {
            self.snoop(now, ingress, node, packet);
            return match is_isolated {
                true => Ok(Egress::Port(NodeId::AP)),
                false => self.route_multicast(now, ingress, packet),
            };
        }
        if is_isolated {
            return Ok(Egress::Port(NodeId::AP));
        }
        let Some(addressee) = self.guard.node_of(&self.ports, packet.vlan, packet.destination)
        else {
            self.search(now, ingress, packet);
            return (ingress != NodeId::AP)
                .then_some(Egress::Port(NodeId::AP))
                .ok_or(DropReason::NoRoute);
        };
        let port = self.ports.port(addressee).filter(|&port| port != ingress);
        let port = port.ok_or(DropReason::NoRoute)?;
        // The sender's cache may be older than the access point's run.
        if port != NodeId::AP
            && packet.kind == Kind::Plain
            && !self.rules.routers.contains(&addressee)
            && let Some(ip) = packet.ip
            && self.guard.is_anothers(&arrival, ip.destination, addressee, packet.destination)
        {
            return Err(DropReason::AddressHeld);
        }
        Ok(Egress::Port(port))
    }

    /// Call it until it is dry whenever the node is polled. It needs no timer of its own.
    pub fn poll(&mut self, now: Instant) -> Option<Routed> {
        while let Some(step) = self.guard.poll(now) {
            match step {
                Step::Ask(Probe { node, packet }) => {
                    if let Some(port) = self.ports.port(node) {
                        return Some(Routed::own(port, packet));
                    }
                }
                Step::Retry { claimant, packet } => {
                    let (ingress, egress) = match self.ports.port(claimant) {
                        Some(port) => (port, self.route(now, port, &packet)),
                        None => (NodeId::AP, Err(DropReason::SessionEnded)),
                    };
                    return Some(Routed { ingress, packet, egress });
                }
            }
        }
        if self.has_queries {
            for (&port, groups) in &mut self.groups {
                if let Some((vlan, family)) = groups.poll_query(now) {
                    return Some(Routed::own(
                        port,
                        questions::query(self.ports.access_point(), vlan, family),
                    ));
                }
            }
            self.has_queries = false;
        }
        self.defence.take().or_else(|| self.search.take())
    }

    /// The untagged IP addresses that are bound to the station's own MAC address, given ones first.
    pub fn own_addresses(&self, port: NodeId) -> Vec<IpAddr> {
        let Some(node) = self.ports.node(port) else { return Vec::new() };
        let given = self.rules.given.iter().filter(|(_, owner)| **owner == node);
        let others = self.guard.addresses_of(node).filter(|ip| !self.rules.given.contains_key(ip));
        given.map(|(&ip, _)| ip).chain(others).collect()
    }

    /// Whether packets that pass [`is_between`] may go from one station to the other unswitched.
    pub fn may_talk_directly(&self, a: NodeId, b: NodeId) -> bool {
        let is_station = |port| port != NodeId::AP && self.ports.node(port).is_some();
        !self.rules.isolation && a != b && is_station(a) && is_station(b)
    }

    fn snoop(&mut self, now: Instant, ingress: NodeId, node: MacAddr, packet: &Packet) {
        let Some(groups) = self.groups.get_mut(&ingress) else { return };
        match &packet.kind {
            Kind::GroupReport(interests) => groups.hear_report(now, packet.vlan, interests),
            Kind::GroupQuery if self.rules.routers.contains(&node) => groups.want_all(now),
            _ => {}
        }
        self.has_queries |= groups.has_query();
    }

    /// The TAP gets every group: it costs no airtime, and a router or bridge may be behind it.
    fn route_multicast(
        &mut self,
        now: Instant,
        ingress: NodeId,
        packet: &Packet,
    ) -> Result<Egress, DropReason> {
        let mut ports = Vec::new();
        let others = self.ports.stations().filter(|&(port, _)| port != ingress);
        match (&packet.kind, packet.ip.map(|ip| ip.destination)) {
            // A host that heard another's report might hold back its own.
            (Kind::GroupReport(_), _) => {
                let routers = others.filter(|(_, node)| self.rules.routers.contains(node));
                ports.extend(routers.map(|(port, _)| port));
            }
            (Kind::Plain, Some(group)) if group.is_multicast() && !groups::is_link_local(group) => {
                for (port, _) in others {
                    let groups = self.groups.entry(port).or_default();
                    ports.extend(groups.wants(now, packet.vlan, group).then_some(port));
                    self.has_queries |= groups.has_query();
                }
            }
            _ => return Ok(Egress::Multicast),
        }
        if ports.len() > MAX_COPIES {
            return Ok(Egress::Multicast);
        }
        ports.extend((ingress != NodeId::AP).then_some(NodeId::AP));
        if ports.is_empty() { Err(DropReason::NoSubscriber) } else { Ok(Egress::Ports(ports)) }
    }

    /// A quiet host behind a station may be unknown. A probe makes it speak, and shows
    /// the other stations nothing of the packet but its addresses.
    fn search(&mut self, now: Instant, ingress: NodeId, packet: &Packet) {
        let Some(ip) = packet.ip else { return };
        if self.next_search <= Some(now) {
            self.next_search = Some(now + SEARCH_INTERVAL);
            let probe = questions::probe(None, packet.source, packet.vlan, ip.destination);
            self.search = Some(Routed { ingress, packet: probe, egress: Ok(Egress::Multicast) });
        }
    }
}

/// Whether it is plain, untagged IP unicast from one node's own addresses to the other's.
pub fn is_between(packet: &[u8], from: (MacAddr, &[IpAddr]), to: (MacAddr, &[IpAddr])) -> bool {
    Packet::parse(packet).is_some_and(|packet| {
        (packet.source, packet.destination, packet.vlan) == (from.0, to.0, 0)
            && packet.kind == Kind::Plain
            && packet
                .ip
                .is_some_and(|ip| from.1.contains(&ip.source) && to.1.contains(&ip.destination))
    })
}
