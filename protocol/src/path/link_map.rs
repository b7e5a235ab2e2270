//! Every link of the network, each direction on its own.

use crate::model::NodeId;
use crate::rate_control::{LinkEstimate, LinkQuality};

#[derive(Clone, Debug, Default)]
pub struct LinkMap {
    /// In order, so the access point is first.
    nodes: Vec<NodeId>,
    /// By sender, and then by receiver.
    links: Vec<Option<LinkEstimate>>,
    /// The standard deviation of the links' SNRs over time.
    pub fading_db: f64,
}

impl LinkMap {
    /// With no links yet.
    pub fn new(mut nodes: Vec<NodeId>) -> Self {
        nodes.sort_unstable();
        Self { links: vec![None; nodes.len() * nodes.len()], nodes, fading_db: 0.0 }
    }

    pub fn nodes(&self) -> &[NodeId] {
        &self.nodes
    }

    /// A node's place in [`LinkMap::nodes`].
    pub fn index(&self, node: NodeId) -> Option<usize> {
        self.nodes.binary_search(&node).ok()
    }

    /// Nodes that the map lacks are ignored.
    pub fn set(&mut self, from: NodeId, to: NodeId, link: LinkEstimate) {
        if let Some((from, to)) = self.index(from).zip(self.index(to)).filter(|(a, b)| a != b) {
            self.links[from * self.nodes.len() + to] = Some(link);
        }
    }

    pub fn get(&self, from: NodeId, to: NodeId) -> Option<&LinkEstimate> {
        self.at(self.index(from)?, self.index(to)?)
    }

    /// Whether the link is known and delivers anything.
    pub fn works(&self, from: NodeId, to: NodeId) -> bool {
        self.get(from, to).is_some_and(|link| !link.quality.is_dead())
    }

    /// The part of the time for which a link has at least this SNR.
    pub fn chance_of(&self, from: NodeId, to: NodeId, least_db: f64) -> f64 {
        self.get(from, to).map_or(0.0, |link| self.chance(link, least_db))
    }

    /// The logistic curve stands in for the normal one.
    pub(super) fn chance(&self, link: &LinkEstimate, least_db: f64) -> f64 {
        (1.0 + ((least_db - link.snr_db) / (0.4 + 0.6 * self.fading_db)).exp()).recip()
    }

    /// The same links with their goodputs multiplied.
    pub(super) fn scaled(&self, factor: impl Fn(NodeId, NodeId, &LinkEstimate) -> f64) -> Self {
        let mut scaled = self.clone();
        let pairs =
            self.nodes.iter().flat_map(|&from| self.nodes.iter().map(move |&to| (from, to)));
        for ((from, to), link) in pairs.zip(&mut scaled.links) {
            if let Some(link) = link.as_mut().filter(|link| !link.quality.is_dead()) {
                link.quality.goodput_mbps = (link.quality.goodput_mbps * factor(from, to, link))
                    .max(LinkQuality::DEAD_MBPS);
            }
        }
        scaled
    }

    pub(super) fn at(&self, from: usize, to: usize) -> Option<&LinkEstimate> {
        self.links[from * self.nodes.len() + to].as_ref()
    }

    /// The link, if its block ACKs can get back: straight, or by any path to or from the access point.
    pub(super) fn usable_at(&self, from: usize, to: usize) -> Option<&LinkEstimate> {
        let is_answered =
            from == 0 || to == 0 || self.at(to, from).is_some_and(|back| !back.quality.is_dead());
        self.at(from, to).filter(|_| is_answered)
    }

    pub(super) fn usable(&self, from: NodeId, to: NodeId) -> Option<&LinkEstimate> {
        self.usable_at(self.index(from)?, self.index(to)?)
    }
}
