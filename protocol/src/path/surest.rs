//! Each station's paths for light traffic, on which a loss costs more than a slow rate does.

use std::collections::{BTreeMap, BTreeSet};

use super::plan::{Plan, Situation};
use super::search::{Root, cheapest};
use crate::controls::Power;
use crate::model::NodeId;
use crate::rate_control::LinkEstimate;
use crate::tuning::TUNING;
use crate::wire::Path;

/// A path is kept until it costs this much more than the best.
const LOYALTY: f64 = 1.2;
/// This far under the sure SNR, half of the slowest frames are lost.
const HALF_OUTAGE_DB: f64 = 2.0;

/// Between the access point and one station, by direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ways {
    pub surest: [Path; 2],
    /// With the fewest hops, for stations that join through this one.
    pub shortest: [Path; 2],
}

#[derive(Debug, Default)]
pub struct Surest(BTreeMap<NodeId, Ways>);

/// The chance that a fade takes a link under what its slowest rate needs.
fn outage(link: Option<&LinkEstimate>, sure_snr_db: f64) -> f64 {
    link.map_or(1.0, |link| {
        (1.0 + ((link.snr_db - sure_snr_db + HALF_OUTAGE_DB) / 1.2).exp()).recip()
    })
}

impl Ways {
    pub fn direct(station: NodeId) -> Self {
        let paths = [Path::direct(NodeId::AP, station), Path::direct(station, NodeId::AP)];
        Self { surest: paths, shortest: paths }
    }

    /// For a station behind the one whose ways these are.
    pub fn extended(&self, station: NodeId, max_hops: usize) -> Option<Self> {
        let extend = |[down, up]: [Path; 2]| {
            let down = Path::new(&[down.nodes(), &[station]].concat())?;
            let up = Path::new(&[&[station], up.nodes()].concat())?;
            (down.hop_count().max(up.hop_count()) <= max_hops).then_some([down, up])
        };
        let (surest, shortest) = (extend(self.surest), extend(self.shortest));
        Some(Self { surest: surest.or(shortest)?, shortest: shortest.or(surest)? })
    }

    pub fn hops(&self) -> usize {
        self.shortest[0].hop_count().max(self.shortest[1].hop_count())
    }
}

impl Surest {
    pub fn get(&self, station: NodeId) -> Option<&Ways> {
        self.0.get(&station)
    }

    pub fn set(&mut self, station: NodeId, ways: Ways) {
        self.0.insert(station, ways);
    }

    pub fn remove(&mut self, station: NodeId) {
        self.0.remove(&station);
    }

    /// A station to which no path is known keeps what it has.
    pub fn update(&mut self, situation: &Situation<'_>, plan: &Plan, max_hops: usize) {
        let links = situation.links;
        let routes = plan.flows.iter().flat_map(|flow| &flow.routes);
        let in_use: BTreeSet<_> = routes
            .flat_map(|route| route.path.hops())
            .filter_map(|(from, to)| links.index(to).zip(links.index(from)))
            .flat_map(|(a, b)| [(a, b), (b, a)])
            .collect();
        let outage =
            |link: Option<&LinkEstimate>| outage(link, TUNING.sure_snr_db(links.fading_db));
        let has_mains = situation.has_mains();
        let cost = |from: usize, to: usize, link: &LinkEstimate| {
            // In frames. Where data or block ACKs go anyway, a light segment rides along.
            let frames = if in_use.contains(&(from, to)) { 0.15 } else { 1.0 };
            let slowness = 4.0 / link.quality.goodput_mbps.max(0.05);
            let sender = situation.controls_of(links.nodes()[from]);
            // It is the same on all of a source's paths, so it tells only between helpers.
            let is_battery = from != 0 && sender.power == Power::Battery;
            let reluctance = f64::from(is_battery && has_mains) + 2.0 * (1.0 - sender.relay_limit);
            reluctance + frames + slowness + 6.0 * outage(Some(link)) + outage(links.at(to, from))
        };
        let may_relay = |node| situation.may_relay(node);
        let path_cost = |path: &Path| {
            let hop = |(from, to)| {
                Some(cost(links.index(from)?, links.index(to)?, links.usable(from, to)?))
            };
            let is_allowed =
                path.hop_count() <= max_hops && path.helpers().iter().all(|&node| may_relay(node));
            path.hops()
                .map(hop)
                .sum::<Option<f64>>()
                .filter(|_| is_allowed)
                .unwrap_or(f64::INFINITY)
        };
        for (direction, root) in [Root::Source(0), Root::Destination(0)].into_iter().enumerate() {
            let surest = cheapest(links, root, max_hops, may_relay, cost);
            let shortest = cheapest(links, root, max_hops, may_relay, |_, _, link| {
                1.0 + outage(Some(link)).powi(4) + 0.1 * outage(Some(link))
            });
            for (node, (surest, shortest)) in
                links.nodes().iter().zip(surest.into_iter().zip(shortest))
            {
                let Some((ways, (surest, shortest))) =
                    self.0.get_mut(node).zip(surest.zip(shortest))
                else {
                    continue;
                };
                ways.shortest[direction] = shortest;
                if path_cost(&ways.surest[direction]) > LOYALTY * path_cost(&surest) {
                    ways.surest[direction] = surest;
                }
            }
        }
    }
}
