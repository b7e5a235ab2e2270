//! What a node wants of the next round.

use super::usage::Need;
use crate::model::NodeId;
use crate::time::{Airtime, Span};

/// Where in a round a node's turn belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// It sends through a helper, or receives through one.
    Helped,
    Alone,
    Helper,
}

#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub node: NodeId,
    pub need: Need,
    /// Its share when there is not enough for all.
    pub weight: f64,
    /// It has a backlogged flow, in either direction.
    pub is_busy: bool,
    pub stage: Stage,
    /// The helpers on its surest paths, up and down.
    pub helpers: [Option<NodeId>; 2],
    /// How long before its turn it must be told of it.
    pub notice: Span,
    /// Its frames keep getting lost, perhaps under turns that end late or begin early.
    pub is_colliding: bool,
}

impl Claim {
    /// Of a node that is not busy, has no part in relaying, and needs no notice.
    pub fn new(node: NodeId, need: Need, weight: f64) -> Self {
        Self {
            node,
            need,
            weight,
            is_busy: false,
            stage: Stage::Alone,
            helpers: [None; 2],
            notice: Span::ZERO,
            is_colliding: false,
        }
    }

    /// The channel time in which its frames take `airtime`.
    pub fn slot(&self, airtime: Airtime) -> Span {
        airtime.scaled(self.need.channel_factor())
    }
}
