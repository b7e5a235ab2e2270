//! Whom a station's control traffic goes through: the access point if it can, or else a helper.

use super::membership::Membership;
use crate::host::Host;
use crate::model::NodeId;
use crate::time::{Instant, Span};
use crate::timing::IDLE_BEACON;

/// The part of beacons that must be heard to stay with the access point, and to return to it.
const STAY: f64 = 0.55;
const RETURN: f64 = 0.8;
const STRONG_DB: f64 = 8.0;
/// A link that gives less than this, in Mbit/s, is dead.
pub const DEAD_MBPS: f64 = 1.0;
/// A helper must be this much better off than we are, unless we have no link at all.
const ADVANTAGE_DB: f64 = 2.0;
const DWELL: Span = Span::from_secs(1);
/// Helpers worth a full estimate.
const SHORTLIST: usize = 4;

#[derive(Debug)]
pub struct Parent {
    pub id: NodeId,
    since: Instant,
    /// Which of the latest beacons were heard from the access point itself; bit 0 is the last.
    heard: u16,
    /// How many bits of that mean something.
    known: u32,
    last_heard: Option<(Instant, u8)>,
}

impl Parent {
    /// A welcome from the access point itself is worth a few beacons.
    pub fn new(via: NodeId, now: Instant) -> Self {
        Self {
            id: via,
            since: now,
            heard: if via == NodeId::AP { 0b111 } else { 0 },
            known: 3,
            last_heard: None,
        }
    }

    pub fn heard_beacon(&mut self, now: Instant, number: u8) {
        let step = self.last_heard.map_or(1, |(_, last)| number.wrapping_sub(last).into());
        self.heard = self.heard.checked_shl(step).unwrap_or(0) | 1;
        self.known = (self.known + step).min(u16::BITS);
        self.last_heard = Some((now, number));
    }

    /// The recent part of beacons heard from the access point itself.
    pub fn hearing(&self, now: Instant, period: Span) -> f64 {
        let last = self.last_heard.map_or(self.since, |(heard, _)| heard);
        let silent = now - last > IDLE_BEACON.max(period) * 4;
        if silent { 0.0 } else { f64::from(self.heard.count_ones()) / f64::from(self.known) }
    }
}

impl Membership {
    pub(super) fn choose_parent(&mut self, host: &mut Host, now: Instant) {
        let current = self.parent.id;
        let hearing = self.parent.hearing(now, host.pacer.period());
        let direct = host.links.estimate(NodeId::AP, now);
        let settled = now - self.parent.since > DWELL;
        // On a strong link, beacons are lost to collisions, and a helper's repeats would be too.
        let strong = hearing > 0.0 && direct.snr_db > STRONG_DB;
        let in_range = match current {
            NodeId::AP => (hearing > STAY || strong) && direct.best.goodput > DEAD_MBPS,
            _ => (hearing > RETURN || strong) && direct.best.goodput > 2.5 * DEAD_MBPS && settled,
        };
        let mut chosen = NodeId::AP;
        if !in_range {
            let cut_off =
                hearing < STAY / 2.0 || direct.best.goodput <= DEAD_MBPS || current != NodeId::AP;
            let mut helpers = self.neighbours.helpers(host, now - self.silence(host));
            helpers.retain(|&(_, snr_db)| cut_off || snr_db > direct.snr_db + ADVANTAGE_DB);
            // A parent that repeats no beacons is no use, however well it hears us.
            let echoes =
                now - self.last_beacon < IDLE_BEACON.max(host.pacer.period()) * 4 || !settled;
            let stays = helpers.iter().any(|&(id, _)| id == current);
            let mut works = |id: &NodeId| host.links.estimate(*id, now).best.goodput > DEAD_MBPS;
            let mut others =
                helpers.iter().map(|&(id, _)| id).filter(|&id| id != current).take(SHORTLIST);
            let good = Some(current)
                .filter(|id| stays && echoes && works(id))
                .or_else(|| others.find(works));
            chosen = good.unwrap_or(
                if stays || hearing == 0.0 && self.neighbours.get(current).is_some() {
                    current
                } else {
                    NodeId::AP
                },
            );
        }
        if chosen != current {
            (self.parent.id, self.parent.since) = (chosen, now);
            self.reporter.hello_soon(now);
        }
    }
}
