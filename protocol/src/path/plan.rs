//! What the planner is told, and what it answers.

use std::collections::BTreeMap;

use super::link_map::LinkMap;
use crate::controls::{Controls, Power};
use crate::model::NodeId;
use crate::rate::Rate;
use crate::wire::Route;

/// A stream with enough traffic to plan for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flow {
    pub source: NodeId,
    pub destination: NodeId,
    /// `None` if it is backlogged, and would take all that it can get.
    pub offered_mbps: Option<f64>,
    /// It counts when shares are divided: it is backlogged, or is a transfer that soon may be.
    pub is_busy: bool,
}

#[derive(Clone, Copy)]
pub struct Situation<'a> {
    pub links: &'a LinkMap,
    pub flows: &'a [Flow],
    /// A station that is left out has the defaults.
    pub controls: &'a BTreeMap<NodeId, Controls>,
    /// The part of the time that each station transmits beside its planned data, as for block ACKs.
    pub overheads: &'a BTreeMap<NodeId, f64>,
    /// The target rates D to choose from, for a policy that has one.
    pub target_rates: &'a [Rate],
    /// The part of the time that the network can have.
    pub capacity: f64,
    /// The part of that which is left for the planned data.
    pub efficiency: f64,
    /// One full packet in each superframe. A route with less is not worth its frames.
    pub packet_mbps: f64,
}

#[derive(Clone, Debug)]
pub struct FlowPlan {
    pub flow: Flow,
    /// Zero if it has no path.
    pub mbps: f64,
    pub routes: Vec<Route>,
}

/// What the plan has one node do.
#[derive(Clone, Copy, Debug, Default)]
pub struct NodePlan {
    /// Its part of the channel's time, by direction.
    pub time: [f64; 2],
    pub airtime: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// In the order of the situation's.
    pub flows: Vec<FlowPlan>,
    pub nodes: BTreeMap<NodeId, NodePlan>,
    /// What the worst backlogged flow gets for each unit of weight.
    pub level_mbps: Option<f64>,
    pub target_rate: Option<Rate>,
    /// The part of the time that a station of weight 1 may transmit.
    pub equal_share: f64,
}

impl Flow {
    /// The station whose weight it has.
    pub fn station(&self) -> NodeId {
        if self.source == NodeId::AP { self.destination } else { self.source }
    }
}

impl Situation<'_> {
    pub fn controls_of(&self, node: NodeId) -> Controls {
        self.controls.get(&node).copied().unwrap_or_default()
    }

    /// Whether any station has mains power.
    pub fn has_mains(&self) -> bool {
        self.controls.values().any(|controls| controls.power == Power::Mains)
    }

    pub fn may_relay(&self, node: NodeId) -> bool {
        self.controls_of(node).relay_limit > 0.0
    }
}
