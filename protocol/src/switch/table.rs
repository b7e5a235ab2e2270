//! What has been learnt behind each node, within a quota, so that no node can push out another's.

use std::collections::{BTreeMap, BTreeSet};

use pnet_base::MacAddr;

use crate::terms::MAX_STATIONS;
use crate::time::Instant;

const STATION_QUOTA: usize = 256;
const TAP_QUOTA: usize = 4096;
/// Entries outlast their node's session. This many nodes may have any.
const MAX_NODES: usize = 2 * MAX_STATIONS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry<V> {
    pub node: MacAddr,
    pub seen: Instant,
    pub value: V,
}

/// Nothing ages: an entry goes when another node wins it, or as the oldest of a full quota.
#[derive(Debug)]
pub struct Table<K, V> {
    access_point: MacAddr,
    entries: BTreeMap<K, Entry<V>>,
    by_node: BTreeMap<MacAddr, BTreeSet<K>>,
}

impl<K: Copy + Ord, V: Copy> Table<K, V> {
    pub fn new(access_point: MacAddr) -> Self {
        Self { access_point, entries: BTreeMap::new(), by_node: BTreeMap::new() }
    }

    pub fn get(&self, key: K) -> Option<Entry<V>> {
        self.entries.get(&key).copied()
    }

    pub fn nodes(&self) -> impl Iterator<Item = MacAddr> {
        self.by_node.keys().copied()
    }

    pub fn of_node(&self, node: MacAddr) -> impl Iterator<Item = (K, Entry<V>)> {
        self.by_node.get(&node).into_iter().flatten().map(|key| (*key, self.entries[key]))
    }

    pub fn put(&mut self, key: K, entry: Entry<V>) {
        match self.entries.insert(key, entry) {
            Some(old) if old.node == entry.node => return,
            Some(old) => _ = self.by_node.entry(old.node).or_default().remove(&key),
            None => {}
        }
        let quota = if entry.node == self.access_point { TAP_QUOTA } else { STATION_QUOTA };
        let keys = self.by_node.entry(entry.node).or_default();
        if keys.len() == quota
            && let Some(&oldest) = keys.iter().min_by_key(|key| self.entries[key].seen)
        {
            keys.remove(&oldest);
            self.entries.remove(&oldest);
        }
        keys.insert(key);
    }

    /// Forgets the nodes that are not `present`, if there are too many.
    pub fn trim(&mut self, is_present: impl Fn(MacAddr) -> bool) {
        if self.by_node.len() > MAX_NODES {
            self.by_node.retain(|&node, _| is_present(node));
            self.entries.retain(|_, entry| is_present(entry.node));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::samples::mac;
    use super::*;

    fn entry(node: u8, micros: usize) -> Entry<()> {
        Entry { node: mac(node), seen: Instant::from_micros(micros as i64), value: () }
    }

    #[test]
    fn a_full_quota_loses_its_own_oldest_entry() {
        let mut table = Table::new(mac(0));
        table.put(0, entry(2, 0));
        (1..=1000).for_each(|key| table.put(key, entry(1, key)));
        assert_eq!(table.get(0), Some(entry(2, 0)));
        assert!(table.of_node(mac(1)).map(|(key, _)| key).eq(1001 - STATION_QUOTA..=1000));
        table.put(1000, entry(2, 1000));
        assert_eq!([1, 2].map(|node| table.of_node(mac(node)).count()), [STATION_QUOTA - 1, 2]);
    }

    #[test]
    fn nodes_that_come_and_go_do_not_fill_it() {
        let mut table = Table::new(mac(0));
        table.put(0, entry(0, 0));
        for [high, low] in (1..2000_u16).map(u16::to_be_bytes) {
            table.trim(|node| node == mac(0));
            let node = MacAddr(2, 1, 1, 1, high, low);
            table.put(u16::from_be_bytes([high, low]), Entry { node, ..entry(0, 0) });
        }
        assert!(table.entries.len() <= MAX_NODES + 1 && table.get(0).is_some());
    }
}
