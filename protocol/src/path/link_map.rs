//! Every link of the network at one time, each direction on its own.

use crate::model::NodeId;
use crate::rate_control::LinkQuality;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkEstimate {
    pub quality: LinkQuality,
    pub snr_db: f64,
}

#[derive(Clone, Debug)]
pub struct LinkMap {
    index_of: [Option<u8>; 256],
    count: usize,
    links: Vec<Option<LinkEstimate>>,
}

impl LinkMap {
    /// `link` is asked for each sender and receiver among `nodes`.
    pub fn new(
        nodes: &[NodeId],
        mut link: impl FnMut(NodeId, NodeId) -> Option<LinkEstimate>,
    ) -> Self {
        let mut index_of = [None; 256];
        nodes
            .iter()
            .enumerate()
            .for_each(|(index, node)| index_of[usize::from(node.0)] = Some(index as u8));
        let pairs = nodes.iter().flat_map(|&from| nodes.iter().map(move |&to| (from, to)));
        Self {
            index_of,
            count: nodes.len(),
            links: pairs.map(|(from, to)| (from != to).then(|| link(from, to)).flatten()).collect(),
        }
    }

    pub fn get(&self, from: NodeId, to: NodeId) -> Option<LinkEstimate> {
        let index = |node: NodeId| self.index_of[usize::from(node.0)].map(usize::from);
        self.links[index(from)? * self.count + index(to)?]
    }

    /// The link, if it carries anything.
    pub fn usable(&self, from: NodeId, to: NodeId) -> Option<LinkQuality> {
        self.get(from, to).map(|link| link.quality).filter(|quality| !quality.is_dead())
    }

    /// The SNR of the weaker direction.
    pub fn closeness_db(&self, a: NodeId, b: NodeId) -> f64 {
        let snr_db = |from, to| self.get(from, to).map_or(f64::MIN, |link| link.snr_db);
        if a == b { f64::MAX } else { snr_db(a, b).min(snr_db(b, a)) }
    }
}
