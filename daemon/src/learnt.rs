//! Carries the addresses that the switch has learnt from one run of the access point to the next.

use std::time::SystemTime;

use fairmac_files::state::Address;
use fairmac_protocol::switch::LearntAddress;
use fairmac_protocol::{Instant, Node, Span};

use crate::memory::Memory;

/// Changes are written at most this often, which spares an SD card, and at the end.
const WRITE_INTERVAL: Span = Span::from_secs(60);
const LOOK_INTERVAL: Span = Span::from_secs(2);

pub struct Learnt {
    /// On the node's clock, which unlike the wall's gives the same end of a lease each time.
    stored: Vec<LearntAddress>,
    due: Instant,
}

impl Learnt {
    pub fn restore(now: Instant, memory: &Memory, node: &mut Node) -> Self {
        let unix_time_s = unix_time_s();
        let recall = |&Address { station, vlan, ip, host, leased_until_unix_s }: &Address| {
            let left =
                |end: u64| u32::try_from(end.saturating_sub(unix_time_s)).unwrap_or(u32::MAX);
            let leased_until =
                leased_until_unix_s.map(|end| now + Span::from_secs(left(end).into()));
            LearntAddress { station, vlan, ip, host, leased_until }
        };
        let addresses: Vec<_> = memory.addresses().iter().map(recall).collect();
        node.restore_addresses(now, &addresses);
        Self { stored: node.learnt_addresses(now), due: now }
    }

    pub fn tend(&mut self, now: Instant, node: &Node, memory: &mut Memory) {
        if now >= self.due {
            let has_changed = self.store(now, node, memory);
            self.due = now + if has_changed { WRITE_INTERVAL } else { LOOK_INTERVAL };
        }
    }

    /// Returns whether anything had changed.
    pub fn store(&mut self, now: Instant, node: &Node, memory: &mut Memory) -> bool {
        let addresses = node.learnt_addresses(now);
        if addresses == self.stored {
            return false;
        }
        let unix_time_s = unix_time_s();
        let record = |&LearntAddress { station, vlan, ip, host, leased_until }: &LearntAddress| {
            let leased_until_unix_s =
                leased_until.map(|end| unix_time_s + (end - now).as_secs_f64() as u64);
            Address { station, vlan, ip, host, leased_until_unix_s }
        };
        memory.set_addresses(addresses.iter().map(record).collect());
        self.stored = addresses;
        true
    }
}

fn unix_time_s() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}
