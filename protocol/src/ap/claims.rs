//! From each node's request to its claim on the next map.

use std::collections::BTreeMap;

use super::planning::Planning;
use crate::access::Claim;
use crate::controls::Power;
use crate::model::NodeId;
use crate::time::Span;
use crate::wire::{Direction, Request};

/// Requests take a map or two to follow a change of plan. Meanwhile the plan's word counts.
const FORESIGHT_DECAY: f64 = 0.35;
/// No node gets more than this many times its planned time.
const OVER_PLAN: f64 = 2.0;
/// The channel time of a short frame in every other superframe.
const ANSWER: Span = Span::from_micros(100);
/// All nodes together may get this part of a superframe beyond that: with no backlog, and with one.
const UNPLANNED_SHARES: [f64; 2] = [0.7, 0.3];
/// Requests are means, so a grant with no planned data has room for one more short frame.
const SLACK: Span = Span::from_micros(100);
/// TCP grows only into time that is there, so a node keeps this part of its planned time.
const KEPT_OF_PLAN: f64 = 0.95;

#[derive(Debug, Default)]
pub struct Claims {
    /// By direction: the part of the time that each node's requests already allow for.
    followed: BTreeMap<NodeId, [f64; 2]>,
}

impl Claims {
    pub fn remove(&mut self, node: NodeId) {
        self.followed.remove(&node);
    }

    /// The most that a node gets beyond its plan: what is left for that is shared max-min.
    pub fn allowance(requests: &[(NodeId, Request)], planning: &Planning) -> Span {
        let excess = |(node, request): &(NodeId, Request)| {
            (request.down.0 + request.up.0 - Self::within_plan(*node, planning)).max(Span::ZERO)
        };
        let mut excesses: Vec<_> =
            requests.iter().filter(|(node, _)| *node != NodeId::AP).map(excess).collect();
        excesses.sort_unstable();
        let mut left = planning
            .superframe()
            .scaled(UNPLANNED_SHARES[usize::from(planning.plan().level_mbps.is_some())]);
        for (served, &excess) in excesses.iter().enumerate() {
            let equal = left / (excesses.len() - served) as i64;
            if excess > equal {
                return equal;
            }
            left -= excess;
        }
        excesses.last().copied().unwrap_or_default()
    }

    fn within_plan(node: NodeId, planning: &Planning) -> Span {
        let planned = planning
            .plan()
            .nodes
            .get(&node)
            .map_or(0.0, |planned| planned.time[0] + planned.time[1]);
        planning.superframe().scaled(OVER_PLAN * planned)
    }

    /// `beacon` is the channel time of a beacon, `allowance` from [`Claims::allowance`], and `nodes` the count of those that ask for time.
    pub fn of(
        &mut self,
        node: NodeId,
        request: Request,
        planning: &Planning,
        (beacon, allowance): (Span, Span),
        nodes: usize,
    ) -> Claim {
        let (plan, superframe) = (planning.plan(), planning.superframe());
        let planned = plan.nodes.get(&node).map_or([0.0; 2], |planned| planned.time);
        let followed = self.followed.entry(node).or_default();
        let most = Self::within_plan(node, planning) + allowance + beacon * 2;
        let asked = [request.down.0, request.up.0];
        let scale = if node != NodeId::AP { most.ratio(asked[0] + asked[1]).min(1.0) } else { 1.0 };
        let mut time = [0, 1].map(|at| {
            let foreseen = superframe.scaled(planned[at] - followed[at]);
            followed[at] += (planned[at] - followed[at]) * FORESIGHT_DECAY;
            let least = superframe.scaled(planned[at] * KEPT_OF_PLAN).max(asked[at] / 4);
            let time = (asked[at].scaled(scale) + foreseen).max(least);
            let slack = if planned[at] > 0.0 { Span::ZERO } else { SLACK };
            if time < Span::from_micros(30) { Span::ZERO } else { time + slack }
        });
        let is_active = time != [Span::ZERO; 2] || request.contention.0 > Span::ZERO;
        if node == NodeId::AP || planning.tree().rate(node).is_some() {
            // Every sender depends on the access point's answers, so those must not wait for a request.
            let answers = if node == NodeId::AP { ANSWER * nodes as i64 } else { Span::ZERO };
            time[Direction::Down as usize] = time[Direction::Down as usize].max(beacon + answers);
        }
        let controls = planning.controls_of(node);
        let is_limited =
            node != NodeId::AP && controls.power == Power::Battery && plan.level_mbps.is_some();
        Claim {
            node,
            time,
            airtime: request.airtime.0,
            airtime_limit: if is_limited {
                (plan.equal_share * controls.weight).min(1.0)
            } else {
                1.0
            },
            out_of_turn: request.contention.0,
            lateness: (request.lateness.0, request.heard.0),
            is_active,
        }
    }
}
