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
/// The time over which a flow's mean goodput is taken.
const MEMORY: Span = Span::from_secs(12);

pub type FlowKey = (NodeId, Direction);

#[derive(Clone, Copy, Debug)]
struct Account {
    weight: f64,
    /// What the last plan would have given without the weight.
    due_mbps: f64,
    age: Span,
    mean_mbps: f64,
}

#[derive(Debug, Default)]
pub struct Lags {
    accounts: BTreeMap<FlowKey, Account>,
    /// The part of their due that flows usually get. Against the mean of the moment, a flow that
    /// arrives in bursts would always seem to be behind (Jensen's inequality).
    usual: Option<f64>,
}

impl Lags {
    pub fn weight(&self, flow: FlowKey) -> f64 {
        self.accounts.get(&flow).map_or(1.0, |account| account.weight)
    }

    /// `None` unless the flow has been backlogged for a while.
    pub fn mean_mbps(&self, flow: FlowKey) -> Option<f64> {
        self.accounts
            .get(&flow)
            .filter(|account| account.age > SETTLING * 3)
            .map(|account| account.mean_mbps)
    }

    /// Takes the goodput of every backlogged flow since the last plan. A shortfall is made up over
    /// about `catch_up`.
    pub fn observe(&mut self, elapsed: Span, catch_up: Span, goodputs: &BTreeMap<FlowKey, f64>) {
        self.accounts.retain(|flow, _| goodputs.contains_key(flow));
        for (flow, account) in &mut self.accounts {
            account.age += elapsed;
            if account.age > SETTLING {
                let weight = elapsed.ratio((account.age - SETTLING).min(MEMORY)).min(1.0);
                account.mean_mbps += (goodputs[flow] - account.mean_mbps) * weight;
            }
        }
        let mut settled: Vec<_> = self
            .accounts
            .iter_mut()
            .filter(|(_, account)| account.age > SETTLING)
            .map(|(flow, account)| (goodputs[flow] / account.due_mbps, account))
            .collect();
        let mean =
            settled.iter().map(|(fulfilled, _)| fulfilled).sum::<f64>() / settled.len() as f64;
        let mean_weight =
            settled.iter().map(|(_, account)| account.weight).sum::<f64>() / settled.len() as f64;
        let gain = elapsed.ratio(catch_up);
        let usual = self.usual.map_or(mean, |usual| usual + (mean - usual) * gain.min(1.0));
        self.usual = (usual > 0.0).then_some(usual);
        for (fulfilled, account) in settled.iter_mut().filter(|_| usual > 0.0) {
            let change = ((mean - *fulfilled) / usual + 1.0 - mean_weight) * gain;
            account.weight = (account.weight + change).clamp(*WEIGHTS.start(), *WEIGHTS.end());
        }
    }

    pub fn expect(&mut self, flow: FlowKey, planned_mbps: f64) {
        let account = self.accounts.entry(flow).or_insert(Account {
            weight: 1.0,
            due_mbps: 0.0,
            age: Span::ZERO,
            mean_mbps: 0.0,
        });
        account.due_mbps = (planned_mbps / account.weight).max(1e-6);
    }
}
