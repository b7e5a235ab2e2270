//! What the access point has been told of links, and the estimates that follow.
//!
//! A link in use is measured by its sender. Any other is guessed from the signal at its receiver,
//! calibrated by the measured links into that receiver, since each adapter has its own bias.

use std::collections::BTreeMap;

use super::link_map::{LinkEstimate, LinkMap};
use crate::model::NodeId;
use crate::rate::RateSet;
use crate::rate_control::{Guess, LinkQuality, equivalent_snr_db, guessed_quality};
use crate::time::{Instant, Span};

/// A measurement stands this long, and then gives way to the guess over this long, so that a link
/// which was given up gets another try.
const FRESH: Span = Span::from_secs(3);
const MEMORY: Span = Span::from_secs(15);
/// A signal that has changed this much makes the measurement void.
const MOVE_DB: f64 = 5.0;
/// The calibration of all receivers counts as this many links into each one. With less, one poor
/// measurement would confirm itself through the guess that is to replace it.
const COMMON_WEIGHT: f64 = 2.0;

#[derive(Clone, Copy, Debug)]
struct Measurement {
    link: LinkEstimate,
    at: Instant,
    signal_dbm: Option<f64>,
}

#[derive(Debug, Default)]
pub struct LinkTable {
    /// By receiver and sender. `None` is heard, by an adapter that measures no signal.
    signals: BTreeMap<NodeId, BTreeMap<NodeId, Option<f64>>>,
    /// By sender and receiver.
    measurements: BTreeMap<(NodeId, NodeId), Measurement>,
}

impl Measurement {
    fn weight(&self, now: Instant) -> f64 {
        (-(now - self.at - FRESH).max(Span::ZERO).ratio(MEMORY)).exp()
    }
}

impl LinkTable {
    /// Takes all whom `receiver` hears.
    pub fn set_signals(
        &mut self,
        receiver: NodeId,
        signals: impl IntoIterator<Item = (NodeId, Option<f64>)>,
    ) {
        self.signals.insert(receiver, signals.into_iter().collect());
    }

    pub fn set_measured(&mut self, now: Instant, from: NodeId, to: NodeId, link: LinkEstimate) {
        let signal_dbm = self.signal_dbm(from, to);
        self.measurements.insert((from, to), Measurement { link, at: now, signal_dbm });
    }

    pub fn remove(&mut self, node: NodeId) {
        self.signals.remove(&node);
        self.measurements.retain(|&(from, to), _| from != node && to != node);
    }

    pub fn signal_dbm(&self, from: NodeId, to: NodeId) -> Option<f64> {
        *self.signals.get(&to)?.get(&from)?
    }

    /// `None` if `to` does not say whom it hears, as in release 1.
    fn hears(&self, from: NodeId, to: NodeId) -> Option<bool> {
        Some(self.signals.get(&to)?.contains_key(&from))
    }

    /// `noise_dbm` is the noise floor to assume until links have been measured.
    pub fn estimate(
        &mut self,
        now: Instant,
        nodes: &[NodeId],
        set: RateSet,
        noise_dbm: f64,
    ) -> LinkMap {
        let mut measurements = std::mem::take(&mut self.measurements);
        measurements.retain(|&(from, to), measurement| {
            let change_db = self
                .signal_dbm(from, to)
                .zip(measurement.signal_dbm)
                .map_or(0.0, |(now, then)| now - then);
            // A sender with only receipts to send never learns that its link has gone. We know at
            // once whom we hear, but a station's survey may be older than a new link.
            let is_gone = self.hears(from, to) == Some(false)
                && (to == NodeId::AP || now - measurement.at > FRESH);
            !is_gone && change_db.abs() < MOVE_DB && measurement.weight(now) > 0.05
        });
        self.measurements = measurements;
        let noise = self.noise_floors(now, set, noise_dbm);
        let one_way = |from, to| {
            let guess = self.signals.get(&to).and_then(|heard| heard.get(&from)).map(|signal| {
                let snr_db = signal.map_or(Guess::NONE.snr_db, |dbm| dbm - noise(to));
                LinkEstimate { quality: guessed_quality(set, snr_db), snr_db }
            });
            let Some(measurement) = self.measurements.get(&(from, to)) else { return guess };
            let measured = measurement.link;
            let weight = measurement.weight(now);
            let guessed_mbps = guess.map_or(0.0, |guess| guess.quality.goodput_mbps);
            let goodput_mbps =
                weight * measured.quality.goodput_mbps + (1.0 - weight) * guessed_mbps;
            Some(LinkEstimate {
                quality: LinkQuality { goodput_mbps, ..measured.quality },
                ..measured
            })
        };
        LinkMap::new(nodes, |from, to| {
            // A station has a link only to a neighbour that it hears.
            let is_known =
                from == NodeId::AP || to == NodeId::AP || self.hears(to, from) != Some(false);
            let reverse = || self.hears(from, to).is_none().then(|| one_way(to, from)).flatten();
            is_known.then(|| one_way(from, to).or_else(reverse)).flatten()
        })
    }

    /// For each receiver, the signal at which a link into it delivers as the textbook's does at 0 dB.
    fn noise_floors(
        &self,
        now: Instant,
        set: RateSet,
        assumed_dbm: f64,
    ) -> impl Fn(NodeId) -> f64 + use<> {
        let mut sums: BTreeMap<NodeId, (f64, f64)> = BTreeMap::new();
        for (&(from, to), measurement) in &self.measurements {
            let snr_db = equivalent_snr_db(set, measurement.link.quality.goodput_mbps);
            if let Some((signal_dbm, snr_db)) = self.signal_dbm(from, to).zip(snr_db) {
                let (sum, weight) = sums.entry(to).or_default();
                *sum += measurement.weight(now) * (signal_dbm - snr_db);
                *weight += measurement.weight(now);
            }
        }
        let mean = |(sum, weight): (f64, f64), prior: f64| {
            (sum + COMMON_WEIGHT * prior) / (weight + COMMON_WEIGHT)
        };
        // Each receiver counts once at most, or the access point's bias would pass for everyone's.
        let receivers =
            sums.values().map(|&(sum, weight)| (sum / weight.max(1.0), weight.min(1.0)));
        let common_dbm = mean(
            receivers.fold((0.0, 0.0), |all, one| (all.0 + one.0, all.1 + one.1)),
            assumed_dbm,
        );
        move |receiver| mean(sums.get(&receiver).copied().unwrap_or_default(), common_dbm)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rate_control::expected_quality;

    #[test]
    fn a_weak_link_stays_worth_a_try_although_strong_ones_disappoint() {
        let (mut table, set) = (LinkTable::default(), RateSet::Ofdm);
        let nodes = [NodeId::AP, NodeId(1), NodeId(2), NodeId(3)];
        for (node, signal_dbm) in [(nodes[1], -75.0), (nodes[2], -75.0), (nodes[3], -91.0)] {
            table.set_signals(node, [(NodeId::AP, Some(signal_dbm))]);
        }
        // At 20 dB they deliver as if they had 12, as fading links do.
        let measured = LinkEstimate { quality: expected_quality(set, 12.0), snr_db: 12.0 };
        for node in [nodes[1], nodes[2]] {
            table.set_measured(Instant::ZERO, NodeId::AP, node, measured);
        }
        let map = table.estimate(Instant::ZERO, &nodes, set, -95.0);
        assert!(expected_quality(set, map.get(NodeId::AP, nodes[3]).unwrap().snr_db).is_dead());
        assert!(map.usable(NodeId::AP, nodes[3]).is_some());
    }
}
