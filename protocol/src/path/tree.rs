//! The tree down which beacons and broadcasts go. Each parent repeats them, so there are few.

use std::collections::BTreeMap;

use super::plan::Situation;
use super::surest::Surest;
use crate::model::NodeId;
use crate::rate::{OFDM_RATES, Rate};
use crate::tuning::TUNING;

/// Nobody confirms a broadcast, so its rate leaves this much room for fades.
const MARGIN_DB: f64 = 5.0;
/// A station keeps its parent down to this much under a sure link.
const LOYALTY_DB: f64 = 1.5;

#[derive(Debug, Default)]
pub struct Tree {
    parents: BTreeMap<NodeId, NodeId>,
    /// For each parent, what its weakest child can take.
    rates: BTreeMap<NodeId, Rate>,
}

impl Tree {
    pub fn parent(&self, station: NodeId) -> Option<NodeId> {
        self.parents.get(&station).copied()
    }

    /// Set if the node has children.
    pub fn rate(&self, node: NodeId) -> Option<Rate> {
        self.rates.get(&node).copied()
    }

    /// The stations that repeat.
    pub fn repeaters(&self) -> impl Iterator<Item = NodeId> {
        self.rates.keys().copied().filter(|&node| node != NodeId::AP)
    }

    pub fn depth(&self) -> usize {
        let depth = |&station| {
            std::iter::successors(Some(station), |&node| self.parent(node)).take(8).count() - 1
        };
        self.parents.keys().map(depth).max().unwrap_or(1)
    }

    pub fn adopt(&mut self, station: NodeId, parent: NodeId) {
        self.parents.insert(station, parent);
        self.rates.insert(parent, Rate::BASE);
    }

    /// Greedy set cover: a station takes a node that repeats anyway if it hears one well, and else
    /// the last helper of its surest downlink.
    pub fn update(&mut self, situation: &Situation<'_>, surest: &Surest) {
        let (old, links) = (std::mem::take(self), situation.links);
        let snr_db = |from, to| links.get(from, to).map_or(f64::MIN, |link| link.snr_db);
        let mut paths: Vec<_> =
            links.nodes().iter().filter_map(|&node| Some(surest.get(node)?.surest[0])).collect();
        paths.sort_by_key(|path| path.hop_count());
        for (last, station) in paths.iter().flat_map(|path| path.hops()) {
            if self.parents.contains_key(&station) {
                continue;
            }
            let is_placed = |node| {
                node == NodeId::AP || self.parents.contains_key(&node) && situation.may_relay(node)
            };
            let is_sure = |&node: &NodeId| {
                let loyalty_db = if old.parent(station) == Some(node) { LOYALTY_DB } else { 0.0 };
                is_placed(node)
                    && snr_db(node, station) + loyalty_db >= TUNING.sure_snr_db(links.fading_db)
            };
            let known = [NodeId::AP]
                .into_iter()
                .chain(self.rates.keys().copied())
                .chain(old.parent(station))
                .find(is_sure);
            let parent = known.unwrap_or(last);
            let fits = |rate: &&Rate| rate.threshold_db() + MARGIN_DB <= snr_db(parent, station);
            let rate = OFDM_RATES.iter().rfind(fits).copied().unwrap_or(Rate::BASE);
            self.parents.insert(station, parent);
            self.rates
                .entry(parent)
                .and_modify(|known| *known = if rate.mbps() < known.mbps() { rate } else { *known })
                .or_insert(rate);
        }
    }
}
