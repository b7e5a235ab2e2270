//! What the planner is told, and what it answers.

use super::link_map::LinkMap;
use super::relaying::Relaying;
use crate::model::NodeId;
use crate::rate::{Rate, RateSet};
use crate::time::Span;
use crate::wire::{Direction, Route};

/// What one direction of a station carries, with its recent goodput in Mbit/s.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Load {
    /// Nothing, or small packets such as TCP's ACKs, whose cost is in their frames and not their bytes.
    Light(f64),
    /// Full packets, and no more of them than get through.
    Limited(f64),
    /// It would take more.
    Backlogged(f64),
}

impl Load {
    pub fn is_backlogged(self) -> bool {
        matches!(self, Self::Backlogged(_))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct StationLoad {
    pub id: NodeId,
    pub uplink: Load,
    pub downlink: Load,
    /// Whom its control traffic goes through: the access point, or a helper.
    pub parent: NodeId,
    /// It is newer than release 1, whose downlink can only follow its parent.
    pub extended: bool,
    /// The part of the time that it will spend relaying.
    pub relay_limit: f64,
}

impl StationLoad {
    /// A station of this release that will relay without limit.
    pub fn new(id: NodeId, uplink: Load, downlink: Load) -> Self {
        Self { id, uplink, downlink, parent: NodeId::AP, extended: true, relay_limit: 1.0 }
    }

    pub fn load(&self, direction: Direction) -> Load {
        if direction == Direction::Up { self.uplink } else { self.downlink }
    }

    /// The source and the destination of one of its streams.
    pub fn ends(&self, direction: Direction) -> (NodeId, NodeId) {
        if direction == Direction::Up { (self.id, NodeId::AP) } else { (NodeId::AP, self.id) }
    }

    pub fn is_busy(&self) -> bool {
        self.uplink.is_backlogged() || self.downlink.is_backlogged()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Situation<'a> {
    pub stations: &'a [StationLoad],
    pub links: &'a LinkMap,
    pub relaying: Relaying,
    /// D for the paper's schemes; `None` lets the planner find it.
    pub target_rate: Option<Rate>,
    pub rates: RateSet,
    pub max_frame: usize,
    /// The access point keeps the good blocks of damaged frames.
    pub repairs: bool,
    /// The part of the time that beacons, guards and other networks leave.
    pub capacity: f64,
    /// The length of a round, in which a light flow takes one frame on each hop.
    pub period: Span,
    /// Since the last plan; the loads' goodputs are over this time.
    pub elapsed: Span,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct FlowPlan {
    pub mbps: f64,
    /// First hops, weighted by the source's airtime. The first is the surest, and its backups
    /// follow; these may have no weight.
    pub routes: Vec<Route>,
    /// The part of the time that the source transmits this flow.
    pub source_airtime: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StationPlan {
    pub id: NodeId,
    pub uplink: FlowPlan,
    pub downlink: FlowPlan,
    /// The part of the time that the station transmits, for itself and for others.
    pub airtime: f64,
}

impl StationPlan {
    /// Whether a first hop of its uplink or downlink is a helper, and not the stream's other end.
    pub fn is_helper(&self, via: NodeId) -> bool {
        via != NodeId::AP && via != self.id
    }

    /// Of its uplink and of its downlink; `None` where the surest path is direct.
    pub fn surest_helpers(&self) -> [Option<NodeId>; 2] {
        let is_helper = |&via: &NodeId| self.is_helper(via);
        [&self.uplink, &self.downlink]
            .map(|flow| flow.routes.first().map(|route| route.via).filter(is_helper))
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PathPlan {
    /// In the order of the situation's stations.
    pub stations: Vec<StationPlan>,
    /// Only uploads are backlogged, so all their stations get the same airtime.
    pub is_equal_airtime: bool,
    /// D, under the paper's schemes.
    pub target_rate: Option<Rate>,
}
