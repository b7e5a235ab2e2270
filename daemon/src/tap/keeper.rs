//! Keeps the TAP as the config asks, whatever is done to it, and says what it will not undo.
//!
//! It has a thread of its own, since netlink waits for a lock that a slow driver may hold for long.

use std::net::IpAddr;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{io, thread};

use anyhow::bail;
use fairmac_control::Problem;
use fairmac_linux::Address;
use fairmac_linux::link::{Assigned, Link};
use fairmac_protocol::MacAddr;
use nix::ifaddrs::getifaddrs;
use tracing::warn;

use super::device::MTU;
use crate::clock;
use crate::log::Throttle;

const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// The list of all interfaces costs more and seldom changes, so it is read at one look in so many.
const LOOKS_PER_LISTING: u32 = 10;

#[derive(Clone, Default)]
pub struct Plan {
    pub addresses: Vec<Address>,
    pub gateways: Vec<IpAddr>,
}

#[derive(Clone, Default)]
pub struct Findings {
    pub problems: Vec<Problem>,
    /// Every address of the TAP, wherever it came from.
    pub addresses: Vec<IpAddr>,
    /// Those of all this machine's interfaces.
    pub own_macs: Vec<MacAddr>,
}

pub struct Keeper {
    plans: mpsc::Sender<Plan>,
    findings: Arc<Mutex<Findings>>,
}

impl Keeper {
    /// Returns when the TAP has the plan's addresses.
    pub fn start(link: Link, mac: MacAddr, plan: Plan) -> anyhow::Result<Self> {
        let mut upkeep = Upkeep {
            link,
            mac,
            plan,
            given: Vec::new(),
            findings: Findings::default(),
            looks: 0,
            throttle: Throttle::new(6),
        };
        let first = upkeep.look();
        if let Some(problem) = first.problems.iter().find(|problem| problem.serious) {
            bail!("{}", problem.message);
        }
        let findings = Arc::new(Mutex::new(first));
        let (shared, (plans, new_plans)) = (findings.clone(), mpsc::channel());
        thread::Builder::new().name("tap".into()).spawn(move || {
            loop {
                match new_plans.recv_timeout(LOOK_INTERVAL) {
                    Ok(plan) => upkeep.replace_plan(plan),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return,
                }
                let latest = upkeep.look();
                *shared.lock().unwrap_or_else(PoisonError::into_inner) = latest;
            }
        })?;
        Ok(Self { plans, findings })
    }

    pub fn set_plan(&self, plan: Plan) {
        // The thread ends only after this sender has.
        let _ = self.plans.send(plan);
    }

    pub fn findings(&self) -> Findings {
        self.findings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

struct Upkeep {
    link: Link,
    mac: MacAddr,
    plan: Plan,
    /// The addresses of the plan that the TAP has been given.
    given: Vec<Address>,
    findings: Findings,
    looks: u32,
    throttle: Throttle,
}

impl Upkeep {
    fn replace_plan(&mut self, new: Plan) {
        // What cannot be removed is gone already.
        for &gateway in self.plan.gateways.iter().filter(|old| !new.gateways.contains(old)) {
            let _ = self.link.remove_gateway(gateway);
        }
        for Assigned { address, duplicate } in self.link.addresses().unwrap_or_default() {
            if self.plan.addresses.contains(&address)
                && (duplicate || !new.addresses.contains(&address))
            {
                let _ = self.link.remove_address(address);
            }
        }
        // All are given again, since the kernel takes the rest of a subnet along with its first.
        self.given.clear();
        self.plan = new;
    }

    fn look(&mut self) -> Findings {
        if self.looks.is_multiple_of(LOOKS_PER_LISTING) {
            let macs = getifaddrs().into_iter().flatten();
            let macs = macs.filter_map(|found| found.address?.as_link_addr()?.addr());
            self.findings.own_macs = macs.map(MacAddr::from).collect();
        }
        self.looks = self.looks.wrapping_add(1);
        self.findings.problems.clear();
        if let Err(error) = self.restore() {
            let name = &self.link.name;
            self.report(
                true,
                format!("cannot set up {name}: {error}; see `ip address show {name}`"),
            );
        }
        self.findings.clone()
    }

    fn report(&mut self, serious: bool, message: String) {
        self.findings.problems.push(Problem { serious, ..Problem::minor("tap", message) });
    }

    fn restore(&mut self) -> io::Result<()> {
        // The traffic loop is told of a deleted TAP by its descriptor.
        let Some(link) = self.link.refreshed()? else { return Ok(()) };
        let name = &link.name;
        if link.mtu > MTU {
            link.set_mtu(MTU)?;
            let found = link.mtu;
            self.tell(format!(
                "{name} had an MTU of {found}, more than the link carries; it is {MTU} again"
            ));
        }
        if link.mac != Some(self.mac) {
            link.set_mac(self.mac)?;
            self.tell(format!(
                "{name} has its MAC address again; change `mac` in the config instead"
            ));
        }
        if !link.up {
            self.report(true, format!("{name} is down; run `ip link set {name} up`"));
            return Ok(());
        }
        self.restore_addresses(&link)?;
        for gateway in self.plan.gateways.clone() {
            if let Err(error) = link.add_gateway(gateway) {
                self.report(
                    false,
                    format!("cannot route through {gateway}: {error}; check `gateway`"),
                );
            }
        }
        Ok(())
    }

    /// Linux drops IPv6 addresses whenever an interface goes down, so they are put back. An IPv4
    /// address goes only because somebody wants that.
    fn restore_addresses(&mut self, link: &Link) -> io::Result<()> {
        let (name, present) = (&link.name, link.addresses()?);
        self.findings.addresses = present.iter().map(|found| found.address.ip).collect();
        for address in self.plan.addresses.clone() {
            let is_present = present.iter().any(|found| found.address == address);
            if !self.given.contains(&address) || (!is_present && address.ip.is_ipv6()) {
                if let Err(error) = link.add_address(address) {
                    let cause = format!("cannot give {name} the address {address}: {error}");
                    self.report(true, format!("{cause}; change `address`"));
                } else if !self.given.contains(&address) {
                    self.given.push(address);
                    self.findings.addresses.push(address.ip);
                }
            } else if !is_present {
                let cause = format!("{address} was taken off {name}");
                self.report(
                    false,
                    format!("{cause}; reload the daemon, or remove it from the config"),
                );
            }
        }
        for Assigned { address, .. } in present.iter().filter(|found| found.duplicate) {
            let cause = format!("another host has {}, so this node does not use it", address.ip);
            let message = format!("{cause}; give each node an `address` of its own, and reload");
            self.findings.problems.push(Problem::serious("address", message));
        }
        Ok(())
    }

    fn tell(&mut self, news: String) {
        if self.throttle.allows(clock::now()) {
            warn!("{news}");
        }
    }
}
