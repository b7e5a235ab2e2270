//! Which node each MAC and IP address belongs to, and whether a packet keeps to that.
//!
//! An address that the owner gave, or that DHCP leased, stays where it is. Any other is learnt, and
//! moves when its holder no longer answers for it. What is behind the TAP is the owner's, and is
//! believed before a station.

use std::net::IpAddr;

use pnet_base::MacAddr;

use super::contests::{Bid, Contests, Probe, Step, Subject, Verdict};
use super::learnt::{self, LearntAddress};
use super::message::{Claim, Kind, Lease};
use super::packet::{Packet, Vlan};
use super::ports::Ports;
use super::questions;
use super::table::{Entry, Table};
use crate::drops::DropReason;
use crate::switch_rules::SwitchRules;
use crate::time::{Instant, Span};

/// After this a lease counts as learnt, so that an endless one does not block its address for good.
const LONGEST_LEASE: Span = Span::from_secs(24 * 3600);
/// Under isolation, a host's packet may come back from the TAP this much later.
const HAIRPIN: Span = Span::from_secs(2);
/// After a restart, a station has this long to come back and answer for its addresses.
const TIME_TO_RETURN: Span = Span::from_secs(30);

#[derive(Clone, Copy, Debug)]
struct Binding {
    mac: MacAddr,
    leased_until: Option<Instant>,
}

/// Why a packet does not go on now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Waiting,
    Dropped(DropReason),
}

/// A packet, with the node that it came from.
pub struct Arrival<'a> {
    pub now: Instant,
    pub node: MacAddr,
    pub packet: &'a Packet,
    pub bytes: &'a [u8],
    pub ports: &'a Ports,
    pub rules: &'a SwitchRules,
}

#[derive(Debug)]
pub struct Guard {
    hosts: Table<(Vlan, MacAddr), ()>,
    bindings: Table<(Vlan, IpAddr), Binding>,
    contests: Contests,
    restored_at: Option<Instant>,
}

impl Guard {
    pub fn new(access_point: MacAddr) -> Self {
        Self {
            hosts: Table::new(access_point),
            bindings: Table::new(access_point),
            contests: Contests::default(),
            restored_at: None,
        }
    }

    pub fn trim(&mut self, ports: &Ports) {
        self.hosts.trim(|node| ports.port(node).is_some());
        self.bindings.trim(|node| ports.port(node).is_some());
    }

    /// The hosts behind the TAP are left out: they win against any station anyway.
    pub fn learnt(&self, now: Instant, ports: &Ports) -> Vec<LearntAddress> {
        let stations = self.bindings.nodes().filter(|&node| node != ports.access_point());
        let describe = |((vlan, ip), entry): (_, Entry<Binding>)| {
            let Binding { mac: host, leased_until } = entry.value;
            let station = self.node_of(ports, vlan, host).unwrap_or(entry.node);
            let leased_until = leased_until.filter(|&end| end > now);
            (station != ports.access_point())
                .then_some((LearntAddress { station, vlan, ip, host, leased_until }, entry.seen))
        };
        let bindings = stations.flat_map(|node| self.bindings.of_node(node));
        learnt::select(bindings.filter_map(describe).collect())
    }

    pub fn restore(&mut self, now: Instant, addresses: &[LearntAddress]) {
        self.restored_at = Some(now);
        for &LearntAddress { station: node, vlan, ip, host: mac, leased_until } in addresses {
            let leased_until = leased_until.map(|end| end.min(now + LONGEST_LEASE));
            let value = Binding { mac, leased_until };
            self.bindings.put((vlan, ip), Entry { node, seen: now, value });
            if mac != node {
                self.hosts.put((vlan, mac), Entry { node, seen: now, value: () });
            }
        }
    }

    /// Whether the holder of a restored address may still be on its way back.
    fn is_awaited(&self, at: &Arrival<'_>, holder: MacAddr) -> bool {
        self.restored_at.is_some_and(|start| at.now - start < TIME_TO_RETURN)
            && at.ports.port(holder).is_none()
    }

    pub fn poll(&mut self, now: Instant) -> Option<Step> {
        self.contests.poll(now)
    }

    /// The node that has this address, or that it is behind.
    pub fn node_of(&self, ports: &Ports, vlan: Vlan, mac: MacAddr) -> Option<MacAddr> {
        if ports.is_node(mac) { Some(mac) } else { Some(self.hosts.get((vlan, mac))?.node) }
    }

    /// The untagged addresses that were leased to, or learnt of, the node itself.
    pub fn addresses_of(&self, node: MacAddr) -> impl Iterator<Item = IpAddr> {
        let bindings = self.bindings.of_node(node);
        bindings.filter_map(move |((vlan, ip), entry)| {
            (vlan == 0 && entry.value.mac == node).then_some(ip)
        })
    }

    /// Whether `ip` was given or leased to a node other than `node`, and to another host than `mac`.
    pub fn is_anothers(&self, at: &Arrival<'_>, ip: IpAddr, node: MacAddr, mac: MacAddr) -> bool {
        match given_to(at, ip) {
            Some(owner) => owner != node,
            None => self.bindings.get((at.packet.vlan, ip)).is_some_and(|entry| {
                entry.node != node
                    && entry.value.mac != mac
                    && entry.value.leased_until > Some(at.now)
            }),
        }
    }

    pub fn check(&mut self, at: &Arrival<'_>) -> Result<(), Stop> {
        if at.node == at.ports.access_point() {
            self.check_tap(at)?;
        } else {
            self.check_station(at)?;
        }
        if let Kind::DhcpOffer(Some(Lease { ip, mac, lasts })) = at.packet.kind
            && let Some(node) = self.node_of(at.ports, at.packet.vlan, mac)
        {
            let value = Binding { mac, leased_until: Some(at.now + lasts.min(LONGEST_LEASE)) };
            self.bindings.put((at.packet.vlan, ip), Entry { node, seen: at.now, value });
        }
        Ok(())
    }

    fn check_tap(&mut self, at: &Arrival<'_>) -> Result<(), Stop> {
        let &Packet { source, vlan, claim, .. } = at.packet;
        let is_recent = |host: Entry<()>| host.node != at.node && at.now - host.seen < HAIRPIN;
        let is_hairpin =
            at.rules.isolation && self.hosts.get((vlan, source)).is_some_and(is_recent);
        if !is_hairpin && !at.ports.is_node(source) {
            self.learn_host(at, source);
        }
        let Some(Claim { ip, mac, is_solicited }) = claim else { return Ok(()) };
        let holder = given_to(at, ip).or_else(|| Some(self.bindings.get((vlan, ip))?.node));
        if let Some(station) = holder.filter(|&holder| holder != at.node) {
            // Proxy ARP and a hairpin are how isolated stations reach each other.
            let is_proxy = is_solicited && (at.rules.isolation || mac == at.node);
            if is_proxy || self.node_of(at.ports, vlan, mac) == Some(station) {
                return Ok(());
            }
            if self.is_anothers(at, ip, at.node, mac) {
                return Err(Stop::Dropped(DropReason::AddressHeld));
            }
        }
        self.bind(at, ip, mac);
        Ok(())
    }

    fn check_station(&mut self, at: &Arrival<'_>) -> Result<(), Stop> {
        let Packet { source, vlan, ip, claim, kind, .. } = at.packet;
        let is_router = at.rules.routers.contains(&at.node);
        let is_elsewhere =
            |mac| self.node_of(at.ports, *vlan, mac).is_some_and(|node| node != at.node);
        let refusal = match *kind {
            Kind::Unreadable => Some(DropReason::BadPacket),
            Kind::RouterAdvert if !is_router => Some(DropReason::RouterAdvert),
            Kind::DhcpOffer(_) if !is_router => Some(DropReason::DhcpOffer),
            Kind::DhcpRequest(Some(client)) if client != *source && is_elsewhere(client) => {
                Some(DropReason::Spoofed)
            }
            _ => None,
        };
        if let Some(reason) = refusal {
            return Err(Stop::Dropped(reason));
        }
        self.use_mac(at, *source)?;
        if let Some(claim) = claim {
            self.use_mac(at, claim.mac)?;
            self.use_ip(at, claim.ip, claim.mac, true)?;
        }
        match ip {
            Some(ip) if !is_router => self.use_ip(at, ip.source, *source, false),
            _ => Ok(()),
        }
    }

    fn use_mac(&mut self, at: &Arrival<'_>, mac: MacAddr) -> Result<(), Stop> {
        let vlan = at.packet.vlan;
        if mac == at.node {
            return Ok(());
        }
        if at.ports.is_node(mac) {
            return Err(Stop::Dropped(DropReason::Spoofed));
        }
        if let Some(holder) = self.hosts.get((vlan, mac)).filter(|host| host.node != at.node) {
            if self.is_awaited(at, holder.node) {
                return Err(Stop::Dropped(DropReason::Spoofed));
            }
            let probe = || {
                let known = self.bindings.of_node(holder.node);
                let own = known.filter(|((on, _), entry)| (*on, entry.value.mac) == (vlan, mac));
                let ((_, ip), _) = own.max_by_key(|(_, entry)| entry.seen)?;
                Some(Probe {
                    node: holder.node,
                    packet: questions::probe(Some(mac), at.node, vlan, ip),
                })
            };
            let bid = bid(at, Subject::Mac(vlan, mac), Some(holder.seen));
            settle(self.contests.bid(at.now, bid, probe), DropReason::Spoofed)?;
        }
        self.learn_host(at, mac);
        Ok(())
    }

    /// A source address that nobody holds is not learnt: it may be from a subnet behind the station.
    fn use_ip(
        &mut self,
        at: &Arrival<'_>,
        ip: IpAddr,
        mac: MacAddr,
        is_claim: bool,
    ) -> Result<(), Stop> {
        let vlan = at.packet.vlan;
        let held = Err(Stop::Dropped(DropReason::AddressHeld));
        if let Some(owner) = given_to(at, ip) {
            return if owner == at.node { Ok(()) } else { held };
        }
        let holder = self.bindings.get((vlan, ip));
        match holder {
            Some(holder) if holder.node == at.node && !is_claim => {
                self.bindings.put((vlan, ip), Entry { seen: at.now, ..holder });
                return Ok(());
            }
            Some(holder) if holder.node == at.node || holder.value.mac == mac => {}
            Some(holder) if holder.value.leased_until > Some(at.now) => return held,
            Some(holder) if self.is_awaited(at, holder.node) => return held,
            None if !is_claim => return Ok(()),
            _ => {
                // The answer goes to the claimant, which so learns of the conflict.
                let probe = || {
                    let packet = questions::probe(holder.map(|held| held.value.mac), mac, vlan, ip);
                    Some(Probe {
                        node: holder.map_or(at.ports.access_point(), |held| held.node),
                        packet,
                    })
                };
                let bid = bid(at, Subject::Ip(vlan, ip), holder.map(|holder| holder.seen));
                settle(self.contests.bid(at.now, bid, probe), DropReason::AddressHeld)?;
            }
        }
        self.bind(at, ip, mac);
        Ok(())
    }

    fn learn_host(&mut self, at: &Arrival<'_>, mac: MacAddr) {
        if mac.is_unicast() {
            self.hosts.put((at.packet.vlan, mac), Entry { node: at.node, seen: at.now, value: () });
        }
    }

    fn bind(&mut self, at: &Arrival<'_>, ip: IpAddr, mac: MacAddr) {
        let key = (at.packet.vlan, ip);
        let old = self.bindings.get(key).filter(|old| old.value.mac == mac);
        let value = old.map_or(Binding { mac, leased_until: None }, |old| old.value);
        self.bindings.put(key, Entry { node: at.node, seen: at.now, value });
    }
}

/// A node also owns the IPv6 addresses that are made of its MAC address (RFC 4291, appendix A).
pub fn given_to(at: &Arrival<'_>, ip: IpAddr) -> Option<MacAddr> {
    let given = if at.packet.vlan == 0 { at.rules.given.get(&ip).copied() } else { None };
    given.or_else(|| {
        let IpAddr::V6(ip) = ip else { return None };
        let [.., a, b, c, 0xff, 0xfe, d, e, f] = ip.octets() else { return None };
        Some(MacAddr(a ^ 2, b, c, d, e, f)).filter(|&mac| at.ports.is_node(mac))
    })
}

fn bid<'a>(at: &Arrival<'a>, subject: Subject, used: Option<Instant>) -> Bid<'a> {
    Bid { claimant: at.node, subject, used, packet: at.bytes }
}

fn settle(verdict: Verdict, if_lost: DropReason) -> Result<(), Stop> {
    match verdict {
        Verdict::Won => Ok(()),
        Verdict::Waiting => Err(Stop::Waiting),
        Verdict::Lost => Err(Stop::Dropped(if_lost)),
    }
}
