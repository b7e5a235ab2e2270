//! When each peer was last heard, and which are lost. The node itself forgets a peer with its session.

use std::collections::BTreeMap;

use fairmac_control::Peer;
use fairmac_protocol::{Instant, MAX_STATIONS, MacAddr, Status};
use fairmac_radiotap::ieee80211::DataHeader;

/// Room for a full network and as many that are lost. The one silent for longest makes way.
const MAX_PEERS: usize = 2 * MAX_STATIONS;

struct Entry {
    name: String,
    heard: Instant,
    /// What the node had counted of it at the last look. It rises with news that a helper brings.
    counted: (u64, f64),
}

#[derive(Default)]
pub struct Roster(BTreeMap<MacAddr, Entry>);

impl Roster {
    pub fn join(&mut self, now: Instant, name: &str, mac: MacAddr) {
        self.0.insert(mac, Entry { name: name.into(), heard: now, counted: (0, 0.0) });
        if self.0.len() > MAX_PEERS {
            let oldest = self.0.iter().min_by_key(|(_, entry)| entry.heard).map(|(&mac, _)| mac);
            self.0.retain(|&mac, _| Some(mac) != oldest);
        }
    }

    pub fn hear(&mut self, now: Instant, frame: &[u8]) {
        let sender = DataHeader::parse(frame).map(|header| MacAddr::from(header.transmitter));
        if let Some(entry) = sender.and_then(|mac| self.0.get_mut(&mac)) {
            entry.heard = now;
        }
    }

    pub fn peers(&mut self, now: Instant, status: &Status) -> Vec<Peer> {
        let is_behind_helper = status.nodes.first().is_some_and(|own| own.out_of_range);
        let describe = |(&mac, entry): (&MacAddr, &mut Entry)| {
            let node = status.nodes.iter().find(|node| node.mac == mac);
            let indirect = node.filter(|node| node.out_of_range || is_behind_helper);
            if let Some(counted) = indirect.map(|node| (node.uplink_bytes, node.airtime_s))
                && (std::mem::replace(&mut entry.counted, counted) != counted || is_behind_helper)
            {
                entry.heard = now;
            }
            // An idle peer behind a helper may be well and yet move no counter for long.
            let last_heard_s = indirect.is_none().then(|| (now - entry.heard).as_secs_f64());
            Peer { name: entry.name.clone(), mac, last_heard_s, lost: node.is_none() }
        };
        self.0.iter_mut().map(describe).collect()
    }
}
