//! IPv4 address conflict detection, after RFC 5227.
//!
//! A station uses its address at once, and probes for it whenever it has joined. If another host
//! answers, the station is the newcomer and yields until the address is free again.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use fairmac_control::Problem;
use fairmac_linux::Address;
use fairmac_protocol::{Instant, MacAddr, Role, Span};

use super::arp::Arp;

/// Broadcasts get lost, so an address is free only after this many unanswered probes.
const PROBES: u8 = 4;
const PROBE_INTERVAL: Span = Span::from_millis(900);
/// Between the probes of a station that has yielded, and between a holder's announcements.
const RETRY_INTERVAL: Span = Span::from_millis(2900);
/// How long a conflict is reported after its last sign.
const MEMORY: Span = Span::from_secs(20);
/// Bounds on what packets from the air can make us remember and report.
const MAX_WATCHED: usize = 1024;
const MAX_REPORTED: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Probing,
    Held,
    Yielded { to: MacAddr },
}

/// An address from the config.
struct Claim {
    ip: Ipv4Addr,
    state: State,
    unanswered: u8,
    next_packet: Instant,
    must_announce: bool,
}

/// Who was last heard to want an address.
struct Sighting {
    latest: Arp,
    at: Instant,
    before: Option<MacAddr>,
    /// When the address last went back to the host that had it before. Once is a handover.
    alternated: Instant,
}

pub struct Conflicts {
    mac: MacAddr,
    role: Role,
    claims: Vec<Claim>,
    sightings: BTreeMap<Ipv4Addr, Sighting>,
    /// Every address of the TAP, wherever it came from.
    addresses: Vec<IpAddr>,
    /// On a LAN that it also reaches by wire, this machine answers for the TAP's address there too.
    own_macs: Vec<MacAddr>,
    joined: bool,
    changed: bool,
}

impl Conflicts {
    pub fn new(mac: MacAddr) -> Self {
        Self {
            mac,
            role: Role::Station,
            claims: Vec::new(),
            sightings: BTreeMap::new(),
            addresses: Vec::new(),
            own_macs: Vec::new(),
            joined: false,
            changed: false,
        }
    }

    /// An access point holds its addresses from the start, since it was there first.
    pub fn configure(&mut self, addresses: &[Address], role: Role) {
        self.role = role;
        self.claims.retain(|claim| addresses.iter().any(|address| address.ip == claim.ip));
        for address in addresses {
            if let IpAddr::V4(ip) = address.ip
                && self.claims.iter().all(|claim| claim.ip != ip)
            {
                self.claims.push(Claim {
                    ip,
                    state: if role == Role::Ap { State::Held } else { State::Probing },
                    unanswered: 0,
                    next_packet: Instant::LONG_AGO,
                    must_announce: false,
                });
            }
        }
    }

    pub fn set_surroundings(&mut self, addresses: Vec<IpAddr>, own_macs: Vec<MacAddr>) {
        (self.addresses, self.own_macs) = (addresses, own_macs);
    }

    pub fn has_yielded(&self, ip: Ipv4Addr) -> bool {
        self.yielded().any(|(yielded, _)| yielded == ip)
    }

    fn yielded(&self) -> impl Iterator<Item = (Ipv4Addr, MacAddr)> {
        self.claims.iter().filter_map(|claim| match claim.state {
            State::Yielded { to } => Some((claim.ip, to)),
            _ => None,
        })
    }

    /// Whether an address has been yielded or taken back since the last call.
    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    pub fn hear(&mut self, now: Instant, arp: Arp) {
        if arp.sender == self.mac || self.own_macs.contains(&arp.sender) {
            return;
        }
        self.note(now, arp);
        let Some(claim) = self.claims.iter_mut().find(|claim| claim.ip == arp.ip) else { return };
        match claim.state {
            // The rival may have spoilt the neighbours' caches.
            State::Held => claim.must_announce = true,
            // Of two that wait for one address, the lower MAC address gets it.
            State::Yielded { .. } if arp.is_probe && arp.sender < self.mac => claim.unanswered = 0,
            _ if arp.is_probe => {}
            before => {
                self.changed |= before == State::Probing;
                (claim.state, claim.unanswered) = (State::Yielded { to: arp.sender }, 0);
            }
        }
    }

    fn note(&mut self, now: Instant, arp: Arp) {
        let has_room =
            self.sightings.len() < MAX_WATCHED || self.addresses.contains(&arp.ip.into());
        match self.sightings.get_mut(&arp.ip) {
            Some(known) => {
                if known.latest.sender != arp.sender
                    && known.before.replace(known.latest.sender) == Some(arp.sender)
                {
                    known.alternated = now;
                }
                (known.latest, known.at) = (arp, now);
            }
            None if has_room => {
                let alternated = Instant::LONG_AGO;
                self.sightings
                    .insert(arp.ip, Sighting { latest: arp, at: now, before: None, alternated });
            }
            None => {}
        }
    }

    /// The next packet to send. Call it at least once a second.
    pub fn poll(&mut self, now: Instant, joined: bool) -> Option<Arp> {
        if !std::mem::replace(&mut self.joined, joined) && joined && self.role == Role::Station {
            for claim in &mut self.claims {
                claim.unanswered = 0;
                if claim.state == State::Held {
                    claim.state = State::Probing;
                }
            }
        }
        for claim in self.claims.iter_mut().filter(|claim| joined && now >= claim.next_packet) {
            if claim.state != State::Held && claim.unanswered == PROBES {
                claim.must_announce = claim.state != State::Probing;
                self.changed |= claim.must_announce;
                claim.state = State::Held;
            }
            let is_probe = claim.state != State::Held;
            if is_probe || std::mem::take(&mut claim.must_announce) {
                claim.unanswered += u8::from(is_probe);
                let is_new = claim.state == State::Probing;
                claim.next_packet = now + if is_new { PROBE_INTERVAL } else { RETRY_INTERVAL };
                return Some(Arp { sender: self.mac, ip: claim.ip, is_probe });
            }
        }
        None
    }

    pub fn problems(&mut self, now: Instant) -> Vec<Problem> {
        const REMEDY: &str = "give each node an `address` of its own";
        self.sightings.retain(|_, sighting| now - sighting.at < MEMORY);
        let yielded = self.yielded().map(|(ip, holder)| {
            let cause = format!("{holder} already has {ip}, so this node does not use it");
            Problem::serious("address", format!("{cause}; {REMEDY}"))
        });
        let (mut ours, mut others) = (Vec::new(), Vec::new());
        for (&ip, Sighting { latest, before, alternated, .. }) in &self.sightings {
            let rival = latest.sender;
            if self.has_yielded(ip) {
                continue;
            } else if self.addresses.contains(&ip.into()) {
                let (verb, serious) =
                    if latest.is_probe { ("wants", false) } else { ("uses", true) };
                let message = format!("{rival} also {verb} this node's address {ip}; {REMEDY}");
                ours.push(Problem { serious, ..Problem::minor("address", message) });
            } else if let Some(other) = before.filter(|_| now - *alternated < MEMORY) {
                let (first, second) = (rival.min(other), rival.max(other));
                let message = format!("{first} and {second} both want {ip}; {REMEDY}");
                others.push(Problem::minor("address", message));
            }
        }
        yielded.chain(ours).chain(others.into_iter().take(MAX_REPORTED)).collect()
    }
}

#[cfg(test)]
mod tests;
