//! From the nodes' reports to a map of all links.
//!
//! A link that carries traffic is measured by its sender. Any other is guessed from the signal at its
//! receiver, whose noise floor follows from the links that are measured.

use std::collections::BTreeMap;

use super::link_map::LinkMap;
use crate::abilities::Abilities;
use crate::model::NodeId;
use crate::rate::Rate;
use crate::rate_control::{Guesses, LinkEstimate, LinkQuality, quality_at};
use crate::time::{Instant, Span};
use crate::wire::{LinkReport, Report};

/// A link that is no longer measured goes back to its guess over about this long, and is tried again.
const MEMORY: Span = Span::from_secs(15);
/// Measurements are averaged over about this long, so that the plan does not follow each fade.
const SMOOTHING: Span = Span::from_secs(1);
/// What a link is taken for when it is heard by an adapter that measures no signal, or has only
/// carried a join.
const FAIR_DB: f64 = 8.0;
/// The fastest rate says only that the SNR is at least its threshold.
const SATURATED: f64 = 0.9;
/// A noise floor that links imply is believed up to this much over the reported one.
const NOISE_MARGIN_DB: f64 = 1.0;

#[derive(Clone, Copy, Debug)]
struct Measured {
    at: Instant,
    link: LinkEstimate,
}

#[derive(Debug)]
struct Entry {
    abilities: Abilities,
    forced: Option<Rate>,
    noise_dbm: f64,
    /// By sender; `None` for no reading.
    heard: BTreeMap<NodeId, Option<f64>>,
    /// By receiver.
    measured: BTreeMap<NodeId, Measured>,
    /// The node through which it joined, and when.
    joined: Option<(NodeId, Instant)>,
}

#[derive(Debug, Default)]
pub struct LinkTable {
    entries: BTreeMap<NodeId, Entry>,
    guesses: Guesses,
}

impl LinkTable {
    fn entry(&mut self, node: NodeId) -> &mut Entry {
        self.entries.entry(node).or_insert_with(|| Entry {
            abilities: Abilities::SAFE,
            forced: None,
            noise_dbm: 0.0,
            heard: BTreeMap::new(),
            measured: BTreeMap::new(),
            joined: None,
        })
    }

    /// A join has shown that the two hear each other, and that what was known of the station is stale.
    pub fn note_join(&mut self, now: Instant, station: NodeId, via: NodeId) {
        let entry = self.entry(station);
        entry.heard.clear();
        entry.measured.remove(&via);
        entry.joined = Some((via, now));
        self.entry(via)
            .measured
            .retain(|&to, known| to != station || !known.link.quality.is_dead());
    }

    pub fn remove(&mut self, node: NodeId) {
        self.entries.remove(&node);
        for entry in self.entries.values_mut() {
            entry.heard.remove(&node);
            entry.measured.remove(&node);
        }
    }

    pub fn note_report(&mut self, now: Instant, node: NodeId, report: &Report) {
        let entry = self.entry(node);
        (entry.abilities, entry.forced) = (report.abilities, report.forced);
        entry.noise_dbm = report.noise_dbm.into();
        entry.heard = report.heard.0.iter().map(|heard| (heard.peer, heard.dbm())).collect();
        entry.measured.retain(|_, known| now - known.at < MEMORY * 3);
        for &LinkReport { peer, snr, rate, len, goodput } in &report.links.0 {
            let quality = LinkQuality {
                rate: rate.unwrap_or(Rate::BASE),
                len: len.into(),
                goodput_mbps: goodput.0,
            };
            let mut link = LinkEstimate {
                quality,
                snr_db: snr.db().filter(|_| !quality.is_dead()).unwrap_or(0.0),
            };
            if let Some(old) = entry
                .measured
                .get(&peer)
                .filter(|old| !quality.is_dead() && !old.link.quality.is_dead())
            {
                let kept = (-(now - old.at).ratio(SMOOTHING)).exp();
                link.snr_db += kept * (old.link.snr_db - link.snr_db);
                link.quality.goodput_mbps += kept * (old.link.quality.goodput_mbps - goodput.0);
            }
            entry.measured.insert(peer, Measured { at: now, link });
        }
    }

    /// Whether any neighbour has said since then that its link to this node is down.
    pub fn is_missed(&self, node: NodeId, since: Instant) -> bool {
        let mut toward = self.entries.values().filter_map(|entry| entry.measured.get(&node));
        toward.any(|known| known.at > since && known.link.quality.is_dead())
    }

    pub fn signal_dbm(&self, from: NodeId, to: NodeId) -> Option<f64> {
        *self.entries.get(&to)?.heard.get(&from)?
    }

    /// Each receiver's noise floor: the mean of what its measured links imply, drawn toward all adapters' mean.
    fn floors(&self) -> BTreeMap<NodeId, f64> {
        let mut implied = BTreeMap::<NodeId, (f64, f64)>::new();
        for (&from, entry) in &self.entries {
            let top_mbps = entry.abilities.rates().last().map_or(0.0, |rate| rate.mbps());
            for (&to, Measured { link, .. }) in &entry.measured {
                let is_telling =
                    !link.quality.is_dead() && link.quality.rate.mbps() < SATURATED * top_mbps;
                if let Some(signal_dbm) =
                    self.signal_dbm(from, to).filter(|_| is_telling && entry.forced.is_none())
                {
                    let (sum, count) = implied.entry(to).or_default();
                    (*sum, *count) = (*sum + signal_dbm - link.snr_db, *count + 1.0);
                }
            }
        }
        // No node's own reckoning is too low, so the lowest is the best first guess.
        let lowest = self.entries.values().map(|entry| entry.noise_dbm).fold(0.0, f64::min);
        let (sum, count) =
            implied.values().fold((lowest, 1.0), |all, one| (all.0 + one.0 / one.1, all.1 + 1.0));
        let floor = |(&node, entry): (&NodeId, &Entry)| {
            let (own_sum, own_count) = implied.get(&node).copied().unwrap_or_default();
            (
                node,
                ((own_sum + sum / count) / (own_count + 1.0))
                    .min(entry.noise_dbm + NOISE_MARGIN_DB),
            )
        };
        self.entries.iter().map(floor).collect()
    }

    /// How far measured links fall short of steady ones of their SNR. Guesses are lowered by as
    /// much, or a link would look the better for never having been tried.
    fn shortfall_db(&mut self) -> f64 {
        let (mut sum, mut count) = (0.0, 1.0);
        for sender in self.entries.values().filter(|entry| entry.forced.is_none()) {
            for (to, Measured { link, .. }) in
                sender.measured.iter().filter(|(_, known)| !known.link.quality.is_dead())
            {
                let Some(receiver) = self.entries.get(to) else { continue };
                let abilities = sender.abilities.toward(receiver.abilities);
                let steady_db = self.guesses.snr_db(abilities, link.quality.goodput_mbps);
                if self.guesses.quality(abilities, link.snr_db).goodput_mbps
                    < SATURATED * self.guesses.quality(abilities, f64::MAX).goodput_mbps
                {
                    (sum, count) = (sum + (link.snr_db - steady_db).clamp(-2.0, 6.0), count + 1.0);
                }
            }
        }
        (sum / count).max(0.0)
    }

    pub fn map(&mut self, now: Instant, nodes: Vec<NodeId>) -> LinkMap {
        let (mut map, floors) = (LinkMap::new(nodes), self.floors());
        let shortfall_db = self.shortfall_db();
        let mut guess = |from: &Entry, to: &Entry, snr_db: f64| {
            let abilities = from.abilities.toward(to.abilities);
            let quality = match from.forced {
                Some(rate) => quality_at(rate, abilities.max_frame, snr_db),
                None => self.guesses.quality(abilities, snr_db - shortfall_db),
            };
            LinkEstimate { quality, snr_db }
        };
        for (&node, entry) in &self.entries {
            let joined = entry.joined.filter(|&(_, at)| now - at < MEMORY / 3);
            if let Some((via, other)) =
                joined.and_then(|(via, _)| Some((via, self.entries.get(&via)?)))
            {
                map.set(node, via, guess(entry, other, FAIR_DB));
                map.set(via, node, guess(other, entry, FAIR_DB));
            }
        }
        for (&to, receiver) in &self.entries {
            for (&from, signal_dbm) in &receiver.heard {
                if let Some(sender) = self.entries.get(&from) {
                    let snr_db = signal_dbm.map_or(FAIR_DB, |dbm| dbm - floors[&to]);
                    map.set(from, to, guess(sender, receiver, snr_db));
                    // Until a station has reported, it is taken to hear those who hear it.
                    if sender.heard.is_empty() && from != NodeId::AP {
                        map.set(to, from, guess(receiver, sender, snr_db - 2.0));
                    }
                }
            }
        }
        for (&from, sender) in &self.entries {
            for (&to, &Measured { at, mut link }) in &sender.measured {
                let Some(guessed) = map.get(from, to) else { continue };
                let faded = 1.0 - (-(now - at - SMOOTHING * 3).ratio(MEMORY).max(0.0)).exp();
                link.snr_db += faded * (guessed.snr_db - link.snr_db);
                link.quality.goodput_mbps +=
                    faded * (guessed.quality.goodput_mbps - link.quality.goodput_mbps);
                map.set(from, to, link);
            }
        }
        map
    }
}
