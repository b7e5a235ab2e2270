//! All links of one node.

use std::collections::BTreeMap;

use pnet_base::MacAddr;

use super::hop::Link;
use super::neighbour::Neighbour;
use crate::drops::DropReason;
use crate::model::NodeId;
use crate::phy::Phy;
use crate::radio::Received;
use crate::rate_control::NoiseFloor;
use crate::time::Instant;
use crate::wire::Stamp;

#[derive(Debug)]
pub struct Links {
    links: BTreeMap<NodeId, Link>,
    phy: Phy,
    window: u16,
    floor: NoiseFloor,
}

impl Links {
    pub fn new(phy: Phy, window: u16) -> Self {
        Self { links: BTreeMap::new(), phy, window, floor: NoiseFloor::default() }
    }

    pub fn phy(&self) -> Phy {
        self.phy
    }

    pub fn configure(&mut self, phy: Phy, window: u16) {
        if (phy, window) != (self.phy, self.window) {
            self.phy = phy;
            self.window = window;
            for link in self.links.values_mut() {
                link.rate_mut().set_phy(phy);
                link.queue_mut().set_window(window);
            }
        }
    }

    /// Opens a link, in place of any with that id. No frame up to `floor` is believed.
    pub fn open(&mut self, peer: NodeId, mac: MacAddr, floor: Stamp) -> &mut Link {
        let mut link = Link::new(peer, Neighbour::new(mac, floor), self.phy);
        link.queue_mut().set_window(self.window);
        self.links.entry(peer).insert_entry(link).into_mut()
    }

    pub fn close(&mut self, peer: NodeId) {
        self.links.remove(&peer);
    }

    /// Takes a frame of a neighbour that has a link, unless it is a replay.
    pub fn hear(&mut self, frame: &Received<'_>) -> Result<(), DropReason> {
        let link = self.links.get_mut(&frame.header.sender);
        let link = link
            .filter(|link| link.neighbour().mac == frame.header.transmitter)
            .ok_or(DropReason::UnknownStation)?;
        link.hear(frame, &self.floor)?;
        if let Some((dbm, rate)) = frame.info.signal_dbm.zip(frame.header.rate)
            && frame.intact
            && frame.info.rate == Some(rate)
        {
            self.floor.observe(dbm, rate);
        }
        Ok(())
    }

    /// The SNR of a signal at this node's adapter.
    pub fn snr_db(&self, signal_dbm: f64) -> f64 {
        self.floor.snr_db(signal_dbm)
    }

    /// The SNR at which a neighbour is heard.
    pub fn heard_db(&self, peer: NodeId) -> Option<f64> {
        Some(self.snr_db(self.get(peer)?.signal_dbm()?))
    }

    pub fn get(&self, peer: NodeId) -> Option<&Link> {
        self.links.get(&peer)
    }

    pub fn get_mut(&mut self, peer: NodeId) -> Option<&mut Link> {
        self.links.get_mut(&peer)
    }

    /// Whether deliveries have shown that the link carries nothing.
    pub fn is_dead(&mut self, now: Instant, peer: NodeId) -> bool {
        self.get_mut(peer).is_none_or(|link| {
            link.is_black_hole(now) || link.rate().is_measured(now) && link.quality(now).is_dead()
        })
    }

    pub fn is_extended(&self, peer: NodeId) -> bool {
        self.get(peer).is_some_and(|link| link.neighbour().extended)
    }

    pub fn iter(&self) -> impl Iterator<Item = (NodeId, &Link)> {
        self.links.iter().map(|(&peer, link)| (peer, link))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (NodeId, &mut Link)> {
        self.links.iter_mut().map(|(&peer, link)| (peer, link))
    }
}
