//! The other stations that a station hears. Only authentic frames add to it, one entry an id.

use std::collections::BTreeMap;

use pnet_base::MacAddr;

use crate::drops::DropReason;
use crate::host::{Host, Received};
use crate::link::RateCheck;
use crate::model::{NodeId, SnrFlag};
use crate::name::Name;
use crate::rate::Rate;
use crate::time::{Instant, Span};
use crate::timing::AP_PATIENCE;
use crate::wire::Stamp;

#[derive(Clone, Debug)]
pub struct Neighbour {
    pub mac: MacAddr,
    pub name: Name,
    pub heard: Instant,
    last_stamp: Stamp,
    /// Its SNR at the access point.
    pub snr: SnrFlag,
    pub helps: bool,
    /// When it last named us as its parent.
    pub depended: Instant,
    /// Whether the last demand that we passed on for it asked for turns.
    pub demanding: bool,
    /// The rate that it has found to work toward us, which is our best guess for the way back.
    pub rate: Option<Rate>,
    pub rate_check: RateCheck,
    /// Its segments that we have forwarded, and that it has forwarded for us.
    pub relayed_by_us: u64,
    pub relayed_for_us: u64,
}

#[derive(Debug, Default)]
pub struct Neighbours(BTreeMap<NodeId, Neighbour>);

impl Neighbours {
    /// Notes the sender of a frame, unless the frame is a replay or is from before `floor`.
    pub fn hear(
        &mut self,
        host: &mut Host,
        frame: &Received<'_>,
        floor: Stamp,
        silence: Span,
    ) -> Result<(), DropReason> {
        let Received { now, header, info, .. } = *frame;
        let known = self.0.get(&header.sender);
        if header.stamp <= known.map_or(floor, |neighbour| neighbour.last_stamp) {
            return Err(DropReason::Replayed);
        }
        if known.is_none_or(|neighbour| neighbour.mac != header.transmitter) {
            // A station that has restarted has a new id. The old entry still refuses its replays.
            self.0
                .values_mut()
                .filter(|old| old.mac == header.transmitter)
                .for_each(|old| old.helps = false);
            self.0.remove(&header.sender);
            host.links.remove(header.sender);
        }
        let neighbour = self.0.entry(header.sender).or_insert_with(|| Neighbour {
            mac: header.transmitter,
            name: Name::new(header.transmitter.to_string().as_bytes()),
            heard: now,
            last_stamp: header.stamp,
            snr: header.snr,
            helps: false,
            depended: Instant::LONG_AGO,
            demanding: false,
            rate: None,
            rate_check: RateCheck::default(),
            relayed_by_us: 0,
            relayed_for_us: 0,
        });
        if now - neighbour.heard > silence {
            host.links.forget(header.sender);
        }
        (neighbour.heard, neighbour.last_stamp, neighbour.snr, neighbour.helps) =
            (now, header.stamp, header.snr, header.helps);
        neighbour.rate_check.observe(header.rate, info.rate);
        host.links.hear(header.sender, info.signal_dbm);
        Ok(())
    }

    pub fn get(&self, id: NodeId) -> Option<&Neighbour> {
        self.0.get(&id)
    }

    pub fn get_mut(&mut self, id: NodeId) -> Option<&mut Neighbour> {
        self.0.get_mut(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (NodeId, &Neighbour)> {
        self.0.iter().map(|(&id, neighbour)| (id, neighbour))
    }

    /// Those that offer help and have been heard `since`, the most promising first. The weaker of the two hops counts.
    pub fn helpers(&self, host: &Host, since: Instant) -> Vec<(NodeId, f64)> {
        let offering =
            self.iter().filter(|(_, neighbour)| neighbour.helps && neighbour.heard > since);
        let mut helpers: Vec<_> = offering
            .map(|(id, neighbour)| {
                (id, host.links.guess_db(id).min(neighbour.snr.db().unwrap_or(0.0)))
            })
            .collect();
        helpers.sort_by(|a, b| b.1.total_cmp(&a.1));
        helpers
    }

    pub fn expire(&mut self, host: &mut Host, now: Instant) {
        self.0.retain(|&id, neighbour| {
            let stays = now - neighbour.heard < AP_PATIENCE;
            if !stays {
                host.links.remove(id);
            }
            stays
        });
    }
}
