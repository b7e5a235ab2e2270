//! Feedback from what flows really get. No estimate of a link is exact, and fades come by chance.
//!
//! A flow that falls behind the others, each measured against its plan, gains weight until it has
//! caught up: an integral controller.

use std::collections::BTreeMap;

use crate::model::NodeId;
use crate::time::Span;
use crate::wire::Direction;

/// More than this is a link that has changed, which its estimate will soon show.
const WEIGHTS: std::ops::RangeInclusive<f64> = 0.8..=1.35;
/// What a flow misses while its paths take shape is not made up at the cost of the others.
const SETTLING: Span = Span::from_millis(1500);
/// The time over which a flow's mean goodput is taken, and the longest that a shortfall waits.
const MEMORY: Span = Span::from_secs(12);

pub type FlowKey = (NodeId, Direction);

#[derive(Clone, Copy, Debug)]
struct Deficit {
    weight: f64,
    /// What the last plan would have given without the weight.
    due_mbps: f64,
    age: Span,
    mean_mbps: f64,
}

#[derive(Debug, Default)]
pub struct Deficits {
    flows: BTreeMap<FlowKey, Deficit>,
    /// The part of their due that flows usually get. Against the mean of the moment, a flow that
    /// arrives in bursts would always seem to be behind (Jensen's inequality).
    usual: Option<f64>,
}

impl Deficits {
    pub fn weight(&self, flow: FlowKey) -> f64 {
        self.flows.get(&flow).map_or(1.0, |deficit| deficit.weight)
    }

    /// `None` unless the flow has been backlogged for a while.
    pub fn mean_mbps(&self, flow: FlowKey) -> Option<f64> {
        self.flows
            .get(&flow)
            .filter(|deficit| deficit.age > SETTLING * 3)
            .map(|deficit| deficit.mean_mbps)
    }

    /// Takes the goodput of every backlogged flow since the last plan. A shortfall is made up over
    /// about `catch_up`.
    pub fn observe(&mut self, elapsed: Span, catch_up: Span, goodputs: &BTreeMap<FlowKey, f64>) {
        self.flows.retain(|flow, _| goodputs.contains_key(flow));
        for (flow, deficit) in &mut self.flows {
            deficit.age += elapsed;
            if deficit.age > SETTLING {
                let weight = elapsed.ratio((deficit.age - SETTLING).min(MEMORY)).min(1.0);
                deficit.mean_mbps += (goodputs[flow] - deficit.mean_mbps) * weight;
            }
        }
        let mut settled: Vec<_> = self
            .flows
            .iter_mut()
            .filter(|(_, deficit)| deficit.age > SETTLING)
            .map(|(flow, deficit)| (goodputs[flow] / deficit.due_mbps, deficit))
            .collect();
        let mean = settled.iter().map(|(attained, _)| attained).sum::<f64>() / settled.len() as f64;
        let mean_weight =
            settled.iter().map(|(_, deficit)| deficit.weight).sum::<f64>() / settled.len() as f64;
        let gain = elapsed.ratio(catch_up.min(MEMORY));
        let usual = self.usual.map_or(mean, |usual| usual + (mean - usual) * gain.min(1.0));
        self.usual = (usual > 0.0).then_some(usual);
        for (attained, deficit) in settled.iter_mut().filter(|_| usual > 0.0) {
            let change = ((mean - *attained) / usual + 1.0 - mean_weight) * gain;
            deficit.weight = (deficit.weight + change).clamp(*WEIGHTS.start(), *WEIGHTS.end());
        }
    }

    pub fn expect(&mut self, flow: FlowKey, planned_mbps: f64) {
        let deficit = self.flows.entry(flow).or_insert(Deficit {
            weight: 1.0,
            due_mbps: 0.0,
            age: Span::ZERO,
            mean_mbps: 0.0,
        });
        deficit.due_mbps = (planned_mbps / deficit.weight).max(1e-6);
    }
}
