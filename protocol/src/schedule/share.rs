//! Divides a round among its claims: weighted max-min fairness, by water-filling.

use super::claim::Claim;
use crate::model::NodeId;
use crate::time::{Airtime, Span};

/// Each claim's airtime. What nobody asks for is shared too, in case it is needed.
pub fn share(claims: &[Claim], budget: Span, max_airtime: Airtime) -> Vec<Airtime> {
    let limit = |claim: &Claim| if claim.node == NodeId::AP { budget } else { max_airtime };
    let fill = |airtime: &dyn Fn(&Claim, f64) -> Airtime, max_level: f64| {
        let (mut low, mut high) = (0.0, max_level);
        // Bisection, to well under a microsecond.
        for _ in 0..24 {
            let level = (low + high) / 2.0;
            let used: Span = claims.iter().map(|claim| claim.slot(airtime(claim, level))).sum();
            if used > budget {
                high = level;
            } else {
                low = level;
            }
        }
        claims.iter().map(|claim| airtime(claim, low)).collect()
    };
    let asked = |claim: &Claim| claim.need.airtime.min(limit(claim));
    if claims.iter().map(|claim| claim.slot(asked(claim))).sum::<Span>() > budget {
        let least_weight = claims.iter().map(|claim| claim.weight).fold(1.0, f64::min);
        fill(
            &|claim, level| budget.scaled(level * claim.weight).min(asked(claim)),
            1.0 / least_weight,
        )
    } else {
        fill(&|claim, level| claim.need.airtime.scaled(1.0 + level).min(limit(claim)), 8.0)
    }
}
