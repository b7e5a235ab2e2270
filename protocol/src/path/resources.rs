//! The rule of fairness, as limits on resources, and what a route takes of each.
//!
//! While only uploads are backlogged, each uploader is offered the same airtime, used or not.
//! Otherwise no station transmits for longer than an equal share of the time among the busy ones, and
//! no flow takes more than three equal shares of the channel. A weight multiplies its station's shares.

use std::collections::BTreeSet;

use super::plan::{Flow, Situation};
use crate::controls::Power;
use crate::model::NodeId;
use crate::rate_control::{LinkEstimate, LinkQuality, intact_blocks, quality_at};
use crate::tuning::TUNING;
use crate::wire::Route;

/// Three, less what a flow's block ACKs and beacons take beside its plan.
const FLOW_SHARES: f64 = 2.6;
/// A dead link still costs something finite, for a flow that has no other.
const LEAST_MBPS: f64 = 0.05;

/// All of the channel's time.
pub const CHANNEL: usize = 0;
/// The part of that which is no uploader's own airtime, while all are offered the same.
pub const SHARED: usize = 1;

/// One route of a flow.
#[derive(Clone, Debug)]
pub struct Candidate {
    /// Its share is the one being worked out.
    pub route: Route,
    /// What each Mbit/s takes of each resource.
    pub uses: Vec<(usize, f64)>,
}

/// One hop's part of the time for each Mbit/s.
#[derive(Clone, Copy, Debug)]
pub struct HopCost {
    pub airtime: f64,
    pub time: f64,
}

pub struct Resources<'a> {
    pub situation: &'a Situation<'a>,
    pub limits: Vec<f64>,
    /// By place in the map: the weight of each station that is offered the same airtime, or 0.
    pub uploaders: Vec<f64>,
    is_mains: Vec<bool>,
    /// The limits before any equal offer lowers them.
    most_airtimes: Vec<f64>,
    pub equal_share: f64,
    /// What a hop of a helper on a battery costs beyond its time.
    pub battery_margin: f64,
}

impl HopCost {
    pub fn of(quality: LinkQuality) -> Self {
        let airtime = quality.goodput_mbps.max(LEAST_MBPS).recip();
        Self { airtime, time: airtime * quality.channel_factor() }
    }

    fn scaled(self, factor: f64) -> Self {
        Self { airtime: self.airtime * factor, time: self.time * factor }
    }
}

impl<'a> Resources<'a> {
    pub fn new(situation: &'a Situation<'a>) -> Self {
        let weight = |node| situation.controls_of(node).weight;
        let busy_flows = || situation.flows.iter().filter(|flow| flow.is_busy);
        let busy: BTreeSet<_> = busy_flows().map(Flow::station).collect();
        let equal_share =
            busy.iter().map(|&node| weight(node)).sum::<f64>().max(f64::MIN_POSITIVE).recip();
        // An empty sum is -0.0, which would leave light flows a limit below zero.
        let flow_share =
            FLOW_SHARES / busy_flows().map(|flow| weight(flow.station())).sum::<f64>().abs();
        let all_upload = busy.len() > 1
            && busy_flows().any(|flow| flow.offered_mbps.is_none())
            && busy_flows().all(|flow| flow.destination == NodeId::AP);
        let nodes = situation.links.nodes();
        let mut limits = vec![situation.capacity * situation.efficiency, f64::INFINITY];
        let airtime = |&node| {
            let share = (weight(node) * equal_share).min(1.0);
            let overhead = situation.overheads.get(&node).unwrap_or(&0.0);
            if node == NodeId::AP { f64::INFINITY } else { (share - overhead).max(share / 4.0) }
        };
        limits.extend(nodes.iter().map(airtime));
        limits.extend(nodes.iter().map(|&node| situation.controls_of(node).relay_limit.max(1e-6)));
        let of_flow = |flow: &Flow| {
            if all_upload { f64::INFINITY } else { (weight(flow.station()) * flow_share).min(1e6) }
        };
        limits.extend(situation.flows.iter().map(|flow| of_flow(flow) * situation.capacity));
        let uploader =
            |node: &NodeId| if all_upload && busy.contains(node) { weight(*node) } else { 0.0 };
        let is_mains = |&node: &NodeId| {
            node == NodeId::AP || situation.controls_of(node).power == Power::Mains
        };
        Self {
            situation,
            most_airtimes: limits.clone(),
            limits,
            uploaders: nodes.iter().map(uploader).collect(),
            is_mains: nodes.iter().map(is_mains).collect(),
            equal_share: equal_share.min(1.0),
            battery_margin: TUNING.hop_margin,
        }
    }

    pub fn airtime_of(&self, node: usize) -> usize {
        2 + node
    }

    fn relaying_of(&self, node: usize) -> usize {
        2 + self.uploaders.len() + node
    }

    fn channel_of(&self, flow: usize) -> usize {
        2 + 2 * self.uploaders.len() + flow
    }

    pub fn all_upload(&self) -> bool {
        self.uploaders.iter().any(|&weight| weight > 0.0)
    }

    pub fn weight_of(&self, flow: usize) -> f64 {
        self.situation.controls_of(self.situation.flows[flow].station()).weight
    }

    /// What one hop takes, sent by the node at this place in the map.
    pub fn hop_uses(&self, sender: usize, is_relayed: bool, cost: HopCost) -> [(usize, f64); 4] {
        let is_free = is_relayed && self.is_mains[sender];
        let HopCost { airtime, time } =
            cost.scaled(1.0 + if is_relayed && !is_free { self.battery_margin } else { 0.0 });
        let charged = if is_free { 0.0 } else { airtime };
        let offered = if self.uploaders[sender] > 0.0 { charged } else { 0.0 };
        [
            (CHANNEL, time),
            (SHARED, time - offered),
            (self.airtime_of(sender), charged),
            (self.relaying_of(sender), if is_relayed { airtime } else { 0.0 }),
        ]
    }

    /// Each hop's sender and cost. `None` if a link is missing.
    pub fn hop_costs(&self, route: &Route) -> Option<Vec<(NodeId, HopCost)>> {
        let (links, path) = (self.situation.links, route.path);
        let direct = links.get(path.source(), path.destination()).filter(|_| route.is_overheard);
        let overheard =
            direct.zip(route.rate).map_or(0.0, |(link, rate)| intact_blocks(rate, link.snr_db));
        let cost = |(from, to)| {
            let &LinkEstimate { quality, snr_db } = links.usable(from, to)?;
            Some((
                from,
                match route.rate {
                    // A link that is measured at the fixed rate says best what that gives.
                    Some(rate) if from == path.source() && !quality.is_dead() => {
                        HopCost::of(quality_at(rate, quality.len, snr_db))
                    }
                    _ if from == path.source() => HopCost::of(quality),
                    _ => HopCost::of(quality).scaled(1.0 - 0.9 * overheard),
                },
            ))
        };
        path.hops().map(cost).collect()
    }

    pub fn candidate(&self, flow: usize, route: Route) -> Option<Candidate> {
        let mut uses = vec![(CHANNEL, 0.0), (SHARED, 0.0)];
        for (sender, cost) in self.hop_costs(&route)? {
            let is_relayed = sender != route.path.source();
            if is_relayed && !self.situation.may_relay(sender) {
                return None;
            }
            let [channel, shared, own @ ..] =
                self.hop_uses(self.situation.links.index(sender)?, is_relayed, cost);
            (uses[CHANNEL].1, uses[SHARED].1) =
                (uses[CHANNEL].1 + channel.1, uses[SHARED].1 + shared.1);
            uses.extend(own.into_iter().filter(|&(_, amount)| amount > 0.0));
        }
        uses.push((self.channel_of(flow), uses[CHANNEL].1));
        Some(Candidate { route, uses })
    }

    /// What the flows take of each resource at these rates.
    pub fn loads(&self, flows: &[Vec<Candidate>], mbps: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut loads = vec![0.0; self.limits.len()];
        for (flow, candidates) in flows.iter().enumerate() {
            candidates.iter().for_each(|c| c.add_to(&mut loads, mbps(flow) * c.route.share.0));
        }
        loads
    }

    /// Sets the airtime that all uploaders are offered: the most with which the channel still holds
    /// every share, and the waits of all flows at the worst one's rate.
    pub fn offer_equal_airtime(&mut self, flows: &[Vec<Candidate>]) {
        let offered = |flow: usize| self.situation.flows[flow].offered_mbps;
        let per_mbps =
            self.loads(flows, |flow| offered(flow).map_or(self.weight_of(flow), |_| 0.0));
        let fixed = self.loads(flows, |flow| offered(flow).unwrap_or(0.0))[SHARED];
        let uploaders = || self.uploaders.iter().enumerate().filter(|(_, weight)| **weight > 0.0);
        let spent = |node| per_mbps[self.airtime_of(node)];
        let most = uploaders().map(|(node, weight)| spent(node) / weight).fold(0.0, f64::max);
        let with_waits = |(node, weight): (usize, &f64)| {
            most * weight + TUNING.shared_wait * (most * weight - spent(node))
        };
        let time_per_mbps = uploaders().map(with_waits).sum::<f64>() + per_mbps[SHARED];
        let capacity = self.limits[CHANNEL];
        let airtime = most * (capacity - fixed).max(capacity / 4.0) / time_per_mbps;
        let limits: Vec<_> =
            uploaders().map(|(node, weight)| (self.airtime_of(node), airtime * weight)).collect();
        limits.into_iter().filter(|&(_, limit)| limit > 0.0).for_each(|(resource, limit)| {
            self.limits[resource] = limit.min(self.most_airtimes[resource])
        });
    }
}

impl Candidate {
    pub fn add_to(&self, loads: &mut [f64], mbps: f64) {
        self.uses.iter().for_each(|&(resource, amount)| loads[resource] += amount * mbps);
    }
}
