//! Who brings a station its beacons: the access point if it is heard well enough, or else a helper.

use crate::link::Links;
use crate::model::NodeId;
use crate::schedule::{CLEAR_DB, beacons_overdue};
use crate::time::{Instant, Span};

/// The part of beacons that must be heard to stay with the access point, and to return to it.
const STAY: f64 = 0.68;
const RETURN: f64 = 0.85;
/// That part is the mean over many fades, and over at least this many beacons.
const MEMORY: Span = Span::from_millis(1500);
const MIN_BEACONS: f64 = 16.0;
/// A station that hears less than this part cannot be relied on to repeat them for others.
const RELIABLE: f64 = 0.6;
/// A helper must be this much better off than we are, or than our parent.
const ADVANTAGE_DB: f64 = 2.0;
/// A new parent is kept this long, in which it learns of us and begins to repeat beacons.
const DWELL: Span = Span::from_secs(1);

/// What a station knows of its way to the access point.
#[derive(Clone, Copy, Debug)]
pub struct Outlook {
    /// Its own frames get there without a parent.
    pub has_uplink: bool,
    /// It has had a beacon lately, from whomever.
    pub has_beacons: bool,
    /// Helpers that have not been heard since are gone.
    pub heard_since: Instant,
    pub period: Span,
}

#[derive(Debug)]
pub struct Parent {
    id: NodeId,
    since: Instant,
    /// The part of beacons heard from the access point itself, and the last of them with its number.
    beacon_delivery: f64,
    last_heard: Option<(Instant, u8)>,
}

impl Parent {
    /// A welcome from the access point itself is worth some beacons.
    pub fn new(via: NodeId, now: Instant) -> Self {
        Self {
            id: via,
            since: now,
            beacon_delivery: if via == NodeId::AP { RETURN } else { STAY },
            last_heard: None,
        }
    }

    pub fn id(&self) -> NodeId {
        self.id
    }

    pub fn heard_beacon(&mut self, now: Instant, number: u8) {
        let step = self.last_heard.map_or(1, |(_, last)| number.wrapping_sub(last) as i8);
        // After a silence, the past says little.
        let step =
            if self.beacon_delivery(now, Span::ZERO) == 0.0 { step.clamp(1, 8) } else { step };
        if step > 0 {
            let interval = self.last_heard.map_or(MEMORY, |(last, _)| now - last) / step.into();
            let weight = interval.ratio(MEMORY).clamp(0.01, 1.0 / MIN_BEACONS);
            self.beacon_delivery = self.beacon_delivery * (1.0 - weight).powi(step.into()) + weight;
            self.last_heard = Some((now, number));
        }
    }

    /// The recent part of beacons heard from the access point itself.
    pub fn beacon_delivery(&self, now: Instant, period: Span) -> f64 {
        let last = self.last_heard.map_or(self.since, |(heard, _)| heard);
        let is_silent = now - last > beacons_overdue(period)
            || self.last_heard.is_none() && self.id != NodeId::AP;
        if is_silent { 0.0 } else { self.beacon_delivery }
    }

    pub fn hears_reliably(&self, now: Instant, period: Span) -> bool {
        self.id == NodeId::AP || self.beacon_delivery(now, period) > RELIABLE
    }

    /// Returns whether the parent has changed.
    pub fn review(&mut self, now: Instant, links: &mut Links, outlook: Outlook) -> bool {
        let beacon_delivery = self.beacon_delivery(now, outlook.period);
        let is_settled = now - self.since > DWELL;
        let direct_db = links.heard_db(NodeId::AP).filter(|_| beacon_delivery > 0.0);
        // What is lost to collisions would be lost of a helper's repeats too.
        let is_strong = direct_db.is_some_and(|snr_db| snr_db > CLEAR_DB);
        let hears_well = if self.id == NodeId::AP {
            beacon_delivery > STAY || is_strong
        } else {
            is_settled && (beacon_delivery > RETURN || is_strong)
        };
        let chosen = if hears_well && outlook.has_uplink {
            NodeId::AP
        } else {
            let is_cut_off =
                beacon_delivery < STAY / 2.0 || !outlook.has_uplink || self.id != NodeId::AP;
            let to_beat_db =
                direct_db.filter(|_| !is_cut_off).map_or(f64::MIN, |snr_db| snr_db + ADVANTAGE_DB);
            // A parent that repeats no beacons is no use, however well it hears us.
            let bonus_db = if outlook.has_beacons || !is_settled { ADVANTAGE_DB } else { f64::MIN };
            let merit =
                |&(id, snr_db): &(NodeId, f64)| snr_db + if id == self.id { bonus_db } else { 0.0 };
            let mut helpers = offering(links, outlook.heard_since);
            helpers.retain(|&(_, snr_db)| snr_db > to_beat_db);
            // Where every link seems dead, the best heard is the likeliest to come back.
            let mut is_alive = |id| !links.is_dead(now, id);
            if is_alive(NodeId::AP) || helpers.iter().any(|&(id, _)| is_alive(id)) {
                helpers.retain(|&(id, _)| is_alive(id));
            }
            let best = helpers.into_iter().max_by(|a, b| merit(a).total_cmp(&merit(b)));
            best.map_or(
                if beacon_delivery == 0.0 && links.get(self.id).is_some() {
                    self.id
                } else {
                    NodeId::AP
                },
                |(id, _)| id,
            )
        };
        if chosen != self.id {
            self.since = now;
        }
        std::mem::replace(&mut self.id, chosen) != chosen
    }
}

/// The neighbours that offer help and have been heard `since`, each with the SNR of the weaker hop.
pub fn offering(links: &Links, since: Instant) -> Vec<(NodeId, f64)> {
    let offers =
        links.iter().filter(|(_, link)| link.neighbour().helps && link.neighbour().heard > since);
    offers
        .map(|(id, link)| {
            (
                id,
                links
                    .heard_db(id)
                    .unwrap_or(f64::MAX)
                    .min(link.neighbour().snr.db().unwrap_or(0.0)),
            )
        })
        .collect()
}
