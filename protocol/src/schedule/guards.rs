//! The silence around turns, where carrier sense alone would not keep them apart.

use std::collections::BTreeMap;

use super::AUDIBLE_DB;
use super::claim::Claim;
use super::order::OVERRUN;
use crate::model::NodeId;
use crate::time::{Airtime, Span};

/// Between nodes that cannot hear each other, for their backoffs and their hosts' jitter.
const GUARD: Span = Span::from_micros(240);
/// Several short turns within one host's jitter would contend with each other. The shortest slot
/// grows from the first value to the second as frames get late.
const MIN_SLOT: Span = Span::from_micros(330);
const MAX_MIN_SLOT: Span = Span::from_micros(810);
/// The most of a round that is left silent around the turns of stations whose frames collide.
const MAX_MARGINS: f64 = 0.125;

#[derive(Clone, Copy, Debug)]
pub struct Silence {
    pub before: Span,
    pub after: Span,
}

/// The turns of a round, in their order.
pub struct Sequence<'a> {
    pub claims: &'a [Claim],
    /// So many come before the first beacon.
    pub first_half: usize,
    pub airtimes: &'a BTreeMap<NodeId, Airtime>,
    pub period: Span,
}

impl Sequence<'_> {
    /// For each turn. `congestion` goes from 0 to 1 as frames get late.
    pub fn silences(
        &self,
        congestion: f64,
        closeness: impl Fn(NodeId, NodeId) -> f64,
    ) -> Vec<Silence> {
        let min_slot = MIN_SLOT + (MAX_MIN_SLOT - MIN_SLOT).scaled(congestion);
        // Stations that have left seem to collide too, and many may leave at once.
        let colliding = self.claims.iter().filter(|claim| claim.is_colliding).count();
        let margin = OVERRUN.min(self.period.scaled(MAX_MARGINS / 2.0 / colliding.max(1) as f64));
        let silence = |(at, claim): (usize, &Claim)| {
            let guard = if self.is_heard(at, &closeness) { Span::ZERO } else { GUARD };
            let padding = min_slot - claim.slot(self.airtimes[&claim.node]);
            let before = if claim.is_colliding { margin } else { Span::ZERO };
            Silence { before, after: before + guard.max(padding) }
        };
        self.claims.iter().enumerate().map(silence).collect()
    }

    /// Whether those that follow a turn hear it. A beacon is too short to part two stations, so the
    /// one behind it must hear too.
    fn is_heard(&self, at: usize, closeness: impl Fn(NodeId, NodeId) -> f64) -> bool {
        let hears = |node| closeness(self.claims[at].node, node) >= AUDIBLE_DB;
        let mut later = self.claims.iter().cycle().skip(at + 1).take(2).map(|claim| claim.node);
        let meets_beacon = at + 1 == self.first_half || at + 1 == self.claims.len();
        (!meets_beacon || hears(NodeId::AP))
            && later.find(|&node| node != NodeId::AP).is_none_or(hears)
    }
}
