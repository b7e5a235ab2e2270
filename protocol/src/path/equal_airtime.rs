//! Makes up for the turns that a station misses, where all that upload are to have equal airtime.

use std::collections::BTreeMap;

use super::deficit::Deficits;
use crate::model::NodeId;
use crate::time::Span;
use crate::wire::Direction;

/// No station counts as further than this from the mean airtime. Making up for a whole outage would
/// starve its helper, and so the station itself (anti-windup).
const MAX_ERROR: f64 = 0.3;
/// Missed airtime is made up over this many reports of it. A quicker controller would oscillate.
const CATCH_UP_REPORTS: f64 = 5.0;

#[derive(Debug, Default)]
pub struct EqualAirtime {
    sharers: Vec<NodeId>,
    /// Since the sharers last changed.
    age: Span,
    deficits: Deficits,
}

impl EqualAirtime {
    /// In equal shares. `None` for a station that is not among the sharers.
    pub fn weight(&self, station: NodeId) -> Option<f64> {
        self.sharers.contains(&station).then(|| self.deficits.weight((station, Direction::Up)))
    }

    /// Takes the part of the time that each sharer last said it transmits, unless that report is stale.
    pub fn observe(
        &mut self,
        elapsed: Span,
        report_interval: Span,
        shares: BTreeMap<NodeId, Option<f64>>,
    ) {
        // What was missed while a station came or went is not made up at the cost of the others.
        if !shares.keys().eq(&self.sharers) {
            *self = Self { sharers: shares.keys().copied().collect(), ..Self::default() };
        }
        // Until all have reported again, their shares are those from before the change.
        self.age += elapsed;
        if self.age < report_interval {
            return;
        }
        let known = shares.values().flatten();
        let mean = known.clone().sum::<f64>() / known.count().max(1) as f64;
        let bounded = |share: f64| share.clamp(mean * (1.0 - MAX_ERROR), mean * (1.0 + MAX_ERROR));
        let shares: BTreeMap<_, _> = shares
            .into_iter()
            .map(|(id, share)| ((id, Direction::Up), share.map_or(mean, bounded)))
            .collect();
        self.deficits.observe(elapsed, report_interval.scaled(CATCH_UP_REPORTS), &shares);
        shares.into_keys().for_each(|flow| self.deficits.expect(flow, self.deficits.weight(flow)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_station_that_is_behind_gains_weight_until_another_leaves() {
        let (mut equal, step) = (EqualAirtime::default(), Span::from_millis(300));
        let shares = [(NodeId(1), Some(0.1)), (NodeId(2), Some(0.2)), (NodeId(3), None)];
        (0..20).for_each(|_| equal.observe(step, step, shares.into()));
        assert!(equal.weight(NodeId(1)) > Some(1.2) && equal.weight(NodeId(2)) < Some(1.0));
        assert!((0.9..1.1).contains(&equal.weight(NodeId(3)).unwrap()), "nothing is known of it");
        equal.observe(step, step, shares[..2].iter().copied().collect());
        assert_eq!((equal.weight(NodeId(1)), equal.weight(NodeId(3))), (Some(1.0), None));
    }
}
